//! What a database runs on, and how its files are found, locked and first made.
//!
//! 1. The directory and the data file are locked before either is read, and until the close. A
//!    follower takes no lock.
//! 2. A database is built under another name and then renamed, so it exists whole or not at all.
//! 3. A directory that holds anything else is not changed.

use crate::error::{Error, Result};
use crate::format::{
    DATA_FILE, FORMAT_VERSION, NEW_DATA_FILE, PARTIAL_DATA_FILE, StoredCatalog, Superblock,
    is_staging_name,
};
use crate::model::limits::MIN_CACHE;
use crate::model::{IoMode, Options};
use nought_disk::{Backend, Disk, File, MemoryDisk, OpenMode, OsDisk, OsOptions, Usage};
use nought_indexes::PageCodec;
use nought_pagecache::{CacheOptions, PageCache, Root};
use nought_wal::{Log, LogId, LogOptions, Lsn, is_segment_name};
use std::hash::{BuildHasher, RandomState};
use std::io::ErrorKind;
use std::path::Path;
use std::sync::{Arc, LazyLock};

/// A simulation has no real directory, and may have no threads.
pub(crate) struct Environment {
    pub(crate) disk: Arc<dyn Disk>,
    pub(crate) directory: Option<Arc<OsDisk>>,
    pub(crate) data_file: &'static str,
    pub(crate) has_threads: bool,
    /// It has no directory either, and nothing outlasts its close.
    pub(crate) is_in_memory: bool,
    pub(crate) log: LogOptions,
    pub(crate) sort_bytes: usize,
}

const CUT_SHORT: &str = "it is a backup or a salvaged copy that was never finished";

fn not_a_database(path: &Path, reason: &str) -> Error {
    Error::NotADatabase {
        path: path.to_owned(),
        reason: reason.to_owned(),
    }
}

fn check_cache_size(options: &Options) -> Result<()> {
    match options.cache_size {
        MIN_CACHE.. => Ok(()),
        size => Err(Error::invalid(format!(
            "a cache of {size} bytes is under the least of {MIN_CACHE} bytes; raise cache_size"
        ))),
    }
}

impl Environment {
    /// One with threads and no real directory.
    pub(crate) fn on(disk: Arc<dyn Disk>) -> Self {
        Self {
            disk,
            directory: None,
            data_file: DATA_FILE,
            has_threads: true,
            is_in_memory: false,
            log: LogOptions::default(),
            sort_bytes: 16 << 20,
        }
    }

    pub(crate) fn in_memory(options: &Options) -> Result<Self> {
        check_cache_size(options)?;
        if options.read_only || options.follow || !options.create {
            return Err(Error::invalid(
                "a database in memory is always new and writable; leave read_only, follow and create as they are",
            ));
        }
        Ok(Self {
            is_in_memory: true,
            ..Self::on(Arc::new(MemoryDisk::default()))
        })
    }

    /// Opens and locks the directory at `path`.
    pub(crate) fn open(path: &Path, options: &Options) -> Result<Self> {
        if path.file_name().is_some_and(is_staging_name) {
            return Err(not_a_database(path, CUT_SHORT));
        }
        Self::locked(path, options, DATA_FILE)
    }

    /// Opens and locks an empty directory, for a copy that must not open until it is whole.
    pub(crate) fn partial_copy(path: &Path, options: &Options) -> Result<Self> {
        Self::locked(path, options, PARTIAL_DATA_FILE)
    }

    fn locked(path: &Path, options: &Options, data_file: &'static str) -> Result<Self> {
        check_cache_size(options)?;
        if path.as_os_str().is_empty() {
            return Err(Error::invalid(
                "the database's path is empty; name a directory",
            ));
        }
        let backend = match options.io {
            IoMode::Auto => None,
            IoMode::Uring => Some(Backend::Uring),
            IoMode::Posix => Some(Backend::Posix),
        };
        let (direct, read_only, create) = (options.direct_io, options.read_only, options.create);
        let open = if options.follow {
            OsDisk::open_unlocked
        } else {
            OsDisk::open
        };
        let opened = open(
            path,
            OsOptions {
                backend,
                direct,
                read_only,
                create,
            },
        );
        let directory = Arc::new(opened.map_err(|error| match error.kind() {
            ErrorKind::WouldBlock => Error::Locked {
                path: path.to_owned(),
            },
            ErrorKind::NotFound if !path.exists() => {
                not_a_database(path, "nothing is there; check the path")
            }
            _ if path.exists() && !path.is_dir() => {
                not_a_database(path, "it is a file, and a database is a directory")
            }
            _ => error.into(),
        })?);
        Ok(Self {
            directory: Some(Arc::clone(&directory)),
            data_file,
            ..Self::on(directory)
        })
    }

    fn lock_file(&self, name: &str, create: bool) -> Result<()> {
        let Some(directory) = &self.directory else {
            return Ok(());
        };
        let locked = directory.lock_file(name, create);
        locked.map_err(|error| match error.kind() {
            ErrorKind::WouldBlock => self.in_use(),
            _ => error.into(),
        })
    }

    fn in_use(&self) -> Error {
        let path = self.disk.path().to_owned();
        Error::Locked { path }
    }

    pub(crate) fn directory(&self) -> Option<&OsDisk> {
        self.directory.as_deref()
    }

    /// Whether a second thread could run beside one that it helps.
    pub(crate) fn has_spare_core(&self) -> bool {
        // Asking reads several files.
        static HAS_SEVERAL: LazyLock<bool> = LazyLock::new(|| {
            std::thread::available_parallelism().is_ok_and(|cores| cores.get() > 1)
        });
        self.has_threads && *HAS_SEVERAL
    }

