//! Bulk loads.

use super::Table;
use crate::error::{Error, Result};
use crate::lifecycle::LentSorter;
use crate::model::Durability;
use crate::store::Counted;
use nought_indexes::{Sorter, Source};
use std::fmt;

/// A load of at most this size may go through the log.
const LOGGED_BYTES: u64 = 1 << 20;

fn size_if_few(sorter: &Sorter) -> Option<u64> {
    let bytes = sorter.in_memory()?.size_bytes() as u64;
    (bytes <= LOGGED_BYTES).then_some(bytes)
}

/// Puts any amount of rows in a table, in any order and in bounded memory. The last value of a key
/// wins. The load is atomic and durable; dropping the loader abandons it.
///
/// The rows are sorted, and the table and its indexes are then built anew with full pages, while its
/// writers wait and its readers go on. So a load takes time in proportion to the whole table, unless
/// it is small enough to be an ordinary commit.
#[must_use = "a loader does nothing until it is committed"]
pub struct Loader {
    // Dropped first, while the database is still open.
    sorter: Option<LentSorter>,
    pub(crate) table: Table,
    /// Why the sorter may have lost rows.
    failure: Option<nought_pagecache::Error>,
}

impl Loader {
    pub(super) fn new(table: &Table) -> Self {
        let sorter = table
            .db
            .engine()
            .and_then(|engine| engine.sorters.lend(engine.catalog.sorter()));
        Self {
            sorter: sorter.ok(),
            table: table.clone(),
            failure: None,
        }
    }

    fn usable(&self) -> Result<&LentSorter> {
        self.table.db.engine()?.log.writable()?;
        self.failure
            .clone()
            .map_or(Ok(()), |error| Err(Error::from(error)))?;
        self.sorter.as_ref().ok_or(Error::Closed)
    }

    /// Adds a row. One that is over a limit is refused, and the load can go on without it.
    pub fn insert(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        let (key, value) = (key.as_ref(), value.as_ref());
        let sorter = self.usable()?;
        self.table.state.check_limits(key, value)?;
        for index in self.table.state.current()?.indexes.load().iter() {
            index.fields(|| self.table.name(), key, value)?;
        }
        Ok(sorter
            .push(key, value)
            .inspect_err(|error| self.failure = Some(error.clone()))?)
    }

    /// Adds the rows to the table, replacing those with the same keys.
    pub fn commit(self) -> Result<()> {
        self.commit_and_count().map(drop)
    }

    /// Commits as [`Loader::commit`] does, and returns the count of different keys that the loader
    /// was given. It falls short of the count of inserts by the keys that were repeated.
    pub fn commit_and_count(self) -> Result<u64> {
        let sorter = self.usable()?.take()?;
        let present = self.table.len()?;
        let in_memory = sorter.in_memory();
        if in_memory.is_some_and(|rows| rows.is_empty()) {
            return self.table.db.flush().map(|()| 0);
        }
        let is_small = in_memory.is_some_and(|rows| (rows.len() as u64) < present);
        let few_bytes = size_if_few(&sorter);
        let mut rows = Counted {
            rows: &mut sorter.finish()?,
            count: 0,
        };
        let Table { db, state } = &self.table;
        if is_small {
            let mut batch = db.batch();
            batch.writes.is_load = true;
            while let Some((key, value)) = rows.next()? {
                batch.insert(&self.table, key, value);
            }
            batch.commit_with(Durability::Synced)?;
        } else {
            db.engine()?
                .schema
                .load(state, (&mut rows, few_bytes), true)?;
        }
        Ok(rows.count)
    }

    /// Makes the rows the table's only ones.
    pub fn replace(self) -> Result<()> {
        let sorter = self.usable()?.take()?;
        let Table { db, state } = &self.table;
        let few_bytes = size_if_few(&sorter);
        (db.engine()?.schema).load(state, (&mut sorter.finish()?, few_bytes), false)
    }
}

impl fmt::Debug for Loader {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_tuple("Loader")
            .field(&self.table.name())
            .finish()
    }
}
