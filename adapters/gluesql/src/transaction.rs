//! One SQL transaction's reads and writes of schemas and rows.

use crate::catalog::{Entry, TableId};
use crate::database::Database;
use crate::error::{IntoSql, storage_error};
use crate::order;
use crate::row::{self, Layout, Row};
use gluesql_core::data::{Key, Schema, Value};
use gluesql_core::error::{ExecuteError, Result, ValidateError};
use gluesql_core::store::RowIter;
use nought::{Table, Transaction};
use std::collections::HashSet;
use std::sync::Arc;

/// Every access to rows reads their table's entry first, so it conflicts with a change of schema.
pub(crate) struct SqlTransaction {
    pub(crate) tx: Transaction,
    pub(crate) database: Arc<Database>,
    /// A statement that fails after adding to this is half made.
    pub(crate) write_count: u64,
    changed: ChangedTables,
}

/// The tables whose entries a transaction has changed. However it ends, they are reconciled.
struct ChangedTables {
    database: Arc<Database>,
    ids: Vec<TableId>,
}

impl Drop for ChangedTables {
    fn drop(&mut self) {
        self.database.reconcile(&self.ids);
    }
}

impl SqlTransaction {
    pub(crate) fn begin(database: &Arc<Database>) -> Self {
        Self {
            tx: database.db.begin(),
            database: Arc::clone(database),
            write_count: 0,
            changed: ChangedTables {
                database: Arc::clone(database),
                ids: Vec::new(),
            },
        }
    }

    pub(crate) fn commit(self) -> Result<()> {
        let outcome = self.tx.commit();
        drop(self.changed);
        outcome.sql()
    }

    fn write(&mut self, table: &Table, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        match value {
            Some(value) => self.tx.insert(table, key, value).sql()?,
            None => self.tx.remove(table, key).sql()?,
        }
        self.write_count += 1;
        Ok(())
    }

    pub(crate) fn entry(&self, name: &str) -> Result<Option<Entry>> {
        let bytes = self.tx.get(&self.database.catalog, name).sql()?;
        bytes.as_deref().map(Entry::decode).transpose()
    }

    pub(crate) fn existing(&self, name: &str) -> Result<Entry> {
        let missing = || ExecuteError::TableNotFound(name.to_owned()).into();
        self.entry(name)?.ok_or_else(missing)
    }

    /// In the order of their names.
    pub(crate) fn entries(&self) -> Result<Vec<Entry>> {
        let pairs = self.tx.iter(&self.database.catalog);
        pairs.map(|pair| Entry::decode(&pair.sql()?.1)).collect()
    }

    fn write_entry(&mut self, entry: &Entry, bytes: Option<&[u8]>) -> Result<()> {
        self.changed.ids.push(entry.id);
        let catalog = self.database.catalog.clone();
        self.write(&catalog, entry.schema.table_name.as_bytes(), bytes)
    }

    pub(crate) fn put_entry(&mut self, entry: &Entry) -> Result<()> {
        self.write_entry(entry, Some(&entry.encode()?))
    }

    pub(crate) fn remove_entry(&mut self, entry: &Entry) -> Result<()> {
        self.write_entry(entry, None)
    }

    /// Creates the table, or gives it this schema.
    pub(crate) fn put_schema(&mut self, schema: &Schema) -> Result<()> {
        let Some(mut entry) = self.entry(&schema.table_name)? else {
            let id = self.database.create_rows()?;
            return self.put_entry(&Entry::new(id, schema));
        };
        if entry.set_schema(schema) {
            let rows = self.scan(&entry)?.collect::<Result<Vec<_>>>()?;
            self.put_rows(&entry, &rows)?;
        }
        self.put_entry(&entry)
    }

    pub(crate) fn get(&self, entry: &Entry, key: &Key) -> Result<Option<Vec<Value>>> {
        let table = self.database.rows(entry.id)?;
        let bytes = self.tx.get(&table, order::encode(key)).sql()?;
        let row = bytes.as_deref().map(row::decode).transpose()?;
        Ok(row.map(|(_, values)| values))
    }

    pub(crate) fn scan(&self, entry: &Entry) -> Result<RowIter<'static>> {
        let pairs = self.tx.iter(&self.database.rows(entry.id)?);
        Ok(Box::new(pairs.map(row::decode_pair)))
    }

    pub(crate) fn put_rows(&mut self, entry: &Entry, rows: &[Row]) -> Result<()> {
        let (table, layout) = (self.database.rows(entry.id)?, Layout::of(entry));
        // Encoded first, so that a row which an index refuses leaves nothing written.
        let values = rows.iter().map(|row| layout.encode(row));
        let values = values.collect::<Result<Vec<_>>>()?;
        for ((key, _), value) in rows.iter().zip(values) {
            self.write(&table, &order::encode(key), Some(&value))?;
        }
        Ok(())
    }

    /// Adds rows under their primary keys, or else under new row numbers.
    pub(crate) fn append(&mut self, entry: &Entry, rows: Vec<Vec<Value>>) -> Result<()> {
        let keys = match entry.primary_column() {
            Some(column) => self.new_primary_keys(entry, column, &rows)?,
            None => {
                let numbers = self.database.take_row_numbers(entry.id, rows.len())?;
                numbers.map(Key::U64).collect()
            }
        };
        self.put_rows(entry, &Vec::from_iter(keys.into_iter().zip(rows)))
    }

    fn new_primary_keys(
        &self,
        entry: &Entry,
        column: usize,
        rows: &[Vec<Value>],
    ) -> Result<Vec<Key>> {
        let (table, mut seen) = (self.database.rows(entry.id)?, HashSet::new());
        let new_key = |values: &Vec<Value>| {
            let missing = || storage_error("a row lacks its primary key");
            let key = Key::try_from(values.get(column).ok_or_else(missing)?)?;
            let bytes = order::encode(&key);
            if self.tx.contains_key(&table, &bytes).sql()? || !seen.insert(bytes) {
                return Err(ValidateError::DuplicateEntryOnPrimaryKeyField(key).into());
            }
            Ok(key)
        };
        rows.iter().map(new_key).collect()
    }

    pub(crate) fn remove_rows(&mut self, entry: &Entry, keys: &[Key]) -> Result<()> {
        let table = self.database.rows(entry.id)?;
        for key in keys {
            self.write(&table, &order::encode(key), None)?;
        }
        Ok(())
    }
}
