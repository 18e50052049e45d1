//! What every kind of store must do, in a cache so small that pages keep passing through the codec.

mod damage;
mod slices;

use crate::page::fragment::CAPACITY;
use crate::testing::{Listed, Pair, awkward_key, cache, new_store, scan};
use crate::{Direction, IndexKind, KeyRange, MAX_TREE_KEY, Sorter, Source, Store};
use nought_coding::Compression;
use nought_pagecache::{PAGE_SIZE, ReadAhead};
use rand::{Rng, SeedableRng, rngs::SmallRng};
use std::collections::BTreeMap;

/// Makes a module of the tests that every kind must pass. Each kind's folder calls it.
macro_rules! suite {
    ($kind:ident) => {
        mod suite {
            $crate::tests::suite!(@tests super::$kind; agrees_with_a_model,
                agrees_with_a_model_under_threads, ordered_inserts_fill_pages, builds_full_pages,
                gives_pages_back, repacks_sparse_pages, salvages_every_row);
        }
    };
    (@tests $kind:expr; $($test:ident),*) => {$(
        #[test]
        fn $test() {
            $crate::tests::$test($kind);
        }
    )*};
}
pub(crate) use suite;

fn some_value(random: &mut SmallRng) -> Vec<u8> {
    let longest = [10, 10, 10, 200, 200, 200, 5000, 20_000][random.random_range(0..8)];
    let length = random.random_range(0..longest) / random.random_range(1..4);
    let step: u8 = random.random();
    (0..length).map(|at| step.wrapping_mul(at as u8)).collect()
}

fn get(store: &dyn Store, key: &[u8]) -> Option<Vec<u8>> {
    let mut value = b"stale".to_vec();
    store.get(key, Some(&mut value)).unwrap().then_some(value)
}

fn assert_holds(store: &dyn Store, model: &BTreeMap<Vec<u8>, Vec<u8>>) {
    assert_eq!(store.check().unwrap(), model.len() as u64);
    assert!(
        scan(store, KeyRange::ALL, Direction::Forward, 500)
            .into_iter()
            .eq(model.clone())
    );
}

/// Runs random operations on awkward keys that end in `tag`.
fn exercise(store: &dyn Store, seed: u64, steps: usize, tag: &[u8]) -> BTreeMap<Vec<u8>, Vec<u8>> {
    let (mut random, mut model) = (
        SmallRng::seed_from_u64(seed),
        BTreeMap::<Vec<u8>, Vec<u8>>::new(),
    );
    for step in 0..steps {
        let key = [&awkward_key(&mut random, MAX_TREE_KEY - 1), tag].concat();
        let removals = if step * 6 / steps % 3 == 2 { 85 } else { 15 };
        if random.random_range(0..100) < removals {
            let present = model
                .range(key.clone()..)
                .next()
                .map(|(key, _)| key.clone());
            let key = present.filter(|_| random.random_bool(0.9)).unwrap_or(key);
            assert_eq!(store.remove(&key).unwrap(), model.remove(&key).is_some());
        } else if random.random_bool(0.8) {
            let value = some_value(&mut random);
            assert_eq!(
                store.put(&key, &value).unwrap(),
                model.insert(key, value).is_none()
            );
        } else if random.random_bool(0.9) {
            let ahead = ReadAhead::default();
            match step % 3 {
                0 => store.prefetch(&[&key]),
                1 => store.read_ahead(&ahead, &[&key]),
                _ => {}
            }
            assert_eq!(get(store, &key), model.get(&key).cloned());
        } else {
            let end = model.range(key.clone()..).nth(random.random_range(0..30));
            let end = end.map(|(end, _)| [&end[..], &[0][..random.random_range(0..2)]].concat());
            let range = KeyRange {
                start: &key,
                end: end.as_deref(),
            };
            let direction = [Direction::Forward, Direction::Backward][random.random_range(0..2)];
            let mut found = scan(store, range, direction, random.random_range(1..20));
            if direction == Direction::Backward {
                found.reverse();
            }
            assert!(
                found.is_sorted_by(|a, b| a.0 < b.0)
                    && found.iter().all(|pair| range.contains(&pair.0))
            );
            let mine = found.iter().filter(|(key, _)| key.ends_with(tag));
            let expected = model
                .range(key.clone()..)
                .take_while(|(key, _)| range.contains(key));
            assert!(mine.map(|(key, value)| (key, value)).eq(expected));
        }
    }
    model
}

