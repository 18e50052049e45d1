//! The tables of an open database, and the cache that their pages live in.
//!
//! 1. No two tables have one name, and no id of a table or an index is ever given out twice.
//! 2. Pages whose owner no table names belong to a build that has not taken effect, or to a version
//!    that only snapshots still read. Opening frees them.
//! 3. Its lock is held only inside its own methods. Whoever changes it while others run has passed
//!    the gate of commits, so a checkpoint stores it as of its log position.

use super::base::NoRows;
use super::buffer::Policy;
use super::merged::Merged;
use super::row_cache::RowCache;
use super::secondary::Secondary;
use super::table::{SetAside, TableState};
use super::version::{Resources, Version};
use super::view::{Pairs, View};
use crate::concurrency::{Clock, Timestamp};
use crate::error::Result;
use crate::format::{IndexDefinition, ObjectId, StoredCatalog, StoredTable};
use crate::model::limits::ID_BOUND;
use crate::model::{Span, TableOptions};
use nought_coding::Compression;
use nought_indexes::{BTree, Sorter, Source};
use nought_pagecache::PageCache;
use parking_lot::Mutex;
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

pub(crate) struct Catalog {
    resources: Resources,
    /// The memory in which loads and index builds sort.
    sort_bytes: usize,
    tables: Mutex<Tables>,
}

#[derive(Default)]
struct Tables {
    by_name: BTreeMap<String, Arc<TableState>>,
    by_id: BTreeMap<ObjectId, Arc<TableState>>,
    /// Those that snapshots may still read.
    dropped: Vec<Weak<TableState>>,
    last_id: u64,
    last_drawn_id: u64,
}

impl Catalog {
    /// Opens the stored tables of the data file at `path`.
    pub(crate) fn open(
        cache: &Arc<PageCache>,
        is_forced: bool,
        sort_bytes: usize,
        path: &Path,
        stored: &StoredCatalog,
    ) -> Result<Self> {
        let named = BTreeSet::from_iter(stored.tables.iter().flat_map(|table| table.owners()));
        cache.keep_only(named);
        let catalog = Self {
            resources: Resources {
                cache: Arc::clone(cache),
                buffering: Policy::new(cache, is_forced),
                rows: RowCache::new(cache, is_forced),
            },
            sort_bytes,
            tables: Mutex::default(),
        };
        catalog.reserve(ObjectId(stored.last_id));
        catalog.draw_ids(stored.last_drawn_id);
        for stored in &stored.tables {
            let version = Version::open(&catalog.resources, stored.options, Some(stored))?;
            let table = TableState::new(stored.id, &stored.name, stored.options, version);
            if let Some(aside) = &stored.aside {
                let pages = cache.claim(aside.anchor.owner);
                *table.aside.lock() = Some(SetAside {
                    path: path.to_owned(),
                    offset: aside.offset,
                    reason: aside.reason.clone(),
                    records: BTree::open(pages, Some(aside.anchor.root), Compression::Auto)?,
                });
                table.is_aside.store(true, Relaxed);
            }
            catalog.add(&table);
        }
        Ok(catalog)
    }

    pub(crate) fn cache(&self) -> &Arc<PageCache> {
        &self.resources.cache
    }

    pub(crate) fn buffering(&self) -> &Policy {
        &self.resources.buffering
    }

    pub(crate) fn new_id(&self) -> ObjectId {
        let mut tables = self.tables.lock();
        tables.last_id += 1;
        ObjectId(tables.last_id)
    }

    /// Keeps `id` from being given out.
    pub(crate) fn reserve(&self, id: ObjectId) {
        let mut tables = self.tables.lock();
        tables.last_id = tables.last_id.max(id.0);
    }

    /// No user has drawn an id above this.
    pub(crate) fn last_drawn_id(&self) -> u64 {
        self.tables.lock().last_drawn_id
    }

