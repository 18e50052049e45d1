//! A directory, by its full path. The system refuses to rename it while a file in it is open.
//!
//! On some file systems a removed file keeps its name until its last handle is closed. So a file is
//! first given a name that is never listed, and removed under that.

use super::directory_lock::DirectoryLock;
use super::errors::with_retries;
use super::status;
use crate::system::interface::{Access, Directory, FileId, Files, Native, Sharing};
use std::io::ErrorKind::{NotADirectory, NotFound, PermissionDenied};
use std::os::windows::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Once;
use std::{fs, io};
use windows_sys::Win32::Storage::FileSystem::{
    FILE_ADD_FILE, FILE_ADD_SUBDIRECTORY, FILE_FLAG_OVERLAPPED,
};

const REMOVED_PREFIX: &str = ".nought-removed-";

/// A flush needs one of the two rights to add an entry, and at the root of a drive a user has only
/// the second.
pub(super) fn sync(path: &Path) -> io::Result<()> {
    let open = |right| status::open(path, right);
    Native::sync_all(&with_retries(|| {
        open(FILE_ADD_FILE).or_else(|_| open(FILE_ADD_SUBDIRECTORY))
    })?)
}

pub(crate) struct OpenDirectory {
    path: PathBuf,
    /// Keeps the directory's number, which names its lock, from passing to another.
    handle: fs::File,
    first_removal: Once,
}

impl OpenDirectory {
    fn all_names(&self) -> io::Result<Vec<String>> {
        let name = |entry: fs::DirEntry| entry.file_name().to_string_lossy().into_owned();
        let entries = fs::read_dir(&self.path)?;
        entries.map(|entry| entry.map(name)).collect()
    }

    /// Removes what a crash has left between the two steps of a removal.
    fn finish_removals(&self) {
        for name in self.all_names().unwrap_or_default() {
            if name.starts_with(REMOVED_PREFIX) {
                let _left_for_the_next_open = fs::remove_file(self.path.join(name));
            }
        }
    }
}

impl Directory for OpenDirectory {
    type Lock = DirectoryLock;

    fn open(path: &Path) -> io::Result<Self> {
        let handle = status::open(path, 0)?;
        if !handle.metadata()?.is_dir() {
            return Err(NotADirectory.into());
        }
        // Some drivers cannot give the path of a handle.
        let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        Ok(Self {
            path,
            handle,
            first_removal: Once::new(),
        })
    }

    fn lock(&self, sharing: Sharing) -> io::Result<DirectoryLock> {
        DirectoryLock::take(status::id_of(&self.handle)?, sharing)
    }

    /// By the standard library's default, others may read, write, rename and remove the file.
    fn open_file(&self, name: &str, access: Access) -> io::Result<fs::File> {
        let mut options = fs::OpenOptions::new();
        options
            .read(true)
            .write(access != Access::Read)
            .create(access == Access::WriteOrCreate)
            .create_new(access == Access::CreateNew)
            .custom_flags(FILE_FLAG_OVERLAPPED);
        with_retries(|| options.open(self.path.join(name)))
    }

    fn find(&self, name: &str) -> io::Result<Option<FileId>> {
        match status::open(&self.path.join(name), 0) {
            Ok(file) => status::id_of(&file).map(Some),
            // Whoever may list a directory may read its files' attributes, so the second means
            // that the file has been removed and is still open.
            Err(error) if matches!(error.kind(), NotFound | PermissionDenied) => Ok(None),
            Err(error) => Err(error),
        }
    }

    fn names(&self) -> io::Result<Vec<String>> {
        let mut names = self.all_names()?;
        names.retain(|name| !name.starts_with(REMOVED_PREFIX));
        Ok(names)
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        with_retries(|| fs::rename(self.path.join(from), self.path.join(to)))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.first_removal.call_once(|| self.finish_removals());
        let hidden = format!("{REMOVED_PREFIX}{:016x}", fastrand::u64(..));
        self.rename(name, &hidden)?;
        with_retries(|| fs::remove_file(self.path.join(&hidden)))
    }

    fn sync(&self) -> io::Result<()> {
        sync(&self.path)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::time::Duration;

    #[test]
    fn a_removal_that_was_cut_short_is_never_listed_and_the_next_finishes_it() {
        let root = tempfile::tempdir().unwrap();
        for name in ["kept", "unwanted", ".nought-removed-0000000000000001"] {
            fs::write(root.path().join(name), "text").unwrap();
        }
        let directory = OpenDirectory::open(root.path()).unwrap();
        assert_eq!(directory.names().unwrap().len(), 2);
        directory.remove("unwanted").unwrap();
        assert_eq!(directory.all_names().unwrap(), ["kept"]);
    }

    #[test]
    fn a_rename_waits_for_a_program_that_holds_the_file_for_a_moment() {
        let root = tempfile::tempdir().unwrap();
        let (directory, path) = (
            OpenDirectory::open(root.path()).unwrap(),
            root.path().join("a"),
        );
        let mut options = fs::OpenOptions::new();
        let held = options
            .write(true)
            .create(true)
            .share_mode(0)
            .open(&path)
            .unwrap();
        assert!(fs::rename(&path, root.path().join("b")).is_err());
        std::thread::scope(|scope| {
            scope.spawn(|| {
                std::thread::sleep(Duration::from_millis(20));
                drop(held);
            });
            directory.rename("a", "b").unwrap();
        });
        assert_eq!(directory.names().unwrap(), ["b"]);
    }
}
