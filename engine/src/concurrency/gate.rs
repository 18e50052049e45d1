//! A lock that many threads pass without sharing a cache line, and one thread at a time closes.

use crossbeam::utils::CachePadded;
use nought_sync::{
    AtomicBool, AtomicUsize, Backoff, Mutex, MutexGuard, hand_over, store_load_order, thread_index,
    thread_slots,
};
use std::sync::atomic::Ordering::{Release, SeqCst};

/// A count of the threads that are inside something, spread over cache lines.
pub(crate) struct ShardedCount(Box<[CachePadded<AtomicUsize>]>);

impl Default for ShardedCount {
    fn default() -> Self {
        Self(
            (0..thread_slots())
                .map(|_| CachePadded::default())
                .collect(),
        )
    }
}

impl ShardedCount {
    /// Counts the caller in. Either what the caller reads next shows a flag that was raised before
    /// [`ShardedCount::wait_until_empty`], or that call waits for the caller.
    #[inline]
    pub(crate) fn join(&self) -> Entered<'_> {
        let count = &self.0[thread_index() & (self.0.len() - 1)];
        count.fetch_add(1, SeqCst);
        store_load_order();
        Entered(count)
    }

    pub(crate) fn wait_until_empty(&self) {
        store_load_order();
        let mut backoff = Backoff::default();
        for count in &self.0 {
            while count.load(SeqCst) != 0 {
                backoff.wait();
            }
        }
    }
}

pub(crate) struct Entered<'a>(&'a AtomicUsize);

impl Drop for Entered<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.fetch_sub(1, Release);
    }
}

#[derive(Default)]
pub(crate) struct Gate {
    is_closed: AtomicBool,
    closer: Mutex<()>,
    inside: ShardedCount,
}

impl Gate {
    /// Waits until the gate is open, and keeps it from closing. No thread enters twice.
    #[inline]
    pub(crate) fn enter(&self) -> Entered<'_> {
        let inside = self.inside.join();
        if !self.is_closed.load(SeqCst) {
            return inside;
        }
        drop(inside);
        let _open = self.closer.lock();
        self.inside.join()
    }

    /// Stops threads from entering, and waits for those inside to leave.
    pub(crate) fn close(&self) -> Closed<'_> {
        let closer = Some(self.closer.lock());
        self.is_closed.store(true, SeqCst);
        self.inside.wait_until_empty();
        Closed { gate: self, closer }
    }
}

pub(crate) struct Closed<'a> {
    gate: &'a Gate,
    closer: Option<MutexGuard<'a, ()>>,
}

impl Drop for Closed<'_> {
    fn drop(&mut self) {
        self.gate.is_closed.store(false, SeqCst);
        self.closer.take().map(hand_over);
    }
}
