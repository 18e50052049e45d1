//! What each operating system must supply.

use super::transfer::{Finished, Transfer};
use std::ops::Range;
use std::path::Path;
use std::{fs, io};

/// The system that the crate is compiled for.
pub(crate) enum Native {}

/// How a file is opened.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    Read,
    Write,
    /// For writing, and created if it is missing.
    WriteOrCreate,
    /// For writing, and refused unless it is missing.
    CreateNew,
}

/// Whether a lock admits others of its sort.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sharing {
    Shared,
    Exclusive,
}

/// Tells a file from every other on the machine, for as long as it is open.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct FileId {
    pub device: u64,
    pub number: u128,
}

/// What a family of systems has in common: errors, names, locks and processes.
pub(crate) trait System: Files {
    type Directory: Directory;
    type Lockable: Lockable;

    /// The code of a device's failure.
    const IO_ERROR: i32;
    const DISK_FULL: i32;
    const TOO_MANY_FILES: i32;
    /// Whether a directory can be renamed while a file in it is open.
    const RENAMES_BUSY_DIRECTORIES: bool;

    /// Whether the system has run out of descriptors or of memory.
    fn is_shortage(error: &io::Error) -> bool;
    /// Whether a file system is saying that it does not have the call.
    fn is_unsupported(error: &io::Error) -> bool;
    /// Whether a file system that has locks cannot give one at present.
    fn is_out_of_locks(error: &io::Error) -> bool;

    /// One attempt, which may be short. It may run beside other calls on the same file.
    fn read_at(file: &fs::File, offset: u64, buffer: &mut [u8]) -> io::Result<usize>;
    /// As [`System::read_at`].
    fn write_at(file: &fs::File, offset: u64, bytes: &[u8]) -> io::Result<usize>;
    fn id_of(file: &fs::File) -> io::Result<FileId>;
    /// Whether any of `bytes`, of which there are some, is locked through another descriptor. It does
    /// not wait. It may count a lock of `file` itself, and may hold the range for a moment.
    fn is_locked(file: &fs::File, bytes: Range<u64>) -> io::Result<bool>;

    fn id_at(path: &Path) -> io::Result<FileId>;
    /// The space that a file takes, which is less than its size if it has holes.
    fn allocated_bytes(path: &Path) -> io::Result<u64>;
    /// Makes the entries of the directory at `path` durable.
    fn sync_directory(path: &Path) -> io::Result<()>;
    /// Renames a directory, over an empty one if need be.
    fn rename_directory(from: &Path, to: &Path) -> io::Result<()>;
    /// Makes the empty directory `target` no easier to read than the directory `model`.
    fn copy_permissions(model: &Path, target: &Path) -> io::Result<()>;

    /// Makes [`System::forks`] count from now on.
    fn watch_forks();
    /// How many forks lie between this process and the first that watched for them.
    fn forks() -> u32;
}

/// How one system moves a file's contents to and from the drive.
pub(crate) trait Files {
    type Rings: Rings;
    type AlignedBuffer: AlignedBuffer;

    /// Returns once the file's contents and size would survive power loss.
    fn sync_data(file: &fs::File) -> io::Result<()>;
    /// As [`Files::sync_data`], with everything else that is known of a file or a directory.
    fn sync_all(file: &fs::File) -> io::Result<()>;
    /// Advice, which may be ignored.
    fn disable_read_ahead(file: &fs::File);
    /// Turns on direct I/O, and returns the alignment that it demands, a divisor of `block_size`.
    fn enable_direct(file: &fs::File, block_size: usize) -> io::Result<usize>;
    /// Grows the file to `size` with zeros, and sets its space aside if the file system can.
    fn allocate(file: &fs::File, size: u64) -> io::Result<()>;
    /// Frees a range, and leaves the size alone.
    fn punch_hole(file: &fs::File, offset: u64, length: u64) -> io::Result<()>;
    /// Maps a range for writing, if no store into it can find the disk full.
    fn map(file: &fs::File, offset: u64, length: usize) -> Option<Box<dyn Mapping>>;
}

/// An open directory. A file may be renamed or removed while it is open.
pub(crate) trait Directory: Sized + Send + Sync {
    /// Released when it is dropped, or when the process dies.
    type Lock: Send + Sync;

    /// The error's kind is `NotADirectory` if the path names something else.
    fn open(path: &Path) -> io::Result<Self>;
    /// Locks the directory against this machine's other opens, whatever it is later renamed to. The
    /// error's kind is `WouldBlock` if another holds the lock.
    fn lock(&self, sharing: Sharing) -> io::Result<Self::Lock>;
    fn open_file(&self, name: &str, access: Access) -> io::Result<fs::File>;
    /// The file that `name` leads to, if any.
    fn find(&self, name: &str) -> io::Result<Option<FileId>>;
    /// The names of its entries, in any order. It cannot fail for want of a descriptor.
    fn names(&self) -> io::Result<Vec<String>>;
    /// Renames a file atomically, replacing `to`.
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;
    /// Removes a file, whose name is then free at once.
    fn remove(&self, name: &str) -> io::Result<()>;
    /// Makes the entries durable.
    fn sync(&self) -> io::Result<()>;
}

/// A file that is open only to hold locks on single bytes. They belong to this value and not to the
/// process, and no child of the process keeps them.
pub(crate) trait Lockable: Send + Sync {
    fn new(file: fs::File) -> Self;
    /// Fails in a forked child.
    fn file(&self) -> io::Result<&fs::File>;
    /// The error's kind is `WouldBlock` if another's lock is in the way. The file must be open for
    /// writing if the lock is exclusive, and the byte must not be locked through it already.
    fn try_lock(&self, byte: u64, sharing: Sharing) -> io::Result<()>;
    fn unlock(&self, byte: u64) -> io::Result<()>;
}

/// Memory that is fit for direct I/O.
pub(crate) trait AlignedBuffer: Sized + Send {
    fn new(length: usize) -> io::Result<Self>;
    fn bytes(&mut self) -> &mut [u8];
}

/// Queues through which a batch of transfers reaches the kernel together.
pub(crate) trait Rings: Sized + Send + Sync {
    /// Whether a filter on system calls might punish an attempt to make any.
    fn is_filtered() -> bool;
    /// Sets up the first ring, which shows whether the system allows any.
    fn new(is_demanded: bool) -> io::Result<Self>;
    fn is_demanded(&self) -> bool;
    /// Whether they have been given up, because a filter has since come into force.
    fn is_stopped(&self) -> bool;
    /// Completes the transfers, or returns `None`, having done nothing, if no ring is to be had.
    fn run(
        &self,
        file: &fs::File,
        transfers: &mut [Transfer<'_>],
        finished: &mut Finished<'_>,
    ) -> Option<io::Result<()>>;
}

/// A range of a file that is written without a system call.
pub trait Mapping: Send {
    /// Has the effect of [`File::write_at`](crate::File::write_at), `offset` bytes into the range.
    ///
    /// # Panics
    ///
    /// If the bytes do not lie within the range.
    fn write(&mut self, offset: usize, bytes: &[u8]);
}
