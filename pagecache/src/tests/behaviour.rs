use super::{add, allocate, number_of, open, read, try_open};
use crate::{Access, Effort, Error, PageCache, PageId, Pages, Root};
use nought_disk::{Fault, SimDisk};
use rand::{Rng, SeedableRng, rngs::SmallRng};
use std::collections::BTreeMap;
use std::sync::{Arc, Barrier};

pub(super) fn checkpoint(cache: &Arc<PageCache>) -> Root {
    let mut checkpoint = cache.begin_checkpoint().unwrap();
    let root = checkpoint.write_all(b"payload".to_vec()).unwrap();
    checkpoint.commit();
    root
}

pub(super) fn filled(cache: &Arc<PageCache>, count: u64) -> (Pages, Vec<PageId>) {
    let pages = cache.create();
    let ids = Vec::from_iter((0..count).map(|number| allocate(&pages, number)));
    (pages, ids)
}

pub(super) fn contents(pages: &Pages) -> BTreeMap<PageId, u64> {
    pages.ids().map(|id| (id, read(pages, id))).collect()
}

pub(super) fn churn(pages: &Pages, random: &mut SmallRng, steps: usize) {
    let mut ids = Vec::from_iter(pages.ids());
    for _ in 0..steps {
        let at = random.random_range(0..ids.len());
        if random.random_bool(0.2) {
            pages.free_unread(ids[at]).unwrap();
            ids[at] = allocate(pages, random.random_range(0..1000));
        } else {
            add(pages, ids[at], 1);
        }
    }
}

#[test]
fn both_checkpoints_stay_whole_while_pages_change_and_power_fails() {
    let (disk, mut random) = (SimDisk::new(1), SmallRng::seed_from_u64(1));
    let cache = open(&disk, None, 64);
    let (pages, _) = filled(&cache, 600);
    let assert_stored = |(root, expected): &(Root, BTreeMap<PageId, u64>)| {
        let stored = open(&disk.power_loss(), Some(*root), 64).claim(pages.owner());
        assert_eq!(&contents(&stored), expected);
        assert!(stored.cache().verify().unwrap().is_empty());
    };
    let mut durable = (checkpoint(&cache), contents(&pages));
    for _ in 0..10 {
        churn(&pages, &mut random, 300);
        cache.evacuate(Effort::Thorough).unwrap();
        let expected = contents(&pages);
        pages.ids().take(50).for_each(|id| add(&pages, id, 0));
        let mut running = cache.begin_checkpoint().unwrap();
        while running.write_some(3).unwrap() {
            pages
                .ids()
                .take(50)
                .step_by(9)
                .for_each(|id| add(&pages, id, 1));
            churn(&pages, &mut random, 5);
        }
        let next = (running.write_all(Vec::new()).unwrap(), expected);
        churn(&pages, &mut random, 300);
        assert_stored(&durable);
        assert_stored(&next);
        running.commit();
        cache.discard_free_space(Effort::Thorough).unwrap();
        durable = next;
    }
    assert!(cache.verify().unwrap().is_empty());
}

#[test]
fn a_scan_leaves_the_hot_pages_resident() {
    let cache = open(&SimDisk::new(0), None, 200);
    let (pages, ids) = filled(&cache, 3000);
    let read_hot = || {
        ids[..100]
            .iter()
            .for_each(|&id| drop(pages.read(id, Access::Point).unwrap()))
    };
    (0..5).for_each(|_| read_hot());
    ids[100..]
        .iter()
        .for_each(|&id| drop(pages.read(id, Access::Scan).unwrap()));
    let before = cache.stats().read.pages;
    read_hot();
    assert_eq!(cache.stats().read.pages, before);
    assert!(cache.stats().used_frames <= 200);
}

#[test]
fn threads_that_latch_more_pages_than_there_are_frames_all_finish() {
    let cache = open(&SimDisk::new(0), None, 16);
    let (pages, ids) = filled(&cache, 256);
    let all_latched = Barrier::new(64);
    std::thread::scope(|scope| {
        for own in ids.chunks(4) {
            scope.spawn(|| {
                let guards = Vec::from_iter(own.iter().map(|&id| pages.write(id).unwrap()));
                all_latched.wait();
                drop(guards);
                (0..50).for_each(|round| add(&pages, ids[round * 5], 1000));
            });
        }
    });
    assert_eq!(
        contents(&pages).values().sum::<u64>(),
        255 * 128 + 64 * 50 * 1000
    );
    allocate(&pages, 0);
    assert!(cache.stats().used_frames <= 16);
}

#[test]
fn reads_go_on_when_nothing_can_be_written() {
    let disk = SimDisk::new(0);
    let cache = open(&disk, None, 32);
    let (pages, _) = filled(&cache, 300);
    disk.inject(Fault::Full, disk.calls());
    assert!((0..100).any(|_| matches!(pages.allocate(), Err(Error::Io(_)))));
    disk.lift_fault();
    assert!(contents(&pages).into_values().take(300).eq(0..300));
    assert!(matches!(cache.begin_checkpoint(), Err(Error::Io(_))));
}

