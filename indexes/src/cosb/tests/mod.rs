//! What is particular to this kind. The crate's suite covers what all kinds do.

mod costs;
mod damage;
mod search;

use super::segment::Segment;
use super::{Cosb, MAX_COSB_KEY, SEGMENT_PAGE, Tuning, words};
use crate::testing::{Listed, Pair, awkward_key, cache, is_long_run, scan};
use crate::{Direction, KeyRange, Store};
use nought_coding::Compression;
use nought_pagecache::{Access, PageId};
use rand::{Rng, SeedableRng, rngs::SmallRng, seq::SliceRandom};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Counts of the work done.
#[derive(Default)]
pub(super) struct Work {
    /// What is written to new segments, long keys, the directory and the tree. An edit also shifts
    /// part of its own page.
    moved_bytes: AtomicUsize,
    comparisons: AtomicUsize,
}

impl Work {
    pub(super) fn moved(&self, bytes: usize) {
        self.moved_bytes.fetch_add(bytes, Relaxed);
    }

    pub(super) fn compared(&self) {
        self.comparisons.fetch_add(1, Relaxed);
    }
}

fn tuned(frames: usize, tuning: Tuning) -> Cosb {
    let cosb = Cosb::open(cache(frames).create(), None, Compression::Auto).unwrap();
    Cosb { tuning, ..cosb }
}

fn empty(frames: usize) -> Cosb {
    tuned(frames, Tuning::STANDARD)
}

fn build(cosb: &Cosb, keys: &BTreeSet<Vec<u8>>, value: &[u8]) {
    let pairs = Vec::from_iter(keys.iter().map(|key| (key.clone(), value.to_vec())));
    cosb.build(&mut Listed(&pairs)).unwrap();
}

