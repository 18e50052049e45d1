//! The rows and indexes of a table. Clearing or loading a table gives it a new version, and the old
//! one lives on for the snapshots that still read it.

use super::history::History;
use super::rows::{Counted, Rows};
use super::secondary::Secondary;
use crate::concurrency::{Clock, Stamp, Timestamp};
use crate::error::Result;
use crate::format::{Change, IndexDefinition, StoredTable};
use crate::model::{Span, TableOptions};
use arc_swap::ArcSwap;
use crossbeam::utils::CachePadded;
use nought_indexes::{
    BTree, Direction, Heap, HeapTable, OpenClustered, Progress, RowBuffer, RowId, RowKeys, Source,
    Structure,
};
use nought_pagecache::{PageCache, Pages};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, Release};

/// A change to one row, and what follows from it for each index.
pub(crate) struct RowUpdate<'a> {
    pub(crate) key: &'a [u8],
    pub(crate) new: Option<&'a [u8]>,
    /// For each index, the row's entry before and after.
    pub(crate) entries: Vec<[Option<Vec<u8>>; 2]>,
}

impl<'a> RowUpdate<'a> {
    pub(crate) fn new(
        indexes: &[Arc<Secondary>],
        table: impl Fn() -> String,
        key: &'a [u8],
        old: Option<&[u8]>,
        new: Option<&'a [u8]>,
    ) -> Result<Self> {
        let entry = |index: &Secondary, value: Option<&[u8]>| {
            value.map_or(Ok(None), |value| index.entry(&table, key, value))
        };
        let entries = indexes
            .iter()
            .map(|index| Ok([entry(index, old)?, entry(index, new)?]));
        Ok(Self {
            key,
            new,
            entries: entries.collect::<Result<_>>()?,
        })
    }
}

pub(crate) struct Version {
    /// The timestamp at which this became the table's version.
    pub(crate) since: Timestamp,
    pub(crate) rows: Rows,
    /// The list changes only while the table's gate is closed.
    pub(crate) indexes: ArcSwap<Vec<Arc<Secondary>>>,
    pub(super) history: Arc<History>,
    count: CachePadded<AtomicU64>,
}

impl Version {
    /// Opens what a checkpoint stored, reading no page, or creates an empty version.
    pub(crate) fn open(
        cache: &Arc<PageCache>,
        options: TableOptions,
        stored: Option<&StoredTable>,
    ) -> Result<Self> {
        let pages =
            |owner: Option<_>| owner.map_or_else(|| cache.create(), |owner| cache.claim(owner));
        let (anchor, compression) = (
            stored.map(|stored| stored.anchor),
            options.compression.for_pages(),
        );
        let (index_pages, root) = (
            pages(anchor.map(|anchor| anchor.owner)),
            anchor.map(|anchor| anchor.root),
        );
        let (rows, open_history): (_, OpenClustered) = match options.kind.descriptor().structure {
            Structure::Keyless(open) => {
                let heap = Arc::new(Heap::open(
                    pages(stored.and_then(|stored| stored.heap)),
                    compression,
                ));
                let index = open(
                    index_pages,
                    root,
                    compression,
                    RowKeys::primary(Arc::clone(&heap)),
                )?;
                (Rows::Heap(HeapTable::new(heap, index)), BTree::open_boxed)
            }
            Structure::Clustered(open) => {
                (Rows::Clustered(open(index_pages, root, compression)?), open)
            }
        };
        let mut indexes = Vec::new();
        for index in stored.iter().flat_map(|stored| &stored.indexes) {
            indexes.push(Arc::new(Secondary::open(
                cache,
                &rows,
                index.definition.clone(),
                Some(index.anchor),
            )?));
        }
        Ok(Self {
            since: Timestamp::ORIGIN,
            rows,
            indexes: ArcSwap::from_pointee(indexes),
            history: History::new(cache, open_history),
            count: AtomicU64::new(stored.map_or(0, |stored| stored.rows)).into(),
        })
    }

    /// Fills an empty version from sorted rows, with full pages.
    pub(crate) fn build_rows(&self, rows: &mut dyn Source) -> Result<()> {
        let mut rows = Counted { rows, count: 0 };
        self.rows.store().build(&mut rows)?;
        self.count.store(rows.count, Relaxed);
        Ok(())
    }

    /// The pages of the rows and of their primary index.
    pub(crate) fn pages(&self) -> impl Iterator<Item = &Pages> {
        self.rows
            .heap()
            .map(Heap::pages)
            .into_iter()
            .chain([self.rows.store().pages()])
    }

    pub(crate) fn definitions(&self) -> Vec<IndexDefinition> {
        self.indexes
            .load()
            .iter()
            .map(|index| index.definition.clone())
            .collect()
    }

    pub(crate) fn count(&self) -> u64 {
        self.count.load(std::sync::atomic::Ordering::Acquire)
    }

    /// Whether a commit that the open snapshot of `timestamp` does not see has begun to change rows.
    pub(crate) fn has_changed_since(&self, timestamp: Timestamp) -> bool {
        self.history.since(timestamp).is_some()
    }