#[test]
fn packing_shrinks_the_file_to_its_images() {
    let disk = SimDisk::new(0);
    let cache = open(&disk, None, 64);
    let (pages, ids) = filled(&cache, 8000);
    checkpoint(&cache);
    ids.iter()
        .filter(|id| id.0 % 3 != 0)
        .for_each(|&id| pages.free_unread(id).unwrap());
    let expected = contents(&pages);
    checkpoint(&cache);
    let mut packing = cache.begin_packing();
    while cache.pack_some(&mut packing).unwrap() {
        checkpoint(&cache);
    }
    checkpoint(&cache);
    cache.discard_free_space(Effort::Thorough).unwrap();
    let stats = cache.stats();
    assert!(stats.file_bytes < stats.live_bytes * 105 / 100, "{stats:?}");
    assert_eq!(contents(&pages), expected);
}

#[test]
fn a_read_only_cache_spills_and_changes_no_byte() {
    let disk = SimDisk::new(0);
    let (pages, ids) = filled(&open(&disk, None, 32), 300);
    let root = checkpoint(pages.cache());
    let before = disk.contents("data");
    let reopened = try_open(&disk, Some(root), 32, true)
        .unwrap()
        .claim(pages.owner());
    assert_eq!(
        reopened.cache().stats().live_bytes,
        pages.cache().stats().live_bytes
    );
    ids.iter().for_each(|&id| add(&reopened, id, 5));
    reopened.fetch(ids.iter().copied());
    assert!(contents(&reopened).into_values().eq(5..305));
    assert!(disk.contents("data") == before);
}

#[test]
fn temporary_pages_are_in_no_checkpoint() {
    let disk = SimDisk::new(0);
    let cache = open(&disk, None, 8);
    let temporary = cache.create_temporary();
    let ids = Vec::from_iter((0..50).map(|number| allocate(&temporary, number)));
    let root = checkpoint(&cache);
    assert_eq!(number_of(&temporary.read(ids[7], Access::Scan).unwrap()), 7);
    assert_eq!(open(&disk, Some(root), 8).owners(), []);
}

#[test]
fn a_panic_in_a_change_stops_all_writing_and_frees_the_latch() {
    let cache = open(&SimDisk::new(0), None, 8);
    let (pages, ids) = filled(&cache, 1);
    let half_change = || {
        let mut page = pages.write(ids[0]).unwrap();
        page[100] = 1;
        panic!("on purpose");
    };
    assert!(std::thread::scope(|scope| scope.spawn(half_change).join()).is_err());
    assert_eq!(read(&pages, ids[0]), 0);
    assert!(matches!(cache.begin_checkpoint(), Err(Error::Panicked)));
    let found_by_a_reader = pages.corrupt(ids[0], "it is half changed");
    assert!(matches!(found_by_a_reader, Error::Panicked));
}

#[test]
fn pages_that_are_laid_out_stay_in_order_through_packing() {
    let cache = open(&SimDisk::new(0), None, 64);
    let (pages, ids) = filled(&cache, 8000);
    let order = Vec::from_iter((0..ids.len()).map(|at| ids[at * 3571 % ids.len()]));
    // The neighbours in `order` of which the second does not closely follow the first in the file.
    let seeks = || {
        let extent = |&id: &PageId| cache.slots.of(id).1.image().unwrap().extent;
        let extents = Vec::from_iter(order.iter().map(extent));
        let follows = |pair: &[crate::file::Extent]| {
            (pair[0].end()..pair[0].end() + 8192).contains(&pair[1].offset)
        };
        extents.windows(2).filter(|pair| !follows(pair)).count()
    };
    let expected = contents(&pages);
    checkpoint(&cache);
    assert!(seeks() > 7900);
    cache.lay_out(&order).unwrap();
    checkpoint(&cache);
    assert_eq!(seeks(), 0);
    let mut packing = cache.begin_packing();
    while cache.pack_some(&mut packing).unwrap() {
        checkpoint(&cache);
    }
    assert!(seeks() < 40, "{} seeks", seeks());
    assert_eq!(contents(&pages), expected);
}

#[test]
fn the_cache_knows_whether_any_page_is_absent() {
    let (disk, mut random) = (SimDisk::new(1), SmallRng::seed_from_u64(1));
    let cache = open(&disk, None, 64);
    let (kept, _) = filled(&cache, 20);
    assert!(!cache.has_absent_pages());

    let (passing, _) = filled(&cache, 300);
    churn(&passing, &mut random, 500);
    assert!(cache.has_absent_pages());
    drop(passing);
    contents(&kept);
    assert!(!cache.has_absent_pages());

    let root = checkpoint(&cache);
    let stored = open(&disk.power_loss(), Some(root), 64).claim(kept.owner());
    for id in stored.ids() {
        assert!(stored.cache().has_absent_pages());
        read(&stored, id);
    }
    assert!(!stored.cache().has_absent_pages());
}
