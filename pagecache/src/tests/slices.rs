//! Reads of slices: which pages are admitted, and that no slice is ever stale.

use super::behaviour::{checkpoint, filled};
use super::{add, allocate, get, open, read};
use crate::pool::FRAME_STRIDE;
use crate::{Effort, PageId, Pages, ReadAhead};
use nought_disk::SimDisk;
use rand::{Rng, SeedableRng, rngs::SmallRng};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

fn is_resident(pages: &Pages, id: PageId) -> bool {
    pages.prefetch(id, 0)
}

pub(super) fn evict(pages: &Pages, id: PageId, others: &[PageId]) {
    let mut others = others.iter().cycle().filter(|&&other| other != id);
    while is_resident(pages, id) {
        read(pages, *others.next().unwrap());
    }
}

#[test]
fn a_page_is_admitted_while_there_is_room_or_when_it_is_missed_again_soon() {
    let disk = SimDisk::new(0);
    let (stored, ids) = filled(&open(&disk, None, 1000), 600);
    let root = checkpoint(stored.cache());
    stored.cache().close();
    let pages = open(&disk, Some(root), 128).claim(stored.owner());
    for (count, &id) in ids.iter().enumerate() {
        get(&pages, id);
        assert_eq!(is_resident(&pages, id), count < 128);
        assert_eq!(pages.cache().is_under_pressure(), count >= 128);
    }
    let id = ids[300];
    assert_eq!(
        (get(&pages, id), is_resident(&pages, id)),
        (read(&stored, id), false)
    );
    assert_eq!(
        (get(&pages, id), is_resident(&pages, id)),
        (read(&stored, id), true)
    );
}

#[test]
fn a_directory_lasts_until_its_page_changes_or_the_pool_shrinks() {
    let cache = open(&SimDisk::new(0), None, 256);
    let (pages, ids) = filled(&cache, 6000);
    let id = ids[1];
    // Enough misses come between for the page not to be admitted.
    let mut others = ids[3000..].chunks(30);
    let mut get_counting_bytes = || {
        for &other in others.next().unwrap() {
            get(&pages, other);
        }
        let before = cache.stats().read.bytes;
        (get(&pages, id), cache.stats().read.bytes - before)
    };
    let number = get(&pages, id);
    assert_eq!(get_counting_bytes(), (number, 8));
    add(&pages, id, 1);
    evict(&pages, id, &ids);
    assert!(matches!(get_counting_bytes(), (found, 9..) if found == number + 1));
    assert_eq!(get_counting_bytes(), (number + 1, 8));

    // The directories of all these pages would take twice what the charge leaves.
    let get_all = || Vec::from_iter(ids.iter().map(|&id| get(&pages, id)));
    let numbers = get_all();
    let _charge = cache.charge(256 * FRAME_STRIDE);
    assert_eq!([get_all(), get_all()], [numbers.clone(), numbers]);
    assert!(cache.stats().used_frames <= 32, "{:?}", cache.stats());
}

#[test]
fn what_was_read_ahead_is_not_used_for_a_page_that_has_changed() {
    let cache = open(&SimDisk::new(0), None, 32);
    let (pages, ids) = filled(&cache, 200);
    let (ahead, wanted) = (ReadAhead::default(), &ids[1..4]);
    let numbers = Vec::from_iter(wanted.iter().map(|&id| get(&pages, id)));
    ids[10..20].iter().for_each(|&other| _ = get(&pages, other));
    pages.read_ahead(&ahead, wanted, |_, _| 0, |_, _| {});
    let reads = cache.stats().read.pages;
    assert_eq!(get(&pages, wanted[0]), numbers[0]);
    assert_eq!(cache.stats().read.pages, reads);

    add(&pages, wanted[1], 3000);
    pages.free_unread(wanted[2]).unwrap();
    assert_eq!(allocate(&pages, 77), wanted[2]);
    for (&id, number) in wanted[1..].iter().zip([numbers[1] + 3000, 77]) {
        evict(&pages, id, &ids[4..]);
        assert_eq!(get(&pages, id), number);
    }
}

#[test]
fn slices_stay_right_while_pages_are_changed_evicted_and_moved() {
    let cache = open(&SimDisk::new(0), None, 16);
    let (pages, ids) = filled(&cache, 400);
    let published = Vec::from_iter(ids.iter().map(|&id| AtomicU64::new(read(&pages, id))));
    let is_done = AtomicBool::new(false);
    let work = |thread: usize| {
        let mut random = SmallRng::seed_from_u64(thread as u64);
        while !is_done.load(SeqCst) {
            let (index, ahead) = (random.random_range(0..ids.len()), ReadAhead::default());
            if random.random_ratio(1, 4) {
                pages.read_ahead(&ahead, &ids[index..=index], |_, _| 0, |_, _| {});
            }
            // Each page has one writer.
            if index % 3 == thread && random.random_ratio(1, 4) {
                add(&pages, ids[index], 1);
                published[index].fetch_add(1, SeqCst);
            }
            let (least, found) = (published[index].load(SeqCst), get(&pages, ids[index]));
            assert!((least..=published[index].load(SeqCst) + 1).contains(&found));
        }
    };
    std::thread::scope(|scope| {
        let threads = [0, 1, 2].map(|thread| scope.spawn(move || work(thread)));
        let mut rounds = 0;
        while (rounds < 20 || cache.stats().slice_reads < 50_000)
            && !threads.iter().any(|thread| thread.is_finished())
        {
            cache.lay_out(&ids).unwrap();
            checkpoint(&cache);
            cache.discard_free_space(Effort::Thorough).unwrap();
            rounds += 1;
        }
        is_done.store(true, SeqCst);
    });
    assert!(cache.verify().unwrap().is_empty());
}
