//! Images, and pages that are damaged or half changed.

use super::*;
use crate::PageCodec;
use nought_coding::{Coding, Decoder};
use nought_pagecache::Codec;

#[test]
fn a_half_made_split_gives_errors_and_not_wrong_answers() {
    let index = new_index(WHOLE_PAGES, 64);
    let model = load(&index, &["00", "010", "10", "110"].map(key_of));
    let fail = |has_changed: bool| {
        let stopped = index.reshape(|reshaper| {
            if has_changed {
                let top = reshaper.copy_upper(1, Bits::EMPTY)?;
                reshaper.store_upper(&top)?;
            }
            reshaper.require(false, index.root)
        });
        assert!(stopped.is_err());
    };
    fail(false);
    assert_holds(&index, &model);
    fail(true);
    assert!(index.probe(&key_of("10"), &mut |_| Ok(true)).is_err());
}

/// How the first column of an image is really coded. The label only repeats a forced setting.
fn first_column_coding(image: &[u8]) -> Coding {
    let mut decoder = Decoder::new(image);
    let _kind_and_compression = decoder.raw(2).unwrap();
    let _slots_or_level = decoder.varint().unwrap();
    Coding::from_byte(decoder.rest()[0] & 0xf).unwrap()
}

#[test]
fn images_take_a_forced_coding_and_give_back_their_blocks() {
    let index = new_index(200, 256);
    let model = load(
        &index,
        &Vec::from_iter((0..3000u32).map(|number| number.to_le_bytes().to_vec())),
    );
    for compression in Compression::ALL {
        for id in index.pages.ids() {
            let (mut page, mut image) = (index.pages.write(id).unwrap(), Vec::new());
            page[1] = compression.to_byte();
            let coding = PageCodec.encode(&page, &mut image).coding;
            let forced = match compression {
                Compression::Fibonacci => Some(Coding::Fibonacci),
                Compression::Invariable => Some(Coding::Invariable),
                Compression::None => Some(Coding::Raw),
                Compression::Auto => None,
            };
            if let Some(forced) = forced {
                assert_eq!((coding, first_column_coding(&image)), (forced, forced));
            }
            page.fill(0xa5);
            PageCodec.decode(&image, &mut page).unwrap();
        }
        assert_holds(&index, &model);
    }
}

/// Runs every operation, and says whether all succeeded.
fn use_fully(index: &Stratified, keys: &[Vec<u8>], random: &mut SmallRng) -> bool {
    let mut is_ok = index.shape().is_ok() & index.check().is_ok();
    for key in keys {
        let start = &awkward_key(random, 30);
        let range = KeyRange {
            start: start.min(key),
            end: Some(start.max(key)),
        };
        let direction = [Direction::Forward, Direction::Backward][random.random_range(0..2)];
        index.prefetch(&[key], &mut |_| {});
        is_ok &= index.probe(key, &mut |_| Ok(true)).is_ok()
            & scan(index, range, direction, 50).is_ok()
            & insert(index, start).is_ok()
            & remove(index, key).is_ok();
    }
    is_ok & index.repack(&[]).is_ok()
}

#[test]
fn operations_end_on_any_page_that_decodes() {
    let rounds = if is_long_run() { 20_000 } else { 200 };
    let mut noticed = 0;
    for seed in 0..rounds {
        let mut random = SmallRng::seed_from_u64(seed);
        let index = new_index([6, 10, 70][seed as usize % 3], 256);
        let keys = Vec::from_iter((0..150).map(|_| awkward_key(&mut random, 30)));
        load(&index, &keys);
        let ids = Vec::from_iter(index.pages.ids());
        let mut any_id = || ids[random.random_range(0..ids.len())];
        let (damaged, other) = (any_id(), any_id());
        let (mut image, mut page) = (Vec::new(), Box::new([0xa5; PAGE_SIZE]));
        let source = if seed % 5 == 0 { other } else { damaged };
        PageCodec.encode(&index.read(source).unwrap(), &mut image);
        loop {
            let mut image = image.clone();
            for _ in 0..random.random_range(1..4) {
                let at = random.random_range(0..image.len());
                image[at] ^= 1 << random.random_range(0..8);
            }
            if PageCodec.decode(&image, &mut page).is_ok() {
                break;
            }
        }
        *index.pages.write(damaged).unwrap() = *page;
        noticed += u64::from(!use_fully(&index, &keys, &mut random));
    }
    assert!(noticed > rounds * 3 / 4, "{noticed}");
}
