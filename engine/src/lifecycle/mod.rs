//! An open database: its parts put together, its background threads, and its closing.
//!
//! 1. A writable open ends with a checkpoint and a log of a new epoch. So whatever it recovered is
//!    durable before the first commit, and no record of an earlier run can pass for one of this.
//!    If there was nothing to recover, and the page map is unread, the checkpoint keeps its pages.
//! 2. Between calls, only the engine and the tables in its catalog hold the cache or a file. So
//!    [`Engine::release`] and dropping the engine free them, whatever handles live on.
//! 3. A writable open moves an earlier format to the current one before it writes anything else, and
//!    only after it has read the catalog, the page map and the log. If they are damaged, the release
//!    that wrote them can still salvage the database.

mod follower;
mod offload;
mod sorters;
mod workers;

pub(crate) use follower::Follower;
pub(crate) use offload::{Offload, Outcome, Work};
pub(crate) use sorters::LentSorter;
pub(crate) use workers::Workers;

use crate::checkpoint::Checkpointer;
use crate::commit::{Committer, Ids, Schema, sweep_at_close};
use crate::concurrency::Clock;
use crate::error::Result;
use crate::format::Superblock;
use crate::model::Options;
use crate::recovery::Replay;
use crate::storage::{CommitLog, Environment, Health};
use crate::store::Catalog;
use nought_disk::File;
use nought_pagecache::PageCache;
use nought_wal::{LogId, Reader, Records};
use sorters::Sorters;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::{Duration, Instant};

/// How long closing sweeps.
const CLOSING: Duration = Duration::from_millis(300);
/// The same for a table that is being filled. It may next be opened only to read, and never swept.
const CLOSING_AFTER_LOAD: Duration = Duration::from_secs(10);

/// Each part owns its state, and uses only those above it.
pub(crate) struct Engine {
    pub(crate) options: Options,
    pub(crate) environment: Arc<Environment>,
    pub(crate) health: Arc<Health>,
    pub(crate) clock: Arc<Clock>,
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) log: Arc<CommitLog>,
    pub(crate) checkpointer: Arc<Checkpointer>,
    pub(crate) committer: Committer,
    pub(crate) schema: Schema,
    pub(crate) ids: Ids,
    pub(crate) sorters: Sorters,
    /// The bytes of log that a read-only open has replayed, and that the next open will too.
    pub(crate) unstored_log_bytes: AtomicU64,
}

impl Engine {
    pub(crate) fn open(environment: Environment, options: Options) -> Result<Self> {
        let (mut engine, newest_copy) = Self::open_checkpoint(environment, options)?;
        let (disk, durable) = (&engine.environment.disk, engine.checkpointer.durable());
        let open_log = || Reader::open(Arc::clone(disk), durable.log, durable.position);
        let mut reader = open_log()?;
        if !engine.options.read_only {
            if durable.is_outdated() {
                engine.cache().read_map()?;
                let mut ahead = open_log()?;
                while ahead.next_record()?.is_some() {}
            }
            engine.checkpointer.confirm(newest_copy)?;
        }
        let records = engine.recover(&mut reader)?;
        if engine.options.read_only {
            engine.unstored_log_bytes = (reader.position().0 - durable.position.0).into();
        }
        drop(reader);
        if records > 0 {
            tracing::info!(path = %disk.path().display(), records, "recovered from the log");
        }
        if !engine.options.read_only {
            let epoch = durable.log.epoch + 1;
            let log = engine.log.start(LogId {
                epoch,
                ..durable.log
            })?;
            engine.checkpointer.store_recovered(log, records > 0)?;
        }
        Ok(engine)
    }

    /// Opens the last checkpoint without its log, and says which copy of the superblock led to it.
    pub(crate) fn open_checkpoint(
        environment: Environment,
        options: Options,
    ) -> Result<(Self, usize)> {
        let (data, durable, copy) = environment.open_data_file(&options)?;
        let lasting = (Arc::new(Health::new()), Arc::default());
        let engine = Self::at(Arc::new(environment), options, (data, durable), lasting)?;
        Ok((engine, copy))
    }

    /// Opens a checkpoint without its log. A follower's health and clock outlast each engine.
    fn at(
        environment: Arc<Environment>,
        options: Options,
        (data, durable): (Arc<dyn File>, Superblock),
        (health, clock): (Arc<Health>, Arc<Clock>),
    ) -> Result<Self> {
        let (cache, stored) = environment.open_catalog(&data, durable.root, &options)?;
        let catalog = Arc::new(Catalog::open(
            &cache,
            options.is_forced,
            environment.sort_bytes,
            data.path(),
            &stored,
        )?);
        let log = Arc::new(CommitLog::new(&environment, &health, &cache));
        let checkpointer = Checkpointer::new(
            &environment,
            data,
            durable,
            &catalog,
            &log,
            options.log_limit,
        );
        let checkpointer = Arc::new(checkpointer);
        let has_threads = environment.has_threads;
        let committer = Committer::new(&catalog, &log, &checkpointer, &clock, has_threads);
        Ok(Self {
            schema: Schema::new(
                &catalog,
                &clock,
                &log,
                &checkpointer,
                &committer.reservations,
                options.durability,
            ),
            committer,
            ids: Ids::default(),
            sorters: Sorters::default(),
            unstored_log_bytes: 0.into(),
            options,
            environment,
            health,
            clock,
            catalog,
            log,
            checkpointer,
        })
    }

    /// Replays the log after its checkpoint, before anyone reads, and returns the count of records.
    fn recover(&self, records: &mut impl Records) -> Result<u64> {
        // A follower's clock may have snapshots, which are of other tables than these.
        let (clock, durable) = (&Clock::default(), self.checkpointer.durable());
        let replay = Replay {
            clock,
            ..self.replay()
        };
        match self.environment.has_spare_core() {
            true => replay.run_in_parallel(records, &durable),
            false => replay.run(records, &durable, |_| true),
        }
    }

    pub(crate) fn cache(&self) -> &Arc<PageCache> {
        self.catalog.cache()
    }

    pub(crate) fn replay(&self) -> Replay<'_> {
        Replay {
            catalog: &self.catalog,
            clock: &self.clock,
            parallel: &self.committer.parallel,
            stamp: None,
        }
    }

    /// Stores everything, once no call can begin. The directory stays locked.
    pub(crate) fn close(&self) -> Result<()> {
        self.log.drain();
        self.finish_sweeps();
        self.checkpointer.close()
    }

    /// Sweeps for a short while, so that the next open finds few runs or none.
    fn finish_sweeps(&self) {
        // Without threads a run must follow from its seed, so no clock is read.
        if !self.environment.has_threads
            || self.environment.is_in_memory
            || self.log.get().is_none()
            || self.log.check_files_in_place().is_err()
        {
            return;
        }
        let start = Instant::now();
        for table in self.catalog.tables() {
            let has_time = |is_growing| {
                start.elapsed()
                    < if is_growing {
                        CLOSING_AFTER_LOAD
                    } else {
                        CLOSING
                    }
            };
            while let Ok(true) = sweep_at_close(&self.log, &table, has_time) {}
        }
    }

    /// Takes the cache from every handle, and releases the locks.
    pub(crate) fn release(&self) {
        self.catalog.close();
        self.sorters.take_back();
        self.environment.unlock();
        (self.catalog.tables().iter()).for_each(|table| table.watchers.end());
    }
}
