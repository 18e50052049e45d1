use super::list::{Form, List, ListMut};
use super::search::{Find, find};
use super::vector::{Kernel, portable_at_most};
use super::{C0Leaf, Gap};
use crate::bits::KeyBits;
use crate::interface::RowId;
use crate::page::layout::scratch_page;
use crate::testing::{awkward_key, cache, new_store};
use crate::tree::trie::{Spot, TrieLeaf};
use nought_coding::Compression;
use nought_pagecache::{PAGE_SIZE, Page, PageId, Result};
use rand::{Rng, SeedableRng, rngs::SmallRng};
use std::cell::Cell;
use std::collections::BTreeMap;

/// A leaf whose rows are indexes into a list of keys.
struct Fixture {
    page: Box<Page>,
    keys: Vec<KeyBits>,
    reads: Cell<usize>,
}

impl Fixture {
    fn new(keys: &[u8]) -> Self {
        let mut leaf = Self {
            page: scratch_page(),
            keys: Vec::new(),
            reads: Cell::new(0),
        };
        C0Leaf::clear(&mut leaf.page);
        keys.iter().for_each(|&key| assert!(leaf.insert(raw(key))));
        leaf
    }

    fn key(&self, row: RowId) -> Result<KeyBits> {
        self.reads.set(self.reads.get() + 1);
        Ok(self.keys[row.page.0 as usize - 1].clone())
    }

    fn locate(&self, key: &KeyBits) -> Spot<Gap> {
        C0Leaf::locate(&self.page, key, |row| self.key(row)).unwrap()
    }

    fn insert(&mut self, key: KeyBits) -> bool {
        let gap = self.locate(&key).gap.expect("the key is absent");
        self.keys.push(key.clone());
        let row = RowId {
            page: PageId(self.keys.len() as u32),
            slot: 0,
        };
        C0Leaf::insert(&mut self.page, gap, &key, row)
    }

    fn remove(&mut self, key: &KeyBits) {
        let Spot {
            position,
            gap: None,
        } = self.locate(key)
        else {
            panic!("the key is absent")
        };
        C0Leaf::remove(&mut self.page, position);
    }

    fn blinded(mut self) -> Self {
        let list = List(&self.page);
        let keys = Vec::from_iter(
            list.entries(0..list.len())
                .filter(|entry| entry.row.is_some()),
        );
        ListMut(&mut self.page).fill(Form::Blind, keys);
        self
    }

    /// The depths, with a star on each dummy.
    fn depths(&self) -> String {
        let list = List(&self.page);
        let show = |at| {
            format!(
                "{}{}",
                list.depth(at),
                if list.row(at).is_none() { "*" } else { "" }
            )
        };
        Vec::from_iter((0..list.len()).map(show)).join(" ")
    }
}

fn raw(key: u8) -> KeyBits {
    KeyBits::from_raw(&[key])
}

const FIGURE_5: [u8; 5] = [0b00001000, 0b00100101, 0b10000001, 0b10101010, 0b10110010];

fn figure_9() -> Fixture {
    Fixture::new(&[&FIGURE_5[..], &[0b01000110, 0b10101100]].concat())
}

#[test]
fn the_papers_searches_find_their_entries() {
    let leaf = Fixture::new(&FIGURE_5);
    assert_eq!(leaf.depths(), "3 1 3 4 0");
    for (key, entry, is_found) in [
        (0b10000001, 3, true),
        (0b01010001, 2, false),
        (0b11111111, 5, false),
    ] {
        assert_eq!(find(List(&leaf.page), &raw(key)) + 1, entry);
        assert_eq!(leaf.locate(&raw(key)).gap.is_none(), is_found);
    }
}

#[test]
fn the_manuals_leaf_is_as_drawn() {
    let leaf = Fixture::new(&[0b0010, 0b0100, 0b1100, 0b1101].map(|key| key << 4));
    assert_eq!(leaf.depths(), "2 1 2* 4 0");
    assert_eq!(find(List(&leaf.page), &raw(0b1101 << 4)), 4);
    assert_eq!(leaf.locate(&raw(0b1001 << 4)).gap, Some(Gap::Dummy(2)));
    assert_eq!(leaf.blinded().depths(), "2 1 4 0");
}

/// Other tests rely on `is_valid` to tell a wrong leaf.
#[test]
fn a_leaf_is_not_valid_for_other_keys() {
    let keys = FIGURE_5.map(raw);
    let mut other = keys.clone();
    other[1] = raw(0b01100101);
    for leaf in [Fixture::new(&FIGURE_5), Fixture::new(&FIGURE_5).blinded()] {
        assert!(C0Leaf::is_valid(&leaf.page, &keys));
        assert!(!C0Leaf::is_valid(&leaf.page, &keys[..4]));
        assert!(!C0Leaf::is_valid(&leaf.page, &other));
    }
}

#[test]
fn the_papers_inserts_are_undone_by_deletes() {
    let mut leaf = Fixture::new(&FIGURE_5);
    leaf.insert(raw(0b01000110));
    assert_eq!(leaf.depths(), "3 2 1 3 4 0");
    leaf.insert(raw(0b10101100));
    assert_eq!(leaf.depths(), "3 2 1 3 5* 6 4 0");
    leaf.remove(&raw(0b10101100));
    assert_eq!(leaf.depths(), "3 2 1 3 4 0");
    leaf.remove(&raw(0b01000110));
    assert_eq!(leaf.depths(), "3 1 3 4 0");
}

