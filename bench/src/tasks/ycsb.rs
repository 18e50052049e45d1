//! The six core workloads of "Benchmarking Cloud Serving Systems with YCSB", on the rows of kv.

use crate::Result;
use crate::check::{self, ensure};
use crate::data::{Record, Rng, kv_value};
use crate::measure::{Bench, revise};
use crate::phase::YCSB;
use crate::scans::SCAN_ROWS;
use crate::store::Store;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

#[derive(Clone, Copy, Default, PartialEq)]
enum Action {
    #[default]
    Read,
    ReadLatest,
    Update,
    Insert,
    Scan,
    ReadModifyWrite,
}

/// For each of [`YCSB`], the usual action, the other action, and the percentage of the other.
const WORKLOADS: [(Action, Action, usize); 6] = [
    (Action::Read, Action::Update, 50),
    (Action::Read, Action::Update, 5),
    (Action::Read, Action::Read, 0),
    (Action::ReadLatest, Action::Insert, 5),
    (Action::Scan, Action::Insert, 5),
    (Action::Read, Action::ReadModifyWrite, 50),
];

#[derive(Clone, Default)]
struct Operation {
    action: Action,
    number: usize,
    record: Record,
    scan_rows: usize,
}

pub fn run(bench: &Bench, store: &impl Store) -> Result {
    let (rows, zipf) = (bench.data.rows, Zipf::new(bench.data.rows));
    for (name, (usual, other, percent)) in YCSB.into_iter().zip(WORKLOADS) {
        let latest = Latest::new(rows);
        let make = |rng: &mut Rng, operation: &mut Operation| {
            operation.action = if rng.below(100) < percent {
                other
            } else {
                usual
            };
            operation.number = match operation.action {
                Action::Insert => bench.fresh_number(),
                Action::ReadLatest => latest.back(zipf.rank(rng)),
                // Neighbours in the order of loading share pages in some engines, so scatter them.
                _ => Rng(zipf.rank(rng) as u64).below(rows),
            };
            operation.scan_rows = 1 + rng.below(SCAN_ROWS);
            bench.data.fill(operation.number, &mut operation.record);
            revise(&mut operation.record, rng);
        };
        bench.phase(name, (2, 100), make, |operations| {
            operations
                .iter()
                .try_for_each(|operation| perform(store, operation, &latest))
        })?;
    }
    Ok(())
}

fn perform(store: &impl Store, operation: &Operation, latest: &Latest) -> Result {
    let record = &operation.record;
    let put = || store.put(&record.key, &record.value, false);
    match operation.action {
        Action::Read | Action::ReadLatest => check::get_updated(store, record),
        Action::Update => put(),
        Action::Insert => put().map(|()| latest.push(operation.number)),
        Action::Scan => scan(store, &record.key, operation.scan_rows),
        Action::ReadModifyWrite => check::get_updated(store, record).and_then(|()| put()),
    }
}

fn scan(store: &impl Store, from: &[u8], count: usize) -> Result {
    let (mut previous, mut expected) = (Vec::new(), Vec::with_capacity(160));
    let (mut seen, mut is_right) = (0, true);
    store.read(|reader| {
        reader.scan(from, count, &mut |key, value| {
            kv_value(key, 0, &mut expected);
            is_right &= if seen == 0 {
                key == from
            } else {
                key > previous.as_slice()
            };
            is_right &= check::is_version_of(value, &expected);
            key.clone_into(&mut previous);
            seen += 1;
        })
    })?;
    // Keys are uniform, so a scan can only run out of rows among the very largest.
    let is_whole = seen == count || previous.first() == Some(&0xff);
    ensure(is_right && is_whole, "a scan gave the wrong rows")
}

/// A ring of the numbers of the records that were inserted last. Each that it holds is in the store.
struct Latest {
    numbers: Vec<AtomicUsize>,
    pushes: AtomicUsize,
}

impl Latest {
    fn new(rows: usize) -> Self {
        Self {
            numbers: (0..rows).map(AtomicUsize::new).collect(),
            pushes: AtomicUsize::new(0),
        }
    }

    fn push(&self, number: usize) {
        self.numbers[self.pushes.fetch_add(1, SeqCst) % self.numbers.len()].store(number, SeqCst);
    }

    fn back(&self, age: usize) -> usize {
        let count = self.numbers.len();
        self.numbers[(self.pushes.load(SeqCst) + count - 1 - age) % count].load(SeqCst)
    }
}

/// Zipfian ranks, by the method of "Quickly Generating Billion-Record Synthetic Databases".
struct Zipf {
    count: usize,
    zeta: f64,
    eta: f64,
}

impl Zipf {
    const THETA: f64 = 0.99;

    fn zeta(count: usize) -> f64 {
        (1..=count)
            .map(|rank| (rank as f64).powf(-Self::THETA))
            .sum()
    }

    fn new(count: usize) -> Self {
        let zeta = Self::zeta(count);
        let eta =
            (1.0 - (2.0 / count as f64).powf(1.0 - Self::THETA)) / (1.0 - Self::zeta(2) / zeta);
        Self { count, zeta, eta }
    }

    fn rank(&self, rng: &mut Rng) -> usize {
        let uniform = rng.next() as f64 / u64::MAX as f64;
        if uniform * self.zeta < 1.0 + 0.5_f64.powf(Self::THETA) {
            return usize::from(uniform * self.zeta >= 1.0);
        }
        let share = (self.eta * (uniform - 1.0) + 1.0).powf(1.0 / (1.0 - Self::THETA));
        ((share * self.count as f64) as usize).min(self.count - 1)
    }
}
