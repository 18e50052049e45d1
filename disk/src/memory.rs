//! A directory in memory, for a database that is never opened again.
//!
//! A file of pages holds only the blocks that have been written and not discarded. A log is never
//! replayed, so it holds nothing.

use crate::interface::{BLOCK_SIZE, Disk, File, OpenMode, ReadRequest, Usage, WriteRequest};
use crate::{Error, Result};
use parking_lot::{Mutex, RwLock};
use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

const PATH: &str = "(memory)";

/// Files that last as long as it does, and take no descriptor.
#[derive(Default)]
pub struct MemoryDisk(Mutex<BTreeMap<String, Arc<MemoryFile>>>);

fn not_found(action: &'static str, name: &str) -> Error {
    Error::new(
        action,
        Path::new(PATH).join(name),
        ErrorKind::NotFound.into(),
    )
}

impl Disk for MemoryDisk {
    fn path(&self) -> &Path {
        Path::new(PATH)
    }

    fn open(&self, name: &str, mode: OpenMode, usage: Usage) -> Result<Arc<dyn File>> {
        let mut files = self.0.lock();
        if mode == OpenMode::Create {
            files.insert(name.to_owned(), MemoryFile::new(usage));
        }
        Ok(files
            .get(name)
            .cloned()
            .ok_or_else(|| not_found("open", name))?)
    }

    fn temporary(&self) -> Result<Arc<dyn File>> {
        Ok(MemoryFile::new(Usage::Pages))
    }

    fn list(&self) -> Result<Vec<String>> {
        Ok(self.0.lock().keys().cloned().collect())
    }

    fn rename(&self, from: &str, to: &str) -> Result<()> {
        let mut files = self.0.lock();
        let file = files
            .remove(from)
            .ok_or_else(|| not_found("rename", from))?;
        files.insert(to.to_owned(), file);
        Ok(())
    }

    fn remove(&self, name: &str) -> Result<()> {
        let removed = self.0.lock().remove(name);
        removed.map(drop).ok_or_else(|| not_found("remove", name))
    }

    fn sync(&self) -> Result<()> {
        Ok(())
    }
}

struct MemoryFile {
    usage: Usage,
    contents: RwLock<Contents>,
}

#[derive(Default)]
struct Contents {
    size: u64,
    /// A block that is absent reads as zeros, and so does every byte beyond the size.
    blocks: Vec<Option<Box<[u8; BLOCK_SIZE]>>>,
}

/// Cuts `length` bytes from `offset` at the ends of blocks. Each piece is the number of its block,
/// its place in that, and its place among the bytes.
fn pieces(offset: u64, length: usize) -> impl Iterator<Item = (usize, Range<usize>, Range<usize>)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let at = offset as usize + done;
        let (start, first) = (at % BLOCK_SIZE, done);
        let count = (BLOCK_SIZE - start).min(length - done);
        done += count;
        (count > 0).then_some((at / BLOCK_SIZE, start..start + count, first..done))
    })
}

impl MemoryFile {
    fn new(usage: Usage) -> Arc<Self> {
        Arc::new(Self {
            usage,
            contents: RwLock::default(),
        })
    }
}

impl File for MemoryFile {
    fn path(&self) -> &Path {
        Path::new(PATH)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let contents = self.contents.read();
        let length = (contents.size.saturating_sub(offset)).min(buffer.len() as u64) as usize;
        for (number, within, place) in pieces(offset, length) {
            match contents.blocks.get(number) {
                Some(Some(block)) => buffer[place].copy_from_slice(&block[within]),
                _ => buffer[place].fill(0),
            }
        }
        Ok(length)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        let Contents { size, blocks } = &mut *self.contents.write();
        *size = (offset + bytes.len() as u64).max(*size);
        if self.usage == Usage::Pages {
            blocks.resize(size.div_ceil(BLOCK_SIZE as u64) as usize, None);
            for (number, within, place) in pieces(offset, bytes.len()) {
                let block = blocks[number].get_or_insert_with(|| Box::new([0; BLOCK_SIZE]));
                block[within].copy_from_slice(&bytes[place]);
            }
        }
        Ok(())
    }

    fn read_batch(&self, requests: &mut [ReadRequest<'_>]) -> Result<()> {
        for request in requests {
            request.filled = self.read_at(request.offset, request.buffer)?;
        }
        Ok(())
    }

    fn write_batch(&self, requests: &[WriteRequest<'_>]) -> Result<()> {
        (requests.iter()).try_for_each(|request| self.write_at(request.offset, request.bytes))
    }

    fn sync(&self) -> Result<()> {
        Ok(())
    }

    fn size(&self) -> Result<u64> {
        Ok(self.contents.read().size)
    }

    fn set_size(&self, size: u64) -> Result<()> {
        let mut contents = self.contents.write();
        let (whole, rest) = (size as usize / BLOCK_SIZE, size as usize % BLOCK_SIZE);
        contents.size = size;
        contents.blocks.truncate(whole + usize::from(rest > 0));
        contents.blocks.shrink_to_fit();
        if let Some(Some(last)) = contents.blocks.get_mut(whole) {
            last[rest..].fill(0);
        }
        Ok(())
    }

    fn discard(&self, offset: u64, length: u64) -> Result<()> {
        let blocks = &mut self.contents.write().blocks;
        let whole = blocks.iter_mut().skip(offset as usize / BLOCK_SIZE);
        (whole.take(length as usize / BLOCK_SIZE)).for_each(|block| *block = None);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_of_pages_follows_a_model() {
        let file = MemoryDisk::default().temporary().unwrap();
        let (mut random, mut model) = (fastrand::Rng::with_seed(1), Vec::new());
        for step in 0..2000 {
            let (start, length) = (random.usize(..40_000), random.usize(..10_000));
            match random.u8(..10) {
                0 => {
                    file.set_size(start as u64).unwrap();
                    model.resize(start, 0);
                }
                1..5 => {
                    file.write_at(start as u64, &vec![step as u8; length])
                        .unwrap();
                    model.resize(model.len().max(start + length), 0);
                    model[start..][..length].fill(step as u8);
                }
                _ => {
                    let mut read = vec![7; length];
                    let count = file.read_at(start as u64, &mut read).unwrap();
                    let expected = model.iter().skip(start).take(length);
                    assert!(read[..count].iter().eq(expected));
                }
            }
            assert_eq!(file.size().unwrap(), model.len() as u64);
        }
    }

    #[test]
    fn a_log_and_discarded_blocks_take_no_memory() {
        let held = |file: &MemoryFile| file.contents.read().blocks.iter().flatten().count();
        let [pages, log] = [Usage::Pages, Usage::Log].map(MemoryFile::new);
        for file in [&pages, &log] {
            file.write_at(0, &[1; 5 * BLOCK_SIZE]).unwrap();
            (file.discard(BLOCK_SIZE as u64, 2 * BLOCK_SIZE as u64)).unwrap();
        }
        assert_eq!((held(&pages), held(&log)), (3, 0));
    }
}
