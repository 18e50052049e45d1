//! The paper's examples, tall indexes of tiny blocks, and awkward sets of keys.

mod pages;

use super::block::Entry;
use super::*;
use crate::MAX_TREE_KEY;
use crate::rows::heap::Heap;
use crate::rows::overflow::Stored;
use crate::testing::{awkward_key, cache, is_long_run};
use nought_pagecache::PAGE_SIZE;
use rand::{Rng, SeedableRng, rngs::SmallRng, seq::SliceRandom};
use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

type Model = BTreeMap<Vec<u8>, RowId>;

const WHOLE_PAGES: usize = usize::MAX;

fn new_index(max_entries: usize, frames: usize) -> Stratified {
    let (cache, compression) = (cache(frames), Compression::Auto);
    let keys = RowKeys::primary(Arc::new(Heap::open(cache.create(), compression)));
    let index = Stratified::open(cache.create(), None, compression, keys).unwrap();
    Stratified {
        max_entries,
        ..index
    }
}

fn new_row(index: &Stratified, key: &[u8]) -> Result<RowId> {
    index.keys.heap.insert(key, Stored::inline(&[]))
}

fn insert(index: &Stratified, key: &[u8]) -> Result<RowId> {
    let row = new_row(index, key)?;
    index.update(key, &mut |_| Ok(Some(row))).map(|()| row)
}

fn remove(index: &Stratified, key: &[u8]) -> Result<()> {
    index.update(key, &mut |_| Ok(None))
}

fn load(index: &Stratified, keys: &[Vec<u8>]) -> Model {
    let pair = |key: &Vec<u8>| (key.clone(), insert(index, key).unwrap());
    keys.iter().map(pair).collect()
}

fn scan(
    index: &Stratified,
    range: KeyRange<'_>,
    direction: Direction,
    limit: usize,
) -> Result<Vec<RowId>> {
    let mut found = Vec::new();
    index.scan(range, direction, limit, &mut |rows| {
        found.extend(rows);
        Ok(Progress::Finished)
    })?;
    Ok(found)
}

/// The pages that the search for a key reads on one level.
fn reads(index: &Stratified, level: usize, key: &[u8]) -> Vec<PageId> {
    let (key, root, read) = (
        KeyBits::new(key),
        index.read_root().unwrap(),
        RefCell::new(Vec::new()),
    );
    let above = index.upper_for(&root, level + 1, Bits::of(&key)).unwrap();
    let counted = |id| {
        read.borrow_mut().push(id);
        index.read(id)
    };
    index.step(&above, Bits::of(&key), counted).unwrap();
    read.into_inner()
}

fn height(index: &Stratified) -> usize {
    index.shape().unwrap().height as usize
}

fn fill(index: &Stratified) -> f64 {
    let shape = index.shape().unwrap();
    shape.used_bytes as f64 / (shape.leaves * PAGE_SIZE as u64) as f64
}

fn assert_holds(index: &Stratified, model: &Model) {
    assert_eq!(index.check().unwrap(), model.len() as u64);
    let all = |direction| scan(index, KeyRange::ALL, direction, usize::MAX).unwrap();
    assert!(all(Direction::Forward).iter().eq(model.values()));
    assert!(all(Direction::Backward).iter().eq(model.values().rev()));
    let levels = height(index) - 1;
    for (key, &row) in model {
        assert!(index.probe(key, &mut |found| Ok(found == row)).unwrap());
        assert!((0..levels).all(|level| reads(index, level, key).len() <= 2));
    }
}

/// A key that begins with these bits. It is padded with ones, so that no byte needs an escape.
fn key_of(bits: &str) -> Vec<u8> {
    let padded = format!("{bits:1<width$}", width = bits.len().next_multiple_of(8));
    let byte = |at| u8::from_str_radix(&padded[at..at + 8], 2).unwrap();
    (0..padded.len()).step_by(8).map(byte).collect()
}

fn split_at(index: &Stratified, level: usize, bits: &str) {
    let prefix = Bits {
        bytes: &key_of(bits),
        length: bits.len() as u16,
    };
    index
        .reshape(|reshaper| reshaper.split(level, &[prefix.to_prefix()]))
        .unwrap();
}

fn prefixes_read(index: &Stratified, key: &str) -> Vec<String> {
    let text = |page| {
        let prefix = index.prefix_of(0, Address::whole(page)).unwrap();
        let bits = (1..=prefix.bits().length).map(|at| prefix.bits().bit(at));
        bits.map(|bit| if bit { '1' } else { '0' }).collect()
    };
    reads(index, 0, &key_of(key))
        .into_iter()
        .map(text)
        .collect()
}