    /// Takes the users' ids up to `last` to have been drawn.
    pub(crate) fn draw_ids(&self, last: u64) {
        let mut tables = self.tables.lock();
        tables.last_drawn_id = tables.last_drawn_id.max(last).min(ID_BOUND - 1);
    }

    /// Whether a table or an index has `id`.
    pub(crate) fn has_id(&self, id: ObjectId) -> bool {
        let has_index = |table: &Arc<TableState>| {
            table
                .current()
                .is_ok_and(|version| version.definitions().iter().any(|index| index.id == id))
        };
        let Tables { by_id, last_id, .. } = &*self.tables.lock();
        id.0 <= *last_id && (by_id.contains_key(&id) || by_id.values().any(has_index))
    }

    pub(crate) fn named(&self, name: &str) -> Option<Arc<TableState>> {
        self.tables.lock().by_name.get(name).cloned()
    }

    pub(crate) fn with_id(&self, id: ObjectId) -> Option<Arc<TableState>> {
        self.tables.lock().by_id.get(&id).cloned()
    }

    /// The tables in the order of their names.
    pub(crate) fn tables(&self) -> Vec<Arc<TableState>> {
        self.tables.lock().by_name.values().cloned().collect()
    }

    /// The names of the tables at one moment, sorted.
    pub(crate) fn names(&self) -> Vec<String> {
        self.tables.lock().by_name.keys().cloned().collect()
    }

    pub(crate) fn add(&self, table: &Arc<TableState>) {
        self.reserve(table.id);
        let mut tables = self.tables.lock();
        tables.by_name.insert(table.name(), Arc::clone(table));
        tables.by_id.insert(table.id, Arc::clone(table));
    }

    /// Drops a table, whose gate is closed. The snapshots that are open still read it.
    pub(crate) fn remove(&self, table: &Arc<TableState>, clock: &Clock) {
        let mut tables = self.tables.lock();
        tables.by_name.remove(&table.name());
        tables.by_id.remove(&table.id);
        if tables.dropped.len() == tables.dropped.capacity() {
            tables.dropped.retain(|table| table.strong_count() > 0);
        }
        tables.dropped.push(Arc::downgrade(table));
        drop(tables);
        table.replace(clock, None);
    }

    /// Takes the place of `old`, a follower's catalog of an earlier checkpoint, in one step for all
    /// readers. The handles of its tables go on with the rows that are here, and its snapshots keep
    /// theirs. `install` shows this catalog, which no one has used. To an open snapshot, a table that
    /// is made later is as `empty` gives it. Returns the tables that are gone.
    pub(crate) fn succeed(
        &self,
        old: &Self,
        clock: &Clock,
        mut empty: impl FnMut(&TableState) -> Result<Arc<TableState>>,
        install: impl FnOnce(),
    ) -> Result<Vec<Arc<TableState>>> {
        let mut pairs = Vec::new();
        for own in self.tables() {
            pairs.push((old.with_id(own.id).map_or_else(|| empty(&own), Ok)?, own));
        }
        let mut gone = old.tables();
        gone.retain(|table| self.with_id(table.id).is_none());
        let all = pairs.iter().map(|(kept, _)| kept).chain(&gone);
        let mut all = Vec::from_iter(all.map(|table| &**table));
        all.sort_by_key(|table| table.id);
        let mut dropped = old.tables.lock().dropped.clone();
        dropped.retain(|table| table.strong_count() > 0);
        dropped.extend(gone.iter().map(Arc::downgrade));
        self.tables.lock().dropped = dropped;

        old.cache().supersede();
        let closed = Vec::from_iter(all.iter().map(|table| table.gate.close()));
        let (stamp, changing) = TableState::begin_bulk_change(&all, clock);
        for (kept, own) in &pairs {
            kept.take_over(own, clock, stamp);
            self.add(kept);
        }
        (gone.iter()).for_each(|table| table.replace_at(clock, stamp, None));
        install();
        drop((changing, closed));
        if stamp.saves {
            old.cache().shrink();
        }
        Ok(gone)
    }

