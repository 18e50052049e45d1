//! Segments against a trie that is built from its definition, and against damaged images.

use super::*;
use crate::testing::{awkward_key, is_long_run};
use crate::{MAX_TREE_KEY, PageCodec};
use nought_pagecache::Codec;
use rand::{Rng, SeedableRng, rngs::SmallRng};

/// The trie of these sorted keys in preorder, up to its last row.
fn canonical(keys: &[Vec<u8>]) -> Vec<Node> {
    let keys = Vec::from_iter(keys.iter().map(|key| KeyBits::new(key)));
    let (mut nodes, mut stack) = (Vec::new(), vec![(&keys[..], 1)]);
    while let Some((keys, depth)) = stack.pop() {
        nodes.push([Node::Nil, Node::Row, Node::Inner][keys.len().min(2)]);
        if keys.len() > 1 {
            let (zeros, ones) = keys.split_at(keys.partition_point(|key| !key.bit(depth)));
            stack.extend([(ones, depth + 1), (zeros, depth + 1)]);
        }
    }
    while nodes.pop_if(|node| *node == Node::Nil).is_some() {}
    nodes
}

fn image(page: &Page) -> Vec<u8> {
    let mut image = Vec::new();
    PageCodec.encode(page, &mut image);
    image
}

fn decoded(image: &[u8]) -> Option<Box<Page>> {
    let mut page = Box::new([0xa5; PAGE_SIZE]);
    PageCodec.decode(image, &mut page).ok().map(|()| page)
}

fn assert_holds(rows: &Rows, page: &Page, keys: &[Vec<u8>]) {
    let (bits, expected) = (keys.iter().map(|key| KeyBits::new(key)), canonical(keys));
    let bits = Vec::from_iter(bits);
    for page in [page, &decoded(&image(page)).unwrap()] {
        assert!(whole_trie(page) == expected);
        assert!(CbLeaf::is_valid(page, &bits) && CbLeaf::used_bytes(page) <= PAGE_SIZE);
        for (position, key) in bits.iter().enumerate() {
            let row = CbLeaf::row(page, position).unwrap();
            assert_eq!(CbLeaf::candidate(page, key), Some(row));
            assert_eq!(&rows.key(row).unwrap(), key);
        }
    }
}

fn seeds(count: u64) -> std::ops::Range<u64> {
    0..if is_long_run() { count * 30 } else { count }
}

fn some_key(random: &mut SmallRng, family: u64) -> Vec<u8> {
    match family % 5 {
        0 => random.random::<[u8; 3]>().to_vec(),
        1 => random.random_range(0..700u32).to_be_bytes().to_vec(),
        2 => awkward_key(random, 12),
        3 => awkward_key(random, 150),
        _ => awkward_key(random, MAX_TREE_KEY),
    }
}

#[test]
fn segments_stay_canonical_through_inserts_deletes_splits_and_joins() {
    let (mut refusals, mut joins) = (0, 0);
    for seed in seeds(20) {
        let mut random = SmallRng::seed_from_u64(seed);
        let (rows, mut page, mut keys) = (Rows::default(), empty_leaf(), Vec::<Vec<u8>>::new());
        for step in 0..400 {
            let removals = if step / 100 % 2 == 1 { 60 } else { 10 };
            let choice = random.random_range(0..100);
            if choice < removals && !keys.is_empty() {
                let anywhere = random.random_range(0..keys.len());
                let position = [0, keys.len() - 1, anywhere, anywhere][choice % 4];
                CbLeaf::remove(&mut page, position);
                keys.remove(position);
            } else if choice >= 90 && keys.len() > 1 {
                let position = random.random_range(1..keys.len());
                let [left, right] = rows.split(&page, position);
                assert_holds(&rows, &left, &keys[..position]);
                assert_holds(&rows, &right, &keys[position..]);
                page = rows.join(&left, &right).expect("they were one page");
                joins += 1;
            } else {
                let key = some_key(&mut random, seed);
                let (bits, place) = (KeyBits::new(&key), keys.binary_search(&key));
                let Spot { position, gap } = rows.locate(&page, &bits);
                assert_eq!(gap.map_or(Ok(position), |_| Err(position)), place);
                if rows.insert(&mut page, &bits) {
                    keys.insert(position, key);
                } else if gap.is_some() {
                    refusals += 1;
                }
            }
            assert_holds(&rows, &page, &keys);
        }
    }
    assert!(refusals > 0 && joins > 0);
}

