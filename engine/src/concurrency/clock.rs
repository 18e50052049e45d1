//! Decides which commits a snapshot sees: the timestamps of multiversion concurrency control.
//!
//! Only snapshots move the clock: one takes the present timestamp and advances it. A commit is
//! *stamped* with the present timestamp as it starts to change pages, and a snapshot sees just the
//! commits of its own timestamp and before.
//!
//! 1. A snapshot waits for those of its commits that are still changing pages. They announce their
//!    timestamp in a cell and then read the clock again, so either it sees them or they see it.
//! 2. A commit that finds a snapshot open saves what it replaces. One that finds none saves nothing:
//!    every later snapshot sees it.
//! 3. A commit holds its locks until its pages are changed, so one that depends on another never has
//!    an earlier timestamp.

use crossbeam::utils::CachePadded;
use nought_sync::{
    AtomicU64, AtomicUsize, Backoff, Mutex, store_load_order, thread_index, thread_slots,
};
use std::collections::VecDeque;
use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Timestamp(pub(crate) u64);

impl Timestamp {
    /// Before every snapshot.
    pub(crate) const ORIGIN: Self = Self(0);
    /// After every commit: reading at it needs no history.
    pub(crate) const LATEST: Self = Self(u64::MAX);
}

/// A commit's place in time.
#[derive(Clone, Copy)]
pub(crate) struct Stamp {
    pub(crate) timestamp: Timestamp,
    /// Whether a snapshot may need what the commit replaces.
    pub(crate) saves: bool,
}

const IDLE: u64 = u64::MAX;

type Deferred = Box<dyn FnOnce(&Clock) + Send>;

#[derive(Default)]
struct Registry {
    /// The timestamps of the open snapshots, ascending.
    open: VecDeque<Timestamp>,
    /// Work that waits until no snapshot is before its timestamp, ascending.
    deferred: VecDeque<(Timestamp, Deferred)>,
}

pub(crate) struct Clock {
    /// Twice the timestamp, plus one while a snapshot is open. It changes under the registry's lock.
    word: CachePadded<AtomicU64>,
    /// The timestamps of the commits that are changing pages.
    cells: Box<[CachePadded<AtomicU64>]>,
    cells_used: AtomicUsize,
    registry: CachePadded<Mutex<Registry>>,
}

impl Default for Clock {
    fn default() -> Self {
        let cells = if cfg!(loom) {
            2
        } else {
            256.max(thread_slots())
        };
        Self {
            word: AtomicU64::new(2).into(),
            cells: (0..cells).map(|_| AtomicU64::new(IDLE).into()).collect(),
            cells_used: AtomicUsize::new(0),
            registry: CachePadded::default(),
        }
    }
}

impl Clock {
    /// Stamps a commit, which may change pages until the guard is dropped.
    #[inline]
    pub(crate) fn begin_changes(&self) -> Changing<'_> {
        let mut backoff = Backoff::default();
        // The first cells come first, so that a snapshot has few to look at.
        let mut index = thread_index() & (thread_slots() - 1);
        loop {
            if self.cells_used.load(SeqCst) <= index {
                self.cells_used.fetch_max(index + 1, SeqCst);
            }
            let (cell, word) = (&self.cells[index], self.word.load(Relaxed));
            if cell
                .compare_exchange(IDLE, word / 2, SeqCst, Relaxed)
                .is_ok()
            {
                store_load_order();
                let stamp = Stamp {
                    timestamp: Timestamp(word / 2),
                    saves: word % 2 == 1,
                };
                let changing = Changing { cell, stamp };
                if self.word.load(SeqCst) == word {
                    return changing;
                }
            } else {
                index = (index + 1) % self.cells.len();
                if index == 0 {
                    backoff.wait();
                }
            }
        }
    }

    #[inline]
    pub(crate) fn has_snapshots(&self) -> bool {
        self.word.load(SeqCst) % 2 == 1
    }

    pub(crate) fn open_snapshot(&self) -> Timestamp {
        let timestamp = {
            let mut registry = self.registry.lock();
            let timestamp = Timestamp(self.word.load(Relaxed) / 2);
            registry.open.push_back(timestamp);
            self.word.store(2 * (timestamp.0 + 1) + 1, SeqCst);
            timestamp
        };
        store_load_order();
        let mut backoff = Backoff::default();
        for cell in &self.cells[..self.cells_used.load(SeqCst)] {
            while cell.load(SeqCst) <= timestamp.0 {
                backoff.wait();
            }
        }
        timestamp
    }

    pub(crate) fn close_snapshot(&self, timestamp: Timestamp) {
        let mut registry = self.registry.lock();
        if let Ok(index) = registry.open.binary_search(&timestamp) {
            registry.open.remove(index);
        }
        let oldest = registry.open.front().copied().unwrap_or(Timestamp::LATEST);
        if oldest == Timestamp::LATEST {
            self.word.store(self.word.load(Relaxed) & !1, Release);
        }
        let due = registry
            .deferred
            .partition_point(|(timestamp, _)| *timestamp <= oldest);
        let due = Vec::from_iter(registry.deferred.drain(..due));
        drop(registry);
        due.into_iter().for_each(|(_, work)| work(self));
    }

    /// Runs `work` once the snapshots that are open now have closed.
    pub(crate) fn defer(&self, work: impl FnOnce(&Self) + Send + 'static) {
        let mut registry = self.registry.lock();
        if registry.open.is_empty() {
            drop(registry);
            return work(self);
        }
        let timestamp = Timestamp(self.word.load(Relaxed) / 2);
        registry.deferred.push_back((timestamp, Box::new(work)));
    }
}

pub(crate) struct Changing<'a> {
    cell: &'a AtomicU64,
    pub(crate) stamp: Stamp,
}

impl Drop for Changing<'_> {
    #[inline]
    fn drop(&mut self) {
        self.cell.store(IDLE, Release);
    }
}
