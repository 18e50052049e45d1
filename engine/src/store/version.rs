//! The rows and indexes of a table. Clearing or loading a table gives it a new version, and the old
//! one lives on for the snapshots that still read it.

use super::base::{Base, Counted};
use super::buffer::{Pattern, Policy, Presence, Sweep, Sweeper, WriteBuffer};
use super::copies::is_large;
use super::entry::{entries_of, entry_of};
use super::history::{History, Saving, Trees};
use super::refiling::{Effect, Refiled, Refiling};
use super::row_cache::{Lookup, RowCache, VersionId};
use super::secondary::Secondary;
use crate::concurrency::{Clock, Stamp, Timestamp};
use crate::error::Result;
use crate::format::{Change, IndexDefinition, ObjectId, StoredBuffer, StoredTable};
use crate::model::{Key, Span, TableOptions};
use arc_swap::ArcSwap;
use nought_indexes::{
    BTree, Direction, Heap, HeapTable, OpenClustered, RowBuffer, RowId, RowKeys, Source, Structure,
};
use nought_pagecache::{PAGE_SIZE, PageCache, images_read_by_thread};
use std::sync::Arc;
use std::sync::atomic::Ordering::Acquire;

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
                Some(index),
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
            history: History::new(Trees {
                cache: Arc::clone(cache),
                open: open_history,
            }),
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

    /// The size of its rows and indexes, before compression.
    pub(crate) fn size_bytes(&self) -> u64 {
        let indexes = self.indexes.load();
        let pages = (self.base.pages()).chain(indexes.iter().flat_map(|index| index.all_pages()));
        let runs = self.buffer.map_pages(|pages| pages.count());
        pages.map(|pages| pages.count()).chain(runs).sum::<u64>() * PAGE_SIZE as u64
    }

    /// The exact count of rows. No commit is under way.
    pub(crate) fn count(&self) -> Result<u64> {
        let _no_sweep = self.buffer.has_runs().then(|| self.parts().turn());
        self.buffer.count(&self.base)
    }

    /// The count of rows that an open snapshot sees, if all writes before it have been counted.
    pub(super) fn rows_at(&self, timestamp: Timestamp) -> u64 {
        self.history
            .rows_at(timestamp, || self.buffer.known_count())
    }

    /// Counts the rows that a commit has added. It gives its timestamp if a snapshot may not see it.
    #[inline]
    pub(crate) fn add_rows(&self, unseen: Option<Timestamp>, added: i64) {
        let count = || self.buffer.add_to_count(added);
        match unseen.filter(|_| added != 0) {
            Some(timestamp) => self.history.add_rows(timestamp, added, count),
            None => count(),
        }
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

    /// What a commit to this version of `table` needs in order to save, if any snapshot wants that.
    #[inline]
    pub(crate) fn saving<'a>(
        &self,
        clock: &'a Clock,
        stamp: Stamp,
        table: ObjectId,
    ) -> Option<Saving<'a>> {
        Saving::of(clock, stamp, table, self.since)
    }

    /// Changes a locked row, and its entries as `refiled` says for each of `indexes`. Returns the
    /// count of rows that this is known to add.
    #[inline(always)]
    pub(crate) fn apply(
        &self,
        saving: Option<Saving<'_>>,
        (key, new): (&[u8], Option<&[u8]>),
        (indexes, refiled): (&[Arc<Secondary>], &[Refiled<'_>]),
        pattern: Pattern,
    ) -> Result<i64> {
        let presence = match saving {
            Some(saving) => self.save(saving, key, indexes, refiled)?,
            None => Presence::Unneeded,
        };
        let added = if !indexes.is_empty() {
            self.write_with_entries(key, new, indexes, refiled)?
        } else if self.may_buffer {
            (self.buffer).write(&self.base, key, new, (pattern, presence))?
        } else {
            self.base.write(key, new)?
        };
        if let Some(id) = self.id.filter(|_| self.row_cache.is_started()) {
            self.row_cache.forget(id, key);
        }
        Ok(added)
    }

    /// As [`Version::apply`], for a change that is already logged, and so cannot be refused.
    pub(crate) fn apply_logged(
        &self,
        saving: Option<Saving<'_>>,
        (key, new): (&[u8], Option<&[u8]>),
        pattern: Pattern,
    ) -> Result<i64> {
        let (indexes, mut refiling) = (self.indexes.load(), Refiling::default());
        let read_old = || self.get_uncached(key);
        refiling.push((String::new, &indexes), (key, new), Some(read_old))?;
        let refiled = refiling.rows(indexes.len()).next().unwrap_or_default();
        self.apply(saving, (key, new), (&indexes, &refiled), pattern)
    }

    /// A keyless index reads its keys from the rows. So an entry that changes is unlinked before its
    /// row is touched, and a row that moves is freed only when nothing points at it.
    fn write_with_entries(
        &self,
        key: &[u8],
        new: Option<&[u8]>,
        indexes: &[Arc<Secondary>],
        refiled: &[Refiled<'_>],
    ) -> Result<i64> {
        for (index, refiled) in indexes.iter().zip(refiled) {
            for (field, _) in (refiled.fields()).filter(|&(_, effect)| effect == Effect::Removed) {
                index.unlink(&entry_of(field, key))?;
            }
            new.map_or(Ok(()), |value| index.copy_if_large(key, value, refiled.new))?;
        }
        let (added, row, left_behind) = match (&self.base, new) {
            (Base::Heap(table), Some(value)) => {
                let placed = table.place(key, value)?;
                (
                    placed.before.is_none().into(),
                    Some(placed.row),
                    placed.left_behind(),
                )
            }
            (base, _) => (base.write(key, new)?, None, None),
        };
        for (index, refiled) in indexes.iter().zip(refiled) {
            let must_follow = left_behind.is_some() && index.is_keyless();
            for (field, effect) in refiled.fields() {
                if effect == Effect::Added || (effect == Effect::Kept && must_follow) {
                    index.link(&entry_of(field, key), row)?;
                }
            }
            if !new.is_some_and(is_large) {
                index.copies.remove(key)?;
            }
        }
        if let Some((heap, row)) = self.base.heap().zip(left_behind) {
            heap.remove(row)?;
        }
        Ok(added)
    }

    /// Applies changes to a table without indexes, and returns the count of rows that they added.
    #[inline]
    pub(crate) fn apply_unindexed<'a>(
        &self,
        saving: Option<Saving<'_>>,
        changes: impl Iterator<Item = Change<'a>>,
    ) -> Result<i64> {
        let apply =
            |Change { key, value, .. }| self.apply(saving, (key, value), (&[], &[]), Pattern::Any);
        changes.map(apply).sum()
    }

    #[inline(never)]
    fn save(
        &self,
        saving: Saving<'_>,
        key: &[u8],
        indexes: &[Arc<Secondary>],
        refiled: &[Refiled<'_>],
    ) -> Result<Presence> {
        // A snapshot takes its count of rows from what later commits have added.
        let mut presence = Presence::Needed;
        self.history.save(saving, key, || {
            let old = self.get_uncached(key)?;
            presence = Presence::Known(old.is_some());
            Ok(old)
        })?;
        for (index, refiled) in indexes.iter().zip(refiled) {
            let Some(saving) = saving.for_index(Timestamp(index.since.load(Acquire))) else {
                continue;
            };
            for (field, effect) in refiled.fields() {
                let old = || Ok((effect != Effect::Added).then(Vec::new));
                index.history.save(saving, &entry_of(field, key), old)?;
            }
        }
        Ok(presence)
    }

    /// Removes up to `limit` rows from the front of `span` while no other writer runs, and returns
    /// their count. What remains to be removed is left in `span`.
    pub(crate) fn remove_front(
        &self,
        saving: Option<Saving<'_>>,
        span: &mut Span,
        limit: usize,
    ) -> Result<u64> {
        let mut rows = RowBuffer::for_keys(limit);
        let reached = (self.buffer).scan(&self.base, span, Direction::Forward, &mut rows)?;
        let mut removed = 0;
        for (key, _) in rows.iter() {
            removed -= self.apply_logged(saving, (key, None), Pattern::InOrder)?;
        }
        span.pass_all(reached.as_deref(), Direction::Forward);
        self.add_rows(saving.map(Saving::timestamp), -removed);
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
            let fields = index.fields(String::new, key, value)?;
            entries_of(&fields, key).try_for_each(|entry| index.link(&entry, copy))?;
        }
        Ok(table.heap().remove_moved(row)?)
    }
}
