//! Windows. It has no rings and no forks, and neither direct I/O nor a mapped log is used.
#![allow(unsafe_code)]

mod directory;
mod directory_lock;
mod errors;
mod file_lock;
mod overlapped;
mod permissions;
mod status;

use super::interface::{FileId, Files, Mapping, Native, System};
use super::unavailable::Unavailable;
use errors::{is_any_of, with_retries};
use std::ops::Range;
use std::path::Path;
use std::{fs, io};
use windows_sys::Win32::Foundation::{
    ERROR_COMMITMENT_LIMIT, ERROR_DISK_FULL, ERROR_FILE_SYSTEM_LIMITATION, ERROR_IO_DEVICE,
    ERROR_NO_SYSTEM_RESOURCES, ERROR_NOT_ENOUGH_MEMORY, ERROR_OUTOFMEMORY,
    ERROR_SHARING_BUFFER_EXCEEDED, ERROR_TOO_MANY_OPEN_FILES,
};
use windows_sys::Win32::System::Ioctl::{FSCTL_SET_SPARSE, FSCTL_SET_ZERO_DATA};

impl System for Native {
    type Directory = directory::OpenDirectory;
    type Lockable = file_lock::LockHandle;

    const IO_ERROR: i32 = ERROR_IO_DEVICE as i32;
    const DISK_FULL: i32 = ERROR_DISK_FULL as i32;
    const TOO_MANY_FILES: i32 = ERROR_TOO_MANY_OPEN_FILES as i32;
    const RENAMES_BUSY_DIRECTORIES: bool = false;

    fn is_shortage(error: &io::Error) -> bool {
        let codes = [
            ERROR_TOO_MANY_OPEN_FILES,
            ERROR_NOT_ENOUGH_MEMORY,
            ERROR_OUTOFMEMORY,
            ERROR_NO_SYSTEM_RESOURCES,
            ERROR_COMMITMENT_LIMIT,
        ];
        is_any_of(error, &codes)
    }

    fn is_unsupported(error: &io::Error) -> bool {
        errors::is_unsupported(error)
    }

    fn is_out_of_locks(error: &io::Error) -> bool {
        is_any_of(error, &[ERROR_SHARING_BUFFER_EXCEEDED])
    }

    fn read_at(file: &fs::File, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        overlapped::read(file, offset, buffer)
    }

    fn write_at(file: &fs::File, offset: u64, bytes: &[u8]) -> io::Result<usize> {
        overlapped::write(file, offset, bytes)
    }

    fn id_of(file: &fs::File) -> io::Result<FileId> {
        status::id_of(file)
    }

    fn is_locked(file: &fs::File, bytes: Range<u64>) -> io::Result<bool> {
        file_lock::is_locked(file, &bytes)
    }

    fn id_at(path: &Path) -> io::Result<FileId> {
        status::id_of(&status::open(path, 0)?)
    }

    fn allocated_bytes(path: &Path) -> io::Result<u64> {
        status::allocated_bytes(&status::open(path, 0)?)
    }

    fn sync_directory(path: &Path) -> io::Result<()> {
        directory::sync(path)
    }

    fn rename_directory(from: &Path, to: &Path) -> io::Result<()> {
        // Not every file system can replace a directory. This removes only an empty one.
        match with_retries(|| fs::remove_dir(to)) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ => with_retries(|| fs::rename(from, to)),
        }
    }

    fn copy_permissions(model: &Path, target: &Path) -> io::Result<()> {
        permissions::copy(model, target)
    }

    fn watch_forks() {}

    #[inline]
    fn forks() -> u32 {
        0
    }
}

impl Files for Native {
    type Rings = Unavailable;
    type AlignedBuffer = Unavailable;

    fn sync_data(file: &fs::File) -> io::Result<()> {
        file.sync_data()
    }

    fn sync_all(file: &fs::File) -> io::Result<()> {
        file.sync_all()
    }

    /// The system reads ahead only once it has seen a pattern.
    fn disable_read_ahead(_: &fs::File) {}

    fn enable_direct(_: &fs::File, _block_size: usize) -> io::Result<usize> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// A file that is not sparse gets its space as it grows.
    fn allocate(file: &fs::File, size: u64) -> io::Result<()> {
        file.set_len(size)
    }

    fn punch_hole(file: &fs::File, offset: u64, length: u64) -> io::Result<()> {
        // In a file that is not sparse, the second call would write the zeros.
        overlapped::control(file, FSCTL_SET_SPARSE, &[])?;
        match overlapped::control(file, FSCTL_SET_ZERO_DATA, &[offset, offset + length]) {
            // NTFS limits the count of a file's extents.
            Err(error) if is_any_of(&error, &[ERROR_FILE_SYSTEM_LIMITATION]) => Ok(()),
            result => result,
        }
    }

    /// A file that is mapped cannot be cut, and a sync of it leaves out what the mapping has changed.
    fn map(_: &fs::File, _offset: u64, _length: usize) -> Option<Box<dyn Mapping>> {
        None
    }
}
