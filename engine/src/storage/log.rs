//! The way of every change into the write-ahead log, and from there into the pages.
//!
//! 1. A change is logged before it touches a page, and both happen inside the *gate of commits*. So
//!    while the gate is closed, the pages hold exactly the records before the log's end.
//! 2. The exception is the removal of a range, which leaves the gate between its steps. It is listed
//!    meanwhile, and [`CommitLog::freeze`] logs its record again for replay to finish.
//! 3. A change that fails or panics after it was logged poisons the database before it leaves the
//!    gate, so no checkpoint stores half of it.

use super::environment::Environment;
use super::health::Health;
use crate::concurrency::Gate;
use crate::error::{Error, Result};
use crate::format::ObjectId;
use crate::model::Durability;
use crate::store::TableState;
use nought_pagecache::PageCache;
use nought_sync::Backoff;
use nought_wal::{Log, LogId, LogStats, Lsn};
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, OnceLock};

/// From this size a record takes milliseconds to apply.
pub(crate) const LARGE_RECORD: usize = 1 << 20;

pub(crate) struct CommitLog {
    environment: Arc<Environment>,
    health: Arc<Health>,
    cache: Arc<PageCache>,
    /// There is none during recovery, or when the database is read-only.
    log: OnceLock<Log>,
    commits: Gate,
    /// Passed first by a commit that takes long to apply. A checkpoint waits here for those, so
    /// that it keeps the other gate closed only briefly.
    large_commits: Gate,
    /// The records of the range removals that are under way, each by one of its tables.
    removals: Mutex<BTreeMap<ObjectId, Vec<u8>>>,
}

/// Keeps a range removal listed.
pub(crate) struct Removal<'a>(&'a CommitLog, ObjectId);

impl Drop for Removal<'_> {
    fn drop(&mut self) {
        self.0.removals.lock().remove(&self.1);
    }
}

/// Where replay starts for the pages of a frozen moment.
#[derive(Clone, Copy)]
pub(crate) struct ReplayStart {
    pub(crate) position: Lsn,
    /// The pages hold a part of a range removal, so its record must be durable before they are.
    pub(crate) needs_log: bool,
}

impl CommitLog {
    pub(crate) fn new(
        environment: &Arc<Environment>,
        health: &Arc<Health>,
        cache: &Arc<PageCache>,
    ) -> Self {
        Self {
            environment: Arc::clone(environment),
            health: Arc::clone(health),
            cache: Arc::clone(cache),
            log: OnceLock::new(),
            commits: Gate::default(),
            large_commits: Gate::default(),
            removals: Mutex::default(),
        }
    }

    /// Starts the log of a writable open, once recovery is over.
    pub(crate) fn start(&self, id: LogId) -> Result<&Log> {
        let Environment { disk, log, .. } = &*self.environment;
        let log = Log::create(Arc::clone(disk), id, *log)?;
        Ok(self.log.get_or_init(|| log))
    }

    /// The log, whatever has happened to the database, if it was opened for writing.
    #[inline]
    pub(crate) fn get(&self) -> Option<&Log> {
        self.log.get()
    }

    pub(crate) fn check_open(&self) -> Result<()> {
        self.health.check_open()
    }

    /// The log, if the database takes commits. It does not if the page map is damaged.
    #[inline]
    pub(crate) fn writable(&self) -> Result<&Log> {
        self.health.check_open()?;
        let log = self.log.get().ok_or(Error::ReadOnly)?;
        self.health.check_takes_commits()?;
        self.cache.read_map()?;
        self.check_unpoisoned().map(|()| log)
    }

    #[inline]
    pub(crate) fn check_unpoisoned(&self) -> Result<()> {
        self.health.check_unpoisoned()?;
        (self.cache.failure()).map_or(Ok(()), |cause| Err(Error::poisoned(cause)))
    }

    pub(crate) fn stats(&self) -> LogStats {
        self.log.get().map(Log::stats).unwrap_or_default()
    }

