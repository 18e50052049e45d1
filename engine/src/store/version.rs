//! The rows and indexes of a table. Clearing or loading a table gives it a new version, and the old
//! one lives on for the snapshots that still read it.

use super::base::{Base, Counted};
use super::buffer::{Pattern, Policy, Sweep, Sweeper, WriteBuffer};
use super::history::History;
use super::row_cache::{Lookup, RowCache, VersionId};
use super::secondary::Secondary;
use crate::concurrency::{Clock, Stamp, Timestamp};
use crate::error::Result;
use crate::format::{Change, IndexDefinition, StoredBuffer, StoredTable};
use crate::model::{Key, Span, TableOptions};
use arc_swap::ArcSwap;
use nought_indexes::{
    BTree, Direction, Heap, HeapTable, OpenClustered, RowBuffer, RowId, RowKeys, Source, Structure,
};
use nought_pagecache::{PageCache, images_read_by_thread};
use std::sync::Arc;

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

/// What the versions of all tables share.
pub(crate) struct Resources {
    pub(crate) cache: Arc<PageCache>,
    pub(crate) buffering: Arc<Policy>,
    pub(crate) rows: Arc<RowCache>,
}

pub(crate) struct Version {
    /// The timestamp at which this became the table's version.
    pub(crate) since: Timestamp,
    pub(crate) base: Base,
    /// It has no runs while there are secondary indexes.
    pub(crate) buffer: WriteBuffer,
    sweeper: Sweeper,
    /// A run takes no longer keys than a B+-tree does.
    may_buffer: bool,
    row_cache: Arc<RowCache>,
    /// Without one, its rows are not cached.
    id: Option<VersionId>,
    /// The list changes only while the table's gate is closed.
    pub(crate) indexes: ArcSwap<Vec<Arc<Secondary>>>,
    pub(super) history: Arc<History>,
}

