//! The size of the bit-map, and of the image.

use super::*;
use crate::PageCodec;
use crate::testing::{cache, new_store};
use crate::tree::cbtrie::LEAF_PAGE;
use nought_coding::{Coding, Decoder};
use nought_pagecache::Codec;
use rand::{Rng, SeedableRng, rngs::SmallRng};

const KEYS: u32 = 30_000;

/// The bit-map bits and the NILs for each key.
fn per_key<const N: usize>(key: impl FnMut(u32) -> [u8; N]) -> (f64, f64) {
    let store = new_store(crate::tree::cbtrie::KIND, &cache(1024), Compression::Auto);
    for key in (0..KEYS).map(key) {
        assert!(store.put(&key, &[]).unwrap());
    }
    let shape = store.shape().unwrap();
    assert_eq!(shape.keys, KEYS.into());
    let per_key = |count| count as f64 / f64::from(KEYS);
    (per_key(shape.bitmap_bits), per_key(shape.dummies))
}

#[test]
fn sequential_keys_take_about_two_bits() {
    let short = per_key(u32::to_be_bytes);
    let long = per_key(|number| u64::from(number).to_be_bytes());
    for (bits, nils) in [short, long] {
        assert!((1.95..=2.1).contains(&bits) && nils < 0.05, "{bits} {nils}");
    }
}

#[test]
fn random_keys_take_under_three_bits() {
    let mut random = SmallRng::seed_from_u64(1);
    let (bits, nils) = per_key(|_| random.random::<[u8; 24]>());
    assert!((2.8..=3.0).contains(&bits), "{bits}");
    assert!((0.4..=0.5).contains(&nils), "{nils}");
}

/// A page's share of a million random keys, whose rows lie 45 to a page in no order.
fn random_leaf(compression: Compression) -> Box<Page> {
    let (mut random, rows, mut page) = (SmallRng::seed_from_u64(2), Rows::default(), empty_leaf());
    LEAF_PAGE.stamp(&mut page, compression);
    for _ in 0..900 {
        let key = random.random::<u64>() >> 10 | 0x5540 << 48;
        assert!(rows.insert(&mut page, &KeyBits::new(&key.to_be_bytes())));
    }
    for position in 0..CbLeaf::positions(&page) {
        let row = RowId {
            page: PageId(random.random_range(1..1_000_000 / 45)),
            slot: random.random_range(0..45),
        };
        CbLeaf::set_row(&mut page, position, row);
    }
    page
}

#[test]
fn a_row_takes_three_bytes_of_an_image() {
    let (page, mut image) = (random_leaf(Compression::Auto), Vec::new());
    PageCodec.encode(&page, &mut image);
    assert!(
        image.len() <= 3 * CbLeaf::positions(&page),
        "{}",
        image.len()
    );
}

#[test]
fn the_rows_of_an_image_take_the_forced_coding() {
    for (compression, coding) in [
        (Compression::Fibonacci, Coding::Fibonacci),
        (Compression::Invariable, Coding::Invariable),
        (Compression::None, Coding::Raw),
    ] {
        let (page, mut image) = (random_leaf(compression), Vec::new());
        assert_eq!(PageCodec.encode(&page, &mut image).coding, coding);
        let mut decoder = Decoder::new(&image[2..]);
        let [nodes, edge_depth] = [(); 2].map(|()| decoder.varint().unwrap() as usize);
        let all = Vec::from_iter(Segment::new(&page).nodes());
        let twins = all.windows(3);
        let twins = twins.filter(|nodes| nodes == &[Node::Inner, Node::Row, Node::Row]);
        let flags = all.iter().filter(|&&node| node != Node::Inner).count() - 2 * twins.count();
        for bits in [edge_depth, nodes, flags] {
            decoder.bytes(&mut vec![0; bits.div_ceil(8)]).unwrap();
        }
        let _largest_slot = decoder.varint().unwrap();
        assert_eq!(decoder.raw(1).unwrap()[0] & 0xf, coding.to_byte());
    }
}
