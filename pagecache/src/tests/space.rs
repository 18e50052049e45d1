use super::behaviour::{checkpoint, filled};
use super::{add, open};
use crate::Effort;
use nought_disk::SimDisk;
use rand::{Rng, SeedableRng, rngs::SmallRng};

const PAGES: usize = 12_000;

#[test]
fn checkpoints_that_keep_the_pace_hold_the_file_to_twice_its_images() {
    let cache = open(&SimDisk::new(1), None, 1024);
    let (pages, ids) = filled(&cache, PAGES as u64);
    checkpoint(&cache);
    let (loaded, mut random) = (cache.stats().file_bytes, SmallRng::seed_from_u64(1));
    for _ in 0..5 * PAGES {
        add(&pages, ids[random.random_range(0..PAGES)], 1);
        if cache.needs_checkpoint() {
            cache.evacuate(Effort::Busy).unwrap();
            checkpoint(&cache);
            assert!(!cache.needs_checkpoint());
        }
    }
    let length = cache.stats().file_bytes;
    assert!(length <= 2 * loaded, "{length} against {loaded}");
    assert!(cache.verify().unwrap().is_empty());
}

#[test]
fn superseded_blocks_are_reused_before_a_hole_is_filled() {
    let disk = SimDisk::new(1);
    let cache = open(&disk, None, 64);
    let (hole, _) = filled(&cache, PAGES as u64);
    checkpoint(&cache);
    let (pages, ids) = filled(&cache, 2000);
    checkpoint(&cache);
    drop(hole);
    checkpoint(&cache);
    cache.discard_free_space(Effort::Thorough).unwrap();
    let before = disk.allocated_bytes();
    for group in ids.chunks(100) {
        group.iter().for_each(|&id| add(&pages, id, 3000));
        checkpoint(&cache);
    }
    let after = disk.allocated_bytes();
    assert!(after < before * 3 / 2, "{after} against {before}");

    // The page map goes to the front with the pages, although that is a hole.
    let mut packing = cache.begin_packing();
    while cache.pack_some(&mut packing).unwrap() {
        checkpoint(&cache);
    }
    checkpoint(&cache);
    cache.discard_free_space(Effort::Thorough).unwrap();
    assert!(
        cache.stats().file_bytes < before * 3 / 2,
        "{:?}",
        cache.stats()
    );
}

#[test]
fn freeing_pages_does_not_hold_writers_back() {
    let cache = open(&SimDisk::new(1), None, 64);
    let (dropped, _) = filled(&cache, 3000);
    checkpoint(&cache);
    drop(dropped);
    let (_few, _) = filled(&cache, 200);
    assert!(cache.superseded_and_live_bytes().0 > 4 << 20);
    assert!(!cache.needs_checkpoint());
    let (_many, _) = filled(&cache, 1000);
    assert!(cache.needs_checkpoint());
}

#[test]
fn a_long_hole_and_a_long_tail_are_given_back_whole() {
    let disk = SimDisk::new(1);
    let cache = open(&disk, None, 64);
    let [hole, kept, tail] = [PAGES, 100, PAGES].map(|count| {
        let (pages, _) = filled(&cache, count as u64);
        checkpoint(&cache);
        pages
    });
    let before = cache.stats().file_bytes;
    drop((hole, tail));
    checkpoint(&cache);
    checkpoint(&cache);
    cache.discard_free_space(Effort::Thorough).unwrap();
    assert!(disk.allocated_bytes() < 1 << 20 && cache.stats().file_bytes < before * 6 / 10);
    assert!(kept.count() == 100 && cache.verify().unwrap().is_empty());
}
