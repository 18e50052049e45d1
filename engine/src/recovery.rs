//! Replays the log. It takes no locks. At an open it has the database to itself, and so saves no
//! history; a follower that has readers gives it a stamp for each record.
//!
//! If a table's pages turn out to be damaged, that table is set aside and the others go on. The
//! records for it are kept, so that salvage can apply them to the rows that it rescues.

use crate::commit::{ParallelApply, Plan, REMOVAL_STEP, Target};
use crate::concurrency::{Clock, Stamp, Timestamp};
use crate::error::{Error, Result};
use crate::format::{ChangeParts, IndexDefinition, ObjectId, Record, RowChanges, Superblock};
use crate::model::Span;
use crate::store::{Catalog, Logged, Need, Pattern, TableState};
use nought_coding::Malformed;
use nought_indexes::{BTree, Direction, KeyRange, RowBuffer, Store};
use nought_wal::Records;
use smallvec::SmallVec;
use std::sync::Arc;
use std::thread::Builder;

const NO_SNAPSHOTS: Stamp = Stamp {
    timestamp: Timestamp::ORIGIN,
    saves: false,
};

/// Small records of rows are applied together up to this size, as one large commit would be.
const GATHERED_BYTES: usize = 1 << 20;

type Tables = SmallVec<[Arc<TableState>; 8]>;

/// Records of rows, end to end, and the tables that they name.
#[derive(Default)]
struct Gathered {
    changes: Vec<u8>,
    tables: Tables,
}

/// Why a record could not be replayed.
pub(crate) enum Fault {
    /// The record makes no sense.
    Record(Malformed),
    Other(Error),
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::Other(error)
    }
}

impl Fault {
    pub(crate) fn in_last_of(self, records: &impl Records) -> Error {
        match self {
            Self::Other(error) => error,
            Self::Record(Malformed(reason)) => {
                let (path, offset) = records.location();
                Error::corrupt(path, offset, reason)
            }
        }
    }
}

pub(crate) const STALE: &str =
    "a record is newer than the checkpoint, so the superblocks are stale";

/// Whether `record` tells of a change that replay from `checkpoint` cannot repeat.
pub(crate) fn is_beyond(record: &Record<'_>, checkpoint: &Superblock) -> bool {
    matches!(*record, Record::Published { sequence, .. } if sequence > checkpoint.sequence)
}

fn malformed_record<T>(reason: &'static str) -> Result<T, Fault> {
    Err(Fault::Record(Malformed(reason)))
}

pub(crate) struct Replay<'a> {
    pub(crate) catalog: &'a Catalog,
    pub(crate) clock: &'a Clock,
    pub(crate) parallel: &'a ParallelApply,
    /// That of the bulk change within which it replays, if the tables have readers.
    pub(crate) stamp: Option<Stamp>,
}

