use super::behaviour::{checkpoint, contents, filled};
use super::{open, read};
use crate::pool::FRAME_STRIDE;
use nought_disk::SimDisk;

#[test]
fn a_charge_shrinks_the_pool_until_it_is_dropped() {
    let cache = open(&SimDisk::new(1), None, 256);
    let (pages, _) = filled(&cache, 250);
    let expected = contents(&pages);
    let used_after_reading = || {
        assert_eq!(contents(&pages), expected);
        cache.stats().used_frames
    };
    let mut charge = cache.charge(100 * FRAME_STRIDE);
    assert_eq!(cache.stats().charged_bytes, 100 * FRAME_STRIDE as u64);
    assert!(cache.stats().used_frames <= 156);
    assert!((140..=156).contains(&used_after_reading()));
    charge.resize(1 << 30);
    assert!((16..=32).contains(&used_after_reading()), "the floor");
    drop(charge);
    assert_eq!(
        (used_after_reading(), cache.stats().charged_bytes),
        (250, 0)
    );
    checkpoint(&cache);
    assert!(cache.verify().unwrap().is_empty());
}

#[test]
fn retired_frames_lose_their_memory_but_a_latched_one_keeps_its_page() {
    let cache = open(&SimDisk::new(1), None, 256);
    let (pages, ids) = filled(&cache, 250);
    for &id in &ids {
        pages.write(id).unwrap()[8..].fill(0xff);
    }
    let held = pages.write(ids[200]).unwrap();
    drop(cache.charge(128 * FRAME_STRIDE));
    assert!(held[8..].iter().all(|&byte| byte == 0xff));
    drop(held);
    // Memory that the system has taken back reads as zeros.
    let (mut pool, mut released) = (cache.pool.lock(), 0);
    let mut frames = Vec::new();
    while !pool.is_full() {
        frames.push(pool.take(&cache.frames, None).unwrap());
    }
    for mut frame in frames {
        released += usize::from(cache.frames.bytes(&mut frame)[4096] == 0);
        pool.give_back(frame);
    }
    drop(pool);
    assert!(released >= 100 || !cfg!(target_os = "linux"), "{released}");
    assert!(ids.iter().zip(0..).all(|(&id, n)| read(&pages, id) == n));
}

#[test]
fn pressure_lasts_from_the_first_eviction_until_there_is_room() {
    let cache = open(&SimDisk::new(1), None, 128);
    let (first, _) = filled(&cache, 120);
    assert!(!cache.is_under_pressure());
    let (second, _) = filled(&cache, 20);
    assert!(cache.is_under_pressure());
    drop(cache.charge(32 * FRAME_STRIDE));
    assert!(cache.is_under_pressure());
    for id in Vec::from_iter(first.ids()) {
        first.free_unread(id).unwrap();
    }
    assert!(!cache.is_under_pressure());
    drop(second);
}
