//! Memory stays in budget however large the database. Each test measures a process of its own.

use crate::soak::HEAP;
use crate::support::child;
use nought::testing::swept_runs;
use nought::{Compression, Db, Field, IndexOptions, Kind, Table, TableOptions};
use nought_tests::{Fixture, for_every_kind, small};
use rand::{Rng, SeedableRng, rngs::SmallRng};

for_every_kind!(counting_and_writing_under_a_snapshot_stay_in_budget);

const CACHE_BYTES: u64 = 4 << 20;
const VALUE_BYTES: usize = 1500;
const ROWS: u32 = (20 * CACHE_BYTES / VALUE_BYTES as u64) as u32;

/// Beside the cache: the code that is paged in, buffers, the page map, and a partly used huge page.
const OVERHEAD_BYTES: u64 = 10 << 20;

fn value(number: u32, round: u8) -> [u8; VALUE_BYTES] {
    [number as u8 ^ round; VALUE_BYTES]
}

fn measure(path: &str) {
    let before = child::memory("VmRSS");
    let assert_in_budget = |task: &str| {
        let growth = child::memory("VmHWM") - before;
        eprintln!("{task} took {} KiB", growth >> 10);
        assert!(growth <= CACHE_BYTES + OVERHEAD_BYTES);
    };
    let db: Db = small().cache_size(CACHE_BYTES as usize).open(path).unwrap();
    let table = db.table("t").unwrap();
    assert!(table.stats().unwrap().disk_bytes >= 20 * CACHE_BYTES);
    assert_eq!(table.iter().map(Result::unwrap).count(), ROWS as usize);
    assert_in_budget("counting");

    let snapshot = db.snapshot();
    for number in 0..ROWS / 2 {
        table
            .insert(number.to_be_bytes(), value(number, 1))
            .unwrap();
    }
    let expected = (0..ROWS).map(|number| (number.to_be_bytes().into(), value(number, 0).into()));
    assert!(snapshot.iter(&table).map(Result::unwrap).eq(expected));
    assert_in_budget("writing under a snapshot");
}

fn counting_and_writing_under_a_snapshot_stay_in_budget(kind: Kind) {
    if let Some(path) = child::argument() {
        return measure(&path);
    }
    child::run(&mut child::command(with_large_rows(kind).path()));
}

/// A closed database of twenty times the cache.
fn with_large_rows(kind: Kind) -> Fixture {
    let db = Fixture::new();
    let options = TableOptions::new()
        .kind(kind)
        .compression(Compression::None);
    let mut loader = db.create_table("t", options).unwrap().loader();
    for number in 0..ROWS {
        loader
            .insert(number.to_be_bytes(), value(number, 0))
            .unwrap();
    }
    loader.commit().unwrap();
    db.close().unwrap();
    db
}

#[test]
fn sorting_large_rows_stays_in_budget() {
    if child::argument().is_some() {
        return counting_and_writing_under_a_snapshot_stay_in_budget(Kind::C0);
    }
    let db = with_large_rows(Kind::C0);
    child::run(child::command(db.path()).env("NOUGHT_FORCE_BUFFERING", "1"));
}

#[test]
fn runs_sweeps_and_cached_rows_stay_in_budget() {
    child::isolate(|| {
        let before = child::memory("VmRSS");
        let (db, mut random) = (Fixture::new(), SmallRng::seed_from_u64(0));
        let table = db.table_of("t", Kind::C0);
        for step in 0..200_000u32 {
            let key = random.random_range(0..200_000u32).to_be_bytes();
            table.insert(key, [step as u8; 100]).unwrap();
            if step % 8 == 0 {
                table.get((step % 20_011 * 9).to_be_bytes()).unwrap();
            }
            if step % 10_000 == 0 {
                table
                    .range(key..)
                    .take(5000)
                    .for_each(|row| drop(row.unwrap()));
            }
        }
        let (growth, cache) = (child::memory("VmHWM") - before, db.stats().cache);
        eprintln!("it took {} KiB", growth >> 10);
        assert!(swept_runs(&db) > 0 && cache.used_bytes <= cache.capacity_bytes);
        assert!(growth <= CACHE_BYTES + OVERHEAD_BYTES);
    });
}