impl Replay<'_> {
    /// Replays with the help of the threads that apply large commits and clean the cache.
    pub(crate) fn run_in_parallel(
        &self,
        reader: &mut impl Records,
        from: &Superblock,
    ) -> Result<u64> {
        /// Holds the way to stop a thread, so that none outlives a panic either.
        struct StopOnDrop<F: Fn()>(F);
        impl<F: Fn()> Drop for StopOnDrop<F> {
            fn drop(&mut self) {
                self.0();
            }
        }
        let cache = self.catalog.cache();
        std::thread::scope(|scope| {
            let worker = Builder::new().spawn_scoped(scope, || self.parallel.serve(self.clock));
            let _worker = worker.map(|_| StopOnDrop(|| self.parallel.stop()));
            let cleaner = Builder::new().spawn_scoped(scope, || cache.run_cleaner());
            let _cleaner = cleaner.map(|_| StopOnDrop(|| cache.stop_cleaner()));
            self.run(reader, from, |_| true)
        })
    }

    /// Shows each record to `admit`, and applies it if that agrees. Returns the count of records.
    pub(crate) fn run(
        &self,
        reader: &mut impl Records,
        from: &Superblock,
        mut admit: impl FnMut(&Record<'_>) -> bool,
    ) -> Result<u64> {
        let (mut count, mut gathered) = (0, Gathered::default());
        let ending = loop {
            let bytes = match reader.next_record() {
                Ok(Some(bytes)) => bytes,
                Ok(None) => break Ok(count),
                Err(error) => break Err(error.into()),
            };
            self.catalog.cache().read_map()?;
            let replayed = match Record::decode(bytes) {
                Ok(record) if !admit(&record) => Ok(()),
                Ok(record) if is_beyond(&record, from) => malformed_record(STALE),
                Ok(Record::Rows(changes)) if bytes.len() < GATHERED_BYTES => {
                    self.gather(&mut gathered, changes)
                }
                Ok(record) => self
                    .replay_gathered(&mut gathered)
                    .map_err(Fault::Other)
                    .and_then(|()| self.replay_record(record)),
                Err(malformed) => Err(Fault::Record(malformed)),
            };
            match replayed {
                Ok(()) => count += 1,
                Err(Fault::Other(error)) => return Err(error),
                Err(malformed) => break Err(malformed.in_last_of(reader)),
            }
        };
        // Salvage keeps what came before any damage.
        self.replay_gathered(&mut gathered).and(ending)
    }

    fn gather(&self, gathered: &mut Gathered, changes: RowChanges<'_>) -> Result<(), Fault> {
        self.find_tables(changes, &mut gathered.tables)?;
        gathered.changes.extend_from_slice(changes.0);
        if gathered.changes.len() >= GATHERED_BYTES
            || gathered.tables.len() > gathered.tables.inline_size()
        {
            self.replay_gathered(gathered)?;
        }
        Ok(())
    }

    fn replay_gathered(&self, gathered: &mut Gathered) -> Result<()> {
        for table in gathered.tables.drain(..) {
            self.replay_on(&table, &Record::Rows(RowChanges(&gathered.changes)))?;
        }
        gathered.changes.clear();
        Ok(())
    }

    /// Adds the tables that `changes` name to `tables`, and checks the keys against their limits.
    fn find_tables(&self, changes: RowChanges<'_>, tables: &mut Tables) -> Result<(), Fault> {
        for change in changes.iter() {
            let known = tables.iter().position(|table| table.id == change.table);
            if known.is_none() {
                tables.push(self.logged_table(change.table)?);
            }
            if change.key.len() > tables[known.unwrap_or(tables.len() - 1)].max_key() {
                return malformed_record("a record has a key that is too long");
            }
        }
        Ok(())
    }

    fn logged_table(&self, id: ObjectId) -> Result<Arc<TableState>, Fault> {
        self.catalog
            .with_id(id)
            .map_or_else(|| malformed_record("a record names no table"), Ok)
    }

    pub(crate) fn replay_record(&self, record: Record<'_>) -> Result<(), Fault> {
        let is_taken = |name, id| self.catalog.named(name).is_some_and(|table| table.id != id);
        match record {
            Record::Rows(changes) => {
                let mut tables = Tables::new();
                self.find_tables(changes, &mut tables)?;
                tables
                    .iter()
                    .try_for_each(|table| self.replay_on(table, &record))?;
            }
            Record::RemoveRange(id, _) | Record::Clear(id) => {
                self.replay_on(&self.logged_table(id)?, &record)?
            }
            Record::Series(records) => {
                (records.into_iter()).try_for_each(|record| self.replay_record(record))?
            }
            Record::DrawIds(last) => self.catalog.draw_ids(last),
            Record::Load { table, rows, .. } => {
                self.find_tables(rows, &mut Tables::new())?;
                match self.replay_on(&self.logged_table(table)?, &record) {
                    Err(Error::UniqueViolation { .. }) => {
                        return malformed_record(
                            "a record loads rows that an index does not allow",
                        );
                    }
                    replayed => replayed?,
                }
            }
            Record::CreateIndex(table, definition) => {
                self.create_index(&*self.logged_table(table)?, definition)?
            }
            Record::CreateTable(id, name, options) => {
                if is_taken(name, id) || self.catalog.has_id(id) {
                    return malformed_record("a record creates a table that exists");
                }
                self.catalog
                    .add(&self.catalog.new_table(id, name, options)?);
            }
            Record::RenameTable(id, name) if is_taken(name, id) => {
                return malformed_record("a record takes a name that is taken");
            }
            Record::RenameTable(id, name) => {
                let table = self.logged_table(id)?;
                self.catalog.rename(&table, name);
            }
            Record::DropTable(id) => self.catalog.remove(&self.logged_table(id)?, self.clock),
            Record::DropIndex { table, index } => self.logged_table(table)?.remove_index(index)?,
            Record::Published { .. } => {}
        }
        Ok(())
    }

    /// Builds an index again. A table that is damaged gets an empty one, for salvage to rebuild.
    fn create_index(&self, table: &TableState, definition: IndexDefinition) -> Result<(), Fault> {
        let version = table.current()?;
        let is_named = |other: &IndexDefinition| other.name == definition.name;
        if self.catalog.has_id(definition.id)
            || version.definitions().iter().any(is_named)
            || !definition.suits(table.options.kind)
        {
            return malformed_record("a record creates an index that cannot be");
        }
        self.catalog.reserve(definition.id);
        let built = table.check_valid().and_then(|()| {
            while let Some(sweep) = version.sweep().filter(|_| version.buffer.has_runs()) {
                sweep.step(&mut sweep.turn())?;
            }
            self.catalog
                .build_index(&table.name(), &version, definition.clone())
        });
        let index = match built {
            Ok(index) => index,
            Err(Error::UniqueViolation { .. } | Error::KeyTooLarge { .. }) => {
                return malformed_record("a record creates an index that its rows do not allow");
            }
            Err(error) => {
                drop(table.set_aside(error)?);
                Arc::new(self.catalog.new_index(&version, definition)?)
            }
        };
        Ok(table.add_index(self.clock, index)?)
    }

    fn apply_rows(&self, table: &TableState, changes: RowChanges<'_>) -> Result<()> {
        let (target, version) = (Target::new(table)?, table.current()?);
        if version.indexes.load().is_empty() || self.stamp.is_some() {
            Plan::new(&[target], ChangeParts(&[changes.0]), &[])?.apply(
                self.clock,
                self.parallel,
                self.stamp.unwrap_or(NO_SNAPSHOTS),
            )?;
            return keep_up(table);
        }
        // Gathered records may change a key twice, so each change is planned after the one before.
        for change in changes.iter().filter(|change| change.table == table.id) {
            let added = version.apply_logged(None, (change.key, change.value), Pattern::Any)?;
            version.buffer.add_to_count(added);
        }
        Ok(())
    }

    /// Applies what a record does to the rows of one table.
    fn replay_on(&self, table: &Arc<TableState>, record: &Record<'_>) -> Result<()> {
        let replace = |version| match self.stamp {
            Some(stamp) => table.replace_at(self.clock, stamp, Some(version)),
            None => table.replace(self.clock, Some(version)),
        };
        let applied = match *record {
            Record::Rows(changes) => self.apply_rows(table, changes),
            Record::RemoveRange(_, range) => {
                let mut span = Span::from(range).for_keys_up_to(table.max_key());
                table.check_valid().and_then(|()| {
                    while !span.is_empty() {
                        let version = table.current()?;
                        let saving = self
                            .stamp
                            .and_then(|it| version.saving(self.clock, it, table.id));
                        version.remove_front(saving, &mut span, REMOVAL_STEP)?;
                    }
                    step_if_due(table)
                })
            }
            Record::Load {
                keeps_old, rows, ..
            } => self
                .catalog
                .loaded(table, &mut Logged(rows), keeps_old)
                .map(replace),
            _ => return self.catalog.emptied(table).map(replace),
        };
        let Err(error) = applied else {
            return Ok(());
        };
        keep(&table.set_aside(error)?.records, table.id, record)
    }
}

