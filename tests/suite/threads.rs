//! Many threads in a small cache, beside checkpoints and compaction.

use nought::testing::{force_buffering, swept_runs};
use nought::{Field, IndexOptions, IoMode, Kind, Options, Table};
use nought_tests::{
    Fixture, awkward_key, for_every_buffered_kind, for_every_kind, rows, small, some_value,
};
use rand::{Rng, SeedableRng, rngs::SmallRng};
use std::collections::BTreeMap;
use std::thread;

for_every_kind!(
    sixteen_threads_on_the_default_io,
    sixteen_threads_on_positional_io_with_an_index
);
for_every_buffered_kind!(sixteen_threads_beside_sweeps);

fn sixteen_threads_on_the_default_io(kind: Kind) {
    run(kind, small(), 16, false);
}

fn sixteen_threads_on_positional_io_with_an_index(kind: Kind) {
    run(kind, small().io(IoMode::Posix), 16, true);
}

fn sixteen_threads_beside_sweeps(kind: Kind) {
    assert!(run(kind, force_buffering(small()), 16, false) > 10);
}

#[test]
fn a_hundred_threads_never_run_out_of_frames() {
    run(Kind::C0, small(), 100, true);
}

/// Works on the keys that end in `tag`, which lie between those of all the other threads.
fn work(db: &Fixture, table: &Table, tag: u8, steps: usize) -> BTreeMap<Vec<u8>, Vec<u8>> {
    let (mut random, mut model) = (
        SmallRng::seed_from_u64(tag.into()),
        BTreeMap::<Vec<u8>, Vec<u8>>::new(),
    );
    for _ in 0..steps {
        let mut key = awkward_key(&mut random);
        key.truncate(1023);
        key.push(tag);
        let present = model
            .range(key.clone()..)
            .next()
            .map_or(key.clone(), |(key, _)| key.clone());
        match random.random_range(0..1000) {
            0..600 => {
                let (key, value) = (
                    if random.random() { key } else { present },
                    some_value(&mut random),
                );
                table.insert(&key, &value).unwrap();
                model.insert(key, value);
            }
            600..700 => assert_eq!(
                table.remove(&present).unwrap(),
                model.remove(&present).is_some()
            ),
            700..750 => {
                let found = rows(table.range(&key[..]..).take(60));
                let end = found
                    .last()
                    .filter(|_| found.len() == 60)
                    .map(|(key, _)| key);
                let expected = model
                    .range(key..)
                    .take_while(|(key, _)| end.is_none_or(|end| *key <= end));
                assert!(found.is_sorted_by(|a, b| a.0 < b.0));
                assert!(
                    found
                        .iter()
                        .filter(|(key, _)| key.last() == Some(&tag))
                        .map(|(key, value)| (key, value))
                        .eq(expected)
                );
            }
            750..755 if tag == 0 => db.compact().unwrap(),
            755..760 => assert!(table.len().unwrap() >= model.len() as u64),
            _ => assert!(table.get(&present).unwrap().as_ref() == model.get(&present)),
        }
    }
    model
}

/// Returns the count of runs that were swept.
fn run(kind: Kind, options: Options, threads: u8, has_index: bool) -> usize {
    let mut db = Fixture::with(options.log_limit(4 << 20));
    let table = db.table_of("t", kind);
    if has_index {
        table
            .create_index("i", IndexOptions::new(Field::bytes(..3)).kind(kind))
            .unwrap();
    }
    let model: BTreeMap<_, _> = thread::scope(|scope| {
        let (db, table) = (&db, &table);
        let threads =
            Vec::from_iter((0..threads).map(|tag| {
                scope.spawn(move || work(db, table, tag, 20_000 / usize::from(threads)))
            }));
        threads
            .into_iter()
            .flat_map(|thread| thread.join().unwrap())
            .collect()
    });
    assert_eq!(table.len().unwrap(), model.len() as u64);
    let (stats, swept) = (db.stats(), swept_runs(&db));
    assert!(stats.cache.evictions > 0 && stats.log.checkpoints > 0);
    db.reopen();
    assert!(rows(db.table("t").unwrap().iter()).into_iter().eq(model));
    swept
}
