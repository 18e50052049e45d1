//! Tables that are larger than the cache: writes that are put off, sorted heaps and cached rows.

mod cached_rows;
mod costs;
mod damage;
mod waiting;

use crate::support::{PATIENCE, simulation};
use nought::testing::Simulation;
use nought::{Compression, Db, Durability, Kind, Options, Table, TableOptions};
use nought_disk::SimDisk;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng, rngs::SmallRng};
use std::time::{Duration, Instant};

fn key(number: u32) -> [u8; 4] {
    number.to_be_bytes()
}

/// No other row or round has these bytes, and they do not compress.
fn value(number: u32, round: u32) -> [u8; 100] {
    SmallRng::seed_from_u64(u64::from(round) << 32 | u64::from(number)).random()
}

/// The numbers below `count`, in an order that is random but always the same.
fn scattered(count: u32) -> impl Iterator<Item = u32> + Clone {
    let mut numbers = Vec::from_iter(0..count);
    numbers.shuffle(&mut SmallRng::seed_from_u64(0));
    numbers.into_iter()
}

/// Options under which the engine itself decides what to put off.
fn unforced(cache_bytes: usize) -> Options {
    let options = Options::new().cache_size(cache_bytes);
    options.durability(Durability::Buffered)
}

/// A database without background threads, whose work is the same every time.
fn simulated(options: Options) -> (SimDisk, Db) {
    let disk = SimDisk::new(0);
    let simulation = Simulation {
        segment_size: 1 << 20,
        sort_bytes: 32 << 20,
        ..simulation(disk.clone())
    };
    (disk, simulation.open(options).unwrap())
}

/// A new table with so many rows of round 0, which are stored as they are.
fn loaded(db: &Db, name: &str, kind: Kind, rows: u32) -> Table {
    let options = TableOptions::new()
        .kind(kind)
        .compression(Compression::None);
    let table = db.create_table(name, options).unwrap();
    let mut loader = table.loader();
    for number in 0..rows {
        loader.insert(key(number), value(number, 0)).unwrap();
    }
    loader.commit().unwrap();
    table
}

fn write(table: &Table, numbers: impl Iterator<Item = u32>, round: u32) {
    for number in numbers {
        table.insert(key(number), value(number, round)).unwrap();
    }
}

fn pages_read_by(db: &Db, work: impl FnOnce()) -> u64 {
    let before = db.stats().io.pages_read;
    work();
    db.stats().io.pages_read - before
}

/// Waits for the background threads to bring something about.
#[track_caller]
fn wait_until(mut is_done: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_done() {
        assert!(start.elapsed() < PATIENCE, "it never happens");
        std::thread::sleep(Duration::from_millis(20));
    }
}
