//! Keeps what a committing transaction has read from changing, from its validation until it has
//! applied. History cannot do that alone: it knows nothing of commits that are waiting for a sync.
//!
//! While any transaction is committing, each commit queues a *claim* of what it reads and writes,
//! and waits for the earlier claims that write what it reads or read what it writes. At other times
//! a commit only counts itself, and a transaction first waits for those to finish. One that writes
//! every key that it has read holds their locks, and so needs no claim either.

use super::read_set::ReadSet;
use crate::concurrency::{Entered, ShardedCount};
use crate::format::ObjectId;
use crate::model::Span;
use crossbeam::utils::CachePadded;
use nought_sync::Backoff;
use parking_lot::Mutex;
use smallvec::SmallVec;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};

/// Beyond this many keys, a claim has only a span around those of each table and index.
const LISTED_KEYS: usize = 256;

pub(super) struct Claim {
    reads: Option<ReadSet>,
    /// They may take in keys that are not written, which can make others wait but never conflict.
    writes: Vec<(ObjectId, Span)>,
    is_released: AtomicBool,
}

impl Claim {
    pub(super) fn new(reads: Option<ReadSet>) -> Self {
        Self {
            reads,
            writes: Vec::new(),
            is_released: AtomicBool::new(false),
        }
    }

    pub(super) fn add_write(&mut self, object: ObjectId, key: &[u8]) {
        self.writes.push((object, Span::only(key)));
        if self.writes.len() >= LISTED_KEYS && self.writes.len() == self.writes.capacity() {
            self.writes.sort_unstable_by_key(|&(object, _)| object);
            self.writes.dedup_by(|(object, span), (kept, around)| {
                if object == kept {
                    around.start = std::mem::take(&mut around.start).min(span.start.clone());
                    around.end = around.end.take().max(span.end.take());
                }
                object == kept
            });
            self.writes.reserve(self.writes.len());
        }
    }

    fn reads_what_is_written_by(&self, other: &Self) -> bool {
        self.reads.as_ref().is_some_and(|reads| {
            (other.writes.iter()).any(|(object, span)| reads.overlaps(*object, span.keys()))
        })
    }
}

#[derive(Default)]
pub(super) struct Claims {
    /// The count of queued claims that read.
    readers: CachePadded<AtomicUsize>,
    unclaimed: ShardedCount,
    queue: CachePadded<Mutex<Vec<Arc<Claim>>>>,
}

impl Claims {
    /// Admits a commit that reads nothing, if it needs no claim.
    #[inline]
    pub(super) fn skip(&self) -> Option<Entered<'_>> {
        let inside = self.unclaimed.join();
        (self.readers.load(SeqCst) == 0).then_some(inside)
    }

    /// Queues a claim and waits for its turn. The caller already holds every lock that it needs.
    pub(super) fn queue(&self, claim: Claim) -> Queued<'_> {
        if claim.reads.is_some() {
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

pub(super) struct Queued<'a> {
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
        if self.claim.reads.is_some() {
            self.all.readers.fetch_sub(1, SeqCst);
        }
    }
}
