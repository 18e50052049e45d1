//! Calls on a path, for directories that are not open as disks.

use crate::system::{Native, System};
use std::path::Path;
use std::{fs, io};

/// A file system that cannot sync a directory has nothing more to offer, so that is no failure.
pub(super) fn ignore_unsupported(result: io::Result<()>) -> io::Result<()> {
    match result {
        Err(error) if Native::is_unsupported(&error) => Ok(()),
        result => result,
    }
}

/// Makes the entries of the directory at `path` durable.
pub fn sync_directory(path: &Path) -> io::Result<()> {
    ignore_unsupported(Native::sync_directory(path))
}

/// Makes the empty directory `target` no easier to read than the directory `model` beside it.
pub fn copy_permissions(model: &Path, target: &Path) -> io::Result<()> {
    Native::copy_permissions(model, target)
}

/// Whether a directory, given by its full path, is on another file system than its parent.
pub fn is_mount_point(path: &Path) -> bool {
    let parent = path.parent().unwrap_or(path);
    matches!(
        [path, parent].map(Native::id_at),
        [Ok(inner), Ok(outer)] if inner.device != outer.device
    )
}

/// The space that a file takes, which is less than its size if it has holes.
pub fn allocated_bytes(path: &Path) -> io::Result<u64> {
    Native::allocated_bytes(path)
}

/// Makes whatever is missing of `path`, and syncs the parent of each directory made.
pub(super) fn create_directory(path: &Path) -> io::Result<()> {
    let is_missing = |path: &&Path| !path.as_os_str().is_empty() && !path.exists();
    let missing: Vec<&Path> = path.ancestors().take_while(is_missing).collect();
    for directory in missing.into_iter().rev() {
        match fs::create_dir(directory) {
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(error),
            _ => sync_directory(&directory.join(".."))?,
        }
    }
    Ok(())
}
