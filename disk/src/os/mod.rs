//! A directory of the operating system.

mod bounce;
mod file;
mod memory;
#[cfg(target_os = "linux")]
mod ring;
#[cfg(not(target_os = "linux"))]
#[path = "no_ring.rs"]
mod ring;
mod system;
mod transfer;

use crate::{Disk, Error, File, OpenMode, Result, Usage};
use file::OsFile;
use ring::RingPool;
use rustix::fs::{FlockOperation, Mode, OFlags};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{fs, io};

/// How batches reach the kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backend {
    /// Together, through io_uring.
    Uring,
    /// One positional read or write at a time.
    Posix,
}

/// How to open an [`OsDisk`].
#[derive(Clone, Copy, Debug, Default)]
pub struct OsOptions {
    /// `None` takes io_uring where the system allows it, and positional I/O elsewhere.
    pub backend: Option<Backend>,
    /// Bypasses the system's cache for [`Usage::Pages`] files, where the file system allows it.
    pub direct: bool,
    /// Shares the directory with other readers, and refuses every change.
    pub read_only: bool,
    /// Makes the directory and its parents if they are missing, unless `read_only` is set.
    pub create: bool,
}

/// A real directory, locked for as long as this value lives.
pub struct OsDisk {
    path: PathBuf,
    /// Holds the lock. Names resolve against it, so a change of working directory is harmless.
    directory: fs::File,
    rings: Option<Arc<RingPool>>,
    direct: AtomicBool,
    read_only: bool,
}

impl OsDisk {
    /// Opens and locks a directory.
    ///
    /// The error's kind is `WouldBlock` if another holds the lock, `NotFound` if the directory is
    /// missing, and `NotADirectory` if the path names something else.
    pub fn open(path: &Path, options: OsOptions) -> Result<Self> {
        let rings = choose_rings(options.backend, RingPool::new)
            .map_err(|error| Error::new("set up io_uring for", path, error))?;
        if options.create && !options.read_only {
            create_directory(path).map_err(|error| Error::new("create", path, error))?;
        }
        let directory = open_directory(path).map_err(|error| Error::new("open", path, error))?;
        let lock = if options.read_only {
            FlockOperation::NonBlockingLockShared
        } else {
            FlockOperation::NonBlockingLockExclusive
        };
        rustix::fs::flock(&directory, lock)
            .map_err(|error| Error::new("lock", path, error.into()))?;
        Ok(Self {
            path: path.to_owned(),
            directory,
            rings: rings.map(Arc::new),
            direct: AtomicBool::new(options.direct),
            read_only: options.read_only,
        })
    }

    /// The backend in use.
    pub fn backend(&self) -> Backend {
        match self.rings {
            Some(_) => Backend::Uring,
            None => Backend::Posix,
        }
    }

    /// Whether direct I/O was asked for and no [`Usage::Pages`] file has refused it.
    pub fn is_direct(&self) -> bool {
        self.direct.load(Ordering::Relaxed)
    }

    /// Releases the lock ahead of the drop. Nothing may be written afterwards.
    pub fn unlock(&self) {
        // Closing is not enough, because a forked child may hold a copy of the descriptor.
        if let Err(error) = rustix::fs::flock(&self.directory, FlockOperation::Unlock) {
            tracing::warn!(path = %self.path.display(), %error, "cannot unlock");
        }
    }

    /// Runs a call that changes the entry `name`.
    fn change<T>(
        &self,
        action: &'static str,
        name: &str,
        call: impl FnOnce() -> rustix::io::Result<T>,
    ) -> Result<T> {
        let result = if self.read_only {
            Err(io::ErrorKind::ReadOnlyFilesystem.into())
        } else {
            call().map_err(io::Error::from)
        };
        result.map_err(|error| Error::new(action, self.path.join(name), error))
    }

    fn open_descriptor(&self, name: &str, mode: OpenMode) -> Result<fs::File> {
        let open = |flags| {
            let permissions = Mode::from_raw_mode(0o666);
            rustix::fs::openat(&self.directory, name, flags | OFlags::CLOEXEC, permissions)
        };
        let descriptor = match mode {
            OpenMode::Read => open(OFlags::RDONLY)
                .map_err(|error| Error::new("open", self.path.join(name), error.into())),
            OpenMode::Write => self.change("open", name, || open(OFlags::RDWR)),
            // Unlinking, unlike truncating, leaves the old file whole for those who have it open.
            OpenMode::Create => self.change("create", name, || match self.unlink(name) {
                Ok(()) | Err(rustix::io::Errno::NOENT) => {
                    open(OFlags::RDWR | OFlags::CREATE | OFlags::EXCL)
                }
                Err(error) => Err(error),
            }),
        };
        descriptor.map(fs::File::from)
    }

