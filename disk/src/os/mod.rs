//! A directory of the operating system.

mod bounce;
mod counters;
mod file;
mod lock;
pub(crate) mod paths;
mod pins;
mod process;

pub use process::Process;

use crate::system::{
    Access, Directory, Files, Native, NativeDirectory, NativeRings, Rings, Sharing, System,
};
use crate::{BLOCK_SIZE, Backend, Disk, Error, File, OpenMode, Result, Usage};
use file::{Origin, OsFile};
use lock::FileLock;
use parking_lot::Mutex;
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

/// A real directory. Any lock on it lasts as long as this value.
pub struct OsDisk {
    path: PathBuf,
    directory: Arc<NativeDirectory>,
    directory_lock: Mutex<Option<<NativeDirectory as Directory>::Lock>>,
    file_locks: Mutex<Vec<FileLock>>,
    /// The files that [`Disk::displaced`] tells of, by the names that they should have.
    tracked: Mutex<BTreeMap<String, Weak<OsFile>>>,
    /// The full path of a directory that is not locked, where another may come to stand.
    unlocked_path: Option<PathBuf>,
    rings: Option<Arc<NativeRings>>,
    direct: AtomicBool,
    read_only: bool,
}

impl OsDisk {
    /// Opens and locks a directory.
    ///
    /// The error's kind is `WouldBlock` if another holds the lock, `NotFound` if the directory is
    /// missing, and `NotADirectory` if the path names something else.
    pub fn open(path: &Path, options: OsOptions) -> Result<Self> {
        let disk = Self::without_lock(path, options)?;
        let lock = disk.directory.lock(sharing(options.read_only));
        *disk.directory_lock.lock() = Some(lock.map_err(|error| Error::new("lock", path, error))?);
        Ok(disk)
    }

    /// Opens a directory for reading only, whatever the options say, and takes no lock. A writer may
    /// change it meanwhile, so the caller must [pin](File::pin) what it reads.
    pub fn open_unlocked(path: &Path, options: OsOptions) -> Result<Self> {
        let read_only = true;
        let mut disk = Self::without_lock(
            path,
            OsOptions {
                read_only,
                ..options
            },
        )?;
        let full = std::path::absolute(path).map_err(|error| Error::new("find", path, error))?;
        disk.unlocked_path = Some(full);
        Ok(disk)
    }

