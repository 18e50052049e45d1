//! Space comes back, and pages are full.

use nought::{Compression, Kind, Table, TableOptions};
use nought_tests::{Fixture, allocated_bytes, for_every_kind, small};
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng, rngs::SmallRng};
use std::time::{Duration, Instant};

for_every_kind!(
    compaction_gives_back_the_space_of_removed_rows,
    closing_gives_back_what_overwrites_have_scattered,
    steady_overwrites_keep_the_files_bounded,
    clearing_or_dropping_a_table_frees_all_of_it,
);

const ROWS: u32 = 40_000;

fn key(number: u32) -> [u8; 4] {
    number.wrapping_mul(0x9e37_79b9).to_be_bytes()
}

fn write(db: &Fixture, table: &Table, numbers: impl Iterator<Item = u32>, random: &mut SmallRng) {
    for group in Vec::from_iter(numbers).chunks(100) {
        let mut batch = db.batch();
        group.iter().for_each(|&number| {
            batch.insert(
                table,
                key(number),
                random.random::<[[u8; 30]; 8]>().concat(),
            )
        });
        batch.commit().unwrap();
    }
}

fn loaded(kind: Kind, random: &mut SmallRng) -> Fixture {
    let mut db = Fixture::with(small().cache_size(32 << 20));
    write(&db, &db.table_of("t", kind), 0..ROWS, random);
    db.reopen();
    db
}

fn data_bytes(db: &Fixture) -> u64 {
    nought_disk::allocated_bytes(&db.path().join("nought.data")).unwrap()
}

fn compaction_gives_back_the_space_of_removed_rows(kind: Kind) {
    let mut random = SmallRng::seed_from_u64(0);
    let db = loaded(kind, &mut random);
    let (table, before) = (db.table("t").unwrap(), allocated_bytes(db.path()));
    let memory = table.stats().unwrap().memory_bytes;
    (0..ROWS)
        .filter(|_| random.random_bool(0.9))
        .for_each(|number| assert!(table.remove(key(number)).unwrap()));
    db.compact().unwrap();
    let (after, length) = (allocated_bytes(db.path()), db.stats().io.file_bytes);
    assert!(
        after.max(length) * 100 <= before * 15,
        "{after} in {length} of {before}"
    );
    assert!(table.stats().unwrap().memory_bytes * 4 <= memory);
}

fn closing_gives_back_what_overwrites_have_scattered(kind: Kind) {
    let mut random = SmallRng::seed_from_u64(3);
    let mut db = loaded(kind, &mut random);
    write(
        &db,
        &db.table("t").unwrap(),
        (0..ROWS).step_by(211),
        &mut random,
    );
    db.reopen();
    let (stored, live) = (data_bytes(&db), db.stats().io.live_bytes);
    assert!(stored * 100 <= live * 106, "{stored} for {live}");
}

fn steady_overwrites_keep_the_files_bounded(kind: Kind) {
    let mut random = SmallRng::seed_from_u64(1);
    let db = loaded(kind, &mut random);
    let table = db.table("t").unwrap();
    db.compact().unwrap();
    let compacted = data_bytes(&db);
    for count in [40_000, 300, 1000, 300, 3000, 1000, 300, 1000, 1000, 1000] {
        let numbers = Vec::from_iter((0..count).map(|_| random.random_range(0..ROWS)));
        write(&db, &table, numbers.into_iter(), &mut random);
        db.checkpoint().unwrap();
        assert!(
            data_bytes(&db) * 10 <= compacted * 22,
            "{} against {compacted}",
            data_bytes(&db)
        );
    }
}

fn clearing_or_dropping_a_table_frees_all_of_it(kind: Kind) {
    for drops in [false, true] {
        let db = loaded(kind, &mut SmallRng::seed_from_u64(2));
        if drops {
            db.drop_table("t").map(drop)
        } else {
            db.table("t").unwrap().clear()
        }
        .unwrap();
        db.checkpoint().unwrap();
        assert!(allocated_bytes(db.path()) < 512 << 10);
    }
}

#[test]
fn compaction_lays_a_cosb_table_out_in_a_few_runs_of_ascending_keys() {
    const MARK: &[u8] = b"row number ";
    let db = Fixture::new();
    let options = TableOptions::new().kind(Kind::Cosb);
    let options = options.compression(Compression::None);
    let table = db.create_table("t", options).unwrap();
    let other = db.table("other").unwrap();
    let mut numbers = Vec::from_iter(0..ROWS);
    let mut random = SmallRng::seed_from_u64(4);
    numbers.shuffle(&mut random);
    for group in numbers.chunks(1000) {
        let mut batch = db.batch();
        for key in group.iter().map(|number| number.to_be_bytes()) {
            batch.insert(&table, key, [MARK, &key, &[0; 100]].concat());
        }
        batch.commit().unwrap();
        write(&db, &other, group[..200].iter().copied(), &mut random);
    }
    // The lengths of the runs of ascending keys that the file has, from its start.
    let runs = || {
        let file = std::fs::read(db.path().join("nought.data")).unwrap();
        let keys = file.windows(MARK.len() + 4);
        let keys = Vec::from_iter(keys.filter_map(|bytes| bytes.strip_prefix(MARK)));
        Vec::from_iter(keys.chunk_by(|a, b| a < b).map(<[_]>::len))
    };
    db.checkpoint().unwrap();
    let before = runs().len();
    assert!(before > 100, "{before}");
    db.compact().unwrap();
    let runs = runs();
    assert_eq!(runs.iter().sum::<usize>(), ROWS as usize);
    // Packing takes about eight steps, and each first fills the holes at the front of the file.
    assert!(runs.len() <= 10, "{runs:?}");
}

#[test]
fn space_that_was_kept_for_writes_goes_back_once_they_stop() {
    let db = Fixture::with(small().cache_size(32 << 20).log_limit(8 << 20));
    let (table, mut random) = (db.table("t").unwrap(), SmallRng::seed_from_u64(0));
    let wait_until = |is_so: &dyn Fn() -> bool| {
        let start = Instant::now();
        while !is_so() {
            assert!(
                start.elapsed() < Duration::from_secs(120),
                "{:?}",
                db.stats()
            );
            std::thread::sleep(Duration::from_millis(10));
        }
    };
    let sizes = [1, 2].map(|checkpoints| {
        let mut batch = db.batch();
        for number in 0..ROWS {
            batch.insert(
                &table,
                key(number),
                random.random::<[[u8; 30]; 8]>().concat(),
            );
        }
        batch.commit().unwrap();
        wait_until(&|| db.stats().log.checkpoints >= checkpoints);
        db.stats().io.file_bytes
    });
    assert!(sizes[1] > sizes[0] * 3 / 2, "{sizes:?}");
    let data = db.path().join("nought.data");
    wait_until(&|| nought_disk::allocated_bytes(&data).unwrap() < sizes[0] * 3 / 2);
}
