//! The space that followers pin.

use super::follow;
use crate::support::{PATIENCE, assert_valid};
use nought::Db;
use nought_tests::{Fixture, count_warnings};
use rand::{Rng, SeedableRng, rngs::SmallRng};
use std::time::{Duration, Instant};

const ROWS: u32 = 2000;

fn value(number: u32, round: u64) -> [u8; 1000] {
    SmallRng::seed_from_u64(round << 32 | u64::from(number)).random()
}

fn rewrite(db: &Db, round: u64) {
    let table = db.table("t").unwrap();
    (0..ROWS).for_each(|number| {
        table
            .insert(number.to_be_bytes(), value(number, round))
            .unwrap()
    });
    db.checkpoint().unwrap();
}

fn assert_of_round(rows: nought::Iter, round: u64) {
    let expected = (0..ROWS).map(|number| value(number, round).to_vec());
    assert!(rows.map(|row| row.unwrap().1).eq(expected));
}

fn wait_until_nothing_is_pinned(writer: &Db) {
    let start = Instant::now();
    while writer.stats().io.pinned_bytes > 0 {
        assert!(start.elapsed() < PATIENCE);
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[test]
fn a_sleeping_follower_pins_its_checkpoint_and_no_more() {
    let writer = Fixture::new();
    rewrite(&writer, 0);
    writer.compact().unwrap();
    let (size, db) = (writer.stats().io.file_bytes, follow(writer.path()));
    (1..8).for_each(|round| rewrite(&writer, round));
    writer.compact().unwrap();
    let pinned = writer.stats().io.pinned_bytes;
    assert!(
        (size * 9 / 10..=size).contains(&pinned),
        "{pinned} of {size}"
    );

    // Its snapshot holds the pin when it has moved on.
    let (table, snapshot) = (db.table("t").unwrap(), db.snapshot());
    db.catch_up().unwrap();
    writer.checkpoint().unwrap();
    assert!(writer.stats().io.pinned_bytes >= pinned);
    rewrite(&writer, 8);
    assert_of_round(snapshot.iter(&table), 0);
    assert_of_round(table.iter(), 7);
    drop(snapshot);
    db.catch_up().unwrap();
    wait_until_nothing_is_pinned(&writer);

    db.close().and(writer.compact()).unwrap();
    assert!(writer.stats().io.file_bytes < size * 11 / 10);
}

#[test]
fn a_pin_outlasts_the_writer() {
    let mut writer = Fixture::new();
    rewrite(&writer, 0);
    let db = follow(writer.path());
    for round in 1..4 {
        rewrite(&writer, round);
        writer.compact().unwrap();
        writer.reopen();
    }
    assert!(writer.stats().io.pinned_bytes > 0);
    assert_of_round(db.table("t").unwrap().iter(), 0);
    assert_valid(&db);
    drop(db);
    wait_until_nothing_is_pinned(&writer);
}

#[test]
fn the_writer_warns_once_when_more_is_pinned_than_the_data_takes() {
    let disk = nought_disk::SimDisk::new(0);
    let open = |options| crate::support::open(&disk, options).unwrap();
    let writer = open(nought_tests::small());
    let mut followers = Vec::new();
    let mut pin_and_rewrite = |round| {
        followers.push(open(super::following()));
        count_warnings(|| rewrite(&writer, round))
    };
    assert_eq!(pin_and_rewrite(0), 0);
    assert_eq!((1..5).map(pin_and_rewrite).sum::<u32>(), 1);
}

#[test]
fn a_snapshot_pins_no_checkpoint_that_came_after_it() {
    let writer = Fixture::new();
    let db = follow(writer.path());
    let snapshot = db.snapshot();
    for round in 0..2 {
        rewrite(&writer, round);
        db.catch_up().unwrap();
    }
    writer.checkpoint().unwrap();
    assert!(writer.stats().io.pinned_bytes < 100 << 10);
    assert!(snapshot.is_empty(&db.table("t").unwrap()).unwrap());
}