#[test]
fn a_search_that_ends_on_a_dummy_reads_no_row() {
    let leaf = figure_9();
    leaf.reads.set(0);
    assert_eq!(leaf.locate(&raw(0b10100000)).gap, Some(Gap::Dummy(4)));
    assert_eq!(leaf.reads.get(), 0);
}

#[test]
fn a_delete_does_more_than_clear_the_pointer() {
    let mut leaf = Fixture::new(&[0b0000 << 4, 0b0010 << 4, 0b1000 << 4]);
    leaf.remove(&raw(0b0010 << 4));
    leaf.insert(raw(0b0100 << 4));
    leaf.insert(raw(0b0101 << 4));
    assert_eq!(leaf.locate(&raw(0b0100 << 4)).gap, None);
}

#[test]
fn the_blind_form_ranks_inserts_and_deletes() {
    let mut leaf = figure_9().blinded();
    assert_eq!(leaf.depths(), "3 2 1 3 6 4 0");
    for (key, candidate, difference, rank) in [
        (0b01010001, 2, 4, 3),
        (0b10100000, 4, 5, 4),
        (0b11000000, 3, 2, 7),
    ] {
        assert_eq!(find(List(&leaf.page), &raw(key)), candidate);
        let spot = leaf.locate(&raw(key));
        assert!(matches!(spot.gap, Some(Gap::Beside { depth, .. }) if depth == difference));
        assert_eq!(spot.position, rank);
    }
    leaf.insert(raw(0b10100000));
    assert_eq!(leaf.depths(), "3 2 1 3 5 6 4 0");
    let mut leaf = figure_9().blinded();
    leaf.remove(&raw(0b01000110));
    assert_eq!(leaf.depths(), "3 1 3 6 4 0");
}

#[test]
fn random_keys_give_18_percent_dummies() {
    let mut random = SmallRng::seed_from_u64(0);
    let table = new_store(crate::tree::c0::KIND, &cache(4096), Compression::Auto);
    for _ in 0..50_000 {
        table.put(&random.random::<[u8; 16]>(), b"").unwrap();
    }
    let shape = table.shape().unwrap();
    let percent = 100.0 * shape.dummies as f64 / (shape.dummies + shape.keys) as f64;
    assert!((16.0..=20.0).contains(&percent), "{percent}");
}

/// Holds a leaf to the canonical form, and both kinds of search to each other and to the ranks.
fn assert_canonical(leaf: &Fixture, page: &Page, keys: &[KeyBits], probe: &KeyBits, rank: usize) {
    assert!(C0Leaf::is_valid(page, keys));
    let list = List(page);
    let position = C0Leaf::locate(page, probe, |row| leaf.key(row))
        .unwrap()
        .position;
    assert_eq!((0..position).filter_map(|at| list.row(at)).count(), rank);
    for key in keys
        .iter()
        .step_by(37)
        .chain([probe])
        .filter(|_| !keys.is_empty())
    {
        assert_eq!(find(list, key), Find(list, key).run(portable_at_most));
        assert_eq!(
            leaf.key(C0Leaf::candidate(page, key).unwrap_or(list.row(list.len() - 1).unwrap()))
                .unwrap()
                == *key,
            keys.contains(key)
        );
    }
}

#[test]
fn leaves_stay_canonical_through_inserts_deletes_splits_and_joins() {
    let mut forms = Vec::new();
    for seed in 0..12 {
        let mut random = SmallRng::seed_from_u64(seed);
        let some_key = |random: &mut SmallRng| match seed % 3 {
            0 => random.random::<[u8; 3]>().to_vec(),
            1 => random.random_range(0..3000u32).to_be_bytes().to_vec(),
            _ => awkward_key(random, 40),
        };
        let (mut leaf, mut model) = (Fixture::new(&[]), BTreeMap::new());
        for step in 0..2400 {
            let key = some_key(&mut random);
            if random.random_bool(if step < 1400 { 0.15 } else { 0.95 }) {
                let key = model
                    .range(key..)
                    .chain(&model)
                    .next()
                    .map(|(key, _)| Vec::clone(key));
                key.and_then(|key| model.remove(&key))
                    .inspect(|bits| leaf.remove(bits));
            } else if !model.contains_key(&key) && leaf.insert(KeyBits::new(&key)) {
                model.insert(key.clone(), KeyBits::new(&key));
            }
            if step % 8 != 0 && model.len() > 40 {
                continue;
            }
            let (keys, probe) = (
                Vec::from_iter(model.values().cloned()),
                some_key(&mut random),
            );
            let (rank, probe) = (model.range(..probe.clone()).count(), KeyBits::new(&probe));
            assert_canonical(&leaf, &leaf.page, &keys, &probe, rank);
            forms.push(List(&leaf.page).form());
            if keys.len() > 1 && step % 3 == 0 {
                let at = random.random_range(1..keys.len());
                let [mut left, mut right, mut joined] = [(); 3].map(|()| scratch_page());
                let position = leaf.locate(&keys[at]).position;
                C0Leaf::split(
                    &leaf.page,
                    position,
                    |row| leaf.key(row),
                    &mut left,
                    &mut right,
                )
                .unwrap();
                assert_canonical(&leaf, &left, &keys[..at], &probe, rank.min(at));
                assert_canonical(&leaf, &right, &keys[at..], &probe, rank.saturating_sub(at));
                assert!(
                    C0Leaf::join(&left, &right, PAGE_SIZE, |row| leaf.key(row), &mut joined)
                        .unwrap()
                );
                assert_canonical(&leaf, &joined, &keys, &probe, rank);
            }
        }
    }
    assert!(forms.contains(&Form::Exact) && forms.contains(&Form::Blind));
}
