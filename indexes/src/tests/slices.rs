//! Gets and short scans that read an image, or one slice of it, in place of a page.

use super::get;
use crate::page::slices::SLICED;
use crate::testing::{Pair, awkward_key, cache, cache_on, new_store};
use crate::tree::{btree, c0};
use crate::{Direction, IndexKind, KeyRange, PageCodec, Progress, RowBuffer, Store};
use nought_coding::Compression::{self, Auto};
use nought_disk::{BLOCK_SIZE, SimDisk};
use nought_pagecache::{Access, Codec, Error, PAGE_SIZE, ReadAhead};
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng, rngs::SmallRng};
use std::collections::{BTreeMap, BTreeSet};

const KINDS: [IndexKind; 2] = [btree::KIND, c0::KIND];

fn noise(random: &mut SmallRng, length: usize) -> Vec<u8> {
    (0..length).map(|_| random.random()).collect()
}

type Shape = fn(&mut SmallRng) -> Pair;

fn incompressible(random: &mut SmallRng) -> Pair {
    (noise(random, 24), noise(random, 150))
}

/// Rows that lead to each layout of a column, in whole images and in slices.
const SHAPES: [Shape; 6] = [
    incompressible,
    |random| (noise(random, 8), noise(random, 8)),
    |random| {
        let number = random.random_range(0..100_000u64);
        let value = format!(r#"{{"id":{number},"name":"user{number}","plan":"standard"}}"#);
        (number.to_be_bytes().to_vec(), value.into_bytes())
    },
    |random| {
        let [site, page] = [random.random_range(0..9), random.random_range(0..9000u32)];
        let key = format!("https://{site}.example.com/static/page-{page}.html");
        (key.into_bytes(), page.to_le_bytes().to_vec())
    },
    // Long runs of keys have one position.
    |random| {
        let key = [&[random.random_range(0..200); 6][..], &noise(random, 2)].concat();
        let length = random.random_range(0..200);
        (key, noise(random, length))
    },
    |random| {
        let length = *[0, 9, 40, 40, 40, 300, 300, 5000].choose(random).unwrap();
        (awkward_key(random, 300), noise(random, length))
    },
];

fn filled(
    store: &dyn Store,
    shape: Shape,
    rows: usize,
    random: &mut SmallRng,
) -> BTreeMap<Vec<u8>, Vec<u8>> {
    let mut model = BTreeMap::new();
    for _ in 0..rows {
        let (key, value) = shape(random);
        store.put(&key, &value).unwrap();
        model.insert(key, value);
    }
    model
}

#[test]
fn reads_of_absent_pages_agree_with_a_model() {
    for (seed, shape) in (0..).zip(SHAPES) {
        for (kind, compression) in KINDS
            .into_iter()
            .flat_map(|kind| Compression::ALL.map(|c| (kind, c)))
        {
            let (cache, random) = (cache(9), &mut SmallRng::seed_from_u64(seed));
            let store = new_store(kind, &cache, compression);
            let mut model = filled(&*store, shape, 5000, random);
            let mut keys = Vec::from_iter(model.keys().cloned());
            for key in keys.iter().filter(|_| random.random_ratio(1, 9)) {
                assert_eq!(store.remove(key).unwrap(), model.remove(key).is_some());
            }
            let shorter = keys
                .iter()
                .step_by(9)
                .map(|key| key[..key.len() / 2].to_vec());
            let longer = keys.iter().step_by(9).map(|key| [key, &[0][..]].concat());
            keys.extend(Vec::from_iter(shorter.chain(longer)));
            keys.shuffle(random);
            for key in &keys {
                assert_eq!(get(&*store, key).as_ref(), model.get(key));
            }
            for key in &keys[..500] {
                assert_eq!(store.get(key, None).unwrap(), model.contains_key(key));
            }
            assert!(cache.stats().slice_reads > 1000, "{seed} {compression:?}");
            assert_short_scans(&*store, &model, &keys[..200], random);
            // In the order of their keys, rows are taken from the images of a heap too.
            let sorted = new_store(kind, &cache, compression);
            for key in BTreeSet::from_iter(&keys) {
                sorted
                    .put(key, model.get(key).map_or(b"gone", Vec::as_slice))
                    .unwrap();
            }
            for key in keys.iter().filter(|&key| !model.contains_key(key)) {
                sorted.remove(key).unwrap();
            }
            assert_short_scans(&*sorted, &model, &keys[..200], random);
            assert!(cache.verify().unwrap().is_empty());
        }
    }
}

fn assert_short_scans(
    store: &dyn Store,
    model: &BTreeMap<Vec<u8>, Vec<u8>>,
    bounds: &[Vec<u8>],
    random: &mut SmallRng,
) {
    let images_before = store.pages().cache().stats().slice_reads;
    for start in bounds {
        let near = model
            .range(start.clone()..)
            .nth(random.random_range(0..150));
        let end = [
            near.map(|(key, _)| &key[..]),
            bounds.choose(random).map(Vec::as_slice),
            None,
        ];
        let range = KeyRange {
            start,
            end: *end.choose(random).unwrap(),
        };
        let (mut rows, mut expected) = (
            RowBuffer::with_limit(random.random_range(1..=128)),
            Vec::from_iter(
                model
                    .range(start.clone()..)
                    .take_while(|(key, _)| range.contains(key)),
            ),
        );
        let direction = *[Direction::Forward, Direction::Backward]
            .choose(random)
            .unwrap();
        if direction == Direction::Backward {
            expected.reverse();
        }
        let progress = store.scan(range, direction, &mut rows).unwrap();
        assert!(rows.is_full() || rows.len() == expected.len());
        assert!(progress == Progress::Paused || rows.len() == expected.len());
        let expected = expected.iter().map(|(key, value)| (&key[..], &value[..]));
        assert!(rows.iter().eq(expected.take(rows.len())));
    }
    assert!(store.pages().cache().stats().slice_reads > images_before + 20);
}

#[test]
fn short_scans_seldom_evict() {
    for kind in KINDS {
        let (cache, random) = (cache(64), &mut SmallRng::seed_from_u64(0));
        let store = new_store(kind, &cache, Auto);
        let keys = Vec::from_iter((0..300_000u64).map(|number| (number * 999).to_be_bytes()));
        for key in &keys {
            store.put(key, &noise(random, 8)).unwrap();
        }
        let mut evictions_of_scans = || {
            let before = cache.stats().evictions;
            for _ in 0..1000 {
                let start = &keys[random.random_range(0..keys.len() - 100)];
                let (range, mut rows) = (KeyRange { start, end: None }, RowBuffer::with_limit(100));
                store.scan(range, Direction::Forward, &mut rows).unwrap();
                assert!(rows.len() == 100 && rows.get(0).0 == start);
            }
            cache.stats().evictions - before
        };
        let evictions = [(); 2].map(|()| evictions_of_scans());
        assert!(evictions[1] < 200, "{} {evictions:?}", kind.name);
    }
}

#[test]
fn a_get_reads_a_fraction_of_a_block_once_and_evicts_nothing() {
    for kind in KINDS {
        let (cache, random) = (cache(128), &mut SmallRng::seed_from_u64(0));
        let store = new_store(kind, &cache, Auto);
        let mut pairs = Vec::from_iter(filled(&*store, incompressible, 45_000, random));
        pairs.shuffle(random);
        let (warming, rest) = pairs.split_at(20_000);
        warming.iter().for_each(|(key, _)| drop(get(&*store, key)));
        for (pairs, is_batched) in [(&rest[..8000], false), (&rest[8000..16_000], true)] {
            let before = cache.stats();
            for group in pairs.chunks(50) {
                let ahead = ReadAhead::default();
                if is_batched {
                    store.read_ahead(
                        &ahead,
                        &Vec::from_iter(group.iter().map(|(key, _)| &key[..])),
                    );
                }
                let reads = cache.stats().read.pages;
                for (key, value) in group {
                    assert_eq!(get(&*store, key).as_ref(), Some(value));
                }
                assert!(!is_batched || cache.stats().read.pages - reads <= 8);
            }
            let (after, gets) = (cache.stats(), pairs.len() as u64);
            let summary = format!("{} {is_batched}: {before:?} {after:?}", kind.name);
            assert!(
                after.read.pages - before.read.pages <= gets * 11 / 10,
                "{summary}"
            );
            assert!(
                after.read.bytes - before.read.bytes <= gets * BLOCK_SIZE as u64 / 3,
                "{summary}"
            );
            assert!(after.evictions - before.evictions <= gets / 20, "{summary}");
            assert!(after.used_frames <= after.capacity_frames, "{summary}");
        }
    }
}

#[test]
fn a_damaged_byte_anywhere_gives_the_right_answer_or_an_error() {
    for kind in KINDS {
        let (disk, random) = (SimDisk::new(0), &mut SmallRng::seed_from_u64(0));
        let cache = cache_on(&disk, 5);
        let store = new_store(kind, &cache, Auto);
        let pairs = Vec::from_iter(filled(&*store, incompressible, 500, random));
        let mut checkpoint = cache.begin_checkpoint().unwrap();
        checkpoint.write_all(Vec::new()).unwrap();
        checkpoint.commit();
        let file = disk.contents("data").unwrap();
        let numbers = BTreeMap::from_iter(pairs.iter().map(|pair| (&pair.1[..8], pair)));
        let (mut near, mut failures) = (&pairs[0], 0);
        for (offset, &byte) in file.iter().enumerate().filter(|&(_, &byte)| byte != 0) {
            // The row whose value was last passed is in or beside the damaged slice.
            near = numbers
                .get(&file[offset..file.len().min(offset + 8)])
                .unwrap_or(&near);
            disk.overwrite("data", offset as u64, &[byte ^ 1 << (offset % 8)])
                .unwrap();
            for (key, value) in [
                near,
                pairs.choose(random).unwrap(),
                pairs.choose(random).unwrap(),
            ] {
                let mut found = Vec::new();
                match store.get(key, Some(&mut found)) {
                    Ok(is_found) => assert!(is_found && found == *value),
                    Err(Error::Corrupt(_)) => failures += 1,
                    Err(error) => panic!("{error}"),
                }
            }
            disk.overwrite("data", offset as u64, &[byte]).unwrap();
        }
        let slice_reads = cache.stats().slice_reads;
        assert!(
            failures > 10_000 && slice_reads > 10_000,
            "{failures} {slice_reads}"
        );
    }
}

#[test]
fn an_image_that_decodes_has_a_directory_that_leads_to_every_row() {
    let (store, random) = (
        new_store(btree::KIND, &cache(9), Auto),
        &mut SmallRng::seed_from_u64(0),
    );
    filled(&*store, incompressible, 40, random);
    let (mut image, mut page) = (Vec::new(), [0; PAGE_SIZE]);
    PageCodec.encode(
        &store
            .pages()
            .read(store.anchor().root, Access::Scan)
            .unwrap(),
        &mut image,
    );
    assert_eq!(image[0], btree::LEAF_PAGE.0 | SLICED);
    assert_eq!(PageCodec.decode(&image, &mut page), Ok(()));
    let directory = PageCodec.directory(&image).unwrap();
    // The second byte is the compression, which has other valid values.
    for offset in (0..directory.slices[0].1.start).filter(|&offset| offset != 1) {
        for bit in 0..8 {
            let mut damaged = image.clone();
            damaged[offset] ^= 1 << bit;
            assert!(
                PageCodec.decode(&damaged, &mut page).is_err(),
                "{offset} {bit}"
            );
        }
    }
    for length in 0..image.len() {
        assert!(PageCodec.decode(&image[..length], &mut page).is_err());
    }
}
