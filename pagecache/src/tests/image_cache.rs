//! The cache of short images: what it spares, what it keeps, and that it yields to pages.

use super::slices::evict;
use super::{add, allocate, get, open, read};
use crate::{PageId, Pages};
use nought_disk::SimDisk;
use rand::seq::IndexedRandom;
use rand::{SeedableRng, rngs::SmallRng};

const FRAMES: usize = 256;

/// Numbers whose images are not sliced, and take 503 and 2,993 bytes.
const SHORT: u64 = 2835;
const LONG: u64 = 1005;

/// Adding this to a number leaves the length of its image as it is.
const PERIOD: u64 = 3000;

fn pages_of(pages: &Pages, number: u64, count: u64) -> Vec<PageId> {
    Vec::from_iter((0..count).map(|index| allocate(pages, number + index * PERIOD)))
}

/// The reads of the file that so many random gets make.
fn reads_of_gets(pages: &Pages, ids: &[PageId], gets: usize, random: &mut SmallRng) -> u64 {
    let before = pages.cache().stats().read.pages;
    (0..gets).for_each(|_| _ = get(pages, *ids.choose(random).unwrap()));
    pages.cache().stats().read.pages - before
}

#[test]
fn ten_times_the_pool_in_short_images_needs_no_reads_and_none_is_stale() {
    let pages = open(&SimDisk::new(0), None, FRAMES).create();
    let random = &mut SmallRng::seed_from_u64(0);
    let ids = pages_of(&pages, SHORT, 10 * FRAMES as u64);
    reads_of_gets(&pages, &ids, 40_000, random);
    assert!(reads_of_gets(&pages, &ids, 10_000, random) < 100);
    assert!(pages.cache().stats().used_frames <= FRAMES as u64);

    add(&pages, ids[0], PERIOD);
    evict(&pages, ids[0], &ids[100..140]);
    assert_eq!(get(&pages, ids[0]), SHORT + PERIOD);
    pages.free_unread(ids[1]).unwrap();
    assert_eq!(allocate(&pages, SHORT), ids[1]);
    evict(&pages, ids[1], &ids[100..]);
    assert_eq!(get(&pages, ids[1]), SHORT);
}

#[test]
fn images_with_the_most_hits_for_their_size_stay() {
    let pages = open(&SimDisk::new(0), None, FRAMES).create();
    let random = &mut SmallRng::seed_from_u64(0);
    let (short, long) = (pages_of(&pages, SHORT, 2000), pages_of(&pages, LONG, 4000));
    reads_of_gets(&pages, &long, 5000, random);
    let mut reads_of_short = || {
        reads_of_gets(&pages, &long, 100, random);
        reads_of_gets(&pages, &short, 100, random)
    };
    (0..1000).for_each(|_| _ = reads_of_short());
    let reads: u64 = (0..100).map(|_| reads_of_short()).sum();
    assert!(reads < 2000, "{reads} of 10,000");
}

#[test]
fn pages_that_need_frames_get_them_back() {
    let pages = open(&SimDisk::new(0), None, FRAMES).create();
    let ids = pages_of(&pages, LONG, 10 * FRAMES as u64);
    reads_of_gets(&pages, &ids, 20_000, &mut SmallRng::seed_from_u64(0));
    let reads_of_pass = || {
        let before = pages.cache().stats().read.pages;
        ids[..FRAMES * 3 / 4]
            .iter()
            .for_each(|&id| _ = read(&pages, id));
        pages.cache().stats().read.pages - before
    };
    let reads = [(); 4].map(|()| reads_of_pass());
    assert!(reads[0] > FRAMES as u64 / 2 && reads[3] == 0, "{reads:?}");
}
