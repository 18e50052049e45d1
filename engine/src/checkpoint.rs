//! Checkpoints, by shadow paging: changed pages go to free space, and writing the superblocks then
//! switches to them all at once.
//!
//! ```text
//! freeze the pages, the catalog and the log's end -> write the pages and the page map -> sync
//! -> write both superblocks -> trim the log
//! ```
//!
//! 1. Whoever checkpoints, or moves images, holds the one [`Turn`].
//! 2. The log is trimmed only after both superblocks are durable.
//! 3. A failure after the freeze poisons the database, which is how commits learn of it.

use crate::error::{Error, Result};
use crate::format::{FORMAT_VERSION, Record, StoredTable, Superblock};
use crate::model::Durability;
use crate::storage::{CommitLog, Environment, Pins, ReplayStart};
use crate::store::Catalog;
use nought_disk::File;
use nought_pagecache::{Checkpoint, Effort, PAGE_SIZE, PageCache};
use nought_sync::Wakeup;
use nought_wal::Log;
use parking_lot::{Mutex, MutexGuard, RwLock};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

/// Commits wait for a checkpoint once the log is this many times its limit.
const LOG_OVERRUN: u64 = 4;

/// Fewer superseded bytes than this never cause a checkpoint.
const MIN_SUPERSEDED: u64 = 4 << 20;

/// The longest that one commit waits for a checkpoint to free space.
const LONGEST_PACING: Duration = Duration::from_millis(100);

struct Running {
    pages: Checkpoint,
    catalog: Vec<u8>,
    start: ReplayStart,
}

struct State {
    durable: Superblock,
    /// Without background threads, commits take turns to advance a checkpoint.
    running: Option<Running>,
}

pub(crate) struct Checkpointer {
    environment: Arc<Environment>,
    data: Arc<dyn File>,
    catalog: Arc<Catalog>,
    log: Arc<CommitLog>,
    log_limit: u64,
    state: Mutex<State>,
    /// Held while a checkpoint is stored, for commits that outrun it to wait on.
    storing: RwLock<()>,
    /// Where replay would start.
    position: AtomicU64,
    /// The size of the tables that replay would read, for the loads and new indexes in the log.
    rebuilt_bytes: AtomicU64,
    count: AtomicU64,
    pub(crate) pins: Pins,
    /// Tells the background thread that a checkpoint is due.
    pub(crate) wakeup: Wakeup,
}

/// The right to checkpoint a writable database.
pub(crate) struct Turn<'a> {
    owner: &'a Checkpointer,
    state: MutexGuard<'a, State>,
    log: &'a Log,
}

impl Checkpointer {
    pub(crate) fn new(
        environment: &Arc<Environment>,
        data: Arc<dyn File>,
        durable: Superblock,
        catalog: &Arc<Catalog>,
        log: &Arc<CommitLog>,
        log_limit: u64,
    ) -> Self {
        Self {
            environment: Arc::clone(environment),
            pins: Pins::new(&data, catalog.cache(), durable.sequence),
            data,
            catalog: Arc::clone(catalog),
            log: Arc::clone(log),
            log_limit,
            state: Mutex::new(State {
                durable,
                running: None,
            }),
            storing: RwLock::new(()),
            position: AtomicU64::new(0),
            rebuilt_bytes: AtomicU64::new(0),
            count: AtomicU64::new(0),
            wakeup: Wakeup::default(),
        }
    }

    fn cache(&self) -> &Arc<PageCache> {
        self.catalog.cache()
    }

    pub(crate) fn durable(&self) -> Superblock {
        self.state.lock().durable
    }

    /// The count of checkpoints. That of an open counts only if it recovered something.
    pub(crate) fn count(&self) -> u64 {
        self.count.load(Relaxed)
    }

    /// The bytes of log that recovery would replay.
    #[inline]
    pub(crate) fn backlog(&self) -> u64 {
        let end = self.log.get().map_or(0, |log| log.end().0);
        end.saturating_sub(self.position.load(Relaxed))
    }

