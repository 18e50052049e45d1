//! What a database with waiting writes must still do, and at what cost.

use super::{key, loaded, pages_read_by, scattered, simulated, unforced, value, write};
use crate::support::model::{INDEXES, index_options, read_state};
use crate::support::specimen::{Specimen, TABLES};
use crate::support::{PATIENCE, assert_valid, files_of, open, roomy, simulation, unless_it_hangs};
use nought::testing::{force_buffering, is_sweeping, swept_runs, waiting_runs, waiting_writes};
use nought::{Db, Kind, TableOptions};
use nought_tests::{Fixture, for_every_buffered_kind, is_long, rows, small};
use std::thread::Builder;

for_every_buffered_kind!(
    a_database_in_mid_sweep_is_read_checked_copied_and_indexed,
    len_looks_each_waiting_key_up_once,
    is_empty_sees_waiting_writes_without_counting_them,
    dropping_a_table_drops_its_waiting_writes,
);

fn a_database_in_mid_sweep_is_read_checked_copied_and_indexed(kind: Kind) {
    for has_log in [false, true] {
        let specimen = Specimen::in_mid_sweep(kind, has_log);
        let assert_whole = |db: &Db| {
            assert_valid(db);
            assert!(read_state(db).unwrap() == *specimen.state());
        };
        let (before, copies) = (files_of(&specimen.disk), tempfile::tempdir().unwrap());
        let reader = open(&specimen.disk, unforced(1 << 20).read_only(true)).unwrap();
        assert!(is_sweeping(&reader));
        assert_whole(&reader);
        reader.backup(copies.path().join("backup")).unwrap();
        reader.close().unwrap();
        let salvaged = simulation(specimen.disk.clone()).salvage(&copies.path().join("salvaged"));
        assert!(salvaged.unwrap().is_ok());
        assert!(files_of(&specimen.disk) == before);
        for name in ["backup", "salvaged"] {
            assert_whole(&Db::open(copies.path().join(name)).unwrap());
        }

        let db = open(&specimen.disk.deep_copy(), roomy()).unwrap();
        db.compact().unwrap();
        assert_eq!(waiting_runs(&db), 0);
        assert_whole(&db);

        let db = open(&specimen.disk, roomy()).unwrap();
        let (table, name) = (db.table(TABLES[0]).unwrap(), INDEXES[0]);
        table.create_index(name, index_options(name)).unwrap();
        assert_eq!(waiting_runs(&db), 0);
        assert!(read_state(&db).unwrap()[TABLES[0]].rows == specimen.state()[TABLES[0]].rows);
        assert_valid(&db);
    }
}

fn len_looks_each_waiting_key_up_once(kind: Kind) {
    const ROWS: u32 = 40_000;
    let (disk, db) = simulated(unforced(1 << 20));
    let table = loaded(&db, "t", kind, ROWS);
    let mut numbers = scattered(ROWS + ROWS / 4);
    let mut count = u64::from(ROWS);
    let mut write_and_count = |writes| {
        let written = numbers.by_ref().take(writes);
        write(
            &table,
            written.inspect(|&at| count += u64::from(at >= ROWS)),
            1,
        );
        pages_read_by(&db, || assert_eq!(table.len().unwrap(), count))
    };
    let first = write_and_count(5000);
    assert!(
        waiting_runs(&db) > 1 && (100..5000).contains(&first),
        "{first}"
    );
    assert_eq!(write_and_count(0), 0);
    for _ in 0..20 {
        assert!(write_and_count(5) <= 5 * 4);
    }
    db.close().unwrap();

    let db = open(&disk, unforced(1 << 20).read_only(true)).unwrap();
    let read = || {
        pages_read_by(&db, || {
            assert_eq!(db.table("t").unwrap().len().unwrap(), count)
        })
    };
    assert!(waiting_runs(&db) > 1 && read() > 100);
    assert_eq!(read(), 0);
}

fn is_empty_sees_waiting_writes_without_counting_them(kind: Kind) {
    const ROWS: u32 = 40_000;
    let (_, db) = simulated(unforced(1 << 20));
    let table = loaded(&db, "t", kind, ROWS);
    write(&table, scattered(ROWS).take(5000), 1);
    assert!(waiting_runs(&db) > 1);
    assert!(pages_read_by(&db, || assert!(!table.is_empty().unwrap())) < 50);
    for number in scattered(ROWS) {
        let mut batch = db.batch();
        batch.remove(&table, key(number));
        batch.commit().unwrap();
    }
    assert!(waiting_runs(&db) > 0 && table.is_empty().unwrap());
}

