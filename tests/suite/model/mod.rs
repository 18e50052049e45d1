//! Random work against a `BTreeMap`, in a cache far smaller than the data.

mod mirror;
mod rivals;
mod steps;
mod transactions;
mod typed;

use mirror::Mirror;
use nought::testing::force_buffering;
use nought::{Db, Field, IndexOptions, IoMode, Iter, Kind, Snapshot, Table, TableOptions};
use nought_disk::{Disk, OpenMode, OsDisk, OsOptions, Usage};
use nought_tests::{Fixture, Pair, awkward_key, for_every_kind, is_long, rows, small, some_value};
use rand::{Rng, SeedableRng, rngs::SmallRng};
use std::collections::{BTreeMap, VecDeque};
use std::ops::{Bound, RangeBounds};

type Model = BTreeMap<Vec<u8>, Vec<u8>>;
type Bounds = (Bound<Vec<u8>>, Bound<Vec<u8>>);

for_every_kind!(
    on_the_default_io,
    on_positional_io_with_an_index,
    through_the_write_buffer,
    in_memory,
);

fn on_the_default_io(kind: Kind) {
    run(kind, IoMode::Auto, false);
}

fn on_positional_io_with_an_index(kind: Kind) {
    run(kind, IoMode::Posix, true);
}

fn through_the_write_buffer(kind: Kind) {
    for seed in 0..if is_long() { 20 } else { 1 } {
        let mut db = Fixture::with(force_buffering(small().log_limit(8 << 20)));
        assert!(
            Run::new(&db, kind, 100 + seed).go(&mut db, 9000) > 0,
            "nothing was evicted"
        );
    }
}

fn in_memory(kind: Kind) {
    for seed in 0..if is_long() { 20 } else { 1 } {
        let db = small().open_in_memory().unwrap();
        let mut run = Run::new(&db, kind, 200 + seed);
        (0..5000).for_each(|_| run.step(&db));
        assert!(db.stats().cache.evictions > 0, "nothing was evicted");
        run.get_all();
        assert!(db.check().unwrap().is_ok());
    }
}

#[test]
fn on_direct_io() {
    let mut db = Fixture::with(small().direct_io(true));
    // Not every file system has direct I/O.
    let (directory, direct) = (tempfile::tempdir().unwrap(), true);
    let disk = OsDisk::open(
        directory.path(),
        OsOptions {
            direct,
            ..OsOptions::default()
        },
    )
    .unwrap();
    disk.open("probe", OpenMode::Create, Usage::Pages).unwrap();
    assert_eq!(db.stats().io.direct, disk.is_direct());
    let evictions = Run::new(&db, Kind::C0, 7).go(&mut db, 6000);
    assert!(evictions > 0, "nothing was evicted");
}

fn run(kind: Kind, io: IoMode, has_index: bool) {
    for seed in 0..if is_long() { 20 } else { 1 } {
        let mut db = Fixture::with(small().io(io).log_limit(8 << 20));
        let mut run = Run::new(&db, kind, 2 * seed + u64::from(has_index));
        if has_index {
            let options = IndexOptions::new(Field::bytes(..2));
            run.table
                .create_index(
                    "front",
                    if kind == Kind::Cosb {
                        options
                    } else {
                        options.kind(kind)
                    },
                )
                .unwrap();
        }
        assert!(run.go(&mut db, 9000) > 0, "nothing was evicted");
        assert!(kind == Kind::Cosb || run.slice_reads > 0);
    }
}

struct Run {
    random: SmallRng,
    table: Table,
    model: Model,
    snapshots: VecDeque<(Snapshot, Model)>,
    mirror: Mirror,
    last_id: u64,
    slice_reads: u64,
}

/// Reads from both ends at random, and holds each item to `expected`.
fn assert_yields<T: PartialEq>(
    mut iterator: impl DoubleEndedIterator<Item = nought::Result<T>>,
    mut expected: VecDeque<T>,
    random: &mut SmallRng,
) {
    let from_front = [0.0, 0.5, 1.0][random.random_range(0..3)];
    loop {
        let (found, wanted) = match random.random_bool(from_front) {
            true => (iterator.next(), expected.pop_front()),
            false => (iterator.next_back(), expected.pop_back()),
        };
        assert!(found.transpose().unwrap() == wanted);
        if wanted.is_none() {
            return;
        }
    }
}