    fn unlink(&self, name: &str) -> rustix::io::Result<()> {
        rustix::fs::unlinkat(&self.directory, name, rustix::fs::AtFlags::empty())
    }

    fn names(&self) -> io::Result<Vec<String>> {
        let mut names = Vec::new();
        for entry in rustix::fs::Dir::read_from(&self.directory)? {
            let name = entry?.file_name().to_string_lossy().into_owned();
            if name != "." && name != ".." {
                names.push(name);
            }
        }
        names.sort();
        Ok(names)
    }

    /// Turns direct I/O on if it is wanted and possible, and returns its alignment.
    fn try_direct(&self, file: &fs::File) -> Option<usize> {
        if !self.is_direct() {
            return None;
        }
        let alignment = system::enable_direct(file);
        if let Err(error) = &alignment {
            tracing::warn!(path = %self.path.display(), %error, "direct I/O is refused; using buffered I/O");
            self.direct.store(false, Ordering::Relaxed);
        }
        alignment.ok()
    }
}

impl Disk for OsDisk {
    fn path(&self) -> &Path {
        &self.path
    }

    fn open(&self, name: &str, mode: OpenMode, usage: Usage) -> Result<Arc<dyn File>> {
        let file = self.open_descriptor(name, mode)?;
        let mut alignment = None;
        if usage == Usage::Pages {
            system::disable_read_ahead(&file);
            alignment = self.try_direct(&file);
        }
        let path = self.path.join(name);
        let rings = self.rings.clone();
        Ok(Arc::new(OsFile::new(path, file, rings, alignment)))
    }

    fn temporary(&self) -> Result<Arc<dyn File>> {
        let path = tempfile::env::temp_dir();
        let file = tempfile::tempfile_in(&path)
            .map_err(|error| Error::new("create a temporary file in", &path, error))?;
        Ok(Arc::new(OsFile::new(path, file, self.rings.clone(), None)))
    }

    fn list(&self) -> Result<Vec<String>> {
        self.names()
            .map_err(|error| Error::new("list", &self.path, error))
    }

    fn rename(&self, from: &str, to: &str) -> Result<()> {
        self.change("rename", from, || {
            rustix::fs::renameat(&self.directory, from, &self.directory, to)
        })
    }

    fn remove(&self, name: &str) -> Result<()> {
        self.change("remove", name, || self.unlink(name))
    }

    fn sync(&self) -> Result<()> {
        self.directory
            .sync_all()
            .map_err(|error| Error::new("sync", &self.path, error))
    }
}

impl Drop for OsDisk {
    fn drop(&mut self) {
        self.unlock();
    }
}

fn choose_rings(
    backend: Option<Backend>,
    set_up: impl FnOnce() -> io::Result<RingPool>,
) -> io::Result<Option<RingPool>> {
    match backend {
        Some(Backend::Posix) => Ok(None),
        Some(Backend::Uring) => set_up().map(Some),
        None => Ok(set_up()
            .inspect_err(|error| tracing::info!(%error, "no io_uring; using positional I/O"))
            .ok()),
    }
}

fn open_directory(path: &Path) -> io::Result<fs::File> {
    let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC;
    Ok(rustix::fs::open(path, flags, Mode::empty())?.into())
}

/// Makes whatever is missing of `path`, and syncs the parent of each directory made.
fn create_directory(path: &Path) -> io::Result<()> {
    let is_missing = |path: &&Path| !path.as_os_str().is_empty() && !path.exists();
    let missing: Vec<&Path> = path.ancestors().take_while(is_missing).collect();
    for directory in missing.into_iter().rev() {
        match fs::create_dir(directory) {
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(error),
            _ => open_directory(&directory.join(".."))?.sync_all()?,
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use rustix::io::Errno;

    #[test]
    fn a_refused_ring_falls_back_unless_it_was_demanded() {
        for errno in [Errno::PERM, Errno::NOMEM, Errno::NOSYS] {
            let refuse = || Err(errno.into());
            assert!(choose_rings(None, refuse).unwrap().is_none());
            let error = choose_rings(Some(Backend::Uring), refuse).err().unwrap();
            assert_eq!(Errno::from_io_error(&error), Some(errno));
        }
    }
}
