//! Reads a database that another process may be writing. `storage::pins` says why that is safe.
//!
//! A follower is a read-only engine on a pinned checkpoint, and a position in the log after that. To
//! catch up it applies the records that have come since. If there is a newer checkpoint, it opens a
//! second engine on that, replays its log, and puts it in place of the first.
//!
//! 1. It misses no commit that had returned when it began. The checkpoint that it reads then has
//!    every load and index build that had, and the log after it has all else.
//! 2. A load or index build that takes effect meanwhile is in a later checkpoint, not in the log. But
//!    the log tells of it before any commit that could depend on it, and the follower stops there.
//! 3. It shows no commit before that is durable. The writer may still be syncing the log, or have
//!    been killed, so the follower syncs what it is about to apply.

mod apply;

use super::Engine;
use crate::concurrency::Clock;
use crate::error::{Error, Result};
use crate::format::{Record, StoredCatalog, Superblock};
use crate::model::Options;
use crate::storage::{Environment, Health, pin};
use crate::store::{Catalog, TableState};
use nought_disk::{Disk, File, MemoryDisk, PinGuard};
use nought_wal::{LiveReader, Lsn, Records};
use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

pub(crate) struct Follower {
    environment: Arc<Environment>,
    data: Arc<dyn File>,
    checkpoint: Superblock,
    /// Where its next record is.
    position: Lsn,
    may_sync: bool,
}

/// What has happened since a follower last looked.
struct News {
    /// The checkpoint to move to, if there is one.
    checkpoint: Option<(Superblock, PinGuard)>,
    log: LiveReader,
}

impl Follower {
    /// Gives `None` for a format whose writers know nothing of pins.
    pub(crate) fn open(
        environment: Environment,
        options: &Options,
    ) -> Result<Option<(Self, Engine)>> {
        let (data, checkpoint, _) = environment.open_data_file(options)?;
        if checkpoint.is_outdated() {
            return Ok(None);
        }
        let mut follower = Self {
            environment: Arc::new(environment),
            data,
            checkpoint,
            position: checkpoint.position,
            may_sync: true,
        };
        let News {
            checkpoint,
            mut log,
        } = follower.look(false)?;
        let pinned = checkpoint.expect("it was asked for");
        let lasting = (Arc::new(Health::new()), Arc::default());
        let engine = follower.open_engine(pinned, &mut log, options, lasting)?;
        follower.note(&engine, log.position());
        Ok(Some((follower, engine)))
    }

    /// `install` puts another engine in place of `engine`.
    pub(crate) fn catch_up(
        &mut self,
        engine: &Engine,
        install: impl FnOnce(Arc<Engine>),
    ) -> Result<()> {
        engine.log.check_unpoisoned()?;
        let News {
            checkpoint,
            mut log,
        } = self.look(true)?;
        let Some(pinned) = checkpoint else {
            return apply::all(engine, &mut log, |position| self.note(engine, position));
        };
        let lasting = (Arc::clone(&engine.health), Arc::clone(&engine.clock));
        let next = Arc::new(self.open_engine(pinned, &mut log, &engine.options, lasting)?);
        let watched = engine.catalog.tables();
        let install = || {
            install(Arc::clone(&next));
            (next.catalog.tables().iter()).for_each(|table| table.watchers.queue_load());
        };
        let mut blank = None;
        let empty = |like: &TableState| {
            let blank = match &mut blank {
                Some(blank) => blank,
                none => none.insert(self.catalog_in_memory()?),
            };
            blank.new_table(like.id, &like.name(), like.options)
        };
        let gone = (next.catalog).succeed(&engine.catalog, &engine.clock, empty, install)?;
        self.note(&next, log.position());
        gone.iter().for_each(|table| table.watchers.end());
        watched.iter().for_each(|table| table.watchers.wake());
        Ok(())
    }

    /// One whose tables keep no checkpoint pinned, however long a snapshot holds them.
    fn catalog_in_memory(&self) -> Result<Catalog> {
        let (file, options) = (MemoryDisk::default().temporary()?, small());
        let (cache, _) = self.environment.open_cache(&file, None, &options)?;
        Catalog::open(&cache, false, 0, file.path(), &StoredCatalog::default())
    }

