//! Checkpoints, and the closing of a database.
//!
//! ```text
//! close the gate of commits -> freeze the pages, the catalog and the log's end -> open the gate
//! -> write the pages and the page map -> sync -> write both superblocks -> trim the log
//! ```

use super::{Engine, outcome_unknown};
use crate::api::Durability;
use crate::error::{Error, Result};
use crate::format::{Record, StoredTable, Superblock};
use nought_pagecache::{Checkpoint, Effort};
use nought_sync::Backoff;
use nought_wal::{Log, Lsn};
use parking_lot::MutexGuard;
use std::sync::atomic::Ordering::Relaxed;

/// Commits wait for a checkpoint once the log is this many times its limit.
const LOG_OVERRUN: u64 = 4;

/// Fewer superseded bytes than this never cause a checkpoint.
const MIN_SUPERSEDED: u64 = 4 << 20;

struct Running {
    pages: Checkpoint,
    catalog: Vec<u8>,
    position: Lsn,
    /// The pages hold a part of a range removal, so its record must be durable before they are.
    needs_log: bool,
}

/// Its lock is held by whoever checkpoints or moves images.
pub(super) struct Checkpointer {
    pub(super) durable: Superblock,
    /// Without background threads, commits take turns to advance a checkpoint.
    running: Option<Running>,
}

impl Checkpointer {
    pub(super) fn new(durable: Superblock) -> Self {
        Self {
            durable,
            running: None,
        }
    }
}

impl Engine {
    /// Locks the checkpointer of a writable database, with no checkpoint running.
    pub(super) fn checkpointer(&self) -> Result<(MutexGuard<'_, Checkpointer>, &Log)> {
        let mut checkpointer = self.checkpointer.lock();
        let log = self.open_for_writing()?;
        self.check_files_in_place()?;
        self.finish_checkpoint(&mut checkpointer, log)?;
        Ok((checkpointer, log))
    }

    fn begin_checkpoint(
        &self,
        checkpointer: &mut Checkpointer,
        log: &Log,
        instead: Option<&StoredTable>,
    ) -> Result<()> {
        let closed = (self.large_commits.close(), self.commits.close());
        self.healthy()?;
        let (position, catalog) = (log.end(), self.catalog.lock().stored(instead));
        for record in self.removals.lock().values() {
            let durability = Durability::Buffered.for_log();
            self.or_poison(&[], || Ok(log.commit(record, durability)?))?;
        }
        let needs_log = log.end() > position;
        let pages = self.cache.begin_checkpoint()?;
        drop(closed);
        checkpointer.running = Some(Running {
            pages,
            catalog: catalog.encode(),
            position,
            needs_log,
        });
        Ok(())
    }

    pub(super) fn finish_checkpoint(
        &self,
        checkpointer: &mut Checkpointer,
        log: &Log,
    ) -> Result<()> {
        if checkpointer.running.is_some() {
            self.store_checkpoint(checkpointer, log)?;
            self.trim_log(checkpointer, log)?;
        }
        Ok(())
    }

    /// Removes the log that the durable checkpoint has made needless.
    pub(super) fn trim_log(&self, checkpointer: &Checkpointer, log: &Log) -> Result<()> {
        self.or_poison(&[], || Ok(log.trim(checkpointer.durable.position)?))
    }

    fn store_checkpoint(&self, checkpointer: &mut Checkpointer, log: &Log) -> Result<()> {
        let Some(Running {
            mut pages,
            catalog,
            position,
            needs_log,
        }) = checkpointer.running.take()
        else {
            return Ok(());
        };
        let sequence = checkpointer.durable.sequence + 1;
        self.or_poison(&[], || {
            if needs_log {
                log.sync()?;
            }
            let root = pages.write_all(catalog)?;
            let superblock = Superblock {
                sequence,
                log: log.id(),
                position,
                root,
            };
            superblock.write(&*self.data, 0)?;
            checkpointer.durable = superblock;
            pages.commit();
            self.checkpointed.store(position.0, Relaxed);
            self.checkpoints.fetch_add(1, Relaxed);
            Ok(())
        })?;
        tracing::debug!(sequence, log_position = position.0, "checkpoint complete");
        Ok(())
    }

    pub(super) fn run_checkpoint(&self, checkpointer: &mut Checkpointer, log: &Log) -> Result<()> {
        self.begin_checkpoint(checkpointer, log, None)?;
        self.finish_checkpoint(checkpointer, log)
    }

    /// The checkpoint of an open or a close, beside which nothing runs. It leaves the log untrimmed.
    pub(super) fn lone_checkpoint(&self, checkpointer: &mut Checkpointer, log: &Log) -> Result<()> {
        self.begin_checkpoint(checkpointer, log, None)?;
        if let Some(running) = checkpointer
            .running
            .as_mut()
            .filter(|_| self.wants_assistant)
        {
            self.or_poison(&[], || Ok(running.pages.write_in_parallel()?))?;
        }
        self.store_checkpoint(checkpointer, log)
    }

    /// Checkpoints and gives back space that is plainly wasted.
    pub(crate) fn checkpoint(&self) -> Result<()> {
        let (mut checkpointer, log) = self.checkpointer()?;
        self.tidy_checkpoint(&mut checkpointer, log, Effort::Routine)
    }

