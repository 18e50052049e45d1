//! A directory of the operating system.

mod bounce;
mod counters;
mod file;
mod fork;
mod lock;
mod memory;
#[cfg(target_os = "linux")]
mod ring;
#[cfg(not(target_os = "linux"))]
#[path = "no_ring.rs"]
mod ring;
mod system;
mod transfer;

pub use fork::Process;

use crate::{Backend, Disk, Error, File, OpenMode, Result, Usage};
use file::OsFile;
use lock::{Lock, Sharing};
use parking_lot::Mutex;
use ring::RingPool;
use rustix::fs::{AtFlags, Dir, Mode, OFlags};
use rustix::io::Errno;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::{fs, io};

/// How to open an [`OsDisk`].
#[derive(Clone, Copy, Debug, Default)]
pub struct OsOptions {
    /// The way of every request to a [`Usage::Pages`] file or a temporary one. `None` takes the faster
    /// way for each, and never io_uring while a filter on system calls is in force.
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
    /// Names resolve against it, so renaming it or changing the working directory is harmless.
    directory: fs::File,
    /// Kept open, so that listing needs no new descriptor.
    entries: Mutex<Dir>,
    locks: Mutex<Vec<Lock>>,
    /// The files that were opened for writing, by the names that they should have.
    written: Mutex<BTreeMap<String, Weak<OsFile>>>,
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
        let rings = choose_rings(options.backend, system::is_filtered, RingPool::new)
            .map_err(|error| Error::new("set up io_uring for", path, error))?;
        if options.create && !options.read_only {
            create_directory(path).map_err(|error| Error::new("create", path, error))?;
        }
        let failed = |action| move |error| Error::new(action, path, error);
        let directory = open_directory(path).map_err(failed("open"))?;
        let reopen = || {
            let again = rustix::fs::openat(&directory, ".", DIRECTORY, Mode::empty());
            again.map_err(|errno| failed("open")(errno.into()))
        };
        let lock = Lock::on_directory(reopen()?.into(), sharing(options.read_only));
        let lock = lock.map_err(failed("lock"))?;
        let entries = Dir::new(reopen()?).map_err(|errno| failed("open")(errno.into()))?;
        Ok(Self {
            path: path.to_owned(),
            directory,
            entries: entries.into(),
            locks: vec![lock].into(),
            written: Mutex::default(),
            rings: rings.map(Arc::new),
            direct: AtomicBool::new(options.direct),
            read_only: options.read_only,
        })
    }

    /// The backend in use.
    pub fn backend(&self) -> Backend {
        match &self.rings {
            Some(rings) if !rings.is_stopped() => Backend::Uring,
            _ => Backend::Posix,
        }
    }

    /// Whether direct I/O was asked for and no [`Usage::Pages`] file has refused it.
    pub fn is_direct(&self) -> bool {
        self.direct.load(Ordering::Relaxed)
    }

    /// Locks a file too, creating it first if it is missing and `create` is set. Network file
    /// systems keep the lock on a directory to one machine, and pass this one to the server.
    ///
    /// The error's kind is `WouldBlock` if another holds the lock.
    pub fn lock_file(&self, name: &str, create: bool) -> Result<()> {
        let file = match (self.read_only, create) {
            (true, _) => self.open_descriptor(name, OpenMode::Read)?,
            (false, false) => self.open_descriptor(name, OpenMode::Write)?,
            (false, true) => self.change("create", name, || {
                self.open_at(name, OFlags::RDWR | OFlags::CREATE)
            })?,
        };
        let path = self.path.join(name);
        let has_no_locks = |errno| errno == Errno::NOLCK || system::is_unsupported(errno);
        match Lock::on_file(file, sharing(self.read_only)) {
            Ok(lock) => self.locks.lock().push(lock),
            Err(error) if Errno::from_io_error(&error).is_some_and(has_no_locks) => {
                tracing::warn!(path = %path.display(), %error, "cannot lock out other machines");
            }
            Err(error) => return Err(Error::new("lock", path, error)),
        }
        Ok(())
    }

    /// Releases the locks ahead of the drop. Nothing may be written afterwards.
    pub fn unlock(&self) {
        // The directory's goes last, so whoever gets that finds the others free.
        let mut locks = self.locks.lock();
        while locks.pop().is_some() {}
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

    fn open_at(&self, name: &str, flags: OFlags) -> rustix::io::Result<fs::File> {
        let (flags, permissions) = (flags | OFlags::CLOEXEC, Mode::from_raw_mode(0o666));
        rustix::fs::openat(&self.directory, name, flags, permissions).map(fs::File::from)
    }

    fn open_descriptor(&self, name: &str, mode: OpenMode) -> Result<fs::File> {
        match mode {
            OpenMode::Read => (self.open_at(name, OFlags::RDONLY))
                .map_err(|error| Error::new("open", self.path.join(name), error.into())),
            OpenMode::Write => self.change("open", name, || self.open_at(name, OFlags::RDWR)),
            // Unlinking, unlike truncating, leaves the old file whole for those who have it open.
            OpenMode::Create => self.change("create", name, || match self.unlink(name) {
                Ok(()) | Err(Errno::NOENT) => {
                    self.open_at(name, OFlags::RDWR | OFlags::CREATE | OFlags::EXCL)
                }
                Err(error) => Err(error),
            }),
        }
    }

    fn unlink(&self, name: &str) -> rustix::io::Result<()> {
        rustix::fs::unlinkat(&self.directory, name, AtFlags::empty())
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
        names.sort();
        Ok(names)
    }

    /// Whether `name` leads to `file`. Some file systems number a file anew once it is closed, so
    /// then any file of that name counts.
    fn leads_to(&self, name: &str, file: &Weak<OsFile>) -> io::Result<bool> {
        match rustix::fs::statat(&self.directory, name, AtFlags::empty()) {
            Ok(status) => file.upgrade().map_or(Ok(true), |file| file.is(&status)),
            Err(Errno::NOENT | Errno::STALE) => Ok(false),
            Err(errno) => Err(errno.into()),
        }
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
        let rings = self.rings.clone().filter(|_| usage == Usage::Pages);
        let file = Arc::new(OsFile::new(path, file, rings, alignment));
        if mode != OpenMode::Read {
            let mut written = self.written.lock();
            written.insert(name.to_owned(), Arc::downgrade(&file));
        }
        Ok(file)
    }

    fn temporary(&self) -> Result<Arc<dyn File>> {
        let path = tempfile::env::temp_dir();
        let file = tempfile::tempfile_in(&path)
            .map_err(|error| Error::new("create", path.join("a temporary file"), error))?;
        Ok(Arc::new(OsFile::new(path, file, self.rings.clone(), None)))
    }

    fn list(&self) -> Result<Vec<String>> {
        self.names()
            .map_err(|error| Error::new("list", &self.path, error))
    }

    fn rename(&self, from: &str, to: &str) -> Result<()> {
        let mut written = self.written.lock();
        self.change("rename", from, || {
            rustix::fs::renameat(&self.directory, from, &self.directory, to)
        })?;
        match written.remove(from) {
            Some(file) => written.insert(to.to_owned(), file),
            None => written.remove(to),
        };
        Ok(())
    }

    fn remove(&self, name: &str) -> Result<()> {
        self.written.lock().remove(name);
        self.change("remove", name, || self.unlink(name))
    }

    fn sync(&self) -> Result<()> {
        sync_entries(&self.directory).map_err(|error| Error::new("sync", &self.path, error))
    }

    fn displaced(&self) -> Result<Vec<String>> {
        let mut displaced = Vec::new();
        for (name, file) in self.written.lock().iter() {
            let is_in_place = self.leads_to(name, file);
            if !is_in_place.map_err(|error| Error::new("find", self.path.join(name), error))? {
                displaced.push(name.clone());
            }
        }
        Ok(displaced)
    }
}

