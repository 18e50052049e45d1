//! A second thread that helps to apply a large commit.
//!
//! The commit is divided by ranges of keys. The committer takes parts from the low end and the
//! assistant from the high end until they meet, so each keeps to the same pages from one commit to
//! the next. An assistant that is slow to wake, or busy with another commit, finds nothing left and
//! has delayed no one.

use super::division::{Division, Sample};
use super::plan::apply_in_groups;
use crate::concurrency::{Clock, Stamp};
use crate::error::{Error, Result};
use crate::format::{ObjectId, RowChanges};
use crate::store::Version;
use nought_sync::Wakeup;
use parking_lot::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};

/// The count of parts taken, once no more may be.
const ENDED: usize = usize::MAX / 2;

/// How often the committer looks whether the assistant has finished its last part, before it sleeps.
/// Waking would take longer than the part does.
const POLLS: usize = 200;

/// After a job the assistant stays awake for as long as the job took, up to this.
const LONGEST_WATCH: Duration = Duration::from_millis(1);

struct Job {
    /// Weak, so that an assistant that comes late keeps no pages from being freed.
    version: Weak<Version>,
    stamp: Stamp,
    /// It is made while the assistant wakes.
    division: OnceLock<Division>,
    taken: AtomicUsize,
    /// The assistant holds this while it works, and leaves the count of rows that it added.
    outcome: Mutex<Result<i64>>,
}

impl Job {
    /// Applies parts in the order given, for as long as any is left.
    fn work(
        &self,
        clock: &Clock,
        division: &Division,
        parts: impl Iterator<Item = usize>,
    ) -> Result<i64> {
        let Some(version) = self.version.upgrade() else {
            return Ok(0);
        };
        let added = parts
            .take_while(|_| self.taken.fetch_add(1, Relaxed) < division.parts())
            .map(|part| apply_in_groups(&version, clock, self.stamp, division.part(part)))
            .sum();
        self.taken.store(ENDED, Relaxed);
        added
    }

    fn assist(&self, clock: &Clock) {
        let mut outcome = self.outcome.lock();
        while self.taken.load(Relaxed) < ENDED {
            let Some(division) = self.division.get() else {
                std::thread::yield_now();
                continue;
            };
            *outcome = Err(Error::poisoned(
                "a thread panicked while it applied a commit",
            ));
            *outcome = self.work(clock, division, (0..division.parts()).rev());
            return;
        }
    }
}

#[derive(Default)]
pub(super) struct Assistant {
    job: Mutex<Option<Arc<Job>>>,
    wakeup: Wakeup,
    is_serving: AtomicBool,
}

impl Assistant {
    /// Applies the changes to a table without indexes, with help, unless that would not pay. Returns
    /// the count of rows that they added.
    #[inline]
    pub(super) fn share(
        &self,
        version: &Arc<Version>,
        clock: &Clock,
        stamp: Stamp,
        table: ObjectId,
        changes: RowChanges<'_>,
    ) -> Option<Result<i64>> {
        let sample = (self.is_serving.load(Relaxed))
            .then(|| Sample::new(table, changes))
            .filter(Sample::is_worth_dividing)?;
        let job = Arc::new(Job {
            version: Arc::downgrade(version),
            stamp,
            division: OnceLock::new(),
            taken: AtomicUsize::new(0),
            outcome: Mutex::new(Ok(0)),
        });
        let wait = Wait(&job);
        *self.job.lock() = Some(Arc::clone(&job));
        self.wakeup.notify();
        let division = job
            .division
            .get_or_init(|| Division::new(table, changes, &sample));
        let own = job.work(clock, division, 0..division.parts());
        drop(wait);
        self.job.lock().take_if(|posted| Arc::ptr_eq(posted, &job));
        let helped = std::mem::replace(&mut *job.outcome.lock(), Ok(0));
        Some(own.and_then(|own| Ok(own + helped?)))
    }

    /// Serves until [`Assistant::stop`].
    pub(super) fn serve(&self, clock: &Clock) {
        self.is_serving.store(true, Relaxed);
        while self.wakeup.wait(None) {
            let (job, start) = (self.job.lock().take(), Instant::now());
            job.inspect(|job| job.assist(clock));
            // In a load the next commit is near, and waking for it would cost a fifth of its time.
            self.wakeup.spin(start.elapsed().min(LONGEST_WATCH));
        }
        self.is_serving.store(false, Relaxed);
    }

    /// Ends the one call of [`Assistant::serve`] that is running or about to.
    pub(super) fn stop(&self) {
        self.wakeup.stop();
    }
}

/// Keeps a committer from unlocking its keys, even in a panic, while the assistant changes them.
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