/// The same for a table's rows, which it may also seek among, or take the keys of.
fn assert_scans(mut rows: Iter, mut expected: VecDeque<Pair>, random: &mut SmallRng) {
    for _ in 0..random.random_range(0..3) {
        let wanted = expected.pop_back();
        assert!(rows.next_back().transpose().unwrap() == wanted);
        let target = match expected.get(random.random_range(0..20)) {
            Some((key, _)) if random.random() => key.clone(),
            Some((key, _)) => [key, &[0][..]].concat(),
            None => awkward_key(random),
        };
        rows.seek(&target);
        expected.retain(|(key, _)| *key >= target);
        let wanted = expected.pop_front();
        assert!(rows.next().transpose().unwrap() == wanted);
    }
    if random.random_bool(0.3) {
        let keys = expected.into_iter().map(|(key, _)| key);
        return assert_yields(rows.keys(), keys.collect(), random);
    }
    assert_yields(rows, expected, random);
}

fn ends(model: &Model) -> [Option<Pair>; 2] {
    [model.first_key_value(), model.last_key_value()]
        .map(|row| row.map(|(key, value)| (key.clone(), value.clone())))
}

/// Gives the rows whose field, in the index "front", starts with `first`.
fn filed_under(model: &Model, first: u8) -> VecDeque<Pair> {
    let filed = (model.iter()).filter(|(_, value)| value.len() >= 2 && value[0] == first);
    let mut filed = Vec::from_iter(filed.map(|(key, value)| (key.clone(), value.clone())));
    filed.sort_by_key(|(_, value)| value[1]);
    filed.into()
}

fn within(model: &Model, bounds: &Bounds) -> VecDeque<Pair> {
    let rows = model
        .range((bounds.0.clone(), Bound::Unbounded))
        .take_while(|(key, _)| bounds.contains(*key));
    rows.map(|(key, value)| (key.clone(), value.clone()))
        .collect()
}

impl Run {
    fn new(db: &Db, kind: Kind, seed: u64) -> Self {
        let table = (db.create_table("t", TableOptions::new().kind(kind))).unwrap();
        Self {
            random: SmallRng::seed_from_u64(seed),
            mirror: Mirror::new(&table, [&b"/usr/share/doc/1"[..], b""][seed as usize % 2]),
            table,
            model: Model::new(),
            snapshots: VecDeque::new(),
            last_id: 0,
            slice_reads: 0,
        }
    }

    /// Returns the count of evictions.
    fn go(&mut self, db: &mut Fixture, steps: usize) -> u64 {
        let mut evictions = 0;
        for step in 1..=steps {
            self.step(db);
            if step % 3000 == 0 {
                self.snapshots.clear();
                evictions += db.stats().cache.evictions;
                self.get_all();
                self.slice_reads += nought::testing::slice_reads(db);
                db.reopen();
                self.table = db.table("t").unwrap();
                self.mirror = Mirror::new(&self.table, &[0xff][..step / 3000 % 2]);
                assert!(rows(self.table.iter()).into_iter().eq(self.model.clone()));
            }
        }
        evictions
    }

    fn key(&mut self) -> Vec<u8> {
        let key = awkward_key(&mut self.random);
        let present = self
            .model
            .range(key.clone()..)
            .next()
            .filter(|_| self.random.random_bool(0.3));
        present.map_or(key, |(key, _)| key.clone())
    }

    fn bounds(&mut self, most_rows: usize) -> Bounds {
        let start = self.key();
        let end = self
            .model
            .range(start.clone()..)
            .nth(self.random.random_range(0..most_rows))
            .map(|(key, _)| key.clone());
        let mut bound = |key| {
            if self.random.random() {
                Bound::Included(key)
            } else {
                Bound::Excluded(key)
            }
        };
        (bound(start), end.map_or(Bound::Unbounded, bound))
    }

