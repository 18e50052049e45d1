//! Changes to whole tables. Each closes the table's gate, so its writers wait. Its readers go on.
//!
//! 1. Creating, renaming and dropping are logged.
//! 2. A load or a new index is built on pages that no table owns yet. Should it never take effect,
//!    recovery finds an owner that the catalog does not name, and frees it.
//! 3. It takes effect through a checkpoint, whose cost depends on the other tables too. So if it is
//!    small beside those it is logged instead, and recovery builds it again.

use super::read_set::ReadSet;
use super::reservation::{Reservation, Reservations};
use super::sweep::sweep_within_gate;
use crate::checkpoint::Checkpointer;
use crate::concurrency::Clock;
use crate::error::{Error, Result};
use crate::format::{Change, IndexDefinition, Record, RowChanges};
use crate::model::limits::MAX_NAME;
use crate::model::{Durability, IndexOptions, TableOptions};
use crate::storage::CommitLog;
use crate::store::{Catalog, Logged, Need, TableState, Version};
use nought_indexes::{KeyRange, Source};
use parking_lot::Mutex;
use std::sync::Arc;

fn check_name(name: &str) -> Result<()> {
    if name.len() > MAX_NAME {
        return Err(Error::invalid(format!(
            "a name of {} bytes is over the limit of {MAX_NAME} bytes; shorten it",
            name.len()
        )));
    }
    Ok(())
}

pub(crate) struct Schema {
    catalog: Arc<Catalog>,
    clock: Arc<Clock>,
    log: Arc<CommitLog>,
    checkpointer: Arc<Checkpointer>,
    reservations: Arc<Reservations>,
    durability: Durability,
    /// Held for the whole of a change to the set of tables or to their names.
    names: Mutex<()>,
}

impl Schema {
    pub(crate) fn new(
        catalog: &Arc<Catalog>,
        clock: &Arc<Clock>,
        log: &Arc<CommitLog>,
        checkpointer: &Arc<Checkpointer>,
        reservations: &Arc<Reservations>,
        durability: Durability,
    ) -> Self {
        Self {
            catalog: Arc::clone(catalog),
            clock: Arc::clone(clock),
            log: Arc::clone(log),
            checkpointer: Arc::clone(checkpointer),
            reservations: Arc::clone(reservations),
            durability,
            names: Mutex::default(),
        }
    }

    /// Runs `work` while no table is created, renamed or dropped.
    pub(crate) fn with_names_fixed<T>(&self, work: impl FnOnce() -> T) -> T {
        let _names = self.names.lock();
        work()
    }

    fn log_change<T>(
        &self,
        tables: &[&TableState],
        record: Record<'_>,
        apply: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        self.log
            .log_and_apply(tables, &[&record.encode()], self.durability, apply)
    }

    /// Durably logs a build whose replay reads `size_bytes` of a table, and has `install` show it.
    fn log_build(
        &self,
        table: &TableState,
        record: Record<'_>,
        size_bytes: u64,
        install: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        self.log.check_files_in_place()?;
        (self.log).log_and_apply(&[table], &[&record.encode()], Durability::Synced, || {
            self.checkpointer.add_rebuilt_bytes(size_bytes);
            install()
        })
    }

    /// Waits for the transactions that have reserved rows of `table`.
    fn give_way(&self, table: &TableState) {
        let is_read = |reads: &_| ReadSet::depends_on(reads, table.id, KeyRange::ALL);
        let in_the_way = self.reservations.in_the_way(is_read);
        in_the_way.iter().for_each(Reservation::wait);
    }

    /// Opens a table, or creates it with `options`.
    pub(crate) fn open_or_create_table(
        &self,
        name: &str,
        options: TableOptions,
    ) -> Result<Arc<TableState>> {
        check_name(name)?;
        let existing = || self.catalog.named(name);
        if let Some(table) = existing() {
            return Ok(table);
        }
        let _names = self.names.lock();
        if let Some(table) = existing() {
            return Ok(table);
        }
        self.log.writable()?;
        let id = self.catalog.new_id();
        let table = self.catalog.new_table(id, name, options)?;
        // Snapshots that are older keep an empty version, so that nothing is saved for them.
        if self.clock.has_snapshots() {
            table.replace(&self.clock, Some(self.catalog.emptied(&table)?));
        }
        self.log_change(&[], Record::CreateTable(id, name, options), || {
            self.catalog.add(&table);
            Ok(table)
        })
    }

    /// Runs `work` on the table of this name, if there is one, with its gate closed.
    fn with_named<T>(
        &self,
        name: &str,
        work: impl FnOnce(&Arc<TableState>) -> Result<T>,
    ) -> Result<Option<T>> {
        loop {
            self.log.writable()?;
            let named = || self.catalog.named(name);
            let Some(table) = named() else {
                return Ok(None);
            };
            let _closed = table.gate.close();
            let _names = self.names.lock();
            if named().is_some_and(|now| Arc::ptr_eq(&now, &table)) {
                return work(&table).map(Some);
            }
        }
    }

