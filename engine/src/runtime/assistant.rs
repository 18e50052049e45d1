//! A second thread that helps to apply a large commit.
//!
//! The commit is divided by ranges of keys, so the changes of one key stay in order. The committer
//! and the assistant each take the next part until none is left. An assistant that is slow to wake,
//! or busy with another commit, finds nothing left and has delayed no one.

use super::plan::apply_in_groups;
use crate::concurrency::{Clock, Stamp};
use crate::error::{Error, Result};
use crate::format::{Change, RowChanges};
use crate::store::Version;
use parking_lot::{Condvar, Mutex};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Weak};

const PARTS: usize = 16;

/// The keys from which the ranges are chosen. A commit with fewer is not worth dividing.
const SAMPLE: usize = 256;

struct Job {
    /// Weak, so that an assistant that comes late keeps no pages from being freed.
    version: Weak<Version>,
    stamp: Stamp,
    /// Each is a record of row changes.
    parts: [Vec<u8>; PARTS],
    next: AtomicUsize,
    /// The assistant holds this while it works, and leaves the count of rows that it added.
    outcome: Mutex<Result<i64>>,
}

impl Job {
    fn work(&self, clock: &Clock) -> Result<i64> {
        let Some(version) = self.version.upgrade() else {
            return Ok(0);
        };
        let parts = std::iter::from_fn(|| self.parts.get(self.next.fetch_add(1, Relaxed)));
        let added = parts
            .map(|part| apply_in_groups(&version, clock, self.stamp, RowChanges(part).iter()))
            .sum();
        self.next.store(PARTS, Relaxed);
        added
    }
}

#[derive(Default)]
struct Desk {
    job: Option<Arc<Job>>,
    must_stop: bool,
}

#[derive(Default)]
pub(super) struct Assistant {
    desk: Mutex<Desk>,
    bell: Condvar,
    is_idle: AtomicBool,
}

/// Divides changes whose keys come in no order. Keys in order are cheap to apply, and fill their
/// pages only if they arrive in order.
fn divide<'a>(changes: impl Iterator<Item = Change<'a>> + Clone) -> Option<[Vec<u8>; PARTS]> {
    let keys = Vec::from_iter(changes.clone().take(SAMPLE).map(|change| change.key));
    let rises = keys.windows(2).filter(|pair| pair[0] < pair[1]).count();
    if keys.len() < SAMPLE || !(SAMPLE / 4..SAMPLE * 3 / 4).contains(&rises) {
        return None;
    }
    let mut bounds = Vec::from_iter(keys.into_iter().step_by(4));
    bounds.sort_unstable();
    let bounds = Vec::from_iter(bounds.into_iter().step_by(SAMPLE / 4 / PARTS).skip(1));
    let mut parts = std::array::from_fn(|_| Vec::with_capacity(16 << 10));
    for change in changes {
        change.append_to(&mut parts[bounds.partition_point(|&bound| bound <= change.key)]);
    }
    Some(parts)
}

impl Assistant {
    /// Applies changes to a table without indexes, with help, unless that would not pay. Returns the
    /// count of rows that they added.
    #[inline]
    pub(super) fn share<'a>(
        &self,
        version: &Arc<Version>,
        clock: &Clock,
        stamp: Stamp,
        changes: impl Iterator<Item = Change<'a>> + Clone,
    ) -> Option<Result<i64>> {
        if !self.is_idle.load(Relaxed) {
            return None;
        }
        let (version, parts) = (Arc::downgrade(version), divide(changes)?);
        let job = Arc::new(Job {
            version,
            stamp,
            parts,
            next: AtomicUsize::new(0),
            outcome: Mutex::new(Ok(0)),
        });
        self.desk.lock().job = Some(Arc::clone(&job));
        self.bell.notify_one();
        let wait = Wait(&job);
        let own = job.work(clock);
        drop(wait);
        self.desk
            .lock()
            .job
            .take_if(|posted| Arc::ptr_eq(posted, &job));
        let helped = std::mem::replace(&mut *job.outcome.lock(), Ok(0));
        Some(own.and_then(|own| Ok(own + helped?)))
    }

    /// Serves until [`Assistant::stop`].
    pub(super) fn serve(&self, clock: &Clock) {
        while let Some(job) = self.next_job() {
            let mut outcome = job.outcome.lock();
            if job.next.load(Relaxed) < PARTS {
                *outcome = Err(Error::poisoned(
                    "a thread panicked while it applied a commit",
                ));
                *outcome = job.work(clock);
            }
        }
    }

    fn next_job(&self) -> Option<Arc<Job>> {
        let mut desk = self.desk.lock();
        self.is_idle.store(true, Relaxed);
        self.bell
            .wait_while(&mut desk, |desk| desk.job.is_none() && !desk.must_stop);
        self.is_idle.store(false, Relaxed);
        if std::mem::take(&mut desk.must_stop) {
            None
        } else {
            desk.job.take()
        }
    }

    /// Ends the one call of [`Assistant::serve`] that is running or about to.
    pub(super) fn stop(&self) {
        self.desk.lock().must_stop = true;
        self.bell.notify_one();
    }
}

/// Keeps a committer from unlocking its keys, even in a panic, while the assistant changes them.
struct Wait<'a>(&'a Job);

impl Drop for Wait<'_> {
    fn drop(&mut self) {
        self.0.next.store(PARTS, Relaxed);
        drop(self.0.outcome.lock());
    }
}