pub(crate) fn agrees_with_a_model(kind: IndexKind) {
    for (seed, compression) in (0..).zip(Compression::ALL) {
        let cache = cache(96);
        let store = new_store(kind, &cache, compression);
        assert_holds(&*store, &exercise(&*store, seed, 12_000, &[]));
        assert!(cache.stats().read.pages > 0, "no page was decoded");
        assert!(kind.name == "Cosb" || cache.stats().slice_reads > 0);
        assert!(cache.verify().unwrap().is_empty());
    }
}

pub(crate) fn agrees_with_a_model_under_threads(kind: IndexKind) {
    let store = new_store(kind, &cache(64), Compression::Auto);
    let models = std::thread::scope(|scope| {
        let work = |thread: u8| {
            let store = &*store;
            scope.spawn(move || exercise(store, thread.into(), 2500, &[thread]))
        };
        Vec::from_iter(
            Vec::from_iter((0..8).map(work))
                .into_iter()
                .map(|thread| thread.join().unwrap()),
        )
    });
    assert_holds(&*store, &models.into_iter().flatten().collect());
}

fn numbered(count: u64) -> Vec<Pair> {
    (0..count)
        .map(|number| ((number * 3).to_be_bytes().to_vec(), vec![7; 10]))
        .collect()
}

fn fill(store: &dyn Store) -> f64 {
    let shape = store.shape().unwrap();
    shape.used_bytes as f64 / (shape.leaves * PAGE_SIZE as u64) as f64
}

pub(crate) fn ordered_inserts_fill_pages(kind: IndexKind) {
    let mut pairs = numbered(60_000);
    for _direction in 0..2 {
        let store = new_store(kind, &cache(4096), Compression::Auto);
        pairs
            .iter()
            .for_each(|(key, value)| assert!(store.put(key, value).unwrap()));
        assert!(fill(&*store) >= 0.9, "{:?}", store.shape());
        assert_holds(&*store, &pairs.iter().cloned().collect());
        pairs.reverse();
    }
}

pub(crate) fn builds_full_pages(kind: IndexKind) {
    let mut random = SmallRng::seed_from_u64(1);
    let awkward = BTreeMap::from_iter((0..4000).map(|_| {
        (
            awkward_key(&mut random, MAX_TREE_KEY),
            some_value(&mut random),
        )
    }));
    for pairs in [
        Vec::new(),
        numbered(1),
        Vec::from_iter(awkward),
        numbered(60_000),
    ] {
        let store = new_store(kind, &cache(256), Compression::Auto);
        store.build(&mut Listed(&pairs)).unwrap();
        assert!(
            pairs.len() < 60_000 || fill(&*store) >= 0.9,
            "{:?}",
            store.shape()
        );
        assert_holds(&*store, &pairs.into_iter().collect());
    }
}

pub(crate) fn gives_pages_back(kind: IndexKind) {
    let cache = cache(256);
    let store = new_store(kind, &cache, Compression::Auto);
    let owners = || cache.owners().len();
    for key in exercise(&*store, 9, 6000, &[]).keys() {
        assert!(store.remove(key).unwrap());
    }
    assert_eq!(store.check().unwrap(), 0);
    assert!(
        store.pages().count() <= 8,
        "{} pages are left",
        store.pages().count()
    );
    assert!(owners() > 0);
    drop(store);
    assert_eq!(
        (
            owners(),
            cache.stats().live_bytes,
            cache.stats().used_frames
        ),
        (0, 0, 0)
    );
}