impl Version {
    /// Opens what a checkpoint stored, reading no page, or creates an empty version.
    pub(crate) fn open(
        resources: &Resources,
        options: TableOptions,
        stored: Option<&StoredTable>,
    ) -> Result<Self> {
        let cache = &resources.cache;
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
        let (base, open_history): (_, OpenClustered) = match options.kind.descriptor().structure {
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
                (Base::Heap(HeapTable::new(heap, index)), BTree::open_boxed)
            }
            Structure::Clustered(open) => {
                (Base::Clustered(open(index_pages, root, compression)?), open)
            }
        };
        let mut indexes = Vec::new();
        for index in stored.iter().flat_map(|stored| &stored.indexes) {
            indexes.push(Arc::new(Secondary::open(
                cache,
                &base,
                index.definition.clone(),
                Some(index.anchor),
            )?));
        }
        let empty = StoredBuffer::default();
        let (rows, buffer) = stored.map_or((0, &empty), |stored| (stored.rows, &stored.buffer));
        Ok(Self {
            since: Timestamp::ORIGIN,
            base,
            buffer: WriteBuffer::open(&resources.buffering, compression, rows, buffer)?,
            sweeper: Sweeper::default(),
            may_buffer: options.kind.may_buffer(),
            row_cache: Arc::clone(&resources.rows),
            id: resources.rows.new_version(),
            indexes: ArcSwap::from_pointee(indexes),
            history: History::new(cache, open_history),
        })
    }

    /// Fills an empty version from sorted rows, with full pages.
    pub(crate) fn build_rows(&self, rows: &mut dyn Source) -> Result<()> {
        let mut rows = Counted { rows, count: 0 };
        self.base.store().build(&mut rows)?;
        self.buffer.add_to_count(rows.count.cast_signed());
        Ok(())
    }

    pub(crate) fn definitions(&self) -> Vec<IndexDefinition> {
        self.indexes
            .load()
            .iter()
            .map(|index| index.definition.clone())
            .collect()
    }

    /// The exact count of rows. No commit and no sweep is under way.
    pub(crate) fn count(&self) -> Result<u64> {
        self.buffer.count(&self.base)
    }

    /// Its sweep, unless it has secondary indexes. Those point at rows that a sort would move.
    pub(crate) fn sweep(&self) -> Option<Sweep<'_>> {
        self.indexes.load().is_empty().then(|| self.parts())
    }

    #[inline]
    fn parts(&self) -> Sweep<'_> {
        Sweep {
            base: &self.base,
            buffer: &self.buffer,
            sweeper: &self.sweeper,
        }
    }

    /// Whether a row may be in the row cache as well as in its page.
    #[inline]
    pub(crate) fn caches_rows(&self) -> bool {
        self.row_cache.is_started()
    }

    /// Whether `key` is present. If so, its value replaces the contents of `value`.
    #[inline]
    pub(crate) fn read(&self, key: &[u8], value: Option<&mut Vec<u8>>) -> Result<bool> {
        match (self.id, value) {
            (Some(id), Some(value)) if self.row_cache.is_started() => {
                self.read_cached(id, key, value)
            }
            (_, value) => {
                let reads = images_read_by_thread();
                let is_found = self.buffer.get(&self.base, key, value)?;
                self.row_cache.note_get(images_read_by_thread() != reads);
                Ok(is_found)
            }
        }
    }

    #[inline(never)]
    fn read_cached(&self, id: VersionId, key: &[u8], value: &mut Vec<u8>) -> Result<bool> {
        let miss = match self.row_cache.get(id, key, value) {
            Lookup::Hit => return Ok(true),
            Lookup::Cold => None,
            Lookup::Wanted(miss) => Some(miss),
        };
        let is_found = self.buffer.get(&self.base, key, Some(value))?;
        if let Some(miss) = miss.filter(|_| is_found) {
            self.row_cache.offer(miss, id, key, value);
        }
        Ok(is_found)
    }

    #[inline]
    pub(crate) fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let mut value = Vec::new();
        Ok(self.read(key, Some(&mut value))?.then_some(value))
    }

    /// The value of a row that is about to change, and so is not worth caching.
    pub(crate) fn get_uncached(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let mut value = Vec::new();
        Ok((self.buffer.get(&self.base, key, Some(&mut value))?).then_some(value))
    }

    /// As [`WriteBuffer::scan`].
    #[inline]
    pub(crate) fn scan(
        &self,
        span: &Span,
        direction: Direction,
        rows: &mut RowBuffer,
    ) -> Result<Option<Key>> {
        let (reads, has_runs) = (images_read_by_thread(), self.buffer.has_runs());
        let reached = self.buffer.scan(&self.base, span, direction, rows)?;
        // The reads of runs say nothing of the heap.
        if !has_runs {
            self.parts()
                .note_scan(rows.len(), images_read_by_thread() - reads);
        }
        Ok(reached)
    }

    /// Whether a commit that the open snapshot of `timestamp` does not see has begun to change rows.
    pub(crate) fn has_changed_since(&self, timestamp: Timestamp) -> bool {
        self.history.since(timestamp).is_some()
    }

    /// Changes a locked row and its entries in `indexes`, and returns the count of rows that this is
    /// known to add.
    #[inline]
    pub(crate) fn apply(
        &self,
        clock: &Clock,
        stamp: Stamp,
        indexes: &[Arc<Secondary>],
        update: &RowUpdate<'_>,
        pattern: Pattern,
    ) -> Result<i64> {
        if stamp.saves {
            self.save(clock, stamp.timestamp, indexes, update)?;
        }
        let added = if !indexes.is_empty() {
            self.write_with_entries(indexes, update)?
        } else if self.may_buffer {
            self.buffer
                .write(&self.base, update.key, update.new, pattern)?
        } else {
            self.base.write(update.key, update.new)?
        };
        if let Some(id) = self.id.filter(|_| self.row_cache.is_started()) {
            self.row_cache.forget(id, update.key);
        }
        Ok(added)
    }

    /// A keyless index reads its keys from the rows. So an entry that changes is unlinked before its
    /// row is touched, and a row that moves is freed only when nothing points at it.
    fn write_with_entries(
        &self,
        indexes: &[Arc<Secondary>],
        update: &RowUpdate<'_>,
    ) -> Result<i64> {
        let entries = || indexes.iter().zip(&update.entries);
        for (index, [old, new]) in entries() {
            old.as_ref()
                .filter(|_| old != new)
                .map_or(Ok(()), |old| index.unlink(old))?;
        }
        let Some(value) = update.new else {
            return Ok(-i64::from(self.base.store().remove(update.key)?));
        };
        let (is_new, row, left_behind) = match &self.base {
            Base::Heap(table) => {
                let placed = table.place(update.key, value)?;
                (
                    placed.before.is_none(),
                    Some(placed.row),
                    placed.left_behind(),
                )
            }
            Base::Clustered(store) => (store.put(update.key, value)?, None, None),
        };
        for (index, [old, new]) in entries() {
            let needs_link = old != new || (left_behind.is_some() && index.is_keyless());
            new.as_ref()
                .filter(|_| needs_link)
                .map_or(Ok(()), |new| index.link(new, row))?;
        }
        if let Some((heap, row)) = self.base.heap().zip(left_behind) {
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
            self.apply(clock, stamp, &[], &update, Pattern::Any)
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
            self.get_uncached(update.key)?.as_deref(),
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
        let reached = (self.buffer).scan(&self.base, span, Direction::Forward, &mut rows)?;
        let mut removed = 0;
        for (key, value) in rows.iter() {
            let update = RowUpdate::new(&indexes, String::new, key, Some(value), None)?;
            removed -= self.apply(clock, stamp, &indexes, &update, Pattern::InOrder)?;
        }
        span.pass_all(reached.as_deref(), Direction::Forward);
        self.buffer.add_to_count(-removed);
        Ok(removed.cast_unsigned())
    }

    /// Moves a row to a fuller page while no other writer runs. Both copies yield the same keys, so
    /// readers notice nothing.
    pub(crate) fn move_row(&self, row: RowId) -> Result<()> {
        let Base::Heap(table) = &self.base else {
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
