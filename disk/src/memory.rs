//! A directory in memory, for a database that is never opened again.
//!
//! A file of pages holds only the chunks with blocks that have been written and not discarded. Each
//! is a mapping of its own, since an allocator would keep the memory from the system. A log is never
//! replayed, so it holds only its first block, which has its header.

use crate::interface::{BLOCK_SIZE, Disk, File, OpenMode, ReadRequest, Usage, WriteRequest};
use crate::{Error, Result};
use memmap2::MmapMut;
use parking_lot::{Mutex, RwLock};
use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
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

const CHUNK_BLOCKS: usize = u64::BITS as usize;

struct Chunk {
    bytes: MmapMut,
    /// A bit for each block that is present.
    present: u64,
}

#[derive(Default)]
struct Contents {
    size: u64,
    /// A block that is absent reads as zeros, and so does every byte beyond the size.
    chunks: Vec<Option<Chunk>>,
}

impl Contents {
    fn block(&self, number: usize) -> Option<&[u8]> {
        let (chunk, at) = (
            self.chunks.get(number / CHUNK_BLOCKS)?.as_ref()?,
            number % CHUNK_BLOCKS,
        );
        (chunk.present >> at & 1 == 1).then(|| &chunk.bytes[at * BLOCK_SIZE..][..BLOCK_SIZE])
    }

    /// Makes it present, if it is not.
    fn block_mut(&mut self, number: usize) -> io::Result<&mut [u8]> {
        let (index, at) = (number / CHUNK_BLOCKS, number % CHUNK_BLOCKS);
        if index >= self.chunks.len() {
            self.chunks.resize_with(index + 1, || None);
        }
        let chunk = match &mut self.chunks[index] {
            Some(chunk) => chunk,
            absent => absent.insert(Chunk {
                bytes: MmapMut::map_anon(CHUNK_BLOCKS * BLOCK_SIZE)?,
                present: 0,
            }),
        };
        let block = &mut chunk.bytes[at * BLOCK_SIZE..][..BLOCK_SIZE];
        if chunk.present >> at & 1 == 0 {
            chunk.present |= 1 << at;
            block.fill(0);
        }
        Ok(block)
    }

    fn discard(&mut self, blocks: Range<usize>) {
        for number in blocks.start..blocks.end.min(self.chunks.len() * CHUNK_BLOCKS) {
            self.chunks[number / CHUNK_BLOCKS].take_if(|chunk| {
                chunk.present &= !(1 << (number % CHUNK_BLOCKS));
                chunk.present == 0
            });
        }
    }
}

fn out_of_memory(cause: io::Error) -> Error {
    Error::new("grow", Path::new(PATH), cause)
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
            match contents.block(number) {
                Some(block) => buffer[place].copy_from_slice(&block[within]),
                _ => buffer[place].fill(0),
            }
        }
        Ok(length)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        let mut contents = self.contents.write();
        contents.size = contents.size.max(offset + bytes.len() as u64);
        let kept = match self.usage {
            Usage::Pages => bytes.len(),
            _ => bytes
                .len()
                .min((BLOCK_SIZE as u64).saturating_sub(offset) as usize),
        };
        for (number, within, place) in pieces(offset, kept) {
            let block = contents.block_mut(number).map_err(out_of_memory)?;
            block[within].copy_from_slice(&bytes[place]);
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
        contents.discard(whole + usize::from(rest > 0)..usize::MAX);
        contents.chunks.truncate(whole / CHUNK_BLOCKS + 1);
        if contents.block(whole).is_some() {
            contents.block_mut(whole).map_err(out_of_memory)?[rest..].fill(0);
        }
        Ok(())
    }

    fn discard(&self, offset: u64, length: u64) -> Result<()> {
        let [first, count] = [offset, length].map(|bytes| bytes as usize / BLOCK_SIZE);
        self.contents.write().discard(first..first + count);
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
            let (start, length) = (random.usize(..400_000), random.usize(..10_000));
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
    fn the_records_of_a_log_and_discarded_blocks_take_no_memory() {
        let held = |file: &MemoryFile| file.contents.read().chunks.iter().flatten().count();
        let [pages, log] = [Usage::Pages, Usage::Log].map(MemoryFile::new);
        for file in [&pages, &log] {
            let chunk_bytes = (CHUNK_BLOCKS * BLOCK_SIZE) as u64;
            file.write_at(0, &vec![1; 5 * chunk_bytes as usize])
                .unwrap();
            file.discard(chunk_bytes / 2, 3 * chunk_bytes).unwrap();
        }
        assert_eq!((held(&pages), held(&log)), (3, 1));
    }
}
