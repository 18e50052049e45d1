//! Decides whether a page that a get has missed is given a frame.

use crate::pool::{Exclusive, Pool};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// A page is admitted while the pool has room, and otherwise if it is missed twice within a window.
/// Time is counted in misses.
pub(crate) struct Admission {
    /// Set when the pool fills. The few frames that eviction frees do not clear it.
    is_full: AtomicBool,
    window: u64,
}

impl Admission {
    /// Gets that are spread evenly over ten times the pool then admit one page in 320.
    pub(crate) fn new(capacity: usize) -> Self {
        Self {
            is_full: AtomicBool::new(false),
            window: (capacity as u64 / 32).max(2),
        }
    }

    /// Called when the pool has given a frame or changed its capacity.
    pub(crate) fn observe(&self, pool: &Pool) {
        // Gets read this line, so it is written only when it changes.
        let was_full = self.is_full.load(Relaxed);
        if (was_full && pool.has_room()) || (!was_full && pool.is_full()) {
            self.is_full.store(!was_full, Relaxed);
        }
    }

    pub(crate) fn admits_all(&self) -> bool {
        !self.is_full.load(Relaxed)
    }

    pub(crate) fn is_missed_again(&self, latch: &Exclusive<'_>, now: u64) -> bool {
        (latch.since_miss(now)).is_some_and(|time| time <= self.window)
    }
}
