//! Keeps what a committing transaction has read from changing, from its validation until it has
//! applied. History cannot do that alone: it knows nothing of commits that are waiting for a sync.
//!
//! While any transaction is committing, each commit queues a *claim* of what it reads and writes,
//! and waits for the earlier claims that write what it reads or read what it writes. At other times
//! a commit only counts itself, and a transaction first waits for those to finish.

use super::gate::{Entered, ShardedCount};
use crate::format::ObjectId;
use crate::model::{Key, Span};
use crossbeam::utils::CachePadded;
use nought_sync::Backoff;
use parking_lot::Mutex;
use smallvec::SmallVec;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};

pub(crate) struct Claim {
    reads: Vec<(ObjectId, Span)>,
    /// Sorted.
    writes: Vec<(ObjectId, Key)>,
    is_released: AtomicBool,
}

impl Claim {
    pub(crate) fn new(reads: Vec<(ObjectId, Span)>, mut writes: Vec<(ObjectId, Key)>) -> Self {
        writes.sort_unstable();
        Self {
            reads,
            writes,
            is_released: AtomicBool::new(false),
        }
    }

    fn reads_what_is_written_by(&self, other: &Self) -> bool {
        self.reads.iter().any(|(object, span)| {
            let is_before =
                |(written, key): &(ObjectId, Key)| (written, key) < (object, &span.start);
            let first = other.writes.get(other.writes.partition_point(is_before));
            first.is_some_and(|(written, key)| written == object && span.keys().contains(key))
        })
    }
}

#[derive(Default)]
pub(crate) struct Claims {
    /// The count of queued claims that read.
    readers: CachePadded<AtomicUsize>,
    unclaimed: ShardedCount,
    queue: CachePadded<Mutex<Vec<Arc<Claim>>>>,
}

impl Claims {
    /// Admits a commit that reads nothing, if it needs no claim.
    #[inline]
    pub(crate) fn skip(&self) -> Option<Entered<'_>> {
        let inside = self.unclaimed.join();
        (self.readers.load(SeqCst) == 0).then_some(inside)
    }

    /// Queues a claim and waits for its turn. The caller already holds every lock that it needs.
    pub(crate) fn queue(&self, claim: Claim) -> Queued<'_> {
        if !claim.reads.is_empty() {
            self.readers.fetch_add(1, SeqCst);
            self.unclaimed.wait_until_empty();
        }
        let claim = Arc::new(claim);
        let earlier: SmallVec<[Arc<Claim>; 8]> = {
            let mut queue = self.queue.lock();
            let earlier = queue.iter().cloned().collect();
            queue.push(Arc::clone(&claim));
            earlier
        };
        let mut backoff = Backoff::default();
        for other in earlier {
            if claim.reads_what_is_written_by(&other) || other.reads_what_is_written_by(&claim) {
                while !other.is_released.load(Acquire) {
                    backoff.wait();
                }
            }
        }
        Queued { all: self, claim }
    }
}

pub(crate) struct Queued<'a> {
    all: &'a Claims,
    claim: Arc<Claim>,
}

impl Drop for Queued<'_> {
    fn drop(&mut self) {
        self.claim.is_released.store(true, Release);
        self.all
            .queue
            .lock()
            .retain(|claim| !Arc::ptr_eq(claim, &self.claim));
        if !self.claim.reads.is_empty() {
            self.all.readers.fetch_sub(1, SeqCst);
        }
    }
}