pub(crate) fn repacks_sparse_pages(kind: IndexKind) {
    let store = new_store(kind, &cache(4096), Compression::Auto);
    let pairs = numbered(60_000);
    store.build(&mut Listed(&pairs)).unwrap();
    let (kept, removed): (Vec<_>, Vec<_>) = pairs
        .into_iter()
        .enumerate()
        .partition(|(at, _)| at % 10 < 3);
    removed
        .iter()
        .for_each(|(_, (key, _))| assert!(store.remove(key).unwrap()));
    assert!(fill(&*store) < 0.5, "there is nothing to repack");
    let mut from = Some(Vec::new());
    while let Some(key) = from {
        from = store.repack(&key).unwrap();
    }
    assert!(fill(&*store) >= 0.5, "{:?}", store.shape());
    assert_holds(&*store, &kept.into_iter().map(|(_, pair)| pair).collect());
}

pub(crate) fn salvages_every_row(kind: IndexKind) {
    let store = new_store(kind, &cache(64), Compression::Auto);
    let model = exercise(&*store, 3, 2000, &[]);
    let mut found = Vec::new();
    store.salvage(&mut |pair| {
        found.push(
            pair.map(|(key, value)| (key.to_vec(), value.to_vec()))
                .unwrap(),
        )
    });
    found.sort();
    assert!(found.into_iter().eq(model));
}

#[test]
fn the_sorter_keeps_the_last_value_of_each_key_and_frees_its_pages() {
    for memory_bytes in [1 << 30, 100_000, 1500] {
        let (cache, mut random) = (cache(64), SmallRng::seed_from_u64(5));
        let (mut sorter, mut model) = (Sorter::new(&cache, memory_bytes), BTreeMap::new());
        for _ in 0..5000 {
            let (key, value) = (awkward_key(&mut random, 300), some_value(&mut random));
            sorter.push(&key, &value).unwrap();
            model.insert(key, value);
        }
        let mut sorted = sorter.finish().unwrap();
        for (key, value) in &model {
            assert_eq!(sorted.next().unwrap(), Some((&key[..], &value[..])));
        }
        assert_eq!(sorted.next().unwrap(), None);
        assert_eq!(
            (cache.stats().used_frames, cache.stats().live_bytes),
            (0, 0)
        );
    }
}

#[test]
fn the_sorter_does_not_read_a_superseded_value() {
    // With its key and lengths, the value ends just before, at and just after the end of a page.
    for length in 500 * CAPACITY - 10..=500 * CAPACITY - 8 {
        let cache = cache(64);
        let mut sorter = Sorter::new(&cache, 1000);
        sorter.push(b"a", &vec![7; length]).unwrap();
        sorter.push(b"b", b"other").unwrap();
        sorter.push(b"a", b"last").unwrap();
        let mut sorted = sorter.finish().unwrap();
        for (key, value) in [(b"a", "last"), (b"b", "other")] {
            assert_eq!(sorted.next().unwrap(), Some((&key[..], value.as_bytes())));
        }
        assert_eq!(sorted.next().unwrap(), None);
        let stats = cache.stats();
        assert!(stats.evictions > 400 && stats.read.pages <= 3, "{stats:?}");
        assert_eq!((stats.used_frames, stats.live_bytes), (0, 0));
    }
}

#[test]
fn a_tree_of_the_longest_separators_stays_low_and_empties() {
    let store = new_store(crate::tree::btree::KIND, &cache(4096), Compression::Auto);
    let converging = (0..300u16).flat_map(|group| [group, 599 - group]);
    let key = |group: u16, row: u8| [&group.to_be_bytes()[..], &[7; 3000], &[row; 400]].concat();
    let keys = Vec::from_iter(converging.flat_map(|group| (0..30).map(move |row| key(group, row))));
    keys.iter()
        .for_each(|key| assert!(store.put(key, b"").unwrap()));
    let shape = store.shape().unwrap();
    assert!(shape.height <= 2 * shape.leaves.ilog2(), "{shape:?}");
    keys.iter()
        .for_each(|key| assert!(store.remove(key).unwrap()));
    assert!(
        store.shape().unwrap().leaves < shape.leaves / 10,
        "{:?}",
        store.shape()
    );
}
