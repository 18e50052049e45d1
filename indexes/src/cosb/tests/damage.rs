//! Images, valid and damaged.

use super::*;
use crate::cosb::{DIRECTORY_PAGE, ROOT_PAGE, SEGMENT_PAGE, TREE_PAGE};
use crate::page::fragment::FRAGMENT_PAGE;
use crate::page::layout::{PageKind, scratch_page};
use crate::{PageCodec, RowBuffer};
use nought_coding::Coding;
use nought_pagecache::{Codec, MAX_IMAGE, Page};

fn image_of(page: &Page) -> (Vec<u8>, Coding) {
    let mut image = Vec::new();
    let coding = PageCodec.encode(page, &mut image).coding;
    assert!(image.len() <= MAX_IMAGE);
    (image, coding)
}

fn mixed_pairs(count: usize) -> Vec<Pair> {
    let mut random = SmallRng::seed_from_u64(10);
    let pairs = (0..count).map(|_| {
        let length = [0, 10, 100, 700, 1400, 3000][random.random_range(0..6)];
        (awkward_key(&mut random, 10_000), vec![1; length])
    });
    BTreeMap::from_iter(pairs).into_iter().collect()
}

#[test]
fn every_page_comes_back_from_its_image_in_every_coding() {
    let tiny = (0..5000u16).map(|number| (number.to_be_bytes().to_vec(), Vec::new()));
    let deep = tiny
        .clone()
        .map(|(end, _)| ([vec![7; 9000], end].concat(), Vec::new()));
    let all = [mixed_pairs(6000), tiny.collect(), deep.take(1500).collect()];
    let forced = [
        None,
        Some(Coding::Fibonacci),
        Some(Coding::Invariable),
        Some(Coding::Raw),
    ];
    for (compression, forced) in Compression::ALL.into_iter().zip(forced) {
        for pairs in &all {
            let cosb = Cosb::open(cache(4096).create(), None, compression).unwrap();
            cosb.build(&mut Listed(pairs)).unwrap();
            for id in cosb.pages.ids() {
                let page = cosb.pages.read(id, Access::Scan).unwrap();
                let (image, coding) = image_of(&page);
                assert!(forced.is_none_or(|forced| coding == forced), "{coding:?}");
                let mut decoded = scratch_page();
                PageCodec.decode(&image, &mut decoded).unwrap();
                assert!(*decoded == *page);
                assert!(
                    PageCodec
                        .decode(&image[..image.len() - 1], &mut decoded)
                        .is_err()
                );
            }
        }
    }
}

#[test]
fn an_image_holds_no_gap() {
    let cosb = Cosb::open(cache(64).create(), None, Compression::None).unwrap();
    build(&cosb, &words(20), b"");
    for id in cosb.pages.ids() {
        assert!(
            image_of(&cosb.pages.read(id, Access::Scan).unwrap())
                .0
                .len()
                < 600
        );
    }
}

/// Replaces a page of `kind` with what a damaged image of it, or of another, decodes to.
fn damage(cosb: &Cosb, kind: PageKind, random: &mut SmallRng) {
    let read = |id| cosb.pages.read(id, Access::Scan).unwrap();
    let ids = Vec::from_iter(cosb.pages.ids().filter(|&id| kind.matches(&read(id))));
    let [source, other] = [(); 2].map(|()| ids[random.random_range(0..ids.len())]);
    let target = if random.random_bool(0.8) {
        source
    } else {
        other
    };
    let (valid, mut page) = (image_of(&read(source)).0, scratch_page());
    loop {
        let mut image = valid.clone();
        for _ in 0..random.random_range(1..4) {
            let end = [200, usize::MAX][random.random_range(0..2)].min(image.len());
            image[random.random_range(0..end)] = random.random::<u8>() >> random.random_range(0..8);
        }
        if PageCodec.decode(&image, &mut page).is_ok() {
            return cosb.pages.write(target).unwrap().copy_from_slice(&*page);
        }
    }
}

#[test]
fn every_operation_ends_on_damaged_pages() {
    let (pairs, rounds) = (mixed_pairs(150), if is_long_run() { 20_000 } else { 500 });
    let (cache, mut noticed) = (cache(1024), 0);
    for round in 0..rounds {
        let mut random = SmallRng::seed_from_u64(round);
        let compression = Compression::ALL[random.random_range(0..4)];
        let cosb = Cosb::open(cache.create(), None, compression).unwrap();
        cosb.build(&mut Listed(&pairs)).unwrap();
        let kinds = [
            ROOT_PAGE,
            DIRECTORY_PAGE,
            TREE_PAGE,
            SEGMENT_PAGE,
            SEGMENT_PAGE,
            FRAGMENT_PAGE,
        ];
        damage(&cosb, kinds[round as usize % kinds.len()], &mut random);
        noticed += u64::from(cosb.check().is_err());
        let _any = (cosb.shape(), cosb.file_order());
        cosb.salvage(&mut |_| {});
        for _ in 0..150 {
            let (key, value) = &pairs[random.random_range(0..pairs.len())];
            let (mut buffer, longer) = (
                RowBuffer::with_limit(20),
                [key, &[random.random()][..]].concat(),
            );
            let (from, until) = (
                KeyRange {
                    start: key,
                    end: None,
                },
                KeyRange {
                    start: &[],
                    end: Some(key),
                },
            );
            cosb.prefetch(&[key]);
            let _any = match random.random_range(0..40) {
                0 => cosb.repack(key).map(drop),
                1..4 => cosb.scan(from, Direction::Forward, &mut buffer).map(drop),
                4..7 => cosb.scan(until, Direction::Backward, &mut buffer).map(drop),
                7..10 => cosb.get(key, Some(&mut Vec::new())).map(drop),
                10..25 => cosb.put(&longer, value).map(drop),
                _ => cosb.remove(key).map(drop),
            };
        }
        for id in cosb.pages.ids() {
            let image = image_of(&cosb.pages.read(id, Access::Scan).unwrap()).0;
            PageCodec.decode(&image, &mut scratch_page()).unwrap();
        }
    }
    assert!(noticed > rounds / 3);
}

#[test]
fn a_rebalance_that_fails_leaves_errors_and_not_missing_keys() {
    let cosb = empty(256);
    let key = |number: u8| [vec![0; 2000], vec![number]].concat();
    build(&cosb, &(0..100).map(key).collect(), &[0; 1000]);
    for number in (1..100).filter(|number| number % 8 > 3) {
        cosb.remove(&key(number)).unwrap();
    }
    let mut fragments = Vec::new();
    each_segment(&cosb, |segment| {
        fragments.extend(segment.record(0).fragments())
    });
    cosb.pages
        .free_unread(fragments[fragments.len() - 3])
        .unwrap();
    assert!(cosb.repack(&[]).is_err());
    // Readers meet it before the engine has heard of the failure, and must not report damage.
    let error = cosb.get(&key(0), None).unwrap_err();
    assert!(matches!(error, nought_pagecache::Error::HalfChanged));
}