    pub(crate) fn rename_table(&self, from: &str, to: &str) -> Result<()> {
        check_name(to)?;
        let renamed = self.with_named(from, |table| {
            if from != to && self.catalog.named(to).is_some() {
                let what =
                    format!("table {to:?} already exists; drop it first, or choose another name");
                return Err(Error::AlreadyExists { what });
            }
            self.log_change(&[], Record::RenameTable(table.id, to), || {
                self.catalog.rename(table, to);
                Ok(())
            })
        })?;
        renamed.ok_or_else(|| Error::NoSuchTable {
            table: from.to_owned(),
        })
    }

    pub(crate) fn drop_table(&self, name: &str) -> Result<bool> {
        (self.catalog.named(name)).inspect(|table| self.give_way(table));
        let dropped = self.with_named(name, |table| {
            // Freeing its pages takes long, so that is left until no other table waits for it.
            let version = Arc::clone(&*table.current()?);
            self.log_change(&[], Record::DropTable(table.id), || {
                self.catalog.remove(table, &self.clock);
                Ok((Arc::clone(table), version))
            })
        })?;
        let Some((table, version)) = dropped else {
            return Ok(false);
        };
        table.watchers.end();
        drop(version);
        self.checkpointer.release_memory();
        Ok(true)
    }

    /// Runs `work` while no one else writes to a valid table.
    fn exclusively<T>(
        &self,
        table: &TableState,
        work: impl FnOnce(&Arc<Version>) -> Result<T>,
    ) -> Result<T> {
        self.log.writable()?;
        let closed = table.gate.close();
        table.check_valid()?;
        let version = Arc::clone(&*table.current()?);
        let result = work(&version);
        drop((version, closed));
        self.checkpointer.after_commit();
        result
    }

    /// Gives a table the sorted `rows`, and with `keeps_old` also its present rows under other keys.
    /// They may be logged if they are few, and then come with their size.
    pub(crate) fn load(
        &self,
        table: &Arc<TableState>,
        (rows, few_bytes): (&mut dyn Source, Option<u64>),
        keeps_old: bool,
    ) -> Result<()> {
        self.give_way(table);
        let loaded = self.exclusively(table, |old| {
            let install = |version| {
                table.replace(&self.clock, Some(version));
                table.watchers.queue_load();
                Ok(())
            };
            let old_bytes = old.size_bytes();
            if !few_bytes.is_some_and(|bytes| self.checkpointer.may_rebuild(old_bytes + bytes)) {
                let version = self.catalog.loaded(table, rows, keeps_old)?;
                return (self.checkpointer).publish(&table.stored(&version), || install(version));
            }
            let mut record = Vec::new();
            while let Some((key, value)) = rows.next()? {
                let (table, value) = (table.id, Some(value));
                Change { table, key, value }.append_to(&mut record);
            }
            let rows = RowChanges(&record);
            let version = self.catalog.loaded(table, &mut Logged(rows), keeps_old)?;
            let record = Record::Load {
                table: table.id,
                keeps_old,
                rows,
            };
            self.log_build(table, record, old_bytes, || install(version))
        });
        table.watchers.wake();
        loaded
    }

    /// Opens an index if it exists with these options, or else builds it.
    pub(crate) fn create_index(
        &self,
        table: &TableState,
        name: &str,
        options: IndexOptions,
    ) -> Result<IndexDefinition> {
        check_name(name)?;
        options.field.validate().map_err(Error::invalid)?;
        let existing = |version: &Version| {
            let found = version
                .definitions()
                .into_iter()
                .find(|index| index.name == name)?;
            if found == IndexDefinition::new(found.id, name, &options, table.options.kind) {
                return Some(Ok(found));
            }
            let table = table.name();
            let what = format!(
                "index {name:?} of table {table:?} already exists with other options; drop it first, or choose another name"
            );
            Some(Err(Error::AlreadyExists { what }))
        };
        if let Some(found) = existing(&*table.current()?) {
            return found;
        }
        self.exclusively(table, |version| {
            if let Some(found) = existing(version) {
                return found;
            }
            let id = self.catalog.new_id();
            let definition = IndexDefinition::new(id, name, &options, table.options.kind);
            self.add_index(table, version, definition.clone())
                .map(|()| definition)
        })
    }

    fn add_index(
        &self,
        table: &TableState,
        version: &Version,
        definition: IndexDefinition,
    ) -> Result<()> {
        while version.buffer.has_runs() {
            sweep_within_gate(&self.log, table, version, Need::None)?;
            table.check_valid()?;
            self.checkpointer.after_commit();
        }
        let index = self
            .catalog
            .build_index(&table.name(), version, definition.clone())?;
        let size_bytes = version.size_bytes();
        if self.checkpointer.may_rebuild(size_bytes) {
            let record = Record::CreateIndex(table.id, definition);
            return self.log_build(table, record, size_bytes, || {
                table.add_index(&self.clock, index)
            });
        }
        let mut stored = table.stored(version);
        stored.indexes.push(index.stored());
        self.checkpointer
            .publish(&stored, || table.add_index(&self.clock, index))
    }

    pub(crate) fn drop_index(&self, table: &TableState, name: &str) -> Result<bool> {
        self.exclusively(table, |version| {
            let Some(index) = version
                .definitions()
                .into_iter()
                .find(|index| index.name == name)
            else {
                return Ok(false);
            };
            let record = Record::DropIndex {
                table: table.id,
                index: index.id,
            };
            self.log_change(&[table], record, || {
                table.remove_index(index.id).map(|()| true)
            })
        })
    }
}
