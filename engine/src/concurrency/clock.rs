//! Decides which commits a snapshot sees: the timestamps of multiversion concurrency control.
//!
//! Only snapshots move the clock: one takes the present timestamp and advances it. A commit is
//! *stamped* with the present timestamp as it starts to change pages, and a snapshot sees just the
//! commits of its own timestamp and before.
//!
//! 1. A snapshot waits for those of its commits that are still changing pages. They announce their
//!    timestamp in a cell and then read the clock again, so either it sees them or they see it.
//!    A snapshot of one table passes over the commits of other tables.
//! 2. A commit that finds a snapshot open saves what it replaces. One that finds none saves nothing:
//!    every later snapshot sees it.
//! 3. A commit holds its locks until its pages are changed, so one that depends on another never has
//!    an earlier timestamp.
//! 4. What is saved is *attached* to the newest snapshot that can see it. When that closes, the
//!    [`Keeper`] attaches it to the next newest, or drops it.

use crate::format::ObjectId;
use crate::model::SnapshotStats;
use crossbeam::utils::CachePadded;
use nought_sync::{
    AtomicU64, AtomicUsize, Backoff, Mutex, store_load_order, thread_index, thread_slots,
};
use smallvec::SmallVec;
use std::collections::btree_map::{BTreeMap, Entry};
use std::ops::Range;
use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};
use std::sync::{Arc, Weak};
use std::time::Instant;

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

/// What a snapshot may read, or a commit change.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Scope {
    Database,
    Table(ObjectId),
}

impl Scope {
    /// Scopes with different tags have no table in common, unless one tag is zero.
    #[inline]
    fn tag(self) -> u8 {
        match self {
            Self::Database => 0,
            Self::Table(id) => 1 + (id.0 % u64::from(u8::MAX)) as u8,
        }
    }
}

/// Holds something for as long as a snapshot can see it.
pub(crate) trait Keeper: Send + Sync {
    /// Passes on or drops what was attached to `snapshot`, which has closed.
    fn release(self: Arc<Self>, clock: &Clock, snapshot: Timestamp);

    /// The size of what is attached to `snapshot`.
    fn kept_bytes(&self, snapshot: Timestamp) -> u64;
}

const IDLE: u64 = u64::MAX;

struct Open {
    since: Instant,
    keepers: Keepers,
    /// It is closed once this many more calls have closed it.
    shares: u32,
}

type Keepers = SmallVec<[Weak<dyn Keeper>; 1]>;

/// What was attached to a snapshot that has closed.
#[must_use]
pub(crate) struct Kept(Timestamp, Keepers);

impl Kept {
    /// This may take long, so the caller holds no lock.
    pub(crate) fn release(self, clock: &Clock) {
        for keeper in self.1.iter().filter_map(Weak::upgrade) {
            keeper.release(clock, self.0);
        }
    }
}

/// The open snapshots.
type Registry = BTreeMap<(Scope, Timestamp), Open>;

/// The newest open snapshot that may read `table`, among those of the timestamps `within`.
fn newest_reader(
    registry: &Registry,
    table: ObjectId,
    within: Range<Timestamp>,
) -> Option<(Scope, Timestamp)> {
    let newest = |scope| {
        let (&(found, timestamp), _) = registry.range(..(scope, within.end)).next_back()?;
        (found == scope && timestamp >= within.start).then_some((scope, timestamp))
    };
    let both = [Scope::Database, Scope::Table(table)].map(newest);
    both.into_iter().flatten().max_by_key(|open| open.1)
}