    fn step(&mut self, db: &Db) {
        let (key, value) = (self.key(), some_value(&mut self.random));
        match self.random.random_range(0..1000) {
            0..450 => {
                self.table.insert(&key, &value).unwrap();
                self.model.insert(key, value);
            }
            450..600 => assert_eq!(
                self.table.remove(&key).unwrap(),
                self.model.remove(&key).is_some()
            ),
            600..640 => {
                let old = self
                    .model
                    .get(&key)
                    .filter(|_| self.random.random())
                    .cloned();
                let swaps = old.as_ref() == self.model.get(&key);
                assert_eq!(
                    self.table
                        .compare_and_swap(&key, old.as_deref(), Some(&value))
                        .unwrap(),
                    swaps
                );
                self.model.extend(swaps.then_some((key, value)));
            }
            640..680 => self.batch(db),
            680..690 => {
                let bounds = self.bounds(30);
                let doomed = within(&self.model, &bounds);
                assert_eq!(
                    self.table.remove_range::<Vec<u8>, _>(bounds).unwrap(),
                    doomed.len() as u64
                );
                doomed
                    .iter()
                    .for_each(|(key, _)| drop(self.model.remove(key)));
            }
            690 => db.compact().unwrap(),
            691 => self.load(),
            692..695 => {
                self.snapshots.truncate(2);
                self.snapshots
                    .push_front((db.snapshot(), self.model.clone()));
            }
            695..800 => self.scan(db),
            800..830 => self.transaction(db),
            830..860 => self.single_step(db, key, value),
            _ => self.get(&key),
        }
        self.mirror.catch_up(&self.table);
    }

    fn batch(&mut self, db: &Db) {
        let mut batch = db.batch();
        for _ in 0..self.random.random_range(0..40) {
            let (key, value) = (self.key(), some_value(&mut self.random));
            if self.random.random_ratio(1, 80) {
                let bounds = self.bounds(10);
                self.model.retain(|key, _| !bounds.contains(key));
                (batch.remove_range::<Vec<u8>, _>(&self.table, bounds)).unwrap();
            } else if self.model.len() < 100 && self.random.random_ratio(1, 50) {
                self.model.clear();
                batch.clear(&self.table).unwrap();
            } else if self.random.random_bool(0.7) {
                batch.insert(&self.table, &key, &value);
                self.model.insert(key, value);
            } else {
                batch.remove(&self.table, &key);
                self.model.remove(&key);
            }
        }
        match self.random.random_bool(0.2) {
            true => pollster::block_on(batch.commit_async()).unwrap(),
            false => batch.commit().unwrap(),
        }
    }

    fn load(&mut self) {
        let mut loader = self.table.loader();
        let replaces = self.random.random_bool(0.1);
        if replaces {
            self.model.clear();
        }
        for _ in 0..self.random.random_range(0..3000) {
            let (key, value) = (self.key(), vec![self.random.random(); 3]);
            loader.insert(&key, &value).unwrap();
            self.model.insert(key, value);
        }
        if replaces {
            loader.replace()
        } else {
            loader.commit()
        }
        .unwrap();
    }

    fn get(&self, key: &[u8]) {
        assert!(self.table.get(key).unwrap().as_ref() == self.model.get(key));
        assert_eq!(self.table.len().unwrap(), self.model.len() as u64);
        for (snapshot, model) in &self.snapshots {
            assert!(snapshot.get(&self.table, key).unwrap().as_ref() == model.get(key));
        }
        self.mirror.assert_agrees_on(key, &self.model);
    }

    fn get_all(&self) {
        self.mirror.assert_agrees(&self.model);
        let values = self.table.get_many(self.model.keys()).unwrap();
        assert!(
            values
                .iter()
                .map(Option::as_ref)
                .eq(self.model.values().map(Some))
        );
    }

    fn scan(&mut self, db: &Db) {
        let (bounds, now) = (self.bounds(60), db.snapshot());
        let moment = self.snapshots.get(self.random.random_range(0..4));
        let (snapshot, model) =
            moment.map_or((&now, &self.model), |(snapshot, model)| (snapshot, model));
        if self.random.random_bool(0.2) {
            assert_eq!(snapshot.len(&self.table).unwrap(), model.len() as u64);
            let found = [snapshot.first(&self.table), snapshot.last(&self.table)];
            assert!(found.map(Result::unwrap) == ends(model));
        }
        assert_scans(
            snapshot.range::<Vec<u8>, _>(&self.table, bounds.clone()),
            within(model, &bounds),
            &mut self.random,
        );
        if let Some(index) = self.table.index("front").unwrap() {
            let first = self.random.random();
            let rows = snapshot.prefix(&index, [first]);
            assert_yields(rows, filed_under(model, first), &mut self.random);
        }
    }
}
