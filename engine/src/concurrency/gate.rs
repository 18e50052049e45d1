//! A lock that many threads pass without sharing a cache line, and one thread at a time closes.

use crossbeam::utils::CachePadded;
use nought_sync::{
    AtomicBool, AtomicUsize, Backoff, Mutex, MutexGuard, hand_over, store_load_order, thread_index,
    thread_slots,
};
use std::sync::atomic::Ordering::{Release, SeqCst};

/// A count of the threads that are inside something, spread over cache lines.
pub(super) struct Crowd(Box<[CachePadded<AtomicUsize>]>);

impl Default for Crowd {
    fn default() -> Self {
        Self(
            (0..thread_slots())
                .map(|_| CachePadded::default())
                .collect(),
        )
    }
}

impl Crowd {
    /// Joins the crowd. Either what the caller reads next shows a flag that was raised before
    /// [`Crowd::wait_until_empty`], or that call waits for the caller.
    #[inline]
    pub(super) fn join(&self) -> Inside<'_> {
        let count = &self.0[thread_index() & (self.0.len() - 1)];
        count.fetch_add(1, SeqCst);
        store_load_order();
        Inside(count)
    }

    pub(super) fn wait_until_empty(&self) {
        store_load_order();
        let mut backoff = Backoff::default();
        for count in &self.0 {
            while count.load(SeqCst) != 0 {
                backoff.wait();
            }
        }
    }
}

pub(crate) struct Inside<'a>(&'a AtomicUsize);

impl Drop for Inside<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.fetch_sub(1, Release);
    }
}

#[derive(Default)]
pub(crate) struct Gate {
    is_closed: AtomicBool,
    keeper: Mutex<()>,
    crowd: Crowd,
}

impl Gate {
    /// Waits until the gate is open, and keeps it from closing. No thread enters twice.
    #[inline]
    pub(crate) fn enter(&self) -> Inside<'_> {
        let inside = self.crowd.join();
        if !self.is_closed.load(SeqCst) {
            return inside;
        }
        drop(inside);
        let _open = self.keeper.lock();
        self.crowd.join()
    }

    /// Stops threads from entering, and waits for those inside to leave.
    pub(crate) fn close(&self) -> Closed<'_> {
        let keeper = Some(self.keeper.lock());
        self.is_closed.store(true, SeqCst);
        self.crowd.wait_until_empty();
        Closed { gate: self, keeper }
    }
}

pub(crate) struct Closed<'a> {
    gate: &'a Gate,
    keeper: Option<MutexGuard<'a, ()>>,
}

impl Drop for Closed<'_> {
    fn drop(&mut self) {
        self.gate.is_closed.store(false, SeqCst);
        self.keeper.take().map(hand_over);
    }
}
