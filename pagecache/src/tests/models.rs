//! Loom models. Loom sees every access to a frame, so it reports any that a latch fails to order.

use super::{add, allocate, get, open, read};
use crate::slices::Content;
use crate::{PageId, Pages};
use loom::thread;
use nought_disk::SimDisk;
use std::sync::Arc;

/// Explores `scenario`, given a cache of `frames` frames and two pages that hold 1 and 2.
fn model(frames: usize, scenario: fn(&SimDisk, &Arc<Pages>, [PageId; 2])) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(2);
    builder.max_branches = 20_000;
    builder.check(move || {
        let body = move || {
            let disk = SimDisk::new(0);
            let pages = Arc::new(open(&disk, None, frames).create());
            scenario(&disk, &pages, [allocate(&pages, 1), allocate(&pages, 2)]);
            pages.cache().close();
        };
        spawn(body).join().unwrap();
    });
}

/// Pages are copied on the stack, and loom's default stack is small.
fn spawn<T: Send + 'static>(body: impl FnOnce() -> T + Send + 'static) -> thread::JoinHandle<T> {
    thread::Builder::new()
        .stack_size(1 << 17)
        .spawn(body)
        .unwrap()
}

fn beside<T: Send + 'static>(
    pages: &Arc<Pages>,
    work: impl FnOnce(&Pages) -> T + Send + 'static,
) -> thread::JoinHandle<T> {
    let pages = Arc::clone(pages);
    spawn(move || work(&pages))
}

#[test]
fn loom_a_writer_excludes_counted_readers_and_writers() {
    model(4, |_, pages, [page, _]| {
        let other = beside(pages, move |pages| {
            add(pages, page, 10);
            read(pages, page)
        });
        add(pages, page, 100);
        assert!([11, 111].contains(&other.join().unwrap()));
        assert_eq!(read(pages, page), 111);
    });
}

#[test]
fn loom_a_writer_excludes_biased_readers() {
    model(4, |_, pages, [page, _]| {
        // Enough reads to bias the latch and to use up its count of recent uses.
        (0..3).for_each(|_| assert_eq!(read(pages, page), 1));
        let reader = beside(pages, move |pages| [read(pages, page), read(pages, page)]);
        add(pages, page, 10);
        assert!([[1, 1], [1, 11], [11, 11]].contains(&reader.join().unwrap()));
    });
}

#[test]
fn loom_two_threads_load_one_page() {
    model(1, |_, pages, [absent, _]| {
        let reader = beside(pages, move |pages| read(pages, absent));
        assert_eq!(read(pages, absent), 1);
        assert_eq!(reader.join().unwrap(), 1);
    });
}

#[test]
fn loom_a_slice_is_never_older_than_a_change() {
    model(1, |_, pages, [absent, resident]| {
        let reader = beside(pages, move |pages| get(pages, absent));
        add(pages, absent, 10);
        assert!([1, 11].contains(&reader.join().unwrap()));
        assert_eq!([read(pages, resident), get(pages, absent)], [2, 11]);
    });
}

#[test]
fn loom_eviction_loses_no_change() {
    model(1, |_, pages, [absent, resident]| {
        let evictor = beside(pages, move |pages| read(pages, absent));
        add(pages, resident, 10);
        assert_eq!(evictor.join().unwrap(), 1);
        assert_eq!([read(pages, absent), read(pages, resident)], [1, 12]);
    });
}

#[test]
fn loom_a_checkpoint_stores_a_page_as_it_was() {
    model(4, |disk, pages, [page, _]| {
        let mut checkpoint = pages.cache().begin_checkpoint().unwrap();
        let writer = beside(pages, move |pages| add(pages, page, 10));
        let root = checkpoint.write_all(Vec::new()).unwrap();
        checkpoint.commit();
        writer.join().unwrap();
        let stored = open(&disk.power_loss(), Some(root), 4).claim(pages.owner());
        stored.cache().close();
        assert_eq!([read(&stored, page), read(pages, page)], [1, 11]);
    });
}

#[test]
fn loom_an_entry_is_whole_once_another_thread_has_read_it_from_the_map() {
    model(4, |disk, pages, [first, second]| {
        let mut checkpoint = pages.cache().begin_checkpoint().unwrap();
        let root = checkpoint.write_all(Vec::new()).unwrap();
        checkpoint.commit();
        let stored = Arc::new(open(&disk.power_loss(), Some(root), 4).claim(pages.owner()));
        assert!(stored.cache().unread_chunks() > 0);
        // Loom cannot see the `OnceLock` that publishes empty slots, so they are made beforehand.
        stored.cache().slots.of(second);
        let reader = beside(&stored, move |stored| read(stored, second));
        stored.cache().read_map().unwrap();
        assert_eq!([read(&stored, first), reader.join().unwrap()], [1, 2]);
        stored.cache().close();
    });
}

#[test]
fn loom_a_cached_image_is_whole_or_gone_while_its_frame_is_taken_back() {
    model(16, |_, pages, [page, _]| {
        let cache = pages.cache();
        let take_frame = || cache.pool.lock().take(&cache.frames, None);
        let record = (page, Content::Image, &[7; 100][..]);
        assert!(
            cache
                .images
                .offer(cache.memory(), record, 0, take_frame)
                .is_none()
        );
        let reader = beside(pages, move |pages| {
            let (cache, mut image) = (pages.cache(), Vec::new());
            cache
                .images
                .get(cache.memory(), page, &mut image)
                .map(|_| image)
        });
        let mut frame = cache.images.fit(cache.memory(), 0).pop().unwrap();
        cache.frames.bytes(&mut frame).fill(0);
        assert!(reader.join().unwrap().is_none_or(|image| image == [7; 100]));
    });
}

#[test]
fn loom_cleaning_loses_no_change() {
    model(1, |_, pages, [absent, resident]| {
        let cleaner = beside(pages, move |pages| pages.cache().clean_some());
        add(pages, resident, 10);
        assert_eq!(read(pages, absent), 1);
        cleaner.join().unwrap();
        assert_eq!(read(pages, resident), 12);
    });
}
