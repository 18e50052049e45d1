//! The work that is done beside the cache's users: cleaning, checkpoints and discarding.

use super::behaviour::{checkpoint, churn, contents, filled};
use super::{add, open, read};
use crate::{Effort, Error};
use nought_disk::{Fault, SimDisk};
use rand::{SeedableRng, rngs::SmallRng};
use std::thread;

#[test]
fn after_cleaning_a_miss_writes_nothing() {
    let cache = open(&SimDisk::new(0), None, 256);
    let (pages, ids) = filled(&cache, 1000);
    while cache.clean_some() {}
    let before = cache.stats();
    assert!(ids[..60].iter().map(|&id| read(&pages, id)).eq(0..60));
    let after = cache.stats();
    assert_eq!(after.read.pages, before.read.pages + 60);
    assert_eq!(after.written_bytes, before.written_bytes);
}

#[test]
fn a_page_that_changes_after_cleaning_keeps_the_change() {
    let cache = open(&SimDisk::new(0), None, 256);
    let (pages, ids) = filled(&cache, 1000);
    while cache.clean_some() {}
    ids.iter().rev().for_each(|&id| add(&pages, id, 5));
    assert!(contents(&pages).into_values().eq(5..1005));
}

#[test]
fn a_running_cleaner_leaves_each_checkpoint_as_it_was_begun() {
    let (disk, mut random) = (SimDisk::new(2), SmallRng::seed_from_u64(2));
    let cache = open(&disk, None, 64);
    let cleaner = thread::spawn({
        let cache = cache.clone();
        move || cache.run_cleaner()
    });
    let (pages, _) = filled(&cache, 400);
    for _ in 0..20 {
        let expected = contents(&pages);
        pages.ids().take(50).for_each(|id| add(&pages, id, 0));
        let mut running = cache.begin_checkpoint().unwrap();
        churn(&pages, &mut random, 300);
        let root = running.write_all(Vec::new()).unwrap();
        running.commit();
        let stored = open(&disk.power_loss(), Some(root), 64).claim(pages.owner());
        assert_eq!(contents(&stored), expected);
    }
    cache.stop_cleaner();
    cleaner.join().unwrap();
    assert!(cache.verify().unwrap().is_empty());
}

#[test]
fn writers_that_outrun_a_checkpoint_do_not_double_its_pages() {
    let disk = SimDisk::new(0);
    let cache = open(&disk, None, 12_000);
    let (pages, ids) = filled(&cache, 5000);
    let mut running = cache.begin_checkpoint().unwrap();
    ids.iter().for_each(|&id| add(&pages, id, 1));
    assert!(cache.stats().used_frames <= 5000 + 2048);
    let root = running.write_all(Vec::new()).unwrap();
    let stored = open(&disk.power_loss(), Some(root), 64).claim(pages.owner());
    assert!(contents(&stored).into_values().eq(0..5000));
}

#[test]
fn a_hurried_checkpoint_stores_every_page_or_fails() {
    for fault_after in [None, Some(0), Some(3), Some(10)] {
        let disk = SimDisk::new(0);
        let cache = open(&disk, None, 6000);
        let (pages, _) = filled(&cache, 5000);
        let mut running = cache.begin_checkpoint().unwrap();
        if let Some(calls) = fault_after {
            disk.inject(Fault::Full, disk.calls() + calls);
            assert!(matches!(running.write_in_parallel(), Err(Error::Io(_))));
            disk.lift_fault();
            assert!(matches!(running.write_all(Vec::new()), Err(Error::Io(_))));
            continue;
        }
        running.write_in_parallel().unwrap();
        assert!(!running.write_some(0).unwrap());
        let root = running.write_all(Vec::new()).unwrap();
        let stored = open(&disk.power_loss(), Some(root), 64).claim(pages.owner());
        assert!(contents(&stored).into_values().eq(0..5000));
    }
}

#[test]
fn a_busy_file_keeps_the_space_that_it_turns_over_and_no_more() {
    let disk = SimDisk::new(0);
    let cache = open(&disk, None, 64);
    let (pages, ids) = filled(&cache, 3000);
    checkpoint(&cache);
    let changes_the_file = || {
        let before = disk.calls();
        cache.discard_free_space(Effort::Busy).unwrap();
        disk.calls() > before
    };
    ids.iter().for_each(|&id| add(&pages, id, 1));
    checkpoint(&cache);
    assert!(cache.stats().file_bytes > cache.stats().live_bytes * 3 / 2);
    assert!(!changes_the_file());
    ids[1500..]
        .iter()
        .for_each(|&id| pages.free_unread(id).unwrap());
    checkpoint(&cache);
    assert!(changes_the_file());
}