#[test]
fn example_4_1_is_corrected_in_one_step() {
    // After the example's own bits, the tail is enough to tell that block 10100 is wrong. With 40
    // more between the mismatch and the end of its prefix, the block has to be read.
    for filler in [String::new(), "10".repeat(20)] {
        let deep = format!("10100{filler}");
        let sought = format!("10101{filler}00");
        let others = [
            "000000", "00110010", "00110011", "110111", "1111111", &sought,
        ];
        let keys = ["01", "10", "11"].map(|end| key_of(&format!("{deep}{end}")));
        let index = new_index(WHOLE_PAGES, 64);
        let model = load(&index, &[&keys[..], &others.map(key_of)].concat());
        split_at(&index, 0, "1");
        split_at(&index, 0, &deep);
        let expected = [&deep, "1"];
        assert_eq!(
            prefixes_read(&index, &sought),
            expected[usize::from(filler.is_empty())..]
        );
        assert_holds(&index, &model);
    }
}

#[test]
fn a_cut_at_a_node_without_an_out_pointer_cuts_the_level_below() {
    let index = new_index(WHOLE_PAGES, 64);
    let model = load(
        &index,
        &["0000", "1000", "1001", "1010", "1100", "1101"].map(key_of),
    );
    split_at(&index, 0, "100");
    split_at(&index, 0, "110");
    assert_eq!(prefixes_read(&index, "1010"), [""]);
    split_at(&index, 1, "1");
    assert_eq!(height(&index), 3);
    assert_eq!(prefixes_read(&index, "1010"), ["1"]);
    assert_holds(&index, &model);
}

#[test]
fn a_split_takes_between_a_third_and_two_thirds() {
    let mut random = SmallRng::seed_from_u64(1);
    for _ in 0..300 {
        let count = random.random_range(4..200);
        let keys = BTreeSet::from_iter((0..count).map(|_| awkward_key(&mut random, 40)));
        let keys = Vec::from_iter(keys.iter().map(|key| KeyBits::new(key)));
        let depths = keys
            .windows(2)
            .map(|pair| pair[0].first_difference(&pair[1]).unwrap());
        let block = Block {
            prefix: Prefix::default(),
            entries: depths
                .chain([0])
                .map(|depth| Entry { depth, target: () })
                .collect(),
        };
        let moved = block.middle().map_or(1, |subtrie| subtrie.len());
        assert!((keys.len() - 1..=2 * keys.len() + 1).contains(&(3 * moved)));
    }
}

fn assert_seeks(index: &Stratified, model: &Model, random: &mut SmallRng) {
    let mut ends = [(); 2].map(|()| awkward_key(random, 60));
    ends.sort();
    let range = KeyRange {
        start: &ends[0],
        end: Some(&ends[1]),
    };
    let expected = model
        .range(ends[0].clone()..ends[1].clone())
        .map(|(_, row)| row);
    let limit = random.random_range(0..300);
    let found = |direction| scan(index, range, direction, limit).unwrap();
    assert!(
        found(Direction::Forward)
            .iter()
            .eq(expected.clone().take(limit))
    );
    assert!(
        found(Direction::Backward)
            .iter()
            .eq(expected.rev().take(limit))
    );
}

fn repack(index: &Stratified) {
    let mut from = Some(Vec::new());
    while let Some(key) = from {
        from = index.repack(&key).unwrap();
    }
}

#[test]
fn tiny_blocks_make_many_levels_and_give_them_all_back() {
    let seeds = if is_long_run() { 200 } else { 4 };
    for seed in 0..seeds {
        let mut random = SmallRng::seed_from_u64(seed);
        let index = new_index(6 + seed as usize % 4 * 2, 4096);
        let mut keys = Vec::from_iter((0..3000).map(|_| awkward_key(&mut random, 60)));
        if seed % 3 == 1 {
            keys.sort();
        }
        let mut model = load(&index, &keys);
        assert!(height(&index) >= 4);
        keys.shuffle(&mut random);
        for (step, key) in keys.iter().enumerate() {
            if step % 500 == 0 {
                assert_holds(&index, &model);
                repack(&index);
            }
            if step % 4 == 0 {
                assert_seeks(&index, &model, &mut random);
                let key = &keys[random.random_range(step..keys.len())];
                model.insert(key.clone(), insert(&index, key).unwrap());
            }
            remove(&index, key).unwrap();
            model.remove(key);
        }
        assert_eq!((index.check().unwrap(), index.pages.count()), (0, 2));
    }
}