    /// The last id that the writer may have given by now, however far behind the follower is.
    pub(crate) fn last_drawn_id(&mut self) -> Result<u64> {
        let News {
            checkpoint,
            mut log,
        } = self.look(false)?;
        let (checkpoint, _pin) = checkpoint.expect("it was asked for");
        let options = small().read_only(true);
        let (_, catalog) =
            (self.environment).open_catalog(&self.data, checkpoint.root, &options)?;
        let mut last = catalog.last_drawn_id;
        while let Some(bytes) = log.next_record()? {
            if let Ok(Record::DrawIds(drawn)) = Record::decode(bytes) {
                last = last.max(drawn);
            }
        }
        Ok(last)
    }

    fn note(&mut self, engine: &Engine, position: Lsn) {
        (self.checkpoint, self.position) = (engine.checkpointer.durable(), position);
        (engine.unstored_log_bytes).store(position.0 - self.checkpoint.position.0, Relaxed);
    }

    fn open_engine(
        &self,
        (checkpoint, pin): (Superblock, PinGuard),
        log: &mut LiveReader,
        options: &Options,
        lasting: (Arc<Health>, Arc<Clock>),
    ) -> Result<Engine> {
        let (environment, data) = (Arc::clone(&self.environment), Arc::clone(&self.data));
        let engine = Engine::at(environment, options.clone(), (data, checkpoint), lasting)?;
        engine.cache().hold(pin);
        engine.recover(log)?;
        Ok(engine)
    }

    /// The checkpoint to read, if the database is still the one that was opened.
    fn newest_checkpoint(&self) -> Result<Superblock> {
        let (own, disk) = (self.checkpoint, &self.environment.disk);
        let is_successor = |found: &Superblock| {
            *found == own
                || (found.log.database == own.log.database && found.sequence > own.sequence)
        };
        let is_in_place = disk.displaced()?.is_empty();
        let found = is_in_place.then(|| Superblock::read_durable(&*self.data));
        let found = found.transpose()?.flatten().filter(is_successor);
        found.ok_or_else(|| Error::Replaced {
            path: disk.path().to_owned(),
        })
    }

    /// Unless it `goes_on` from where it is, the news always has a checkpoint.
    fn look(&mut self, goes_on: bool) -> Result<News> {
        let mut has_failed_on = None;
        loop {
            let newest = self.newest_checkpoint()?;
            let (from, checkpoint) = if goes_on && newest == self.checkpoint {
                (self.position, None)
            } else if let Some(pin) = pin(&*self.data, newest)? {
                (newest.position, Some((newest, pin)))
            } else {
                continue;
            };
            match self.open_log(newest, from) {
                Ok(log) => return Ok(News { checkpoint, log }),
                // The trim that follows a checkpoint can fail one attempt on it, but not two.
                Err(error) if has_failed_on.replace(newest) == Some(newest) => {
                    if self.newest_checkpoint()? == newest {
                        return Err(error);
                    }
                }
                Err(_) => {}
            }
        }
    }

    fn open_log(&mut self, checkpoint: Superblock, from: Lsn) -> Result<LiveReader> {
        // If there is no such checkpoint, the record is damage, which replay reports.
        let needs_later_checkpoint = |bytes: &[u8]| {
            Record::published_sequence(bytes).is_some_and(|it| it > checkpoint.sequence)
                && self.newest_checkpoint().is_ok_and(|it| it != checkpoint)
        };
        let disk = Arc::clone(&self.environment.disk);
        let log = LiveReader::open(disk, checkpoint.log, from, needs_later_checkpoint)?;
        match self.may_sync.then(|| log.sync()) {
            Some(Err(nought_wal::Error::Io(error))) if is_refusal(error.kind()) => {
                tracing::warn!(%error, "the follower cannot sync the log, so it may see a commit just before that is durable");
                self.may_sync = false;
            }
            synced => synced.unwrap_or(Ok(()))?,
        }
        Ok(log)
    }
}

fn small() -> Options {
    Options::new().cache_size(512 << 10)
}

/// Whether a sync was not even tried: for want of permission, or on a medium that is never written.
fn is_refusal(kind: ErrorKind) -> bool {
    use ErrorKind::{InvalidInput, PermissionDenied, ReadOnlyFilesystem, Unsupported};
    matches!(
        kind,
        PermissionDenied | ReadOnlyFilesystem | InvalidInput | Unsupported
    )
}