    /// Whether to log a build from a table of this size, and leave replay to repeat it. That is so if
    /// a checkpoint might cost far more than the build, and replay would not take much longer.
    pub(crate) fn may_rebuild(&self, size_bytes: u64) -> bool {
        8 * size_bytes < self.cache().page_count() * PAGE_SIZE as u64
            && self.rebuilt_bytes.load(Relaxed) + size_bytes <= self.log_limit / 4
    }

    /// Notes such a build, from inside the gate of commits.
    pub(crate) fn add_rebuilt_bytes(&self, size_bytes: u64) {
        self.rebuilt_bytes.fetch_add(size_bytes, Relaxed);
    }

    fn turn_with<'a>(&'a self, log: &'a Log) -> Turn<'a> {
        let state = self.state.lock();
        Turn {
            owner: self,
            state,
            log,
        }
    }

    /// Waits for the turn, and finishes any checkpoint that is running.
    pub(crate) fn turn(&self) -> Result<Turn<'_>> {
        let mut turn = self.turn_with(self.log.writable()?);
        self.log.writable()?;
        self.log.check_files_in_place()?;
        turn.finish()?;
        Ok(turn)
    }

    /// Writes the superblocks again, in the current format. They may never have been synced, and
    /// replay is about to reuse space on their word, for images that no earlier format may have.
    pub(crate) fn confirm(&self, newest_copy: usize) -> Result<()> {
        self.environment.disk.sync()?;
        let durable = &mut self.state.lock().durable;
        durable.version = FORMAT_VERSION;
        durable.write(&*self.data, newest_copy)?;
        self.pins.inherit();
        Ok(())
    }

    /// Ends a writable open: stores what was recovered, and turns to the new `log`.
    pub(crate) fn store_recovered(&self, log: &Log, has_replayed: bool) -> Result<()> {
        let mut turn = self.turn_with(log);
        // No page can have changed before the whole map is read.
        if self.cache().unread_chunks() > 0 {
            turn.switch_log()?;
        } else {
            turn.run_alone()?;
        }
        self.count.store(has_replayed.into(), Relaxed);
        // Removing a long log takes a while, so the background thread does that first thing.
        if has_replayed && self.environment.has_threads {
            return Ok(());
        }
        turn.trim_log()
    }

    /// Checkpoints and gives back space that is plainly wasted.
    pub(crate) fn checkpoint(&self) -> Result<()> {
        self.turn()?.run_and_reclaim(Effort::Routine)?;
        self.release_memory();
        Ok(())
    }

    /// In a database in memory, lets the system have what removed rows took in the cache.
    pub(crate) fn release_memory(&self) {
        if self.environment.is_in_memory {
            self.cache().release_memory();
        }
    }

    /// Makes `table`, whose gate is closed, durable as given, and then has `install` show it.
    /// The log is told between the two: stale superblocks then cannot silently undo the change, and
    /// a follower hears of it before any commit that has seen it.
    pub(crate) fn publish(
        &self,
        table: &StoredTable,
        install: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let mut turn = self.turn()?;
        turn.begin(Some(table))?;
        turn.finish().map_err(Error::outcome_unknown)?;
        let record = Record::Published {
            table: table.id,
            sequence: turn.state.durable.sequence,
        };
        // The change is durable either way, and a failure stops all later writes.
        let _only_evidence =
            (self.log).log_and_apply(&[], &[&record.encode()], Durability::Synced, || Ok(()));
        install()
    }

    fn is_due(&self) -> bool {
        let (superseded, live) = self.cache().superseded_and_live_bytes();
        let least = MIN_SUPERSEDED.min(self.log_limit);
        self.backlog() > self.log_limit
            || self.cache().needs_checkpoint()
            || superseded > least.max(live / 2)
    }

    /// Runs `work` on behalf of no caller, so a failure poisons the database.
    fn in_background(&self, work: impl FnOnce(&mut Turn<'_>) -> Result<()>) {
        if let Ok(mut turn) = self.turn()
            && let Err(error) = work(&mut turn)
        {
            self.log.poison(&[], &error);
        }
    }

    fn run_if(&self, is_due: impl Fn() -> bool) {
        self.in_background(|turn| {
            if is_due() {
                turn.run_and_reclaim(Effort::Busy)?;
            }
            Ok(())
        });
    }

    pub(crate) fn run_while_due(&self) {
        while self.log.writable().is_ok() && self.is_due() {
            self.run_if(|| self.is_due());
        }
    }

    /// Removes the log that an open has replayed.
    pub(crate) fn trim_recovered_log(&self) {
        if self.count() > 0 {
            self.in_background(|turn| turn.trim_log());
        }
    }

    /// Gives back the space that checkpoints kept for writes which have since stopped.
    pub(crate) fn discard_unused_space(&self) {
        self.in_background(|_| Ok(self.cache().discard_free_space(Effort::Routine)?));
    }

    /// The same for a database in memory, at any time. Its log is never replayed, so that goes too.
    pub(crate) fn discard_unused_memory(&self) {
        const KEPT_LOG_BYTES: u64 = 64 << 20;
        self.in_background(|turn| {
            if turn.log.stats().disk_bytes > KEPT_LOG_BYTES {
                turn.log.trim(turn.log.end())?;
            }
            Ok(self.cache().discard_free_space(Effort::Routine)?)
        });
    }

    /// Sees to it that checkpoints keep up. The caller holds no lock but a table's gate.
    #[inline]
    pub(crate) fn after_commit(&self) {
        if !self.environment.has_threads {
            if let Err(error @ Error::Io(_)) = self.advance() {
                self.log.poison(&[], &error);
            }
            return;
        }
        if self.cache().needs_checkpoint() {
            self.wakeup.notify();
            drop(self.storing.try_read_for(LONGEST_PACING));
        }
        if self.backlog() > self.log_limit {
            self.wakeup.notify();
            let overrun = self.log_limit.max(1 << 20).saturating_mul(LOG_OVERRUN);
            let has_overrun = || self.backlog() > overrun;
            if has_overrun() {
                self.run_if(has_overrun);
            }
        }
    }

    /// Does a little of what the background thread would, so that a simulation has commits between
    /// the steps of a checkpoint and yet follows from its seed.
    #[cold]
    fn advance(&self) -> Result<()> {
        const PAGES_PER_STEP: usize = 4;
        let mut turn = self.turn_with(self.log.writable()?);
        if let Some(running) = &mut turn.state.running {
            if !running.pages.write_some(PAGES_PER_STEP)? {
                turn.finish()?;
                self.cache().discard_free_space(Effort::Routine)?;
            }
        } else if self.is_due() {
            self.cache().evacuate(Effort::Routine)?;
            turn.begin(None)?;
        }
        Ok(())
    }

    /// Runs `inspect` on the damage in the superblocks, while no checkpoint runs and no image moves.
    pub(crate) fn while_still<T>(
        &self,
        inspect: impl FnOnce(Vec<Error>) -> Result<T>,
    ) -> Result<T> {
        let mut state = self.state.lock();
        self.log.check_open()?;
        if let Some(log) = self.log.get() {
            self.log.check_files_in_place()?;
            let mut turn = Turn {
                owner: self,
                state,
                log,
            };
            turn.finish()?;
            state = turn.state;
        }
        // A crash or a failure between the two writes leaves them apart until the next writable open.
        let may_differ = self.log.get().is_none() || self.log.check_unpoisoned().is_err();
        inspect(state.durable.verify(&*self.data, may_differ)?)
    }

    /// Stores everything and ends all writing, once no change is under way.
    pub(crate) fn close(&self) -> Result<()> {
        let state = self.state.lock();
        let Some(log) = self.log.get().filter(|_| !self.environment.is_in_memory) else {
            self.cache().close();
            return Ok(());
        };
        let mut turn = Turn {
            owner: self,
            state,
            log,
        };
        let in_place = self.log.check_files_in_place();
        // If the pages cannot be stored, the log can still keep every commit.
        let stored = turn.store_everything().inspect_err(|_| drop(log.sync()));
        self.cache().close();
        in_place.and(stored)
    }
}