#[test]
fn threads_split_and_fold_tiny_blocks_under_a_scan() {
    let index = &new_index(8, 512);
    let key = |number: u32| {
        (number.wrapping_mul(0x9e37_79b9) >> 8)
            .to_be_bytes()
            .to_vec()
    };
    let fixed = load(index, &Vec::from_iter((0..300).map(key)));
    let fixed_rows = BTreeSet::from_iter(fixed.values().map(|row| row.to_bytes()));
    std::thread::scope(|scope| {
        let writers = [1, 2, 3].map(|thread| {
            scope.spawn(move || {
                let keys = Vec::from_iter((thread * 1000..thread * 1000 + 700).map(key));
                for _ in 0..2 {
                    for (key, row) in load(index, &keys) {
                        assert!(index.probe(&key, &mut |found| Ok(found == row)).unwrap());
                        remove(index, &key).unwrap();
                    }
                }
            })
        });
        let mut is_running = true;
        while is_running {
            is_running = writers.iter().any(|writer| !writer.is_finished());
            let mut rows = scan(index, KeyRange::ALL, Direction::Forward, usize::MAX).unwrap();
            rows.retain(|row| fixed_rows.contains(&row.to_bytes()));
            assert!(rows.iter().eq(fixed.values()));
        }
    });
    assert_holds(index, &fixed);
}

#[test]
fn a_writer_leaves_other_pages_to_other_threads() {
    let index = &new_index(WHOLE_PAGES, 64);
    let mut model = load(index, &["00", "010", "10", "110"].map(key_of));
    split_at(index, 0, "1");
    let (left, right) = (key_of("00"), key_of("1010"));
    let mut meanwhile = |row| {
        let added = std::thread::scope(|scope| scope.spawn(|| insert(index, &right)).join());
        model.insert(right.clone(), added.unwrap()?);
        Ok(row)
    };
    index.update(&left, &mut meanwhile).unwrap();
    assert_holds(index, &model);
}

#[test]
fn keys_that_each_extend_the_one_before_do_not_make_it_deep() {
    let ones = |count: usize| [vec![0xff; count / 8], vec![!(0xff >> (count % 8))]].concat();
    let mut keys = Vec::from_iter((0..8000).map(ones));
    for order in 0..3 {
        let index = new_index(WHOLE_PAGES, 2048);
        assert_holds(&index, &load(&index, &keys));
        assert_eq!(height(&index), 2);
        assert!(order == 2 || fill(&index) >= 0.9, "{:?}", index.shape());
        match order {
            0 => keys.reverse(),
            _ => keys.shuffle(&mut SmallRng::seed_from_u64(2)),
        }
    }
    let index = new_index(16, 4096);
    assert_holds(&index, &load(&index, &keys));
    assert!(height(&index) <= 5, "{:?}", index.shape());
}

#[test]
fn the_longest_prefixes_fit() {
    let mut random = SmallRng::seed_from_u64(3);
    let index = new_index(WHOLE_PAGES, 4096);
    let mut keys = Vec::from_iter((0..6000u16).map(|number| {
        let stem = vec![0; if number % 8 == 0 { 0 } else { MAX_TREE_KEY - 2 }];
        [&stem[..], &number.to_le_bytes()].concat()
    }));
    keys.extend([0, 1].map(|last| [vec![1; MAX_TREE_KEY - 1], vec![last]].concat()));
    keys.shuffle(&mut random);
    assert_holds(&index, &load(&index, &keys));
    assert_eq!(height(&index), 3);
    keys.iter().for_each(|key| remove(&index, key).unwrap());
    assert_eq!((index.check().unwrap(), index.pages.count()), (0, 2));
}

#[test]
fn runs_of_any_kind_of_key_fill_pages() {
    let kinds: [fn(u64) -> Vec<u8>; 3] = [
        |number| number.to_be_bytes().to_vec(),
        |number| {
            number
                .wrapping_mul(0x9e37_79b9_7f4a_7c15)
                .to_be_bytes()
                .to_vec()
        },
        |number| format!("/srv/{}/{}/{number}.txt", number % 7, number % 61).into_bytes(),
    ];
    for kind in kinds {
        let mut keys = Vec::from_iter((0..40_000).map(kind));
        keys.sort();
        for _direction in 0..2 {
            let index = new_index(WHOLE_PAGES, 1024);
            load(&index, &keys);
            assert!(fill(&index) >= 0.9, "{:?}", index.shape());
            assert_eq!(index.check().unwrap(), 40_000);
            keys.reverse();
        }
    }
}
