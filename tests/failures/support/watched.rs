//! A simulated disk that tells a watcher of each call before it is made.

use nought_disk::{
    BLOCK_SIZE, Disk, File, OpenMode, PinGuard, ReadRequest, Result, SimDisk, Usage, WriteRequest,
};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// What a call is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Call {
    Read,
    Create,
    Rename,
    Remove,
    SyncDirectory,
    WriteLog,
    SyncLog,
    ResizeLog,
    WritePages,
    SyncPages,
    ShrinkPages,
    WriteSuperblock,
    SyncSuperblock,
}

impl Call {
    pub const ALL: [Self; 13] = [
        Self::Read,
        Self::Create,
        Self::Rename,
        Self::Remove,
        Self::SyncDirectory,
        Self::WriteLog,
        Self::SyncLog,
        Self::ResizeLog,
        Self::WritePages,
        Self::SyncPages,
        Self::ShrinkPages,
        Self::WriteSuperblock,
        Self::SyncSuperblock,
    ];
}

pub const SUPERBLOCK_BYTES: u64 = 2 * BLOCK_SIZE as u64;

type Watcher = Arc<dyn Fn(Call) + Send + Sync>;

pub struct Watched {
    disk: SimDisk,
    watcher: Watcher,
}

impl Watched {
    pub fn new(disk: &SimDisk, watcher: impl Fn(Call) + Send + Sync + 'static) -> Self {
        Self {
            disk: disk.clone(),
            watcher: Arc::new(watcher),
        }
    }

    fn before(&self, call: Call) -> &SimDisk {
        (self.watcher)(call);
        &self.disk
    }
}

impl Disk for Watched {
    fn path(&self) -> &Path {
        self.disk.path()
    }

    fn open(&self, name: &str, mode: OpenMode, usage: Usage) -> Result<Arc<dyn File>> {
        let call = match mode {
            OpenMode::Create => Call::Create,
            OpenMode::Read | OpenMode::Write => Call::Read,
        };
        Ok(Arc::new(WatchedFile {
            file: self.before(call).open(name, mode, usage)?,
            watcher: Arc::clone(&self.watcher),
            usage,
            wrote_superblock: AtomicBool::new(false),
        }))
    }

    fn temporary(&self) -> Result<Arc<dyn File>> {
        self.disk.temporary()
    }

    fn list(&self) -> Result<Vec<String>> {
        self.before(Call::Read).list()
    }

    fn rename(&self, from: &str, to: &str) -> Result<()> {
        self.before(Call::Rename).rename(from, to)
    }

    fn remove(&self, name: &str) -> Result<()> {
        self.before(Call::Remove).remove(name)
    }

    fn sync(&self) -> Result<()> {
        self.before(Call::SyncDirectory).sync()
    }
}

struct WatchedFile {
    file: Arc<dyn File>,
    watcher: Watcher,
    usage: Usage,
    wrote_superblock: AtomicBool,
}

impl WatchedFile {
    fn before(&self, on_log: Call, on_pages: Call) -> &dyn File {
        (self.watcher)(match self.usage {
            Usage::Log => on_log,
            Usage::Pages => on_pages,
        });
        &*self.file
    }
}

impl File for WatchedFile {
    fn path(&self) -> &Path {
        self.file.path()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        self.before(Call::Read, Call::Read).read_at(offset, buffer)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        let mut call = Call::WritePages;
        if offset < SUPERBLOCK_BYTES {
            self.wrote_superblock.store(true, Relaxed);
            call = Call::WriteSuperblock;
        }
        self.before(Call::WriteLog, call).write_at(offset, bytes)
    }

    fn read_batch(&self, requests: &mut [ReadRequest<'_>]) -> Result<()> {
        self.before(Call::Read, Call::Read).read_batch(requests)
    }

    fn write_batch(&self, requests: &[WriteRequest<'_>]) -> Result<()> {
        self.before(Call::WriteLog, Call::WritePages)
            .write_batch(requests)
    }

    fn sync(&self) -> Result<()> {
        let call = if self.wrote_superblock.swap(false, Relaxed) {
            Call::SyncSuperblock
        } else {
            Call::SyncPages
        };
        self.before(Call::SyncLog, call).sync()
    }

    fn size(&self) -> Result<u64> {
        self.before(Call::Read, Call::Read).size()
    }

    fn set_size(&self, size: u64) -> Result<()> {
        self.before(Call::ResizeLog, Call::ShrinkPages)
            .set_size(size)
    }

    fn discard(&self, offset: u64, length: u64) -> Result<()> {
        self.before(Call::ResizeLog, Call::ShrinkPages)
            .discard(offset, length)
    }

    fn pin(&self, number: u64) -> Result<PinGuard> {
        self.before(Call::Read, Call::Read).pin(number)
    }

    fn is_pinned(&self, numbers: Range<u64>) -> Result<bool> {
        self.before(Call::Read, Call::Read).is_pinned(numbers)
    }
}