    /// Logs a record, which comes in parts, and then makes its changes to `tables`, which the caller has locked.
    #[inline]
    pub(crate) fn log_and_apply<T>(
        &self,
        tables: &[&TableState],
        record: &[&[u8]],
        durability: Durability,
        apply: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let size_bytes = record.iter().map(|part| part.len()).sum::<usize>();
        let _large = (size_bytes >= LARGE_RECORD).then(|| self.large_commits.enter());
        let _inside = self.commits.enter();
        let log = self.writable()?;
        match log.commit_parts(record, durability.for_log()) {
            Ok(_) => self
                .or_poison(tables, apply)
                .map_err(Error::outcome_unknown),
            Err(error) => {
                self.poison(&[], &error);
                let may_be_logged = matches!(error, nought_wal::Error::Io(_));
                Err(if may_be_logged {
                    Error::outcome_unknown(error.into())
                } else {
                    error.into()
                })
            }
        }
    }

    /// Changes pages with no record of its own. A checkpoint has all of `apply` or none.
    pub(crate) fn apply_unlogged<T>(
        &self,
        table: &TableState,
        apply: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let _large = self.large_commits.enter();
        let _inside = self.commits.enter();
        self.writable()?;
        self.or_poison(&[table], apply)
    }

    /// Lists a range removal, from inside the [`CommitLog::log_and_apply`] of its record.
    pub(crate) fn list_removal(&self, table: &TableState, record: &[&[u8]]) -> Removal<'_> {
        self.removals.lock().insert(table.id, record.concat());
        Removal(self, table.id)
    }

    /// As [`CommitLog::apply_unlogged`], for a step that closing waits for: one of its own, or of a
    /// listed removal.
    pub(crate) fn apply_although_closed<T>(
        &self,
        tables: &[&TableState],
        step: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let _inside = self.commits.enter();
        self.or_poison(tables, step)
    }

    /// Runs `capture` at a moment when no change is half applied.
    pub(crate) fn freeze<T>(
        &self,
        log: &Log,
        capture: impl FnOnce() -> Result<T>,
    ) -> Result<(ReplayStart, T)> {
        let _closed = (self.large_commits.close(), self.commits.close());
        self.check_unpoisoned()?;
        self.or_poison(&[], || Ok(log.check_usable()?))?;
        let position = log.end();
        for record in self.removals.lock().values() {
            let durability = Durability::Buffered.for_log();
            self.or_poison(&[], || Ok(log.commit(record, durability)?))?;
        }
        let needs_log = log.end() > position;
        Ok((
            ReplayStart {
                position,
                needs_log,
            },
            capture()?,
        ))
    }

    /// Waits for the changes that began before the database was closed.
    pub(crate) fn drain(&self) {
        drop(self.commits.close());
        let mut backoff = Backoff::default();
        while !self.removals.lock().is_empty() {
            backoff.wait();
        }
    }

    /// Makes every earlier commit durable.
    pub(crate) fn flush(&self) -> Result<()> {
        let Some(log) = self.log.get() else {
            return Ok(());
        };
        self.or_poison(&[], || Ok(log.sync()?))?;
        self.check_files_in_place()
    }

    /// Fails if a file has been taken from the directory. Writes to it still succeed, and are lost.
    pub(crate) fn check_files_in_place(&self) -> Result<()> {
        let disk = &self.environment.disk;
        let displaced = disk.displaced().map_err(Error::from);
        let displaced = displaced.inspect_err(|error| self.poison(&[], error))?;
        let data = displaced
            .iter()
            .find(|name| *name == self.environment.data_file);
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
    pub(crate) fn poison(&self, tables: &[&TableState], cause: &dyn ToString) {
        let cause = cause.to_string();
        for table in tables {
            table.failure.get_or_init(|| cause.clone());
        }
        self.health.poison(&cause);
    }

    /// Runs `work`, after whose failure or panic nothing more may be written, nor `tables` read.
    #[inline]
    pub(crate) fn or_poison<T>(
        &self,
        tables: &[&TableState],
        work: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        struct Unfinished<'a>(&'a CommitLog, &'a [&'a TableState]);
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
}