    fn tidy_checkpoint(
        &self,
        checkpointer: &mut Checkpointer,
        log: &Log,
        effort: Effort,
    ) -> Result<()> {
        self.cache.evacuate(effort)?;
        self.run_checkpoint(checkpointer, log)?;
        Ok(self.cache.discard_free_space(effort)?)
    }

    /// Makes `table`, whose gate is closed, durable as given, and then has `install` show it.
    /// The log is told afterwards, so that stale superblocks cannot silently undo the change.
    pub(super) fn publish(
        &self,
        table: &StoredTable,
        install: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let (mut checkpointer, log) = self.checkpointer()?;
        self.begin_checkpoint(&mut checkpointer, log, Some(table))?;
        self.finish_checkpoint(&mut checkpointer, log)
            .map_err(outcome_unknown)?;
        install()?;
        let record = Record::Published {
            table: table.id,
            sequence: checkpointer.durable.sequence,
        };
        drop(checkpointer);
        // The change is durable either way, and a failure stops all later writes.
        let _only_evidence =
            self.log_and_apply(&[], &record.encode(), Durability::Synced, || Ok(()));
        Ok(())
    }

    pub(super) fn is_checkpoint_due(&self) -> bool {
        let (superseded, live) = self.cache.superseded_and_live_bytes();
        let least = MIN_SUPERSEDED.min(self.options.log_limit);
        self.log_backlog() > self.options.log_limit || superseded > least.max(live / 2)
    }

    /// A failure here poisons the database, which is how commits learn of it.
    pub(super) fn checkpoint_if(&self, is_due: impl Fn() -> bool) {
        if let Ok((mut checkpointer, log)) = self.checkpointer()
            && is_due()
            && let Err(error) = self.tidy_checkpoint(&mut checkpointer, log, Effort::Busy)
        {
            self.poison(&[], &error);
        }
    }

    /// Gives back the space that checkpoints kept for writes which have since stopped.
    pub(super) fn discard_unused_space(&self) {
        if let Ok(_no_checkpoint_runs) = self.checkpointer()
            && let Err(error) = self.cache.discard_free_space(Effort::Routine)
        {
            self.poison(&[], &error);
        }
    }

    /// Sees to it that checkpoints keep up. The caller holds no lock.
    #[inline]
    pub(super) fn after_commit(&self) {
        if !self.medium.has_threads {
            if let Err(error @ Error::Io(_)) = self.advance_checkpoint() {
                self.poison(&[], &error);
            }
        } else if self.log_backlog() > self.options.log_limit {
            self.checkpoint_wakeup.notify();
            let overrun = self
                .options
                .log_limit
                .max(1 << 20)
                .saturating_mul(LOG_OVERRUN);
            let has_overrun = || self.log_backlog() > overrun;
            if has_overrun() {
                self.checkpoint_if(has_overrun);
            }
        }
    }

    /// Does a little of what the background thread would, so that a simulation has commits between
    /// the steps of a checkpoint and yet follows from its seed.
    #[cold]
    fn advance_checkpoint(&self) -> Result<()> {
        const PAGES_PER_STEP: usize = 4;
        let mut checkpointer = self.checkpointer.lock();
        let log = self.open_for_writing()?;
        if let Some(running) = &mut checkpointer.running {
            if !running.pages.write_some(PAGES_PER_STEP)? {
                self.finish_checkpoint(&mut checkpointer, log)?;
                self.cache.discard_free_space(Effort::Routine)?;
            }
        } else if self.is_checkpoint_due() {
            self.cache.evacuate(Effort::Routine)?;
            self.begin_checkpoint(&mut checkpointer, log, None)?;
        }
        Ok(())
    }

    /// Stores everything, once no call can begin. The directory stays locked.
    pub(crate) fn finish_closing(&self) -> Result<()> {
        drop(self.commits.close());
        let mut backoff = Backoff::default();
        while !self.removals.lock().is_empty() {
            backoff.wait();
        }
        let mut checkpointer = self.checkpointer.lock();
        let result = self.log.get().map_or(Ok(()), |log| {
            let in_place = self.check_files_in_place();
            // If the pages cannot be stored, the log can still keep every commit.
            let stored = self.store_everything(&mut checkpointer, log);
            in_place.and(stored.inspect_err(|_| drop(log.sync())))
        });
        self.cache.close();
        result
    }

    /// Takes the cache from every handle, and releases the locks. Dropping the engine then frees all.
    pub(crate) fn release(&self) {
        self.catalog.lock().close();
        self.sorters.take_back();
        self.medium.unlock();
    }

    fn store_everything(&self, checkpointer: &mut Checkpointer, log: &Log) -> Result<()> {
        self.healthy()?;
        self.finish_checkpoint(checkpointer, log)?;
        if self.log_backlog() > 0 || self.cache.has_changed() {
            self.lone_checkpoint(checkpointer, log)?;
            self.trim_log(checkpointer, log)?;
        }
        if self.checkpoints.load(Relaxed) > 0 {
            self.cache.evacuate(Effort::Thorough)?;
            if self.cache.has_changed() {
                self.run_checkpoint(checkpointer, log)?;
            }
            self.cache.discard_free_space(Effort::Thorough)?;
        }
        Ok(log.close()?)
    }
}