#[test]
fn the_longest_edge_fits_in_a_page() {
    let keys = [MAX_TREE_KEY - 1, MAX_TREE_KEY].map(|length| vec![0; length]);
    let (rows, mut page) = (Rows::default(), empty_leaf());
    for key in &keys {
        assert!(rows.insert(&mut page, &KeyBits::new(key)));
    }
    assert_eq!(edge(&page).len(), 16 * (MAX_TREE_KEY - 1) + 8);
    assert_holds(&rows, &page, &keys);
    // As labels, the same path does not fit.
    assert!(!rows.insert(&mut page, &KeyBits::new(b"")));
    assert_holds(&rows, &page, &keys);
}

#[test]
fn a_trie_is_not_valid_for_other_keys() {
    let bits = |keys: &[&str]| Vec::from_iter(keys.iter().map(|key| KeyBits::new(key.as_bytes())));
    let (rows, mut page) = (Rows::default(), empty_leaf());
    for key in bits(&["a", "b", "d"]) {
        assert!(rows.insert(&mut page, &key));
    }
    assert!(CbLeaf::is_valid(&page, &bits(&["a", "b", "d"])));
    for other in [&["a", "b"][..], &["a", "b", "c"], &["A", "B", "D"]] {
        assert!(!CbLeaf::is_valid(&page, &bits(other)));
    }
}

/// Changes a page whose rows may have any keys. It must stay one that can be stored.
fn use_fully(rows: &Rows, mut page: Box<Page>, random: &mut SmallRng) {
    for _ in 0..12 {
        let family = random.random_range(0..4);
        let (key, count) = (some_key(random, family), CbLeaf::positions(&page));
        let key = KeyBits::new(&key);
        CbLeaf::candidate(&page, &key);
        match random.random_range(0..3) {
            0 if count > 0 => CbLeaf::remove(&mut page, random.random_range(0..count)),
            1 if count > 1 => {
                let [left, right] = rows.split(&page, random.random_range(1..count));
                let joined = rows.join(&left, &right);
                page = joined.unwrap_or(if random.random() { left } else { right });
            }
            _ => _ = rows.insert(&mut page, &key),
        }
        assert!(whole_trie(&decoded(&image(&page)).unwrap()) == whole_trie(&page));
    }
}

#[test]
fn a_damaged_image_is_refused_or_harmless() {
    let (mut accepted, mut refused) = (0, 0);
    for seed in seeds(200) {
        let mut random = SmallRng::seed_from_u64(seed);
        let (rows, mut page) = (Rows::default(), empty_leaf());
        for _ in 0..=seed % 23 {
            rows.insert(&mut page, &KeyBits::new(&some_key(&mut random, seed % 4)));
        }
        let image = image(&page);
        assert!((0..image.len()).all(|length| decoded(&image[..length]).is_none()));
        for _ in 0..60 {
            let mut image = image.clone();
            for _ in 0..random.random_range(1..3) {
                let at = random.random_range(2..image.len());
                image[at] ^= 1 << random.random_range(0..8);
            }
            match decoded(&image) {
                Some(page) => {
                    use_fully(&rows, page, &mut random);
                    accepted += 1;
                }
                None => refused += 1,
            }
        }
    }
    assert!(accepted > 1000 && refused > 1000, "{accepted}, {refused}");
}