impl Drop for OsDisk {
    fn drop(&mut self) {
        self.unlock();
    }
}

fn sharing(read_only: bool) -> Sharing {
    if read_only {
        Sharing::Shared
    } else {
        Sharing::Exclusive
    }
}

/// `set_up` is told whether rings are demanded.
fn choose_rings(
    backend: Option<Backend>,
    is_filtered: impl FnOnce() -> bool,
    set_up: impl FnOnce(bool) -> io::Result<RingPool>,
) -> io::Result<Option<RingPool>> {
    match backend {
        Some(Backend::Posix) => Ok(None),
        Some(Backend::Uring) => set_up(true).map(Some),
        None if is_filtered() => {
            tracing::info!("system calls are filtered; using positional I/O");
            Ok(None)
        }
        None => Ok(set_up(false)
            .inspect_err(|error| tracing::info!(%error, "no io_uring; using positional I/O"))
            .ok()),
    }
}

const DIRECTORY: OFlags = OFlags::RDONLY
    .union(OFlags::DIRECTORY)
    .union(OFlags::CLOEXEC);

fn open_directory(path: &Path) -> io::Result<fs::File> {
    Ok(rustix::fs::open(path, DIRECTORY, Mode::empty())?.into())
}

/// A file system that cannot sync a directory has nothing more to offer, so that is no failure.
fn sync_entries(directory: &fs::File) -> io::Result<()> {
    match directory.sync_all() {
        Err(error) if Errno::from_io_error(&error).is_some_and(system::is_unsupported) => Ok(()),
        result => result,
    }
}

/// Makes the entries of the directory at `path` durable.
pub fn sync_directory(path: &Path) -> io::Result<()> {
    sync_entries(&open_directory(path)?)
}

/// Makes whatever is missing of `path`, and syncs the parent of each directory made.
fn create_directory(path: &Path) -> io::Result<()> {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refused_ring_falls_back_unless_it_was_demanded() {
        for errno in [Errno::PERM, Errno::NOMEM, Errno::NOSYS] {
            let refuse = |_| Err(errno.into());
            assert!(choose_rings(None, || false, refuse).unwrap().is_none());
            let error = choose_rings(Some(Backend::Uring), || false, refuse)
                .err()
                .unwrap();
            assert_eq!(Errno::from_io_error(&error), Some(errno));
        }
    }
}
