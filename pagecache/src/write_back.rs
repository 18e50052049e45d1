//! Turns dirty pages into images.
//!
//! A page is copied under its latch, and encoded and written with the latch released. Meanwhile it
//! is `Writing`: it stays resident and allocated, and no second image of it is started, so its
//! images reach the page map in order.

use crate::cache::{PageCache, PageCopy};
use crate::error::{Error, Result};
use crate::file::{Image, ImageBatch, Placement};
use crate::page::{MAX_IMAGE, Owner, PAGE_SIZE, Page, PageId};
use crate::pool::{Access, Flag};
use nought_disk::Purpose;
use nought_sync::RwLockReadGuard;

/// The most copies that one batch writes.
pub(crate) const COPIES_PER_BATCH: usize = 32;

/// Who needs an image.
struct Item {
    page: PageId,
    owner: Owner,
    for_map: bool,
    for_checkpoint: bool,
}

/// One batch of writes.
pub(crate) struct WriteBack<'a> {
    cache: &'a PageCache,
    batch: ImageBatch,
    items: Vec<Item>,
    _in_flight: RwLockReadGuard<'a, ()>,
}

impl<'a> WriteBack<'a> {
    /// A batch for about so many pages.
    pub(crate) fn new(cache: &'a PageCache, pages: usize) -> Self {
        Self {
            cache,
            batch: ImageBatch::with_capacity(pages),
            items: Vec::with_capacity(pages),
            _in_flight: cache.writers.read(),
        }
    }

    pub(crate) fn size_bytes(&self) -> usize {
        self.batch.size_bytes()
    }

    /// Adds a page, unless it is latched for writing, clean or already being written.
    pub(crate) fn add(&mut self, page: PageId) {
        let cache = self.cache;
        let (latch, entry) = cache.slots.of(page);
        let held = latch.try_shared(&cache.readers, page, Access::Scan);
        let Some(reading) = held.and_then(|held| cache.frames.read(held)) else {
            return;
        };
        let Some(before) = latch.begin_writing() else {
            return;
        };
        let contents: [u8; PAGE_SIZE] = *reading.page();
        drop(reading);
        self.items.push(Item {
            page,
            owner: entry.owner(),
            for_map: true,
            for_checkpoint: before.has(Flag::Marked),
        });
        self.encode(&contents);
    }

    fn encode(&mut self, contents: &Page) {
        let before = self.batch.size_bytes();
        self.batch
            .push(|out| self.cache.codec.encode(contents, out));
        assert!((1..=MAX_IMAGE).contains(&(self.batch.size_bytes() - before)));
    }

    /// Writes the batch and enters its images in the page map.
    pub(crate) fn finish(mut self, purpose: Purpose) -> Result<Vec<Image>> {
        let cache = self.cache;
        if self.items.is_empty() {
            return Ok(Vec::new());
        }
        let runs = self
            .batch
            .place(&mut cache.map.lock().space, Placement::Anywhere);
        let written = cache.file.write(&mut self.batch, &runs, purpose);
        let mut map = cache.map.lock();
        if let Err(error) = written {
            for image in self.batch.images() {
                map.space.release(image.extent);
            }
            return Err(error);
        }
        for (item, &image) in self.items.drain(..).zip(self.batch.images()) {
            if item.for_checkpoint {
                map.set_frozen(item.page, item.owner, image);
            }
            if item.for_map {
                let (latch, entry) = cache.slots.of(item.page);
                map.set_image(item.page, entry, Some(image));
                cache.slots.forget_place(item.page);
                latch.clear(Flag::Writing);
            } else {
                map.space.release(image.extent);
            }
        }
        if purpose == Purpose::WriteBack {
            cache.note_evicted(&mut map, self.batch.size_bytes());
        }
        Ok(self.batch.images().to_vec())
    }
}

impl Drop for WriteBack<'_> {
    /// Pages that were not written are dirty again.
    fn drop(&mut self) {
        if !self.items.is_empty() {
            self.cache.file.fail(Error::Panicked);
        }
        for item in self.items.iter().filter(|item| item.for_map) {
            let latch = self.cache.slots.of(item.page).0;
            latch.set(Flag::Dirty);
            latch.clear(Flag::Writing);
        }
    }
}

impl PageCache {
    /// Writes a batch of copies, and returns the count of frames that this freed.
    pub(crate) fn write_copies(&self) -> Result<usize> {
        if self.copies.lock().is_empty() {
            return Ok(0);
        }
        let mut write_back = WriteBack::new(self, COPIES_PER_BATCH);
        let copies = {
            let mut waiting = self.copies.lock();
            let keep = waiting.len().saturating_sub(COPIES_PER_BATCH);
            waiting.split_off(keep)
        };
        let count = copies.len();
        for PageCopy {
            page,
            owner,
            mut frame,
        } in copies
        {
            write_back.items.push(Item {
                page,
                owner,
                for_map: false,
                for_checkpoint: true,
            });
            write_back.encode(self.frames.bytes(&mut frame));
            self.pool.lock().give_back(frame);
        }
        write_back.finish(Purpose::Checkpoint).map(|_| count)
    }
}
