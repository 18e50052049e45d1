//! What Linux and macOS have in common.

mod directory;
mod fork;
mod lock;

use super::interface::{FileId, Files, Native, System};
use rustix::io::Errno;
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt, chown};
use std::path::Path;
use std::{fs, io};

/// What a mode lets the group do.
const GROUP_BITS: u32 = 0o070;

fn is_any_of(error: &io::Error, errnos: &[Errno]) -> bool {
    Errno::from_io_error(error).is_some_and(|errno| errnos.contains(&errno))
}

impl System for Native {
    type Directory = directory::OpenDirectory;
    type Lockable = fork::ParentOnly;

    const IO_ERROR: i32 = libc::EIO;
    const DISK_FULL: i32 = libc::ENOSPC;
    const TOO_MANY_FILES: i32 = libc::EMFILE;
    const RENAMES_BUSY_DIRECTORIES: bool = true;

    fn is_shortage(error: &io::Error) -> bool {
        is_any_of(error, &[Errno::MFILE, Errno::NFILE, Errno::NOMEM])
    }

    fn is_unsupported(error: &io::Error) -> bool {
        let errnos = [
            Errno::INVAL,
            Errno::NOTSUP,
            Errno::OPNOTSUPP,
            Errno::NOSYS,
            Errno::NOTTY,
        ];
        is_any_of(error, &errnos)
    }

    fn is_out_of_locks(error: &io::Error) -> bool {
        is_any_of(error, &[Errno::NOLCK])
    }

    #[inline]
    fn read_at(file: &fs::File, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        file.read_at(buffer, offset)
    }

    #[inline]
    fn write_at(file: &fs::File, offset: u64, bytes: &[u8]) -> io::Result<usize> {
        file.write_at(bytes, offset)
    }

    fn id_of(file: &fs::File) -> io::Result<FileId> {
        Ok(directory::id_in(&rustix::fs::fstat(file)?))
    }

    fn is_locked(file: &fs::File, bytes: Range<u64>) -> io::Result<bool> {
        lock::is_locked(file, bytes)
    }

    fn id_at(path: &Path) -> io::Result<FileId> {
        Ok(directory::id_in(&rustix::fs::stat(path)?))
    }

    fn allocated_bytes(path: &Path) -> io::Result<u64> {
        Ok(fs::metadata(path)?.blocks() * 512)
    }

    fn sync_directory(path: &Path) -> io::Result<()> {
        Self::sync_all(&directory::open_at(rustix::fs::CWD, path)?)
    }

    fn rename_directory(from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn copy_permissions(model: &Path, target: &Path) -> io::Result<()> {
        let model = fs::metadata(model)?;
        // Only root may give a directory away, and only a group's members may give it to the group.
        let _may_be_refused = chown(target, Some(model.uid()), None);
        let mut mode = model.mode();
        if chown(target, None, Some(model.gid())).is_err() {
            mode &= !GROUP_BITS;
        }
        fs::set_permissions(target, fs::Permissions::from_mode(mode))
    }

    fn watch_forks() {
        fork::watch();
    }

    #[inline]
    fn forks() -> u32 {
        fork::generation()
    }
}
