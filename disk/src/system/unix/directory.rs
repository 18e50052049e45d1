//! A directory, by its descriptor. Names resolve against that, so renaming the directory or changing
//! the working directory is harmless.

use super::lock::DirectoryLock;
use crate::system::interface::{Access, Directory, FileId, Files, Native, Sharing};
use parking_lot::Mutex;
use rustix::fs::{AtFlags, CWD, Dir, Mode, OFlags, Stat};
use rustix::io::Errno;
use std::os::fd::AsFd;
use std::path::Path;
use std::{fs, io};

pub(super) fn open_at(base: impl AsFd, path: &Path) -> io::Result<fs::File> {
    let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC;
    Ok(rustix::fs::openat(base, path, flags, Mode::empty())?.into())
}

#[allow(clippy::unnecessary_cast, reason = "the types differ between systems")]
pub(super) fn id_in(status: &Stat) -> FileId {
    FileId {
        device: status.st_dev as u64,
        number: status.st_ino.into(),
    }
}

pub(crate) struct OpenDirectory {
    descriptor: fs::File,
    /// Kept open, so that listing needs no new descriptor.
    entries: Mutex<Dir>,
}

impl Directory for OpenDirectory {
    type Lock = DirectoryLock;

    fn open(path: &Path) -> io::Result<Self> {
        let descriptor = open_at(CWD, path)?;
        let entries = Dir::new(open_at(&descriptor, Path::new("."))?)?.into();
        Ok(Self {
            descriptor,
            entries,
        })
    }

    fn lock(&self, sharing: Sharing) -> io::Result<DirectoryLock> {
        DirectoryLock::take(open_at(&self.descriptor, Path::new("."))?, sharing)
    }

    fn open_file(&self, name: &str, access: Access) -> io::Result<fs::File> {
        let flags = match access {
            Access::Read => OFlags::RDONLY,
            Access::Write => OFlags::RDWR,
            Access::WriteOrCreate => OFlags::RDWR | OFlags::CREATE,
            Access::CreateNew => OFlags::RDWR | OFlags::CREATE | OFlags::EXCL,
        };
        let (flags, permissions) = (flags | OFlags::CLOEXEC, Mode::from_raw_mode(0o666));
        Ok(rustix::fs::openat(&self.descriptor, name, flags, permissions)?.into())
    }

    fn find(&self, name: &str) -> io::Result<Option<FileId>> {
        match rustix::fs::statat(&self.descriptor, name, AtFlags::empty()) {
            Ok(status) => Ok(Some(id_in(&status))),
            Err(Errno::NOENT | Errno::STALE) => Ok(None),
            Err(errno) => Err(errno.into()),
        }
    }

    fn names(&self) -> io::Result<Vec<String>> {
        let (mut names, mut entries) = (Vec::new(), self.entries.lock());
        entries.rewind();
        for entry in &mut *entries {
            let name = entry?.file_name().to_string_lossy().into_owned();
            if name != "." && name != ".." {
                names.push(name);
            }
        }
        Ok(names)
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let directory = &self.descriptor;
        Ok(rustix::fs::renameat(directory, from, directory, to)?)
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        let flags = AtFlags::empty();
        Ok(rustix::fs::unlinkat(&self.descriptor, name, flags)?)
    }

    fn sync(&self) -> io::Result<()> {
        Native::sync_all(&self.descriptor)
    }
}