/// Has `write` commit rows of several counts and sizes. Beyond the
/// cache, that may take twice their bytes, 32 more for each, and as much for each of `reads` keys.
fn assert_memory_follows_the_data(reads: u64, write: impl Fn(&Db, &Table, &mut Rows<'_>)) {
    for (count, size) in [(30_000, 8), (300_000, 8), (3000, 1000), (30_000, 1000)] {
        let db = Fixture::new();
        let (table, value) = (db.table("t").unwrap(), vec![7; size]);
        let row = |number: u64| {
            (
                number.wrapping_mul(0x9e37_79b9_7f4a_7c15).to_be_bytes(),
                &value[..],
            )
        };
        let before = HEAP.current_usage();
        HEAP.reset_peak_usage();
        write(&db, &table, &mut (0..count).map(row));
        let taken = (HEAP.peak_usage() - before) as u64;
        let allowed = count * (2 * (8 + size as u64) + 32 + reads * (8 + 32));
        eprintln!("{count} rows of {size}: {taken} of {allowed} bytes");
        assert!(taken <= allowed + BUFFER_BYTES);
        assert_eq!(table.len().unwrap(), count);
    }
}

type Rows<'a> = dyn Iterator<Item = ([u8; 8], &'a [u8])> + 'a;

/// What the log, the cleaner and a sweep take from the heap, whatever the size of a commit.
const BUFFER_BYTES: u64 = 4 << 20;

#[test]
fn a_transaction_takes_at_most_twice_its_data() {
    child::isolate(|| {
        assert_memory_follows_the_data(1, |db, table, rows| {
            let mut tx = db.begin();
            for (at, (key, value)) in rows.enumerate() {
                match at % 2 {
                    0 => assert_eq!(tx.get(table, key).unwrap(), None),
                    _ => assert_eq!(tx.prefix(table, key).count(), 0),
                }
                tx.insert(table, key, value).unwrap();
            }
            tx.commit().unwrap();
        })
    });
}

#[test]
fn a_batch_to_an_indexed_table_takes_at_most_twice_its_data() {
    child::isolate(|| {
        assert_memory_follows_the_data(0, |db, table, rows| {
            table
                .create_index("i", IndexOptions::new(Field::bytes(..4)))
                .unwrap();
            let mut batch = db.batch();
            for (at, (key, value)) in rows.enumerate() {
                (0..1 + usize::from(at == 0)).for_each(|_| batch.insert(table, key, value));
            }
            batch.commit().unwrap();
        })
    });
}

#[test]
fn a_removed_range_takes_constant_memory() {
    child::isolate(|| {
        let taken_by = |rows: u64| {
            let db = Fixture::new();
            let table = db.table("t").unwrap().typed::<u64, Vec<u8>>();
            let options = IndexOptions::new(Field::value());
            table.create_index::<Vec<u8>>("i", options).unwrap();
            let mut loader = table.loader();
            (0..=rows).for_each(|id| loader.insert(&id, &id.to_be_bytes().into()).unwrap());
            loader.commit().unwrap();
            let (snapshot, before) = (db.snapshot(), HEAP.current_usage());
            HEAP.reset_peak_usage();
            let count = db.transact(|tx| {
                tx.typed(&table).remove_range(1..)?;
                tx.typed(&table).len()
            });
            let taken = HEAP.peak_usage() - before;
            assert_eq!((count.unwrap(), table.len().unwrap()), (1, 1));
            assert_eq!(snapshot.typed(&table).len().unwrap(), rows + 1);
            taken
        };
        let (few, many) = (taken_by(30_000), taken_by(300_000));
        eprintln!("{few} bytes, and {many} for ten times the rows");
        assert!(many < few + (2 << 20));
    });
}

#[test]
fn a_dropped_savepoint_frees_what_it_kept() {
    child::isolate(|| {
        let db = Fixture::new();
        let (table, mut tx) = (db.table("t").unwrap(), db.begin());
        let mut write_all = |round: u8| {
            let mark = tx.savepoint();
            (0..1000u32).for_each(|id| tx.insert(&table, id.to_be_bytes(), [round; 1000]).unwrap());
            mark
        };
        drop(write_all(0));
        let before = HEAP.current_usage();
        let marks = Vec::from_iter((1..=10).map(&mut write_all));
        assert!(HEAP.current_usage() > before + 9_000_000);
        drop(marks);
        assert!(HEAP.current_usage() < before + 500_000);
    });
}
