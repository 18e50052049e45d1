//! Parallel apply: a second thread, the worker, helps to apply a large commit.
//!
//! The commit is divided by ranges of keys. The committer takes parts from the low end and the
//! worker from the high end until they meet, so each keeps to the same pages from one commit to
//! the next. A worker that is slow to wake, or busy with another commit, finds nothing left and
//! has delayed no one.

mod partition;

use crate::concurrency::{Clock, Stamp};
use crate::error::{Error, Result};
use crate::format::{ObjectId, RowChanges};
use crate::store::Version;
use nought_sync::Wakeup;
use parking_lot::Mutex;
use partition::{Partition, Sample};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, OnceLock, Weak};

/// The count of parts taken, once no more may be.
const ENDED: usize = usize::MAX / 2;

/// How often the committer looks whether the worker has finished its last part, before it sleeps.
/// Waking would take longer than the part does.
const POLLS: usize = 200;

struct Job {
    /// Weak, so that a worker that comes late keeps no pages from being freed.
    version: Weak<Version>,
    table: ObjectId,
    stamp: Stamp,
    /// It is made while the worker wakes.
    partition: OnceLock<Partition>,
    taken: AtomicUsize,
    /// The worker holds this while it works, and leaves the count of rows that it added.
    outcome: Mutex<Result<i64>>,
}

impl Job {
    /// Applies parts in the order given, for as long as any is left.
    fn work(
        &self,
        clock: &Clock,
        partition: &Partition,
        parts: impl Iterator<Item = usize>,
    ) -> Result<i64> {
        let Some(version) = self.version.upgrade() else {
            return Ok(0);
        };
        let saving = version.saving(clock, self.stamp, self.table);
        let added = parts
            .take_while(|_| self.taken.fetch_add(1, Relaxed) < partition.parts())
            .map(|part| version.apply_unindexed(saving, partition.part(part)))
            .sum();
        self.taken.store(ENDED, Relaxed);
        added
    }

    fn help(&self, clock: &Clock) {
        let mut outcome = self.outcome.lock();
        while self.taken.load(Relaxed) < ENDED {
            let Some(partition) = self.partition.get() else {
                std::thread::yield_now();
                continue;
            };
            *outcome = Err(Error::poisoned(
                "a thread panicked while it applied a commit",
            ));
            *outcome = self.work(clock, partition, (0..partition.parts()).rev());
            return;
        }
    }
}

#[derive(Default)]
pub(crate) struct ParallelApply {
    job: Mutex<Option<Arc<Job>>>,
    wakeup: Wakeup,
    is_serving: AtomicBool,
}

impl ParallelApply {
    /// Applies the changes to a table without indexes, with help, unless that would not pay. Returns
    /// the count of rows that they added.
    #[inline]
    pub(crate) fn share(
        &self,
        version: &Arc<Version>,
        clock: &Clock,
        stamp: Stamp,
        table: ObjectId,
        changes: RowChanges<'_>,
    ) -> Option<Result<i64>> {
        let sample = (self.is_serving.load(Relaxed))
            .then(|| Sample::new(table, changes))
            .filter(Sample::is_worth_splitting)?;
        let job = Arc::new(Job {
            version: Arc::downgrade(version),
            table,
            stamp,
            partition: OnceLock::new(),
            taken: AtomicUsize::new(0),
            outcome: Mutex::new(Ok(0)),
        });
        let wait = Wait(&job);
        *self.job.lock() = Some(Arc::clone(&job));
        self.wakeup.notify();
        let partition = job
            .partition
            .get_or_init(|| Partition::new(table, changes, &sample));
        let own = job.work(clock, partition, 0..partition.parts());
        drop(wait);
        self.job.lock().take_if(|posted| Arc::ptr_eq(posted, &job));
        let helped = std::mem::replace(&mut *job.outcome.lock(), Ok(0));
        Some(own.and_then(|own| Ok(own + helped?)))
    }

    /// Serves until [`ParallelApply::stop`].
    pub(crate) fn serve(&self, clock: &Clock) {
        self.is_serving.store(true, Relaxed);
        while self.wakeup.wait(None) {
            let job = self.job.lock().take();
            job.inspect(|job| job.help(clock));
        }
        self.is_serving.store(false, Relaxed);
    }

    /// Ends the one call of [`ParallelApply::serve`] that is running or about to.
    pub(crate) fn stop(&self) {
        self.wakeup.stop();
    }
}

/// Keeps a committer from unlocking its keys, even in a panic, while the worker changes them.
struct Wait<'a>(&'a Job);

impl Drop for Wait<'_> {
    fn drop(&mut self) {
        self.0.taken.store(ENDED, Relaxed);
        for _ in (0..POLLS).take_while(|_| self.0.outcome.is_locked()) {
            std::thread::yield_now();
        }
        drop(self.0.outcome.lock());
    }
}
