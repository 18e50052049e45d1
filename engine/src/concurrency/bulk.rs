//! Makes the readers of a table wait for a *bulk change*: a commit of very many rows, the removal of a
//! range, or a change of version. Snapshots do not wait for one when they begin, since it may be long,
//! but when they read its table.

use super::clock::{Clock, Scope, Stamp, Timestamp};
use nought_sync::{AtomicU64, Backoff};
use std::sync::atomic::Ordering::{Acquire, Release, SeqCst};

/// Those of one table, which come one at a time.
#[derive(Default)]
pub(crate) struct BulkChanges {
    /// Odd during one.
    count: AtomicU64,
    timestamp: AtomicU64,
}

impl BulkChanges {
    /// Stamps a bulk change of `tables`, and makes their readers wait for it until the guards are
    /// dropped. They are warned first, since the stamp is the moment at which the change takes effect.
    pub(crate) fn begin<'a>(
        tables: impl Iterator<Item = &'a Self>,
        clock: &Clock,
    ) -> (Stamp, Vec<BulkChange<'a>>) {
        let changes = Vec::from_iter(tables.map(|table| {
            table.timestamp.store(Timestamp::ORIGIN.0, Release);
            table.count.fetch_add(1, SeqCst);
            BulkChange(table)
        }));
        let stamp = clock.begin_changes(Scope::Database).stamp;
        for BulkChange(table) in &changes {
            table.timestamp.store(stamp.timestamp.0, Release);
        }
        (stamp, changes)
    }

    /// Waits for the one under way, if there is one and a reader at `timestamp` must see it.
    #[inline]
    pub(crate) fn wait(&self, timestamp: Timestamp) -> Seen {
        let (seen, mut backoff) = (self.count.load(SeqCst), Backoff::default());
        while seen % 2 == 1
            && self.timestamp.load(Acquire) <= timestamp.0
            && self.count.load(Acquire) == seen
        {
            backoff.wait();
        }
        Seen(seen.next_multiple_of(2))
    }

    /// Whether another has begun since. What that has changed reaches a reader through a latch, or a
    /// version that it loads, which orders this after it.
    #[inline]
    pub(crate) fn has_begun_since(&self, seen: Seen) -> bool {
        self.count.load(Acquire) != seen.0
    }
}

/// The bulk changes that a reader has waited for.
#[derive(Clone, Copy)]
pub(crate) struct Seen(u64);

pub(crate) struct BulkChange<'a>(&'a BulkChanges);

impl Drop for BulkChange<'_> {
    fn drop(&mut self) {
        self.0.count.fetch_add(1, Release);
    }
}