    pub(crate) fn rename(&self, table: &Arc<TableState>, name: &str) {
        let by_name = &mut self.tables.lock().by_name;
        by_name.remove(&table.name());
        table.name.store(Arc::new(name.to_owned()));
        by_name.insert(name.to_owned(), Arc::clone(table));
    }

    /// Makes every table, dropped or not, let go of the cache.
    pub(crate) fn close(&self) {
        let tables = self.tables.lock();
        let dropped = tables.dropped.iter().filter_map(Weak::upgrade);
        for table in tables.by_id.values().cloned().chain(dropped) {
            table.close();
        }
    }

    /// The catalog as a checkpoint stores it, with `instead` in place of the table of its id.
    pub(crate) fn stored(&self, instead: Option<&StoredTable>) -> StoredCatalog {
        let stored =
            |table: &Arc<TableState>| match instead.filter(|instead| instead.id == table.id) {
                Some(instead) => Some(instead.clone()),
                None => table.current().ok().map(|version| table.stored(&version)),
            };
        let tables = self.tables.lock();
        StoredCatalog {
            last_id: tables.last_id,
            last_drawn_id: tables.last_drawn_id,
            tables: tables.by_name.values().filter_map(stored).collect(),
        }
    }

    pub(crate) fn sorter(&self) -> Sorter {
        Sorter::new(self.cache(), self.sort_bytes)
    }

    /// An empty table, which is not yet in the catalog.
    pub(crate) fn new_table(
        &self,
        id: ObjectId,
        name: &str,
        options: TableOptions,
    ) -> Result<Arc<TableState>> {
        let version = Version::open(&self.resources, options, None)?;
        Ok(TableState::new(id, name, options, version))
    }

    /// Builds a version from sorted rows, on pages that no table owns yet.
    pub(crate) fn build_version(
        &self,
        table: &str,
        options: TableOptions,
        rows: &mut dyn Source,
        indexes: Vec<IndexDefinition>,
    ) -> Result<Version> {
        let version = Version::open(&self.resources, options, None)?;
        version.build_rows(rows)?;
        let indexes = (indexes.into_iter()).map(|index| self.build_index(table, &version, index));
        let indexes = indexes.collect::<Result<_>>()?;
        version.indexes.store(Arc::new(indexes));
        Ok(version)
    }

    /// An empty version with the same indexes.
    pub(crate) fn emptied(&self, table: &TableState) -> Result<Version> {
        let indexes = table.current()?.definitions();
        self.build_version(&table.name(), table.options, &mut NoRows, indexes)
    }

    /// A version with the sorted `rows`, and with `keeps_old` also the table's present rows under
    /// other keys. No one is changing those.
    pub(crate) fn loaded(
        &self,
        table: &TableState,
        rows: &mut dyn Source,
        keeps_old: bool,
    ) -> Result<Version> {
        let view = View::of_table(table, Timestamp::LATEST)?;
        let mut span = Span::default();
        if !keeps_old {
            span.make_empty();
        }
        let mut rows = Merged::new(Pairs::new(&view, span), rows);
        let built = self.build_version(&table.name(), table.options, &mut rows, view.definitions());
        rows.finish().and(built)
    }

    /// An index with no entries, which is not yet one of the version's.
    pub(crate) fn new_index(
        &self,
        version: &Version,
        definition: IndexDefinition,
    ) -> Result<Secondary> {
        Secondary::open(self.cache(), &version.base, definition, None)
    }

    /// Builds an index of rows that no one is changing. It is not yet one of the version's.
    pub(crate) fn build_index(
        &self,
        table: &str,
        version: &Version,
        definition: IndexDefinition,
    ) -> Result<Arc<Secondary>> {
        let index = self.new_index(version, definition)?;
        index.build(table, &version.base, self.sorter())?;
        Ok(Arc::new(index))
    }
}
