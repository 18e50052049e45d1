//! A disk on which a block that cannot be read is merely damaged, so that salvage goes on past it.
//!
//! Such a block reads as zeros, which no checksum accepts. At the end of the log they would pass for
//! unused space, so each is also listed.

use nought_disk::{BLOCK_SIZE, Disk, File, OpenMode, ReadRequest, Result, Usage, WriteRequest};
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// The failures, by their file and the offset of their block.
type Unreadable = Arc<Mutex<BTreeMap<(PathBuf, u64), nought_disk::Error>>>;

pub(super) struct SalvageDisk {
    disk: Arc<dyn Disk>,
    unreadable: Unreadable,
}

impl SalvageDisk {
    pub(super) fn new(disk: Arc<dyn Disk>) -> Self {
        let unreadable = Unreadable::default();
        Self { disk, unreadable }
    }

    /// Describes each block that could not be read.
    pub(super) fn failures(&self) -> Vec<String> {
        let unreadable = self.unreadable.lock();
        let describe =
            |((_, offset), error)| format!("the block at offset {offset} is lost: {error}");
        Vec::from_iter(unreadable.clone().into_iter().map(describe))
    }
}

impl Disk for SalvageDisk {
    fn path(&self) -> &Path {
        self.disk.path()
    }

    fn open(&self, name: &str, mode: OpenMode, usage: Usage) -> Result<Arc<dyn File>> {
        let file = self.disk.open(name, mode, usage)?;
        Ok(Arc::new(SalvageFile {
            size: file.size()?,
            file,
            unreadable: Arc::clone(&self.unreadable),
        }))
    }

    fn temporary(&self) -> Result<Arc<dyn File>> {
        self.disk.temporary()
    }

    fn list(&self) -> Result<Vec<String>> {
        self.disk.list()
    }

    fn rename(&self, from: &str, to: &str) -> Result<()> {
        self.disk.rename(from, to)
    }

    fn remove(&self, name: &str) -> Result<()> {
        self.disk.remove(name)
    }

    fn sync(&self) -> Result<()> {
        self.disk.sync()
    }
}

struct SalvageFile {
    file: Arc<dyn File>,
    /// Salvage only reads, so this stays true.
    size: u64,
    unreadable: Unreadable,
}

impl SalvageFile {
    fn read_by_blocks(&self, mut offset: u64, buffer: &mut [u8]) -> usize {
        let length = self.size.saturating_sub(offset).min(buffer.len() as u64) as usize;
        let mut rest = &mut buffer[..length];
        while !rest.is_empty() {
            let within = offset % BLOCK_SIZE as u64;
            let part;
            (part, rest) = rest.split_at_mut(rest.len().min(BLOCK_SIZE - within as usize));
            if let Err(error) = self.file.read_at(offset, part) {
                part.fill(0);
                let block = (self.path().to_owned(), offset - within);
                self.unreadable.lock().insert(block, error);
            }
            offset += part.len() as u64;
        }
        length
    }
}

impl File for SalvageFile {
    fn path(&self) -> &Path {
        self.file.path()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let whole = self.file.read_at(offset, buffer);
        Ok(whole.unwrap_or_else(|_| self.read_by_blocks(offset, buffer)))
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.file.write_at(offset, bytes)
    }

    fn read_batch(&self, requests: &mut [ReadRequest<'_>]) -> Result<()> {
        if self.file.read_batch(requests).is_err() {
            for request in requests {
                request.filled = self.read_by_blocks(request.offset, request.buffer);
            }
        }
        Ok(())
    }

    fn write_batch(&self, requests: &[WriteRequest<'_>]) -> Result<()> {
        self.file.write_batch(requests)
    }

    fn sync(&self) -> Result<()> {
        self.file.sync()
    }

    fn size(&self) -> Result<u64> {
        Ok(self.size)
    }

    fn set_size(&self, size: u64) -> Result<()> {
        self.file.set_size(size)
    }

    fn discard(&self, offset: u64, length: u64) -> Result<()> {
        self.file.discard(offset, length)
    }
}
