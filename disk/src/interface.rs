//! What every disk offers: a directory, its files, and batches of reads and writes.

use crate::{Error, Mapping, PinGuard, RequestCounts, Result};
use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

/// The unit that a write may tear within, and the alignment of writes to a [`Usage::Pages`] file.
pub const BLOCK_SIZE: usize = 4096;

/// Whether a file must exist, and whether it may change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OpenMode {
    /// An existing file, for reading only.
    Read,
    /// An existing file, for reading and writing.
    Write,
    /// A new, empty file, replacing any of that name.
    Create,
}

/// How a file will be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Usage {
    /// Random reads of any range and writes of whole blocks. Read-ahead is off, and direct I/O
    /// applies if it was asked for.
    Pages,
    /// Sequential reads and writes of any range, through the system's cache.
    Log,
}

/// One read of a batch.
#[derive(Debug)]
pub struct ReadRequest<'a> {
    /// Where in the file to start.
    pub offset: u64,
    /// The bytes to fill.
    pub buffer: &'a mut [u8],
    /// Set to the number of bytes read, which is short only at the end of the file.
    pub filled: usize,
}

pub(crate) fn visit_all(requests: &[ReadRequest<'_>], visit: &mut dyn FnMut(usize, &[u8])) {
    for (index, request) in requests.iter().enumerate() {
        visit(index, &request.buffer[..request.filled]);
    }
}

/// One write of a batch.
#[derive(Clone, Copy, Debug)]
pub struct WriteRequest<'a> {
    /// Where in the file to start.
    pub offset: u64,
    /// The bytes to write.
    pub bytes: &'a [u8],
}

/// One directory. A created, renamed or removed file is durable only after [`Disk::sync`].
pub trait Disk: Send + Sync {
    /// The directory's path, for messages.
    fn path(&self) -> &Path;
    /// Opens or creates a file in the directory.
    fn open(&self, name: &str, mode: OpenMode, usage: Usage) -> Result<Arc<dyn File>>;
    /// Creates a nameless scratch file outside the directory, which vanishes when dropped.
    fn temporary(&self) -> Result<Arc<dyn File>>;
    /// The names of everything in the directory, sorted. It needs no new descriptor.
    fn list(&self) -> Result<Vec<String>>;
    /// Renames a file atomically, replacing `to`.
    fn rename(&self, from: &str, to: &str) -> Result<()>;
    /// Removes a file.
    fn remove(&self, name: &str) -> Result<()>;
    /// Makes the directory's entries durable.
    fn sync(&self) -> Result<()>;
    /// The files that were opened for writing here, and that someone else has since removed, moved
    /// or replaced. In a directory that is not locked, the same for its files of pages.
    fn displaced(&self) -> Result<Vec<String>> {
        Ok(Vec::new())
    }
}

/// One open file. A write that has returned survives the process, and after [`File::sync`] it
/// survives power loss.
pub trait File: Send + Sync {
    /// The file's path, for messages.
    fn path(&self) -> &Path;
    /// Fills `buffer` from `offset`. The count returned is short only at the end of the file.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize>;
    /// Writes all of `bytes` at `offset`, growing the file if need be.
    fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()>;
    /// Performs the reads, overlapping them where the disk can.
    fn read_batch(&self, requests: &mut [ReadRequest<'_>]) -> Result<()>;
    /// As [`File::read_batch`], and shows `visit` the index and the bytes of each read, in any order,
    /// while the others may still be under way.
    fn read_each(
        &self,
        requests: &mut [ReadRequest<'_>],
        visit: &mut dyn FnMut(usize, &[u8]),
    ) -> Result<()> {
        self.read_batch(requests)?;
        visit_all(requests, visit);
        Ok(())
    }
    /// Performs the writes, which must not overlap, in any order.
    fn write_batch(&self, requests: &[WriteRequest<'_>]) -> Result<()>;
    /// As [`File::write_batch`], and counted apart.
    fn write_checkpoint(&self, requests: &[WriteRequest<'_>]) -> Result<()> {
        self.write_batch(requests)
    }
    /// The requests that have gone to the kernel.
    fn request_counts(&self) -> RequestCounts {
        RequestCounts::default()
    }
    /// Makes every completed write, and the file's size, durable.
    fn sync(&self) -> Result<()>;
    /// The file's size in bytes.
    fn size(&self) -> Result<u64>;
    /// Cuts the file, or grows it with zeros.
    fn set_size(&self, size: u64) -> Result<()>;
    /// Gives a range of whole blocks back to the file system, if it can take them. The range's
    /// contents are then unspecified.
    fn discard(&self, offset: u64, length: u64) -> Result<()>;
    /// Grows the file to `size` with zeros, and sets its space aside if the file system can.
    fn allocate(&self, size: u64) -> Result<()> {
        self.set_size(size)
    }
    /// Maps a range of the file, which starts at a multiple of 64 KiB, for writing. `None` means
    /// that a write through a mapping might find the disk full, or that the system refused.
    fn map(&self, _offset: u64, _length: usize) -> Option<Box<dyn Mapping>> {
        None
    }
    /// Pins a number below [`PIN_LIMIT`](crate::PIN_LIMIT) until the guard is dropped or the process
    /// dies. Any count of guards, of any handles, may pin one number. The file may be read-only, and
    /// its reads, writes and ordinary lock are not affected. At a handle's first pin, the file must
    /// still have the name by which it was opened.
    ///
    /// By default there are no pins. A file that wraps another must forward this and
    /// [`File::is_pinned`].
    fn pin(&self, _number: u64) -> Result<PinGuard> {
        Err(Error::new(
            "pin",
            self.path(),
            io::ErrorKind::Unsupported.into(),
        ))
    }
    /// Whether another handle, of any process, pins any of `numbers`. It never waits for one, and
    /// never misses one. Windows can be asked only by trying a lock, so there the answer is also yes
    /// for a pin of this handle, and while another handle asks about any of the same numbers.
    fn is_pinned(&self, _numbers: Range<u64>) -> Result<bool> {
        Ok(false)
    }
}