fn each_segment(cosb: &Cosb, mut visit: impl FnMut(Segment<'_>)) {
    let root = cosb.read_root().unwrap();
    for slot in words::slots(&root) {
        visit(Segment::of(
            &cosb.segment(&root, slot, Access::Scan).unwrap(),
        ));
    }
}

fn assert_holds(cosb: &Cosb, model: &BTreeMap<Vec<u8>, Vec<u8>>) {
    assert_eq!(cosb.check().unwrap(), model.len() as u64);
    let pairs = scan(cosb, KeyRange::ALL, Direction::Backward, 100);
    assert!(
        pairs
            .iter()
            .map(|(key, value)| (key, value))
            .eq(model.iter().rev())
    );
}

fn words(count: usize) -> BTreeSet<Vec<u8>> {
    const ONSETS: [&str; 14] = [
        "b", "c", "ch", "d", "f", "l", "m", "n", "p", "pr", "r", "s", "st", "t",
    ];
    const VOWELS: [&str; 6] = ["a", "e", "i", "o", "u", "ou"];
    const ENDINGS: [&str; 8] = ["", "s", "'s", "ed", "ing", "er", "ly", "ness"];
    let (mut random, mut words) = (SmallRng::seed_from_u64(1), BTreeSet::new());
    while words.len() < count {
        let mut stem = String::new();
        for _ in 0..random.random_range(1..5) {
            stem += ONSETS[random.random_range(0..ONSETS.len())];
            stem += VOWELS[random.random_range(0..VOWELS.len())];
        }
        let endings = ENDINGS.iter().filter(|_| random.random_bool(0.4));
        words.extend(endings.map(|ending| format!("{stem}{ending}").into_bytes()));
    }
    words
}

fn paths(count: usize) -> BTreeSet<Vec<u8>> {
    const NAMES: [&str; 6] = [
        "archive",
        "build",
        "configuration",
        "images",
        "src",
        "vendor",
    ];
    let mut random = SmallRng::seed_from_u64(2);
    let path = |number| {
        let mut path = String::from("/srv/projects");
        for _ in 0..random.random_range(2..7) {
            path = path + "/" + NAMES[random.random_range(0..NAMES.len())];
        }
        format!("{path}/file-{number:07}.txt").into_bytes()
    };
    (0..count).map(path).collect()
}

#[test]
fn huge_keys_that_differ_only_at_the_end_share_their_bytes() {
    for (length, count) in [(64 << 10, 1500u32), (1 << 20, 40), (MAX_COSB_KEY, 12)] {
        let (cosb, mut random) = (empty(64), SmallRng::seed_from_u64(3));
        let stem = Vec::from_iter((0..length - 4).map(|_| random.random::<u8>()));
        let key = |number: u32| [&stem[..], &number.to_be_bytes()].concat();
        let mut numbers = Vec::from_iter(0..count);
        numbers.shuffle(&mut random);
        for &number in &numbers {
            assert!(cosb.put(&key(2 * number), &number.to_le_bytes()).unwrap());
        }
        assert_eq!(cosb.check().unwrap(), count.into());
        let segments = cosb.shape().unwrap().leaves as usize;
        assert!(segments <= count as usize / 200 + 1);
        assert!(cosb.pages.count() as usize <= 3 + segments * (length / 8000 + 2));
        let mut value = Vec::new();
        for &number in &numbers {
            assert!(!cosb.get(&key(2 * number + 1), None).unwrap());
            assert!(cosb.get(&key(2 * number), Some(&mut value)).unwrap());
            assert_eq!(value, number.to_le_bytes());
        }
        let (start, end) = (key(5), key(13));
        let range = KeyRange {
            start: &start,
            end: Some(&end),
        };
        for (direction, expected) in [
            (Direction::Forward, [6, 8, 10, 12]),
            (Direction::Backward, [12, 10, 8, 6]),
        ] {
            let found = scan(&cosb, range, direction, 3);
            assert!(found.into_iter().map(|pair| pair.0).eq(expected.map(key)));
        }
        for &number in &numbers {
            assert!(cosb.remove(&key(2 * number)).unwrap());
        }
        assert_eq!(cosb.pages.count(), 1);
    }
}

#[test]
fn long_keys_that_part_anywhere_agree_with_a_model() {
    let (cosb, mut random) = (empty(64), SmallRng::seed_from_u64(4));
    let mut model = BTreeMap::<Vec<u8>, Vec<u8>>::new();
    for step in 0..3000 {
        let near = model
            .keys()
            .nth(random.random_range(0..=model.len()))
            .cloned();
        let mut key = near.unwrap_or_default();
        if random.random_bool(if step < 2000 { 0.2 } else { 0.8 }) {
            assert_eq!(cosb.remove(&key).unwrap(), model.remove(&key).is_some());
            continue;
        }
        key.truncate(random.random_range(0..=2 * key.len()).min(30_000));
        let more = [3, 100, 1200, 20_000][random.random_range(0..4)];
        key.extend((0..random.random_range(0..more)).map(|_| random.random_range(0..3u8)));
        let value = vec![step as u8; random.random_range(0..100)];
        assert_eq!(
            cosb.put(&key, &value).unwrap(),
            model.insert(key, value).is_none()
        );
    }
    assert_holds(&cosb, &model);
}

#[test]
fn a_key_over_the_limit_is_refused() {
    let (cosb, key) = (empty(64), vec![1; MAX_COSB_KEY + 1]);
    assert!(cosb.put(&key, b"").is_err());
    assert!(!cosb.get(&key, None).unwrap());
    assert_eq!(cosb.check().unwrap(), 0);
}

#[test]
fn the_array_grows_and_shrinks_at_its_ends_and_in_the_middle() {
    const COUNT: u32 = 12_000;
    let mut shuffled = Vec::from_iter(0..COUNT);
    shuffled.shuffle(&mut SmallRng::seed_from_u64(5));
    let inward = (0..COUNT / 2).flat_map(|number| [number, COUNT - 1 - number]);
    let orders = [
        Vec::from_iter(0..COUNT),
        Vec::from_iter((0..COUNT).rev()),
        inward.collect(),
        shuffled,
    ];
    for (inserts, removals) in [(0, 0), (1, 0), (1, 1), (2, 3), (3, 2), (3, 3)] {
        let cosb = empty(4096);
        for number in &orders[inserts] {
            assert!(cosb.put(&number.to_be_bytes(), &[0; 600]).unwrap());
        }
        for (done, number) in (0..).zip(&orders[removals]) {
            if done % 1000 == 0 || COUNT - done == 50 {
                assert_eq!(cosb.check().unwrap(), u64::from(COUNT - done));
                assert!(cosb.pages.count() <= u64::from(COUNT - done) / 3 + 8);
            }
            assert!(cosb.remove(&number.to_be_bytes()).unwrap());
        }
        assert_eq!(cosb.pages.count(), 1);
    }
}

#[test]
fn unused_slots_at_the_front_go_when_the_back_shrinks() {
    let cosb = empty(4096);
    for number in (0..12_000u32).rev() {
        cosb.put(&number.to_be_bytes(), &[0; 1500]).unwrap();
    }
    let first = || words::FIRST.get(&cosb.read_root().unwrap());
    assert!(first() > 300, "{}", first());
    for number in (20..12_000u32).rev() {
        assert!(cosb.remove(&number.to_be_bytes()).unwrap());
    }
    assert!(first() < 220);
    assert_eq!(cosb.check().unwrap(), 20);
}

#[test]
fn a_paged_array_reaches_past_the_roots_own_links() {
    use super::centroid::Node;
    let cosb = empty(64);
    let mut root = cosb.write_root().unwrap();
    let node = |index: usize| Node {
        low: index as u32,
        ..Node::default()
    };
    cosb.resize::<Node>(&mut root, 540_000).unwrap();
    cosb.fill(&root, 0..540_000, |index| Ok(node(index)))
        .unwrap();
    for length in [540_000usize, 110_000, 1000, 0] {
        cosb.resize::<Node>(&mut root, length).unwrap();
        let (mut nodes, mut ids) = (cosb.reader::<Node>(&root), vec![cosb.root]);
        assert!((0..length).all(|index| nodes.get(index).unwrap() == node(index)));
        cosb.array_pages::<Node>(&root, &mut ids).unwrap();
        ids.sort();
        assert!(ids.into_iter().eq(cosb.pages.ids()));
    }
}

#[test]
fn lists_that_outgrow_their_memory_give_the_same_tree() {
    let keys = paths(6000);
    let trees = [1, 1024].map(|spill_chunks| {
        let cosb = tuned(
            64,
            Tuning {
                spill_chunks,
                ..Tuning::STANDARD
            },
        );
        build(&cosb, &keys, &[0; 1400]);
        assert_eq!(cosb.check().unwrap(), 6000);
        assert_eq!(cosb.pages.cache().owners().len(), 1);
        search::nodes(&cosb)
    });
    assert!(trees[0].len() > 1000 && trees[0] == trees[1]);
}

#[test]
fn the_file_order_has_every_page_and_the_segments_in_key_order() {
    let (cosb, mut random) = (empty(256), SmallRng::seed_from_u64(6));
    for _ in 0..5000 {
        cosb.put(&awkward_key(&mut random, 3000), &[0; 100])
            .unwrap();
    }
    let mut order = cosb.file_order().unwrap();
    let head = |id: &PageId| {
        let page = cosb.read(*id, SEGMENT_PAGE, Access::Scan);
        Some(cosb.key(Segment::of(&page.ok()?), 0).unwrap())
    };
    let heads = Vec::from_iter(order.iter().filter_map(head));
    assert!(heads.len() > 50 && heads.is_sorted());
    order.sort();
    assert!(order.into_iter().eq(cosb.pages.ids()));
}

#[test]
fn it_reopens_from_its_root_alone() {
    let cosb = empty(64);
    let keys = words(20_000);
    build(&cosb, &keys, b"v");
    let cosb = Cosb::open(cosb.pages, Some(cosb.root), Compression::Auto).unwrap();
    assert!(keys.iter().all(|key| cosb.get(key, None).unwrap()));
    assert_eq!(cosb.work.moved_bytes.load(Relaxed), 0);
}
