//! What the engine chooses to do by itself, measured in pages and bytes.

use super::{key, loaded, pages_read_by, scattered, simulated, unforced, value, wait_until, write};
use crate::support::open;
use nought::testing::{swept_runs, waiting_runs};
use nought::{Db, Kind};
use nought_tests::{Fixture, for_c0_and_b_tree};

for_c0_and_b_tree!(
    a_random_update_writes_a_small_part_of_a_page,
    inserts_in_order_are_not_put_off,
);

const CACHE_BYTES: usize = 4 << 20;
const PAGE_BYTES: u64 = 8 << 10;

/// About four times the cache.
const ROWS: u32 = 150_000;

fn bytes_written_by(db: &Db, work: impl FnOnce()) -> u64 {
    let before = db.stats().io.bytes_written;
    work();
    db.checkpoint().unwrap();
    db.stats().io.bytes_written - before
}

fn a_random_update_writes_a_small_part_of_a_page(kind: Kind) {
    const UPDATES: usize = 60_000;
    let db = Fixture::with(unforced(CACHE_BYTES));
    let table = loaded(&db, "t", kind, ROWS);
    let written = bytes_written_by(&db, || {
        write(&table, scattered(ROWS).take(UPDATES), 1);
        wait_until(|| waiting_runs(&db) == 0);
    });
    let each = written / UPDATES as u64;
    println!("{each} bytes an update");
    assert!(swept_runs(&db) > 0 && each < PAGE_BYTES / 4, "{each}");
    for (at, number) in scattered(ROWS).enumerate().step_by(97) {
        let expected = value(number, (at < UPDATES).into());
        assert_eq!(table.get(key(number)).unwrap().unwrap(), expected);
    }
}

fn inserts_in_order_are_not_put_off(kind: Kind) {
    let db = Fixture::with(unforced(CACHE_BYTES));
    write(&db.table_of("t", kind), 0..ROWS / 2, 0);
    assert!(db.stats().cache.evictions > 0);
    assert_eq!(waiting_runs(&db) + swept_runs(&db), 0);
}

#[test]
fn a_heap_that_was_filled_at_random_comes_to_scan_well_by_itself() {
    const SCANS: u64 = 100;
    let db = Fixture::with(unforced(CACHE_BYTES));
    let table = db.table_of("t", Kind::C0);
    write(&table, scattered(ROWS), 0);
    wait_until(|| waiting_runs(&db) == 0);
    assert!(swept_runs(&db) > 0);
    let scan = |first: u32| {
        let expected = (first..first + 100).map(|at| (key(at).into(), value(at, 0).into()));
        assert!(
            table
                .range(key(first)..)
                .take(100)
                .map(Result::unwrap)
                .eq(expected)
        );
    };
    // Scattered rows would take about 75 reads a scan. No start comes twice, so few are cached.
    let mut starts = scattered(ROWS - 100).cycle();
    wait_until(|| {
        let read = pages_read_by(&db, || starts.by_ref().take(SCANS as usize).for_each(scan));
        println!("{read} pages for {SCANS} scans");
        read < 8 * SCANS
    });
}

#[test]
fn a_buffer_that_one_table_has_filled_does_not_slow_another() {
    const ROWS: u32 = 40_000;
    let written_after = |earlier_updates| {
        let (_, db) = simulated(unforced(1 << 20));
        let [idle, busy] = ["idle", "busy"].map(|name| loaded(&db, name, Kind::C0, ROWS));
        write(&idle, scattered(ROWS).take(earlier_updates), 1);
        assert_eq!(waiting_runs(&db) > 0, earlier_updates > 0);
        db.checkpoint().unwrap();
        bytes_written_by(&db, || write(&busy, scattered(ROWS), 1))
    };
    let (alone, second) = (written_after(0), written_after(3000));
    println!("{alone} bytes alone, and {second} after the other table");
    assert!(second < alone * 3 / 2);
}

#[test]
fn after_a_reopening_neither_a_get_nor_a_count_pays_for_each_run() {
    const GETS: u64 = 20;
    let (disk, db) = simulated(unforced(1 << 20));
    write(
        &loaded(&db, "t", Kind::BTree, ROWS),
        scattered(ROWS).take(20_000),
        1,
    );
    let pages = db.table("t").unwrap().stats().unwrap().memory_bytes / PAGE_BYTES;
    db.close().unwrap();
    let db = open(&disk, unforced(1 << 20).read_only(true)).unwrap();
    assert!(waiting_runs(&db) >= 5);
    let (table, mut unchanged) = (db.table("t").unwrap(), scattered(ROWS).skip(20_000));
    let get = |number| assert_eq!(table.get(key(number)).unwrap().unwrap(), value(number, 0));
    unchanged.by_ref().take(2).for_each(get);
    let read = pages_read_by(&db, || unchanged.take(GETS as usize).for_each(get));
    assert!(read < 3 * GETS, "{read}");
    let read = pages_read_by(&db, || assert_eq!(table.len().unwrap(), u64::from(ROWS)));
    println!("{read} reads to count, of {pages} pages");
    assert!(read < 20_000 * 3 / 4, "{read}");
}
