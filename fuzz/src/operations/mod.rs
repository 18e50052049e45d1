//! Sequences of operations on every kind of table, against a model. Every answer must be right.

mod choices;
mod model;
mod transaction;

use crate::database::{KINDS, simulation};
use crate::input::Input;
use model::{Bytes, Change, IndexModel, Model, assert_yields};
use nought::testing::force_buffering;
use nought::{
    Compression, Db, Durability, Error, Field, IndexOptions, Kind, Options, Result, Snapshot,
    Table, TableOptions,
};
use nought_disk::SimDisk;
use std::collections::VecDeque;
use std::ops::Bound::Unbounded;

/// After a table of each kind comes one whose keys are too long for an index.
const LONG_KEYS: usize = KINDS.len();
const TABLES: usize = LONG_KEYS + 1;
const INDEX: &str = "front";

const MAX_STEPS: usize = 100;

/// The rows that the runs of one input may change. They are most of what it costs, since in a small
/// cache each sends pages through the codec. So few inputs get enough to split a keyless leaf.
const ROWS_IN_RUNS: [usize; 8] = [40, 40, 40, 40, 200, 200, 200, 3000];

const STEPS: [fn(&mut Run, &mut Input<'_>); 16] = [
    Run::change,
    Run::change,
    Run::change,
    Run::batch,
    Run::long_batch,
    Run::load,
    Run::remove_range,
    Run::get,
    Run::scan,
    Run::scan_index,
    Run::toggle_index,
    Run::snapshot,
    Run::step_transaction,
    Run::step_transaction,
    Run::compare_and_swap,
    Run::maintain,
];

struct Run {
    disk: SimDisk,
    options: Options,
    db: Db,
    tables: Vec<Table>,
    models: Vec<Model>,
    snapshots: VecDeque<(Snapshot, Vec<Model>)>,
    transaction: Option<transaction::Open>,
    commits: usize,
    rows_left: usize,
}

pub fn run(bytes: &[u8]) {
    let mut input = Input(bytes);
    let mut run = Run::new(&mut input);
    for _ in 0..MAX_STEPS {
        if input.is_empty() {
            break;
        }
        input.pick(&STEPS)(&mut run, &mut input);
    }
    run.verify();
}

fn apply(models: &mut [Model], changes: &[Change]) {
    for change in changes {
        models[change.table].apply(change);
    }
}

impl Run {
    fn new(input: &mut Input<'_>) -> Self {
        let seed = input.byte();
        let disk = SimDisk::new(seed.into());
        let options = Options::new()
            .cache_size(input.pick(&[4 << 20, 256 << 10, 48 << 10]))
            .log_limit(input.pick(&[4 << 20, 16 << 10]))
            .durability(Durability::Written);
        let options = if seed.is_multiple_of(4) {
            options
        } else {
            force_buffering(options)
        };
        let compression = input.pick(&[
            Compression::Auto,
            Compression::Fibonacci,
            Compression::Invariable,
            Compression::None,
        ]);
        let db = simulation(&disk).open(options.clone()).unwrap();
        let create = |(number, kind): (usize, Kind)| {
            let options = TableOptions::new().kind(kind).compression(compression);
            db.create_table(&number.to_string(), options).unwrap()
        };
        let kinds = KINDS.into_iter().chain([Kind::Cosb]);
        Self {
            tables: kinds.enumerate().map(create).collect(),
            models: vec![Model::default(); TABLES],
            snapshots: VecDeque::new(),
            transaction: None,
            commits: 0,
            rows_left: input.pick(&ROWS_IN_RUNS),
            disk,
            options,
            db,
        }
    }

    /// Makes `change` to the models, unless it breaks a unique index and so must have been refused.
    fn settle<T>(&mut self, outcome: Result<T>, change: impl FnOnce(&mut [Model])) -> Option<T> {
        let is_refused = matches!(outcome, Err(Error::UniqueViolation { .. }));
        let before = is_refused.then(|| self.models.clone());
        change(&mut self.models);
        let is_broken = self.models.iter().any(Model::repeats_a_unique_field);
        assert_eq!(is_refused, is_broken);
        if let Some(before) = before {
            self.models = before;
            return None;
        }
        self.commits += 1;
        Some(outcome.unwrap())
    }

    fn change(&mut self, input: &mut Input<'_>) {
        let change = input.change();
        let (table, model) = (&self.tables[change.table], &self.models[change.table]);
        let outcome = match &change.value {
            Some(value) => table.insert(&change.key, value),
            None => table.remove(&change.key).map(|was_present| {
                assert_eq!(was_present, model.get(&change.key).is_some());
            }),
        };
        self.settle(outcome, |models| apply(models, &[change]));
    }

    fn compare_and_swap(&mut self, input: &mut Input<'_>) {
        let change = input.change();
        let (table, present) = (
            &self.tables[change.table],
            self.models[change.table].get(&change.key),
        );
        let old = present.filter(|_| input.flag());
        let outcome = table.compare_and_swap(&change.key, old, change.value.as_deref());
        if old == present {
            let swapped = self.settle(outcome, |models| apply(models, &[change]));
            assert_ne!(swapped, Some(false));
        } else {
            assert!(!outcome.unwrap());
        }
    }

    fn commit(&mut self, changes: &[Change]) {
        let mut batch = self.db.batch();
        for Change { table, key, value } in changes {
            match value {
                Some(value) => batch.insert(&self.tables[*table], key, value),
                None => batch.remove(&self.tables[*table], key),
            }
        }
        self.settle(batch.commit(), |models| apply(models, changes));
    }

    fn batch(&mut self, input: &mut Input<'_>) {
        self.commit(&Vec::from_iter((0..input.below(8)).map(|_| input.change())));
    }

    fn run_of_changes(&mut self, table: usize, input: &mut Input<'_>) -> Vec<Change> {
        let changes = input.run_of_changes(table, self.rows_left);
        self.rows_left -= changes.len();
        changes
    }

    fn long_batch(&mut self, input: &mut Input<'_>) {
        let changes = self.run_of_changes(input.table(), input);
        self.commit(&changes);
    }

    fn load(&mut self, input: &mut Input<'_>) {
        let (table, replaces) = (input.table(), input.flag());
        let mut changes = self.run_of_changes(table, input);
        changes.retain(|change| change.value.is_some());
        let mut loader = self.tables[table].loader();
        for Change { key, value, .. } in &changes {
            loader.insert(key, value.as_ref().unwrap()).unwrap();
        }
        let outcome = match (replaces, changes.len()) {
            (true, 0) => self.tables[table].clear(),
            (true, _) => loader.replace(),
            (false, _) => loader.commit(),
        };
        self.settle(outcome, |models| {
            if replaces {
                models[table].rows = Default::default();
            }
            apply(models, &changes);
        });
    }

    fn remove_range(&mut self, input: &mut Input<'_>) {
        let table = input.table();
        let bounds = input.bounds(table);
        let doomed = self.models[table].within(&bounds).into_iter();
        let changes = Vec::from_iter(doomed.map(|(key, _)| Change {
            table,
            key,
            value: None,
        }));
        let outcome = self.tables[table].remove_range::<Bytes, _>(bounds);
        let count = self.settle(outcome, |models| apply(models, &changes));
        assert_eq!(count, Some(changes.len() as u64));
    }

    fn get(&mut self, input: &mut Input<'_>) {
        let table = input.table();
        let (key, handle, model) = (input.key(table), &self.tables[table], &self.models[table]);
        assert_eq!(handle.get(&key).unwrap().as_deref(), model.get(&key));
        assert_eq!(handle.len().unwrap(), model.rows.len() as u64);
        for (snapshot, models) in &self.snapshots {
            let found = snapshot.get(handle, &key).unwrap();
            assert_eq!(found.as_deref(), models[table].get(&key));
        }
    }

    /// One of the snapshots, or the present.
    fn moment(&self, input: &mut Input<'_>) -> (Snapshot, Vec<Model>) {
        let chosen = self.snapshots.get(input.below(4)).cloned();
        chosen.unwrap_or_else(|| (self.db.snapshot(), self.models.clone()))
    }

    fn scan(&mut self, input: &mut Input<'_>) {
        let ((snapshot, models), table) = (self.moment(input), input.table());
        let bounds = input.bounds(table);
        let rows = snapshot.range::<Bytes, _>(&self.tables[table], bounds.clone());
        assert_yields(rows, models[table].within(&bounds), input.byte());
    }

    fn scan_index(&mut self, input: &mut Input<'_>) {
        let ((snapshot, models), table) = (self.moment(input), input.table());
        let index = self.tables[table].index(INDEX).unwrap();
        assert_eq!(index.is_some(), self.models[table].index.is_some());
        let Some((index, model)) = index.zip(self.models[table].index) else {
            return;
        };
        let length = input.below(3);
        let prefix = input.bytes(length);
        let mut rows = snapshot.prefix(&index, prefix);
        if models[table].index == Some(model) {
            assert_yields(
                rows,
                models[table].indexed(model.width, prefix),
                input.byte(),
            );
        } else {
            assert!(matches!(rows.next(), Some(Err(_))), "the index is newer");
        }
    }

    fn toggle_index(&mut self, input: &mut Input<'_>) {
        let table = input.below(LONG_KEYS);
        if self.models[table].index.is_some() {
            let outcome = self.tables[table].drop_index(INDEX);
            let dropped = self.settle(outcome, |models| models[table].index = None);
            return assert_eq!(dropped, Some(true));
        }
        let index = IndexModel {
            number: self.commits,
            width: input.pick(&[1, 2, 4, 30]),
            is_unique: input.below(4) == 0,
        };
        let structure = nought_indexes::KINDS[table].structure;
        let has_heap = matches!(structure, nought_indexes::Structure::Keyless(_));
        let clustered = [Kind::BTree, Kind::Cosb];
        let kind = input.pick(if has_heap { &KINDS[..] } else { &clustered });
        let options = IndexOptions::new(Field::bytes(..index.width)).unique(index.is_unique);
        let outcome = self.tables[table].create_index(INDEX, options.kind(kind));
        self.settle(outcome, |models| models[table].index = Some(index));
    }

    fn snapshot(&mut self, input: &mut Input<'_>) {
        let moment = (self.db.snapshot(), self.models.clone());
        self.snapshots.push_front(moment);
        self.snapshots.remove(input.below(4));
        self.snapshots.truncate(3);
    }

    fn maintain(&mut self, input: &mut Input<'_>) {
        let disk = match input.below(5) {
            0 => return self.db.checkpoint().unwrap(),
            1 => return self.db.compact().unwrap(),
            2 => self.db.close().map(|()| self.disk.power_loss()),
            3 => self.db.flush().map(|()| self.disk.power_loss()),
            _ => Ok(self.disk.process_death()),
        };
        self.disk = disk.unwrap();
        (self.transaction, self.snapshots) = (None, VecDeque::new());
        self.db = simulation(&self.disk).open(self.options.clone()).unwrap();
        for table in &mut self.tables {
            *table = self.db.open_table(&table.name()).unwrap().unwrap();
        }
    }

    fn verify(mut self) {
        self.transaction = None;
        self.snapshots.push_front((self.db.snapshot(), self.models));
        for (snapshot, models) in self.snapshots {
            for (table, model) in self.tables.iter().zip(models) {
                assert_yields(
                    snapshot.iter(table),
                    model.within(&(Unbounded, Unbounded)),
                    0,
                );
            }
        }
        let report = self.db.check().unwrap();
        assert!(report.is_ok(), "{report}");
    }
}

/// Any bytes are a sequence of operations.
pub fn seeds() -> Vec<Vec<u8>> {
    let mut random = fastrand::Rng::with_seed(0);
    let seed = |number| Vec::from_iter((0..20 + 10 * number).map(|_| random.u8(..)));
    (0..30).map(seed).collect()
}