pub(crate) struct Clock {
    /// Twice the timestamp, plus one while a snapshot is open. It changes under the registry's lock.
    word: CachePadded<AtomicU64>,
    /// The commits that are changing pages: a timestamp, and in the lowest byte a scope's tag.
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
    pub(crate) fn begin_changes(&self, scope: Scope) -> Changing<'_> {
        let mut backoff = Backoff::default();
        // The first cells come first, so that a snapshot has few to look at.
        let mut index = thread_index() & (thread_slots() - 1);
        loop {
            if self.cells_used.load(SeqCst) <= index {
                self.cells_used.fetch_max(index + 1, SeqCst);
            }
            let (cell, word) = (&self.cells[index], self.word.load(Relaxed));
            if cell
                .compare_exchange(
                    IDLE,
                    (word / 2) << 8 | u64::from(scope.tag()),
                    SeqCst,
                    Relaxed,
                )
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

    pub(crate) fn open_snapshot(&self, scope: Scope) -> Timestamp {
        let open = Open {
            since: Instant::now(),
            keepers: SmallVec::new(),
            shares: 1,
        };
        let timestamp = {
            let mut registry = self.registry.lock();
            let timestamp = Timestamp(self.word.load(Relaxed) / 2);
            registry.insert((scope, timestamp), open);
            self.word.store(2 * (timestamp.0 + 1) + 1, SeqCst);
            timestamp
        };
        store_load_order();
        let (tag, mut backoff) = (scope.tag(), Backoff::default());
        let is_seen = |commit: u64| {
            let may_overlap = tag == 0 || [0, tag].contains(&(commit as u8));
            commit >> 8 <= timestamp.0 && may_overlap
        };
        for cell in &self.cells[..self.cells_used.load(SeqCst)] {
            while is_seen(cell.load(SeqCst)) {
                backoff.wait();
            }
        }
        timestamp
    }

    /// Keeps an open snapshot so until the result too has closed it.
    pub(crate) fn share(self: &Arc<Self>, scope: Scope, timestamp: Timestamp) -> Share {
        let mut registry = self.registry.lock();
        (registry.entry((scope, timestamp))).and_modify(|open| open.shares += 1);
        Share {
            clock: Arc::clone(self),
            scope,
            timestamp,
            kept: None,
        }
    }

    /// Commits no longer save for the snapshot. The caller must release what it kept.
    pub(crate) fn close_snapshot(&self, scope: Scope, timestamp: Timestamp) -> Kept {
        let mut registry = self.registry.lock();
        let closed = match registry.entry((scope, timestamp)) {
            Entry::Occupied(open) if open.get().shares == 1 => Some(open.remove()),
            other => {
                other.and_modify(|open| open.shares -= 1);
                None
            }
        };
        if registry.is_empty() {
            self.word.store(self.word.load(Relaxed) & !1, Release);
        }
        drop(registry);
        Kept(
            timestamp,
            closed.map(|closed| closed.keepers).unwrap_or_default(),
        )
    }

    /// The newest open snapshot that may read `table`, among those of the timestamps `within`.
    pub(crate) fn newest_reader(
        &self,
        table: ObjectId,
        within: Range<Timestamp>,
    ) -> Option<Timestamp> {
        newest_reader(&self.registry.lock(), table, within).map(|open| open.1)
    }

    /// As [`Clock::newest_reader`]. Unless that is `served` or older, `keeper` is attached to it.
    pub(crate) fn attach(
        &self,
        keeper: &Arc<impl Keeper + 'static>,
        (table, within): (ObjectId, Range<Timestamp>),
        served: Option<Timestamp>,
    ) -> Option<Timestamp> {
        let mut registry = self.registry.lock();
        let newest = newest_reader(&registry, table, within)?;
        if Some(newest.1) > served {
            let keeper: Weak<_> = Arc::downgrade(keeper);
            registry.get_mut(&newest)?.keepers.push(keeper);
        }
        Some(newest.1)
    }

    pub(crate) fn stats(&self) -> SnapshotStats {
        let registry = self.registry.lock();
        let oldest = registry.values().map(|open| open.since).min();
        let keepers = Vec::from_iter(registry.iter().flat_map(|(&(_, timestamp), open)| {
            (open.keepers.iter()).map(move |keeper| (timestamp, Weak::clone(keeper)))
        }));
        let open = registry.len() as u64;
        drop(registry);
        let bytes = |(timestamp, keeper): (_, Weak<dyn Keeper>)| {
            Some(keeper.upgrade()?.kept_bytes(timestamp))
        };
        SnapshotStats {
            open,
            oldest_age: oldest.map(|since| since.elapsed()).unwrap_or_default(),
            kept_bytes: keepers.into_iter().filter_map(bytes).sum(),
        }
    }
}

/// Keeps a snapshot open, and does not keep its database open.
pub(crate) struct Share {
    clock: Arc<Clock>,
    scope: Scope,
    timestamp: Timestamp,
    kept: Option<Kept>,
}

impl Share {
    /// Closes it, and leaves the release of what it kept until it is dropped.
    pub(crate) fn close_early(&mut self) {
        (self.kept).get_or_insert_with(|| self.clock.close_snapshot(self.scope, self.timestamp));
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.close_early();
        if let Some(kept) = self.kept.take() {
            kept.release(&self.clock);
        }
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
