//! What the sessions of one database share.
//!
//! nought creates and drops tables and indexes outside transactions, while SQL does so inside them.
//! A schema change is still atomic, because:
//!
//! 1. The catalog is an ordinary table, so it changes in the same commit as the rows. It alone says
//!    what exists.
//! 2. A nought table is created before the commit that names it, and dropped after the commit that
//!    stops naming it. A crash leaves at worst a table that nothing names.
//! 3. A nought index is a function of the rows, so it is right whenever it exists. A scan that finds
//!    none sorts the rows instead.
//!
//! `reconcile` drops the tables of (2), and builds and drops the indexes of (3). It runs after each
//! transaction that changed a schema, and at every open.

use crate::catalog::{Entry, TableId, slot_from_name, slot_name};
use crate::error::{IntoSql, from_nought, storage_error};
use crate::order;
use gluesql_core::error::Result;
use nought::{Db, Field, IndexOptions, Table};
use std::collections::HashMap;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};

pub(crate) struct Database {
    pub(crate) db: Db,
    pub(crate) catalog: Table,
    next_table: AtomicU64,
    /// Kept outside the transactions, so that sessions which append to one table do not conflict.
    next_row: Mutex<HashMap<TableId, u64>>,
    /// Held while reconciling, so that an older reading of the catalog never undoes a newer one.
    reconciling: Mutex<()>,
}

impl Database {
    /// No other `Database` may use `db`: its uncommitted tables would be taken for leftovers.
    pub(crate) fn open(db: Db) -> Result<Self> {
        let names = db.table_names().sql()?;
        let ids = Vec::from_iter(names.iter().filter_map(|name| TableId::from_name(name)));
        let next_table = ids.iter().map(|id| id.0.saturating_add(1)).max();
        let database = Self {
            catalog: db.table("sql.catalog").sql()?,
            db,
            next_table: AtomicU64::new(next_table.unwrap_or(0)),
            next_row: Mutex::default(),
            reconciling: Mutex::default(),
        };
        for entry in database.entries()? {
            if !ids.contains(&entry.id) {
                return Err(storage_error(format!(
                    "{:?}, which holds the rows of table {:?}, is missing; restore a backup",
                    entry.id.name(),
                    entry.schema.table_name
                )));
            }
        }
        database.reconcile(&ids);
        Ok(database)
    }

    fn entries(&self) -> Result<Vec<Entry>> {
        let pairs = self.catalog.iter();
        pairs.map(|pair| Entry::decode(&pair.sql()?.1)).collect()
    }

    pub(crate) fn create_rows(&self) -> Result<TableId> {
        let id = TableId(self.next_table.fetch_add(1, Ordering::Relaxed));
        self.db.table(&id.name()).sql()?;
        Ok(id)
    }

    pub(crate) fn rows(&self, id: TableId) -> Result<Table> {
        let table = self.db.open_table(&id.name()).sql()?;
        // Another session has dropped it since the transaction began.
        table.ok_or_else(|| from_nought(nought::Error::Conflict))
    }

    pub(crate) fn take_row_numbers(&self, id: TableId, count: usize) -> Result<Range<u64>> {
        let mut next_row = self.next_row.lock().unwrap_or_else(PoisonError::into_inner);
        let start = match next_row.get(&id) {
            Some(&next) => next,
            None => match self.rows(id)?.iter().keys().next_back() {
                Some(last) => order::decode_row_number(&last.sql()?)?.saturating_add(1),
                None => 0,
            },
        };
        let end = start.checked_add(count as u64);
        let end = end.ok_or_else(|| storage_error("the table has run out of row numbers"))?;
        next_row.insert(id, end);
        Ok(start..end)
    }

    /// Makes these tables agree with the catalog. No open transaction may have created any of them.
    ///
    /// A failure costs only space or speed until the next open, so it fails no statement.
    pub(crate) fn reconcile(&self, ids: &[TableId]) {
        if !ids.is_empty()
            && let Err(error) = self.try_to_reconcile(ids)
        {
            tracing::warn!(%error, "unused tables or unbuilt indexes are left for the next open");
        }
    }

    fn try_to_reconcile(&self, ids: &[TableId]) -> Result<()> {
        let _alone = self
            .reconciling
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let entries = self.entries()?;
        for id in ids {
            if let Some(entry) = entries.iter().find(|entry| entry.id == *id) {
                match_indexes(&self.rows(*id)?, entry).sql()?;
            } else {
                self.db.drop_table(&id.name()).sql()?;
                let mut next_row = self.next_row.lock().unwrap_or_else(PoisonError::into_inner);
                next_row.remove(id);
            }
        }
        Ok(())
    }
}

fn match_indexes(rows: &Table, entry: &Entry) -> nought::Result<()> {
    let is_used = |slot: &usize| entry.slots.get(*slot).is_some_and(Option::is_some);
    for index in rows.indexes()? {
        if slot_from_name(index.name()).is_some_and(|slot| !is_used(&slot)) {
            rows.drop_index(index.name())?;
        }
    }
    for slot in (0..entry.slots.len()).filter(is_used) {
        rows.create_index(&slot_name(slot), IndexOptions::new(Field::tuple(slot)))?;
    }
    Ok(())
}