#[test]
fn the_count_of_rows_stands_still_while_a_sweep_runs() {
    let db = Fixture::with(force_buffering(small()));
    let table = loaded(&db, "t", Kind::BTree, 20_000);
    for end in (20_030..20_500).step_by(30) {
        write(&table, end - 30..end, 0);
        std::thread::scope(|scope| {
            let sweeper = scope.spawn(|| db.compact().unwrap());
            while !sweeper.is_finished() {
                assert_eq!(table.stats().unwrap().rows, u64::from(end));
                assert_eq!(table.len().unwrap(), u64::from(end));
            }
        });
    }
    assert!(swept_runs(&db) >= 10);
}

fn dropping_a_table_drops_its_waiting_writes(kind: Kind) {
    const ROWS: u32 = 40_000;
    let (disk, db) = simulated(unforced(1 << 20));
    write(&loaded(&db, "t", kind, ROWS), scattered(ROWS).take(6000), 1);
    assert!(waiting_writes(&db) > 5000);
    db.checkpoint().unwrap();
    let before = db.stats().io;
    assert!(db.drop_table("t").unwrap());
    db.close().unwrap();
    let after = db.stats().io;
    assert!(after.pages_read - before.pages_read < 10);
    assert!(after.bytes_written - before.bytes_written < 100 << 10);
    assert!(open(&disk, roomy()).unwrap().stats().io.live_bytes < 100 << 10);
}

#[test]
fn scans_pass_a_million_waiting_removals_on_a_small_stack() {
    const ROWS: u32 = 1_010_000;
    const KEPT: [u32; 2] = [ROWS / 3, ROWS / 2];
    let kinds = [Kind::BTree, Kind::C0, Kind::CbTrie, Kind::Stratified];
    for kind in kinds.into_iter().take(if is_long() { 4 } else { 1 }) {
        let (disk, db) = simulated(unforced(4 << 20));
        let table = db
            .create_table("t", TableOptions::new().kind(kind))
            .unwrap();
        let mut loader = table.loader();
        (0..ROWS).for_each(|number| loader.insert(key(number), "").unwrap());
        loader.commit().unwrap();
        db.close().unwrap();

        // Removals from a cold table in a full cache are put off, and one run takes them all.
        let db = open(&disk, unforced(64 << 20)).unwrap();
        let (table, ballast) = (db.table("t").unwrap(), db.table("ballast").unwrap());
        (0..70).for_each(|number| ballast.insert(key(number), vec![0; 1 << 20]).unwrap());
        let numbers = scattered(ROWS).take(200).chain(0..ROWS);
        let numbers = Vec::from_iter(numbers.filter(|number| !KEPT.contains(number)));
        for numbers in numbers.chunks(200) {
            let mut batch = db.batch();
            numbers.iter().for_each(|&at| batch.remove(&table, key(at)));
            batch.commit().unwrap();
        }
        assert!(waiting_writes(&db) > 1_000_000, "{}", waiting_writes(&db));
        let scan = move || [rows(table.iter()), rows(table.iter().rev())];
        let scanner = Builder::new().stack_size(128 << 10).spawn(scan);
        let [first, last] = KEPT.map(|number| (key(number).to_vec(), Vec::new()));
        let expected = [[first.clone(), last.clone()], [last, first]];
        assert_eq!(scanner.unwrap().join().unwrap(), expected);
    }
}

#[test]
fn range_removals_that_cover_each_other_do_not_pile_up() {
    const ROWS: u32 = 20_000;
    const REMOVALS: u32 = 100_000;
    let options = || unforced(1 << 20).log_limit(u64::MAX);
    let (disk, db) = simulated(options());
    let table = loaded(&db, "t", Kind::C0, ROWS);
    let checkpoints = db.stats().log.checkpoints;
    write(&table, scattered(ROWS).take(200), 1);
    assert!(waiting_runs(&db) > 0);
    for number in ROWS..ROWS + REMOVALS {
        table.insert(key(number), "").unwrap();
        assert_eq!(table.remove_range(key(ROWS)..=key(number)).unwrap(), 1);
    }
    db.flush().unwrap();
    assert_eq!(
        db.stats().log.checkpoints,
        checkpoints,
        "replay has them all"
    );

    let crashed = disk.process_death();
    let db = unless_it_hangs(PATIENCE, move || open(&crashed, options()).unwrap());
    // Each removal passes over whatever still waits.
    assert!(swept_runs(&db) > 0 && waiting_writes(&db) < 1000);
    let table = db.table("t").unwrap();
    assert_eq!(table.len().unwrap(), u64::from(ROWS));
    for number in scattered(ROWS).take(200) {
        assert_eq!(table.get(key(number)).unwrap().unwrap(), value(number, 1));
    }
}