impl Turn<'_> {
    pub(crate) fn run(&mut self) -> Result<()> {
        self.begin(None)?;
        self.finish()
    }

    fn begin(&mut self, instead: Option<&StoredTable>) -> Result<()> {
        let Checkpointer { log, catalog, .. } = self.owner;
        let capture = || {
            self.owner.rebuilt_bytes.store(0, Relaxed);
            Ok((catalog.stored(instead), catalog.cache().begin_checkpoint()?))
        };
        let (start, (catalog, pages)) = log.freeze(self.log, capture)?;
        let catalog = catalog.encode();
        self.state.running = Some(Running {
            pages,
            catalog,
            start,
        });
        Ok(())
    }

    fn finish(&mut self) -> Result<()> {
        if self.state.running.is_some() {
            self.store()?;
            self.trim_log()?;
        }
        Ok(())
    }

    fn store(&mut self) -> Result<()> {
        let Some(Running {
            mut pages,
            catalog,
            start,
        }) = self.state.running.take()
        else {
            return Ok(());
        };
        let (owner, sequence) = (self.owner, self.state.durable.sequence + 1);
        self.state.durable = owner.log.or_poison(&[], || {
            if start.needs_log {
                self.log.sync()?;
            }
            let superblock = Superblock {
                version: FORMAT_VERSION,
                sequence,
                log: self.log.id(),
                position: start.position,
                root: pages.write_all(catalog)?,
            };
            superblock.write(&*owner.data, 0)?;
            owner.pins.commit(pages, sequence);
            Ok(superblock)
        })?;
        owner.position.store(start.position.0, Relaxed);
        owner.count.fetch_add(1, Relaxed);
        tracing::debug!(
            sequence,
            log_position = start.position.0,
            "checkpoint complete"
        );
        Ok(())
    }

    /// Makes a checkpoint of the same pages, with an empty log.
    fn switch_log(&mut self) -> Result<()> {
        let superblock = Superblock {
            sequence: self.state.durable.sequence + 1,
            log: self.log.id(),
            position: self.log.end(),
            ..self.state.durable
        };
        superblock.write(&*self.owner.data, 0)?;
        self.state.durable = superblock;
        Ok(())
    }

    /// Removes the log that the durable checkpoint has made needless.
    fn trim_log(&self) -> Result<()> {
        let position = self.state.durable.position;
        (self.owner.log).or_poison(&[], || Ok(self.log.trim(position)?))
    }

    /// The checkpoint of an open or a close, beside which nothing runs. It leaves the log untrimmed.
    fn run_alone(&mut self) -> Result<()> {
        self.begin(None)?;
        let owner = self.owner;
        if let Some(running) = &mut self.state.running
            && owner.environment.has_spare_core()
            && owner.cache().page_count() > 0
        {
            owner
                .log
                .or_poison(&[], || Ok(running.pages.write_in_parallel()?))?;
        }
        self.store()
    }

    fn run_and_reclaim(&mut self, effort: Effort) -> Result<()> {
        self.owner.cache().evacuate(effort)?;
        self.begin(None)?;
        let storing = self.owner.storing.write();
        self.finish()?;
        drop(storing);
        Ok(self.owner.cache().discard_free_space(effort)?)
    }

    fn store_everything(&mut self) -> Result<()> {
        let (owner, cache) = (self.owner, self.owner.cache());
        owner.log.check_unpoisoned()?;
        self.finish()?;
        owner.pins.review();
        if owner.backlog() > 0 || cache.has_changed() {
            self.run_alone()?;
            self.trim_log()?;
        }
        if owner.pins.take_has_freed() || owner.count() > 0 {
            cache.evacuate(Effort::Thorough)?;
            if cache.has_changed() {
                self.run()?;
            }
            cache.discard_free_space(Effort::Thorough)?;
        }
        Ok(self.log.close()?)
    }
}