    /// Counts the rows that a whole commit has added.
    #[inline]
    pub(crate) fn add_to_count(&self, added: i64) {
        if added != 0 {
            self.count.fetch_add(added.cast_unsigned(), Release);
        }
    }

    /// Changes a locked row and its entries in `indexes`, and returns the count of rows added.
    ///
    /// A keyless index reads its keys from the rows. So an entry that changes is unlinked before its
    /// row is touched, and a row that moves is freed only when nothing points at it.
    #[inline]
    pub(crate) fn apply(
        &self,
        clock: &Clock,
        stamp: Stamp,
        indexes: &[Arc<Secondary>],
        update: &RowUpdate<'_>,
    ) -> Result<i64> {
        if stamp.saves {
            self.save(clock, stamp.timestamp, indexes, update)?;
        }
        let entries = || indexes.iter().zip(&update.entries);
        for (index, [old, new]) in entries() {
            old.as_ref()
                .filter(|_| old != new)
                .map_or(Ok(()), |old| index.unlink(old))?;
        }
        let Some(value) = update.new else {
            return Ok(-i64::from(self.rows.store().remove(update.key)?));
        };
        let (is_new, row, left_behind) = match &self.rows {
            Rows::Heap(table) => {
                let placed = table.place(update.key, value)?;
                (
                    placed.before.is_none(),
                    Some(placed.row),
                    placed.left_behind(),
                )
            }
            Rows::Clustered(store) => (store.put(update.key, value)?, None, None),
        };
        for (index, [old, new]) in entries() {
            let needs_link = old != new || (left_behind.is_some() && index.is_keyless());
            new.as_ref()
                .filter(|_| needs_link)
                .map_or(Ok(()), |new| index.link(new, row))?;
        }
        if let Some((heap, row)) = self.rows.heap().zip(left_behind) {
            heap.remove(row)?;
        }
        Ok(is_new.into())
    }

    /// Applies changes to a table without indexes, and returns the count of rows that they added.
    #[inline]
    pub(crate) fn apply_unindexed<'a>(
        &self,
        clock: &Clock,
        stamp: Stamp,
        changes: impl Iterator<Item = Change<'a>>,
    ) -> Result<i64> {
        let apply = |Change { key, value, .. }| {
            let update = RowUpdate {
                key,
                new: value,
                entries: Vec::new(),
            };
            self.apply(clock, stamp, &[], &update)
        };
        changes.map(apply).sum()
    }

    #[inline(never)]
    fn save(
        &self,
        clock: &Clock,
        timestamp: Timestamp,
        indexes: &[Arc<Secondary>],
        update: &RowUpdate<'_>,
    ) -> Result<()> {
        self.history.save(
            clock,
            timestamp,
            update.key,
            self.rows.get(update.key)?.as_deref(),
        )?;
        for (index, [old, new]) in indexes.iter().zip(&update.entries) {
            if let Some(old) = old {
                index.history.save(clock, timestamp, old, Some(&[]))?;
            }
            if let Some(new) = new.as_ref().filter(|_| old != new) {
                index.history.save(clock, timestamp, new, None)?;
            }
        }
        Ok(())
    }

    /// Removes up to `limit` rows from the front of `span` while no other writer runs, and returns
    /// their count. What remains to be removed is left in `span`.
    pub(crate) fn remove_front(
        &self,
        clock: &Clock,
        stamp: Stamp,
        span: &mut Span,
        limit: usize,
    ) -> Result<u64> {
        let (indexes, mut rows) = (self.indexes.load_full(), RowBuffer::with_limit(limit));
        let progress = (self.rows.store()).scan(span.keys(), Direction::Forward, &mut rows)?;
        let mut removed = 0;
        for (key, value) in rows.iter() {
            let update = RowUpdate::new(&indexes, String::new, key, Some(value), None)?;
            removed -= self.apply(clock, stamp, &indexes, &update)?;
        }
        match rows.last_key() {
            Some(last) if progress == Progress::Paused => span.pass(last, Direction::Forward),
            _ => span.make_empty(),
        }
        self.add_to_count(-removed);
        Ok(removed.cast_unsigned())
    }

    /// Moves a row to a fuller page while no other writer runs. Both copies yield the same keys, so
    /// readers notice nothing.
    pub(crate) fn move_row(&self, row: RowId) -> Result<()> {
        let Rows::Heap(table) = &self.rows else {
            return Ok(());
        };
        let mut pair = RowBuffer::default();
        table.keys().push_to(row, &mut pair)?;
        let ((key, value), copy) = (pair.get(0), Some(table.heap().copy_row(row)?));
        table.index().update(key, &mut |_| Ok(copy))?;
        for index in self
            .indexes
            .load()
            .iter()
            .filter(|index| index.is_keyless())
        {
            index
                .entry(String::new, key, value)?
                .map_or(Ok(()), |entry| index.link(&entry, copy))?;
        }
        Ok(table.heap().remove_moved(row)?)
    }
}