/// Sweeps as far as the commits that are replayed have had to.
fn keep_up(table: &TableState) -> Result<()> {
    let version = table.current()?;
    if let Some(sweep) = version.sweep().filter(|_| version.buffer.take_review()) {
        while sweep.need() == Need::Overdue {
            sweep.step(&mut sweep.turn())?;
        }
    }
    Ok(())
}

/// Takes the step that the background thread would. Otherwise each removal of a range would pass
/// over all the waiting removals of those before it.
fn step_if_due(table: &TableState) -> Result<()> {
    match table.current()?.sweep() {
        Some(sweep) if sweep.need() >= Need::Due => sweep.step(&mut sweep.turn()),
        _ => Ok(()),
    }
}

/// Adds what `record` does to one table to that table's unapplied records.
fn keep(records: &BTree, table: ObjectId, record: &Record<'_>) -> Result<()> {
    let mut last = RowBuffer::with_limit(1);
    records.scan(KeyRange::ALL, Direction::Backward, &mut last)?;
    let last = last
        .last_key()
        .and_then(|key| key.try_into().ok())
        .map_or(0, u64::from_be_bytes);
    let bytes = match record {
        Record::Rows(changes) => {
            let mut own = Vec::new();
            changes
                .iter()
                .filter(|change| change.table == table)
                .for_each(|change| change.append_to(&mut own));
            own
        }
        other => other.encode(),
    };
    records.put(&last.saturating_add(1).to_be_bytes(), &bytes)?;
    Ok(())
}
