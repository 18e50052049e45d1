//! Changes to whole tables. Each closes the table's gate, so its writers wait. Its readers go on,
//! except beside the removal of a range.
//!
//! Creating, renaming, dropping and removing a range are logged. A load or a new index is built on
//! pages that no table owns yet, and takes effect through a checkpoint: if that never comes, recovery
//! finds an owner that the catalog does not name, and frees it.

use super::{Engine, outcome_unknown};
use crate::api::{IndexOptions, TableOptions};
use crate::concurrency::Epoch;
use crate::error::{Error, Result};
use crate::format::{IndexDefinition, ObjectId, Record};
use crate::limits::MAX_NAME;
use crate::range::Span;
use crate::store::{Merged, Nothing, Pairs, TableState, Version, View};
use nought_indexes::Source;
use std::sync::Arc;

/// The rows that a range removal takes between two chances for a checkpoint.
pub(super) const REMOVAL_STEP: usize = 1024;

/// A table's entry in [`Engine::removals`].
struct Listed<'a>(&'a Engine, ObjectId);

impl Drop for Listed<'_> {
    fn drop(&mut self) {
        self.0.removals.lock().remove(&self.1);
    }
}

fn check_name(name: &str) -> Result<()> {
    if name.len() > MAX_NAME {
        return Err(Error::invalid(format!(
            "a name of {} bytes is over the limit of {MAX_NAME} bytes; shorten it",
            name.len()
        )));
    }
    Ok(())
}

impl Engine {
    fn log_change<T>(
        &self,
        tables: &[&TableState],
        record: Record<'_>,
        apply: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        self.log_and_apply(tables, &record.encode(), self.options.durability, apply)
    }

    /// Builds a version from sorted rows, on pages that no table owns yet.
    pub(super) fn build_version(
        &self,
        table: &str,
        options: TableOptions,
        rows: &mut dyn Source,
        indexes: Vec<IndexDefinition>,
    ) -> Result<Version> {
        let version = Version::open(&self.cache, options, None)?;
        version.build_rows(rows)?;
        let indexes = indexes
            .into_iter()
            .map(|index| version.build_index(table, index, self.medium.sort_bytes));
        version
            .indexes
            .store(Arc::new(indexes.collect::<Result<_>>()?));
        Ok(version)
    }

    /// An empty version with the same indexes.
    pub(super) fn emptied(&self, table: &TableState) -> Result<Version> {
        self.build_version(
            &table.name(),
            table.options,
            &mut Nothing,
            table.current()?.definitions(),
        )
    }

    /// Opens a table, or creates it with `options`.
    pub(crate) fn open_or_create_table(
        &self,
        name: &str,
        options: TableOptions,
    ) -> Result<Arc<TableState>> {
        self.open_for_reading()?;
        check_name(name)?;
        let existing = || self.catalog.lock().named(name);
        if let Some(table) = existing() {
            return Ok(table);
        }
        let _names = self.names.lock();
        if let Some(table) = existing() {
            return Ok(table);
        }
        self.open_for_writing()?;
        let id = self.catalog.lock().new_id();
        let table = TableState::new(
            id,
            name,
            options,
            Version::open(&self.cache, options, None)?,
        );
        self.log_change(&[], Record::CreateTable(id, name, options), || {
            self.catalog.lock().add(&table);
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
            self.open_for_writing()?;
            let named = || self.catalog.lock().named(name);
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
            if from != to && self.catalog.lock().named(to).is_some() {
                let what =
                    format!("table {to:?} already exists; drop it first, or choose another name");
                return Err(Error::AlreadyExists { what });
            }
            self.log_change(&[], Record::RenameTable(table.id, to), || {
                self.catalog.lock().rename(table, to);
                Ok(())
            })
        })?;
        renamed.ok_or_else(|| Error::NoSuchTable {
            table: from.to_owned(),
        })
    }

    pub(crate) fn drop_table(&self, name: &str) -> Result<bool> {
        let dropped = self.with_named(name, |table| {
            // Freeing its pages takes long, so that is left until no other table waits for it.
            let version = Arc::clone(&*table.current()?);
            self.log_change(&[], Record::DropTable(table.id), || {
                self.forget_table(table);
                Ok(version)
            })
        })?;
        Ok(dropped.is_some())
    }

