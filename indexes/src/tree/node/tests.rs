use super::{Node, NodeMut, Slot, Writer, decode};
use crate::interface::MAX_TREE_KEY;
use crate::page::codec::Columns;
use crate::page::layout::scratch_page;
use crate::rows::overflow::Stored;
use crate::tree::btree::LEAF_PAGE;
use nought_coding::{Compression, Decoder, Encoder};
use nought_pagecache::PageId;
use proptest::prelude::*;
use std::collections::BTreeSet;

/// Keys with equal heads and lengths, so that fingerprints meet, and with short suffixes too.
fn key() -> impl Strategy<Value = Vec<u8>> {
    let prefix = prop::sample::select(vec![&b""[..], b"same head/", b"same head/and more/"]);
    (prefix, prop::collection::vec(0..2u8, 0..10))
        .prop_map(|(prefix, rest)| [prefix, &rest].concat())
}

proptest! {
    #[test]
    fn a_lookup_by_fingerprint_finds_just_the_keys_that_are_there(
        keys in prop::collection::vec(key(), 0..300),
        others in prop::collection::vec(key(), 50),
    ) {
        let (mut page, mut present) = (scratch_page(), BTreeSet::new());
        Writer::new(&mut page, &[], PageId::NONE).finish();
        for key in &keys {
            let node = Node::new(&page);
            if let (Err(index), true) = (node.search(key), node.has_room(key, 0)) {
                NodeMut(&mut page).insert(index, key, Stored::inline(&[]));
                present.insert(key);
            }
        }
        for key in keys.iter().chain(&others).chain([&vec![0; 2 * MAX_TREE_KEY]]) {
            let expected = present.iter().position(|&present| present == key);
            prop_assert_eq!(Node::new(&page).find(key), expected);
        }
    }
}

#[test]
fn a_lookup_does_not_take_another_prefix_for_the_nodes_own() {
    let mut page = scratch_page();
    Writer::new(&mut page, &[], PageId::NONE).finish();
    for (index, key) in ["own/1 long suffix", "own/2 long suffix"]
        .iter()
        .enumerate()
    {
        NodeMut(&mut page).insert(index, key.as_bytes(), Stored::inline(&[]));
    }
    assert_eq!(Node::new(&page).find(b"own/2 long suffix"), Some(1));
    assert_eq!(Node::new(&page).find(b"foe/2 long suffix"), None);
}

#[test]
fn every_byte_of_a_long_suffix_counts_towards_its_fingerprint() {
    for length in 8..40 {
        for place in 4..length {
            let mut suffix = vec![b'a'; length];
            let slot = Slot::new(&suffix, 0);
            let alike = (0..=255).filter(|&byte| {
                suffix[place] = byte;
                Slot::new(&suffix, 100).resembles(slot)
            });
            assert!((1..32).contains(&alike.count()), "byte {place} of {length}");
        }
    }
}

#[test]
fn an_image_with_a_key_that_is_too_long_is_refused() {
    let decodes = |length: usize| {
        let mut image = Vec::new();
        let mut encoder = Encoder::new(&mut image, Compression::Auto);
        // The level, the count and the length of the prefix.
        [0, 1, 1]
            .into_iter()
            .for_each(|number| encoder.varint(number));
        encoder.raw(b"p");
        encoder.strings([&vec![7; length - 1][..]].into_iter(), true);
        encoder.strings([&b"value"[..]].into_iter(), false);
        encoder.varint(0);
        encoder.integers(&[]);
        encoder.finish();
        let mut page = scratch_page();
        LEAF_PAGE.stamp(&mut page, Compression::Auto);
        decode(
            &mut Decoder::new(&image),
            &mut page,
            &mut Columns::default(),
        )
        .is_ok()
    };
    assert!(decodes(MAX_TREE_KEY));
    assert!(!decodes(MAX_TREE_KEY + 1));
    // A slot would take this for a suffix of nine bytes.
    assert!(!decodes(4096 + 10));
}
