//! An open database: its parts, and the work that is done on them.

mod assistant;
mod background;
mod catalog;
mod check;
mod checkpoint;
mod commit;
mod compact;
mod copy;
mod division;
mod forgiving;
mod health;
mod open;
mod plan;
mod recovery;
mod salvage;
mod schema;
mod sorters;
mod staging;

pub(crate) use background::Workers;
pub(crate) use commit::{Commit, Reads};
pub(crate) use copy::backup;
pub(crate) use health::Health;
pub(crate) use open::Medium;
pub(crate) use salvage::salvage;
pub(crate) use sorters::LentSorter;

use crate::api::{Durability, Options};
use crate::concurrency::{Claims, Clock, Gate, Stripes};
use crate::error::{Error, Result};
use crate::format::ObjectId;
use crate::store::TableState;
use assistant::Assistant;
use catalog::Catalog;
use checkpoint::Checkpointer;
use nought_disk::File;
use nought_pagecache::PageCache;
use nought_sync::Wakeup;
use nought_wal::Log;
use parking_lot::Mutex;
use sorters::Sorters;
use std::collections::BTreeMap;
use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

/// From this size a record takes milliseconds to apply.
const LARGE_RECORD: usize = 1 << 20;

pub(crate) struct Engine {
    pub(crate) options: Options,
    pub(crate) medium: Medium,
    data: Arc<dyn File>,
    pub(crate) cache: Arc<PageCache>,
    /// There is none during recovery, or when the database is read-only.
    pub(crate) log: OnceLock<Log>,

    /// Held for the whole of a change to the set of tables or to their names.
    names: Mutex<()>,
    pub(crate) catalog: Mutex<Catalog>,

    pub(crate) keys: Arc<Stripes>,
    unique_fields: Stripes,
    claims: Claims,
    pub(crate) clock: Arc<Clock>,
    /// Passed from a commit's append to its last change of a page. A checkpoint closes it to begin.
    commits: Gate,
    /// Passed first by a commit that takes long to apply. A checkpoint waits here for those, so
    /// that it keeps the other gate closed only briefly.
    large_commits: Gate,
    /// The records of the range removals that are under way, by their tables.
    removals: Mutex<BTreeMap<ObjectId, Vec<u8>>>,
    pub(crate) sorters: Sorters,

    checkpointer: Mutex<Checkpointer>,
    /// Where replay would start.
    checkpointed: AtomicU64,
    pub(crate) checkpoints: AtomicU64,
    flush_wakeup: Wakeup,
    checkpoint_wakeup: Wakeup,
    assistant: Assistant,
    /// Whether a second thread could run beside the one that it helps.
    wants_assistant: bool,

    pub(crate) health: Arc<Health>,
}

impl Engine {
    #[inline]
    pub(crate) fn open_for_reading(&self) -> Result<()> {
        self.health.check_open()
    }

    #[inline]
    fn healthy(&self) -> Result<()> {
        self.health.check_unpoisoned()?;
        self.cache
            .failure()
            .map_or(Ok(()), |cause| Err(Error::poisoned(cause)))
    }

    #[inline]
    pub(crate) fn open_for_writing(&self) -> Result<&Log> {
        self.open_for_reading()?;
        let log = self.log.get().ok_or(Error::ReadOnly)?;
        self.health.check_takes_commits()?;
        self.healthy().map(|()| log)
    }

    /// Fails if a file has been taken from the directory. Writes to it still succeed, and are lost.
    fn check_files_in_place(&self) -> Result<()> {
        let disk = &self.medium.disk;
        let displaced = disk.displaced().map_err(Error::from);
        let displaced = displaced.inspect_err(|error| self.poison(&[], error))?;
        let data = displaced.iter().find(|name| *name == self.medium.data_file);
        let Some(name) = data.or(displaced.first()) else {
            return Ok(());
        };
        let cause = format!(
            "{} was removed or replaced while the database was open, so commits may be lost",
            disk.path().join(name).display()
        );
        match data {
            Some(_) => self.health.poison(&cause),
            // Closing can still store what the log held.
            None => self.health.refuse_commits(&cause),
        }
        Err(Error::Io(io::Error::new(io::ErrorKind::NotFound, cause)))
    }

    /// Stops all writing, and the reading of `tables`.
    #[cold]
    fn poison(&self, tables: &[&TableState], cause: &dyn ToString) {
        let cause = cause.to_string();
        for table in tables {
            table.failure.get_or_init(|| cause.clone());
        }
        self.health.poison(&cause);
    }

    /// Runs `work`, after whose failure or panic nothing more may be written, nor `tables` read.
    #[inline]
    fn or_poison<T>(&self, tables: &[&TableState], work: impl FnOnce() -> Result<T>) -> Result<T> {
        struct Unfinished<'a>(&'a Engine, &'a [&'a TableState]);
        impl Drop for Unfinished<'_> {
            fn drop(&mut self) {
                self.0
                    .poison(self.1, &"a thread panicked while it changed the database");
            }
        }
        let unfinished = Unfinished(self, tables);
        let result = work();
        std::mem::forget(unfinished);
        result.inspect_err(|error| self.poison(tables, error))
    }

    /// Logs a record and then makes its changes to `tables`, which the caller has locked.
    #[inline]
    fn log_and_apply<T>(
        &self,
        tables: &[&TableState],
        record: &[u8],
        durability: Durability,
        apply: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let _large = (record.len() >= LARGE_RECORD).then(|| self.large_commits.enter());
        let _inside = self.commits.enter();
        let log = self.open_for_writing()?;
        match log.commit(record, durability.for_log()) {
            Ok(_) => self.or_poison(tables, apply).map_err(outcome_unknown),
            Err(error) => {
                self.poison(&[], &error);
                let may_be_logged = matches!(error, nought_wal::Error::Io(_));
                Err(if may_be_logged {
                    outcome_unknown(error.into())
                } else {
                    error.into()
                })
            }
        }
    }

    pub(crate) fn flush(&self) -> Result<()> {
        self.open_for_reading()?;
        let Some(log) = self.log.get() else {
            return Ok(());
        };
        self.or_poison(&[], || Ok(log.sync()?))?;
        self.check_files_in_place()
    }

    /// The bytes of log that recovery would replay.
    #[inline]
    pub(crate) fn log_backlog(&self) -> u64 {
        self.log.get().map_or(0, |log| {
            log.end().0.saturating_sub(self.checkpointed.load(Relaxed))
        })
    }
}

#[cold]
fn outcome_unknown(cause: Error) -> Error {
    Error::OutcomeUnknown {
        cause: Box::new(cause),
    }
}
