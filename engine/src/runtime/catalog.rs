//! The tables of an open database.

use crate::format::{ObjectId, StoredCatalog, StoredTable};
use crate::store::TableState;
use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

#[derive(Default)]
pub(crate) struct Catalog {
    by_name: BTreeMap<String, Arc<TableState>>,
    by_id: BTreeMap<ObjectId, Arc<TableState>>,
    /// Tables that snapshots may still read.
    dropped: Vec<Weak<TableState>>,
    last_id: u64,
}

impl Catalog {
    pub(super) fn new(last_id: u64) -> Self {
        Self {
            last_id,
            ..Self::default()
        }
    }

    pub(super) fn new_id(&mut self) -> ObjectId {
        self.last_id += 1;
        ObjectId(self.last_id)
    }

    /// Keeps `id` from being given out.
    pub(super) fn reserve(&mut self, id: ObjectId) {
        self.last_id = self.last_id.max(id.0);
    }

    /// Whether a table or an index has `id`.
    pub(super) fn has_id(&self, id: ObjectId) -> bool {
        let has_index = |table: &Arc<TableState>| {
            table
                .current()
                .is_ok_and(|version| version.definitions().iter().any(|index| index.id == id))
        };
        id.0 <= self.last_id && (self.by_id.contains_key(&id) || self.by_id.values().any(has_index))
    }

    pub(crate) fn named(&self, name: &str) -> Option<Arc<TableState>> {
        self.by_name.get(name).cloned()
    }

    pub(super) fn with_id(&self, id: ObjectId) -> Option<Arc<TableState>> {
        self.by_id.get(&id).cloned()
    }

    /// The tables in the order of their names.
    pub(crate) fn tables(&self) -> Vec<Arc<TableState>> {
        self.by_name.values().cloned().collect()
    }

    pub(super) fn add(&mut self, table: &Arc<TableState>) {
        self.reserve(table.id);
        self.by_name.insert(table.name(), Arc::clone(table));
        self.by_id.insert(table.id, Arc::clone(table));
    }

    pub(super) fn remove(&mut self, table: &Arc<TableState>) {
        self.by_name.remove(&table.name());
        self.by_id.remove(&table.id);
        if self.dropped.len() == self.dropped.capacity() {
            self.dropped.retain(|table| table.strong_count() > 0);
        }
        self.dropped.push(Arc::downgrade(table));
    }

    /// Makes every table, dropped or not, let go of the cache.
    pub(super) fn close(&mut self) {
        let dropped = self.dropped.drain(..).filter_map(|table| table.upgrade());
        for table in self.by_id.values().cloned().chain(dropped) {
            table.close();
        }
    }

    pub(super) fn rename(&mut self, table: &Arc<TableState>, name: &str) {
        self.by_name.remove(&table.name());
        table.name.store(Arc::new(name.to_owned()));
        self.add(table);
    }

    /// The catalog as a checkpoint stores it, with `instead` in place of the table of its id.
    pub(super) fn stored(&self, instead: Option<&StoredTable>) -> StoredCatalog {
        let stored =
            |table: &Arc<TableState>| match instead.filter(|instead| instead.id == table.id) {
                Some(instead) => Some(instead.clone()),
                None => table.current().ok().map(|version| table.stored(&version)),
            };
        StoredCatalog {
            last_id: self.last_id,
            tables: self.by_name.values().filter_map(stored).collect(),
        }
    }
}
