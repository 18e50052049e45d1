//! The bounds on the work and the space of snapshots and transactions. Each is counted, not timed.

mod history;
mod large_values;
mod many_tables;
mod own_writes;
mod progress;

use nought::testing::steps;
use nought::{Field, Index, IndexOptions, Kind, Table};
use nought_tests::Fixture;

fn key(number: u32) -> [u8; 4] {
    number.to_be_bytes()
}

/// Puts in rows whose values are their keys.
fn fill(db: &Fixture, table: &Table, numbers: impl Iterator<Item = u32>) {
    let mut batch = db.batch();
    numbers.for_each(|number| batch.insert(table, key(number), key(number)));
    batch.commit().unwrap();
}

/// A table of `kind`, with an index of that kind on the first four bytes of its values.
fn indexed(db: &Fixture, kind: Kind) -> (Table, Index) {
    let table = db.table_of("t", kind);
    let options = IndexOptions::new(Field::bytes(..4)).kind(kind);
    let index = table.create_index("i", options).unwrap();
    (table, index)
}

fn steps_of(work: impl FnOnce()) -> u64 {
    let before = steps();
    work();
    steps() - before
}

/// Asserts that each cost is at most twice as high at ten times the size.
#[track_caller]
fn assert_flat<const COSTS: usize>(size: u32, costs: impl Fn(u32) -> [u64; COSTS]) {
    let (small, large) = (costs(size), costs(10 * size));
    let is_flat = |(&small, &large): (&u64, &u64)| small > 0 && large <= 2 * small;
    assert!(
        small.iter().zip(&large).all(is_flat),
        "{small:?} grew to {large:?}"
    );
}
