//! Stores the pages as they were at one moment, while they go on changing.
//!
//! At that moment every clean page has an image, which the frozen map keeps, and every dirty page
//! is *marked*. A mark is removed by whoever first writes the page out, or by a writer that first
//! hands over a copy. Either way the frozen map gets an image of the page as it was.

mod copy_on_write;
mod pacing;
mod write_map;

use crate::cache::PageCache;
use crate::error::{Error, Result};
use crate::file::BATCH_BYTES;
use crate::map::Root;
use crate::page::{PAGE_SIZE, PageId};
use crate::pool::Flag;
use crate::write_back::WriteBack;
use nought_disk::Purpose;
use nought_sync::Backoff;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

const PAGES_PER_SYNC: usize = 2048;

/// A running checkpoint. There is at most one; dropping it unfinished stops all writing.
pub struct Checkpoint {
    cache: Arc<PageCache>,
    marked: VecDeque<PageId>,
    committed: bool,
}

impl PageCache {
    /// Fixes the state that a checkpoint will store. It waits for no latch.
    ///
    /// The pages of an owner that is being changed meanwhile are stored in no particular state.
    pub fn begin_checkpoint(self: &Arc<Self>) -> Result<Checkpoint> {
        self.read_map()?;
        let _no_write_in_flight = self.writers.write();
        self.file.healthy()?;
        let pool = self.pool.lock();
        let mut map = self.map.lock();
        let mut marked = Vec::new();
        for page in pool.resident() {
            let (latch, entry) = self.slots.of(page);
            if latch.state().has(Flag::Dirty) && !entry.owner().is_temporary() {
                latch.set(Flag::Marked);
                map.set_image(page, entry, None);
                marked.push((entry.owner(), page));
            }
        }
        map.freeze(&self.slots);
        self.needs_checkpoint.store(false, Relaxed);
        drop((pool, map));
        marked.sort_unstable();
        Ok(Checkpoint {
            cache: Arc::clone(self),
            marked: marked.into_iter().map(|(_, page)| page).collect(),
            committed: false,
        })
    }

    /// Writes one batch of at most `pages` of `marked`, and returns the count that it is done with.
    fn write_marked(&self, marked: &mut VecDeque<PageId>, pages: usize) -> Result<usize> {
        self.file.healthy()?;
        while self.write_copies()? > 0 {}
        let before = marked.len();
        let mut write_back = WriteBack::new(self, pages.min(BATCH_BYTES / PAGE_SIZE));
        for _ in 0..pages.min(before) {
            let Some(page) = marked.pop_front() else {
                break;
            };
            let is_marked = || self.slots.of(page).0.state().has(Flag::Marked);
            if is_marked() {
                write_back.add(page);
            }
            if is_marked() {
                marked.push_back(page);
            }
            if write_back.size_bytes() >= BATCH_BYTES {
                break;
            }
        }
        write_back.finish(Purpose::Checkpoint)?;
        Ok(before - marked.len())
    }

    /// Whether a checkpoint would store any page or entry that the last one did not.
    pub fn has_changed(&self) -> bool {
        let changed = |page| {
            let (latch, entry) = self.slots.of(page);
            let state = latch.state();
            (state.has(Flag::Dirty) || state.has(Flag::Writing)) && !entry.owner().is_temporary()
        };
        let pool = self.pool.lock();
        pool.resident().any(changed) || !self.map.lock().changed.is_empty()
    }

    /// The bytes that a checkpoint would free, and the bytes of live images.
    pub fn superseded_and_live_bytes(&self) -> (u64, u64) {
        let map = self.map.lock();
        (map.space.superseded_bytes(), map.space.live_bytes())
    }
}

impl Checkpoint {
    /// Writes one batch of at most `pages` marked pages, and says whether any is left.
    pub fn write_some(&mut self, pages: usize) -> Result<bool> {
        self.cache.write_marked(&mut self.marked, pages)?;
        Ok(!self.marked.is_empty())
    }

    /// Writes most of the marked pages with the help of a second thread, for when someone waits and
    /// nothing else runs. Each thread syncs now and then, so that the disk works meanwhile too.
    pub fn write_in_parallel(&mut self) -> Result<()> {
        if self.marked.len() < PAGES_PER_SYNC {
            return Ok(());
        }
        let cache = &*self.cache;
        let write = |marked: &mut VecDeque<PageId>, first_sync: usize| {
            let mut sync_at = marked.len().saturating_sub(first_sync);
            while cache.write_marked(marked, usize::MAX)? > 0 {
                if marked.len() < sync_at {
                    sync_at = sync_at.saturating_sub(PAGES_PER_SYNC);
                    cache.file.change(|file| file.sync())?;
                }
            }
            Ok(())
        };
        let mut later = self.marked.split_off(self.marked.len() / 2);
        let written = thread::scope(|scope| {
            let helper = thread::Builder::new()
                .spawn_scoped(scope, || write(&mut later, PAGES_PER_SYNC / 2));
            let own = write(&mut self.marked, PAGES_PER_SYNC);
            let helped = helper.map_or(Ok(()), |helper| {
                helper.join().unwrap_or(Err(Error::Panicked))
            });
            own.and(helped)
        });
        self.marked.append(&mut later);
        written
    }

    /// Writes the rest, the page map and `payload`, and syncs. The root returned leads to all of it.
    pub fn write_all(&mut self, payload: Vec<u8>) -> Result<Root> {
        let mut backoff = Backoff::default();
        while !self.marked.is_empty() {
            if self.cache.write_marked(&mut self.marked, usize::MAX)? == 0 {
                backoff.wait();
            }
        }
        while self.cache.write_copies()? > 0 {}
        drop(self.cache.writers.write());
        self.cache.file.healthy()?;
        let root = self.write_map(payload)?;
        self.cache.file.change(|file| file.sync())?;
        Ok(root)
    }

    /// Says that the root is durable, and that no older one will be used again.
    pub fn commit(mut self) {
        self.cache.map.lock().space.commit();
        self.committed = true;
    }
}

impl Drop for Checkpoint {
    fn drop(&mut self) {
        if !self.committed {
            self.cache.file.fail(Error::Abandoned);
        }
    }
}