    fn without_lock(path: &Path, options: OsOptions) -> Result<Self> {
        let rings = choose_rings(options.backend, NativeRings::is_filtered, NativeRings::new)
            .map_err(|error| Error::new("set up io_uring for", path, error))?;
        if options.create && !options.read_only {
            paths::create_directory(path).map_err(|error| Error::new("create", path, error))?;
        }
        let directory = NativeDirectory::open(path);
        Ok(Self {
            path: path.to_owned(),
            directory: Arc::new(directory.map_err(|error| Error::new("open", path, error))?),
            directory_lock: Mutex::default(),
            file_locks: Mutex::default(),
            tracked: Mutex::default(),
            unlocked_path: None,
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
                self.directory.open_file(name, Access::WriteOrCreate)
            })?,
        };
        let path = self.path.join(name);
        match FileLock::take(file, sharing(self.read_only)) {
            Ok(lock) => self.file_locks.lock().push(lock),
            Err(error) if Native::is_unsupported(&error) || Native::is_out_of_locks(&error) => {
                tracing::warn!(path = %path.display(), %error, "cannot lock out other machines");
            }
            Err(error) => return Err(Error::new("lock", path, error)),
        }
        Ok(())
    }

    /// Renames the directory, over an empty one if need be. Its files must have been dropped. It
    /// stays locked, but is of no other use afterwards.
    pub fn move_to(&self, path: &Path) -> io::Result<()> {
        if Native::RENAMES_BUSY_DIRECTORIES {
            return Native::rename_directory(&self.path, path);
        }
        let names = self.directory.names()?;
        self.unlock_files();
        Native::rename_directory(&self.path, path)?;
        // Meanwhile nothing has kept another machine from removing the files.
        (names.iter()).try_for_each(|name| fs::symlink_metadata(path.join(name)).map(drop))
    }

    /// Releases the locks that [`OsDisk::lock_file`] has taken, and closes their files.
    pub fn unlock_files(&self) {
        self.file_locks.lock().clear();
    }

    /// Releases the locks ahead of the drop. Nothing may be written afterwards.
    pub fn unlock(&self) {
        // The directory's goes last, so whoever gets that finds the others free.
        self.unlock_files();
        *self.directory_lock.lock() = None;
    }

    /// Runs a call that changes the entry `name`.
    fn change<T>(
        &self,
        action: &'static str,
        name: &str,
        call: impl FnOnce() -> io::Result<T>,
    ) -> Result<T> {
        let result = if self.read_only {
            Err(io::ErrorKind::ReadOnlyFilesystem.into())
        } else {
            call()
        };
        result.map_err(|error| Error::new(action, self.path.join(name), error))
    }

    fn open_descriptor(&self, name: &str, mode: OpenMode) -> Result<fs::File> {
        let open = |access| self.directory.open_file(name, access);
        match mode {
            OpenMode::Read => {
                open(Access::Read).map_err(|error| Error::new("open", self.path.join(name), error))
            }
            OpenMode::Write => self.change("open", name, || open(Access::Write)),
            // Removing, unlike truncating, leaves the old file whole for those who have it open.
            OpenMode::Create => self.change("create", name, || match self.directory.remove(name) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
                _ => open(Access::CreateNew),
            }),
        }
    }

    /// Whether `name` leads to `file`. Some file systems number a file anew once it is closed, so
    /// then any file of that name counts.
    fn leads_to(&self, name: &str, file: &Weak<OsFile>) -> io::Result<bool> {
        match (self.directory.find(name)?, file.upgrade()) {
            (Some(found), Some(file)) => {
                let at_path = (self.unlocked_path.as_ref())
                    .and_then(|path| Native::id_at(&path.join(name)).ok());
                Ok(found == file.id()? && at_path.is_none_or(|other| other == found))
            }
            (found, _) => Ok(found.is_some()),
        }
    }

    /// Turns direct I/O on if it is wanted and possible, and returns its alignment.
    fn try_direct(&self, file: &fs::File) -> Option<usize> {
        if !self.is_direct() {
            return None;
        }
        let alignment = Native::enable_direct(file, BLOCK_SIZE);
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
            Native::disable_read_ahead(&file);
            alignment = self.try_direct(&file);
        }
        let path = self.path.join(name);
        let rings = self.rings.clone().filter(|_| usage == Usage::Pages);
        let origin = Origin {
            directory: Arc::clone(&self.directory),
            name: name.to_owned(),
            mode,
        };
        let file = Arc::new(OsFile::new(path, Some(origin), file, rings, alignment));
        if mode != OpenMode::Read || (self.unlocked_path.is_some() && usage == Usage::Pages) {
            let mut tracked = self.tracked.lock();
            tracked.insert(name.to_owned(), Arc::downgrade(&file));
        }
        Ok(file)
    }

    fn temporary(&self) -> Result<Arc<dyn File>> {
        let path = tempfile::env::temp_dir();
        let file = tempfile::tempfile_in(&path)
            .map_err(|error| Error::new("create", path.join("a temporary file"), error))?;
        Ok(Arc::new(OsFile::new(
            path,
            None,
            file,
            self.rings.clone(),
            None,
        )))
    }

    fn list(&self) -> Result<Vec<String>> {
        let names = self.directory.names();
        let mut names = names.map_err(|error| Error::new("list", &self.path, error))?;
        names.sort();
        Ok(names)
    }

    fn rename(&self, from: &str, to: &str) -> Result<()> {
        let mut tracked = self.tracked.lock();
        self.change("rename", from, || self.directory.rename(from, to))?;
        match tracked.remove(from) {
            Some(file) => tracked.insert(to.to_owned(), file),
            None => tracked.remove(to),
        };
        Ok(())
    }

    fn remove(&self, name: &str) -> Result<()> {
        self.tracked.lock().remove(name);
        self.change("remove", name, || self.directory.remove(name))
    }

    fn sync(&self) -> Result<()> {
        paths::ignore_unsupported(self.directory.sync())
            .map_err(|error| Error::new("sync", &self.path, error))
    }

    fn displaced(&self) -> Result<Vec<String>> {
        let mut displaced = Vec::new();
        for (name, file) in self.tracked.lock().iter() {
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
    set_up: impl FnOnce(bool) -> io::Result<NativeRings>,
) -> io::Result<Option<NativeRings>> {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refused_ring_falls_back_unless_it_was_demanded() {
        use io::ErrorKind::{OutOfMemory, PermissionDenied, Unsupported};
        for kind in [PermissionDenied, OutOfMemory, Unsupported] {
            let refuse = |_| Err(kind.into());
            assert!(choose_rings(None, || false, refuse).unwrap().is_none());
            let error = choose_rings(Some(Backend::Uring), || false, refuse)
                .err()
                .unwrap();
            assert_eq!(error.kind(), kind);
        }
    }
}
