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
use nought_sync::{AtomicBool, AtomicUsize, Backoff, Mutex};
use smallvec::SmallVec;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release, SeqCst};

/// Beyond this many keys, a claim has only a span around those of each table and index.
const LISTED_KEYS: usize = 256;

/// What the queue needs to know of a claim.
pub(super) trait Footprint {
    fn reads(&self) -> bool;
    fn reads_what_is_written_by(&self, other: &Self) -> bool;
}

pub(super) struct Claim {
    reads: Option<ReadSet>,
    /// They may take in keys that are not written, which can make others wait but never conflict.
    writes: Vec<(ObjectId, Span)>,
}

impl Claim {
    pub(super) fn new(reads: Option<ReadSet>) -> Self {
        Self {
            reads,
            writes: Vec::new(),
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
}

impl Footprint for Claim {
    fn reads(&self) -> bool {
        self.reads.is_some()
    }

    fn reads_what_is_written_by(&self, other: &Self) -> bool {
        self.reads.as_ref().is_some_and(|reads| {
            (other.writes.iter()).any(|(object, span)| reads.overlaps(*object, span.keys()))
        })
    }
}

struct Entry<C> {
    claim: C,
    is_released: AtomicBool,
}

pub(super) struct Claims<C = Claim> {
    /// The count of queued claims that read.
    readers: CachePadded<AtomicUsize>,
    unclaimed: ShardedCount,
    queue: CachePadded<Mutex<Vec<Arc<Entry<C>>>>>,
}

impl<C> Default for Claims<C> {
    fn default() -> Self {
        Self {
            readers: CachePadded::default(),
            unclaimed: ShardedCount::default(),
            queue: CachePadded::default(),
        }
    }
}

impl<C: Footprint> Claims<C> {
    /// Admits a commit that reads nothing, if it needs no claim.
    #[inline]
    pub(super) fn skip(&self) -> Option<Entered<'_>> {
        let inside = self.unclaimed.join();
        (self.readers.load(SeqCst) == 0).then_some(inside)
    }

    /// Queues a claim and waits for its turn. The caller already holds every lock that it needs.
    pub(super) fn queue(&self, claim: C) -> Queued<'_, C> {
        if claim.reads() {
            self.readers.fetch_add(1, SeqCst);
            self.unclaimed.wait_until_empty();
        }
        let is_released = AtomicBool::new(false);
        let entry = Arc::new(Entry { claim, is_released });
        let earlier: SmallVec<[_; 8]> = {
            let mut queue = self.queue.lock();
            let earlier = queue.iter().cloned().collect();
            queue.push(Arc::clone(&entry));
            earlier
        };
        let (own, mut backoff) = (&entry.claim, Backoff::default());
        for other in earlier {
            let Entry { claim, is_released } = &*other;
            if own.reads_what_is_written_by(claim) || claim.reads_what_is_written_by(own) {
                while !is_released.load(Acquire) {
                    backoff.wait();
                }
            }
        }
        Queued { all: self, entry }
    }
}

pub(super) struct Queued<'a, C: Footprint> {
    all: &'a Claims<C>,
    entry: Arc<Entry<C>>,
}

impl<C: Footprint> Drop for Queued<'_, C> {
    fn drop(&mut self) {
        self.entry.is_released.store(true, Release);
        self.all
            .queue
            .lock()
            .retain(|entry| !Arc::ptr_eq(entry, &self.entry));
        if self.entry.claim.reads() {
            self.all.readers.fetch_sub(1, SeqCst);
        }
    }
}

#[cfg(all(test, loom))]
mod models {
    use super::*;
    use crate::concurrency::model;
    use loom::cell::Cell;

    /// A commit that reads the one row, or writes it.
    #[derive(PartialEq)]
    enum Use {
        Read,
        Write,
    }

    impl Footprint for Use {
        fn reads(&self) -> bool {
            *self == Self::Read
        }

        fn reads_what_is_written_by(&self, other: &Self) -> bool {
            self.reads() && !other.reads()
        }
    }

    /// Loom reports any two accesses to the row that the claims leave unordered.
    #[test]
    fn loom_what_a_transaction_has_read_holds_still_until_it_has_applied() {
        model(|| {
            let shared = loom::sync::Arc::new((Claims::default(), Cell::new(0)));
            let theirs = shared.clone();
            let writer = loom::thread::spawn(move || {
                let (claims, row) = &*theirs;
                for value in 1..=2 {
                    let skipped = claims.skip();
                    let _queued = skipped.is_none().then(|| claims.queue(Use::Write));
                    row.set(value);
                }
            });
            let (claims, row) = &*shared;
            let queued = claims.queue(Use::Read);
            let validated = row.get();
            loom::thread::yield_now();
            assert_eq!(row.get(), validated);
            drop(queued);
            writer.join().unwrap();
        });
    }
}