    pub(super) fn forget_table(&self, table: &Arc<TableState>) {
        self.catalog.lock().remove(table);
        table.replace(&self.clock, None);
    }

    /// Runs `work` while no one else writes to a sound table.
    fn alone<T>(
        &self,
        table: &TableState,
        work: impl FnOnce(&Arc<Version>) -> Result<T>,
    ) -> Result<T> {
        self.open_for_writing()?;
        let closed = table.gate.close();
        table.sound()?;
        let version = Arc::clone(&*table.current()?);
        let result = work(&version);
        drop((version, closed));
        self.after_commit();
        result
    }

    pub(crate) fn clear(&self, table: &Arc<TableState>) -> Result<()> {
        self.alone(table, |_| {
            let empty = self.emptied(table)?;
            self.log_change(&[table], Record::Clear(table.id), || {
                table.replace(&self.clock, Some(empty));
                Ok(())
            })
        })
    }

    /// Removes the rows in steps, between which a checkpoint may begin. That stores the table half
    /// done, and logs the record again, so that recovery finishes the removal.
    pub(crate) fn remove_range(&self, table: &TableState, mut span: Span) -> Result<u64> {
        self.alone(table, |version| {
            if span.is_empty() {
                return Ok(0);
            }
            let record = Record::RemoveRange(table.id, span.keys()).encode();
            let begin = || {
                self.removals.lock().insert(table.id, record.clone());
                Ok((Listed(self, table.id), table.begin_bulk_change(&self.clock)))
            };
            let (_listed, (stamp, _changing)) =
                self.log_and_apply(&[table], &record, self.options.durability, begin)?;
            // A simulation's tables are small, and it too must meet checkpoints between the steps.
            let step = if self.medium.has_threads {
                REMOVAL_STEP
            } else {
                8
            };
            let remove_all = || {
                let mut removed = 0;
                while !span.is_empty() {
                    self.after_commit();
                    let _no_checkpoint_begins = self.commits.enter();
                    let remove = || version.remove_front(&self.clock, stamp, &mut span, step);
                    removed += self.or_poison(&[table], remove)?;
                }
                Ok(removed)
            };
            self.or_poison(&[table], remove_all)
                .map_err(outcome_unknown)
        })
    }

    /// Gives a table the sorted `rows`, and with `keep_old` also its present rows under other keys.
    pub(crate) fn load(
        &self,
        table: &Arc<TableState>,
        rows: &mut dyn Source,
        keep_old: bool,
    ) -> Result<()> {
        self.alone(table, |old| {
            let view = View::of_table(table, Epoch::LATEST)?;
            let mut span = Span::default();
            if !keep_old {
                span.make_empty();
            }
            let mut rows = Merged::new(Pairs::new(&view, span), rows);
            let built =
                self.build_version(&table.name(), table.options, &mut rows, old.definitions());
            let version = rows.finish().and(built)?;
            self.publish(&table.stored(&version), || {
                table.replace(&self.clock, Some(version));
                Ok(())
            })
        })
    }

    /// Opens an index if it exists with these options, or else builds it.
    pub(crate) fn create_index(
        &self,
        table: &TableState,
        name: &str,
        options: IndexOptions,
    ) -> Result<IndexDefinition> {
        self.open_for_reading()?;
        check_name(name)?;
        options.field.validate().map_err(Error::invalid)?;
        let existing = |version: &Version| {
            let found = version
                .definitions()
                .into_iter()
                .find(|index| index.name == name)?;
            if found == options.definition(found.id, name, table.options.kind) {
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
        self.alone(table, |version| {
            if let Some(found) = existing(version) {
                return found;
            }
            let id = self.catalog.lock().new_id();
            let definition = options.definition(id, name, table.options.kind);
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
        let index = version.build_index(&table.name(), definition, self.medium.sort_bytes)?;
        let mut stored = table.stored(version);
        stored.indexes.push(index.stored());
        self.publish(&stored, || table.add_index(&self.clock, index))
    }

    pub(crate) fn drop_index(&self, table: &TableState, name: &str) -> Result<bool> {
        self.alone(table, |version| {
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