    pub(crate) fn unlock(&self) {
        self.directory
            .as_ref()
            .inspect(|directory| directory.unlock());
    }

    pub(crate) fn open_cache(
        &self,
        file: &Arc<dyn File>,
        root: Option<Root>,
        options: &Options,
    ) -> Result<(Arc<PageCache>, Vec<u8>)> {
        let cache_options = CacheOptions {
            size_bytes: options.cache_size,
            reserved_blocks: Superblock::COPIES,
            read_only: options.read_only.then(|| Arc::clone(&self.disk)),
            codec: Box::new(PageCodec),
        };
        let (cache, catalog) = PageCache::open(Arc::clone(file), root, cache_options)?;
        if cache.unread_chunks() <= options.chunks_read_at_open {
            cache.read_map()?;
        }
        Ok((cache, catalog))
    }

    /// Opens the cache of the checkpoint at `root`, and reads its catalog.
    pub(crate) fn open_catalog(
        &self,
        file: &Arc<dyn File>,
        root: Root,
        options: &Options,
    ) -> Result<(Arc<PageCache>, StoredCatalog)> {
        let (cache, stored) = self.open_cache(file, Some(root), options)?;
        let stored = StoredCatalog::decode(&stored).map_err(|reason| {
            Error::corrupt(
                file.path(),
                root.offset(),
                format!("the catalog: {}", reason.0),
            )
        })?;
        Ok((cache, stored))
    }

    /// Opens the data file, and returns its newest superblock and which copy that is.
    pub(crate) fn open_data_file(
        &self,
        options: &Options,
    ) -> Result<(Arc<dyn File>, Superblock, usize)> {
        self.find_or_create(options)?;
        let mode = if options.read_only {
            OpenMode::Read
        } else {
            OpenMode::Write
        };
        let data = self.disk.open(self.data_file, mode, Usage::Pages)?;
        let found = match options.follow {
            true => Superblock::read_durable(&*data)?.map(|superblock| (superblock, 0)),
            false => Superblock::read(&*data)?,
        };
        match found {
            Some((old, _)) if old.is_outdated() && !options.read_only && !options.upgrade => {
                Err(Error::invalid(format!(
                    "{} has format version {}, and writing would move it to version {FORMAT_VERSION}, which earlier releases cannot open; open it read-only, or allow the move with upgrade(true)",
                    data.path().display(),
                    old.version
                )))
            }
            Some((superblock, copy)) => Ok((data, superblock, copy)),
            None if self.disk.list()?.iter().any(|name| is_segment_name(name)) => Err(
                Error::corrupt(data.path(), 0, "both superblocks are missing"),
            ),
            None => Err(not_a_database(
                self.disk.path(),
                "its data file was not written by nought",
            )),
        }
    }

    /// Makes sure that the directory holds a database, creating one if it may, and locks its file.
    fn find_or_create(&self, options: &Options) -> Result<()> {
        if self.data_file == PARTIAL_DATA_FILE {
            return self.create(PARTIAL_DATA_FILE, options);
        }
        let (names, path) = (self.disk.list()?, self.disk.path());
        let has = |wanted: &str| names.iter().any(|name| name == wanted);
        if has(DATA_FILE) && options.follow {
            return Ok(());
        }
        if has(DATA_FILE) {
            return self.lock_file(DATA_FILE, false);
        }
        if has(PARTIAL_DATA_FILE) {
            return Err(not_a_database(path, CUT_SHORT));
        }
        if !has(NEW_DATA_FILE) && names.iter().any(|name| is_segment_name(name)) {
            return Err(Error::corrupt(
                path.join(DATA_FILE),
                0,
                "the file is missing",
            ));
        }
        // A file system's root directory is never quite empty.
        if !names
            .iter()
            .all(|name| name == NEW_DATA_FILE || name == "lost+found" || is_segment_name(name))
        {
            return Err(not_a_database(
                path,
                "it holds other files; name an empty or absent directory",
            ));
        }
        if options.read_only || !options.create {
            return Err(not_a_database(
                path,
                "it is empty, and this open may not create one",
            ));
        }
        self.create(NEW_DATA_FILE, options)?;
        Ok(self.disk.rename(NEW_DATA_FILE, DATA_FILE)?)
    }

    /// Writes an empty database whose data file is `name`.
    fn create(&self, name: &str, options: &Options) -> Result<()> {
        self.lock_file(name, true)?;
        let names = self.disk.list()?;
        if names.iter().any(|other| other == DATA_FILE) {
            // Another machine has created it since the directory was listed.
            let _harmless_if_it_stays = self.disk.remove(name);
            return Err(self.in_use());
        }
        // The name stays in place throughout: it shows that any log beside it is ours to replace.
        let mode = if names.iter().any(|other| other == name) {
            OpenMode::Write
        } else {
            OpenMode::Create
        };
        let file = self.disk.open(name, mode, Usage::Pages)?;
        file.set_size(0)?;
        self.disk.sync()?;
        let id = LogId {
            database: RandomState::new().hash_one(std::time::SystemTime::now()),
            epoch: 1,
        };
        Log::create(Arc::clone(&self.disk), id, self.log)?;
        let mut checkpoint = self
            .open_cache(&file, None, options)?
            .0
            .begin_checkpoint()?;
        let root = checkpoint.write_all(StoredCatalog::default().encode())?;
        Superblock {
            version: FORMAT_VERSION,
            sequence: 0,
            log: id,
            position: Lsn(0),
            root,
        }
        .write(&*file, 0)?;
        checkpoint.commit();
        Ok(())
    }
}
