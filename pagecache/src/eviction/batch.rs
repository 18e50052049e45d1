//! Makes room, a batch at a time, in the thread that needs a frame. It only tries latches.

use crate::cache::PageCache;
use crate::page::PageId;
use crate::pool::{Access, Flag, Frame, FrameId, Pool, Queue};
use crate::write_back::WriteBack;
use nought_disk::Purpose;
use std::sync::atomic::Ordering::Relaxed;

const MAX_BATCH: usize = 32;

/// A batch of writes ends at about this size, judged by the pages' old images. Someone waits for it,
/// but it is padded to whole blocks.
const MAX_DIRTY_BYTES: usize = 24 << 10;

/// Enough rounds of the queues for every page to lose all its recent uses.
const ROUNDS: usize = 5;

impl PageCache {
    /// Frees some frames and returns their count, which is zero only if none can be freed now.
    pub(super) fn evict(&self) -> usize {
        let mut freed = self.drop_cold();
        if freed == 0 {
            freed = self.write_copies().unwrap_or(0);
        }
        // The pages that were written may be changed again before they can be dropped.
        for _ in 0..ROUNDS {
            if freed > 0 {
                break;
            }
            let dirty;
            (freed, dirty) = self.drop_clean();
            if dirty.is_empty() {
                break;
            }
            freed += self.write_and_drop(&dirty);
        }
        freed
    }

    fn batch(&self) -> usize {
        (self.capacity / 32).clamp(1, MAX_BATCH)
    }

    /// Drops pages that the cleaner has made ready, unless they have been used since.
    fn drop_cold(&self) -> usize {
        let (mut pool, mut freed) = (self.pool.lock(), 0);
        while freed < self.batch().div_ceil(4)
            && let Some((frame, page)) = pool.next_cold()
        {
            if self.slots.of(page).0.age() {
                pool.enqueue(frame, Queue::Main);
            } else {
                freed += usize::from(self.drop_or_requeue(&mut pool, frame, page));
            }
        }
        freed
    }

    /// Drops clean pages that have not been used lately, and lists dirty ones.
    fn drop_clean(&self) -> (usize, Vec<(FrameId, PageId)>) {
        let wanted = self.batch();
        let writable = self.file.failure().is_none();
        let (mut freed, mut dirty, mut dirty_bytes) = (0, Vec::new(), 0);
        let mut pool = self.pool.lock();
        let queued = pool.queued();
        for step in 0..ROUNDS * queued {
            if step == queued {
                if freed > 0 {
                    break;
                }
                pool.end_probation();
            }
            let Some((frame, page)) = pool.next_candidate() else {
                break;
            };
            let (latch, entry) = self.slots.of(page);
            if latch.age() {
                pool.enqueue(frame, Queue::Main);
            } else if latch.state().has(Flag::Dirty) {
                // A page that can never be written leaves the queues, so that no eviction meets it again.
                dirty.extend(writable.then_some((frame, page)));
                dirty_bytes += entry.image().map_or(0, |old| old.extent.length as usize);
                pool.note_candidate(true);
            } else {
                pool.note_candidate(false);
                freed += usize::from(self.drop_or_requeue(&mut pool, frame, page));
            }
            if freed + dirty.len() >= wanted || dirty_bytes >= MAX_DIRTY_BYTES {
                break;
            }
        }
        (freed, dirty)
    }

    /// Writes those of `pages` that are dirty.
    pub(super) fn write_out(&self, pages: &[(FrameId, PageId)]) {
        if pages.is_empty() || !self.file.is_open() {
            return;
        }
        let mut write_back = WriteBack::new(self, pages.len());
        // The images of one structure tend to be superseded together, and then free whole blocks.
        let mut pages = Vec::from_iter(pages.iter().map(|&(_, page)| page));
        pages.sort_by_cached_key(|&page| self.slots.of(page).1.owner());
        for page in pages {
            write_back.add(page);
        }
        // After a failure the pages are dirty again, and the file remembers the error.
        for image in write_back.finish(Purpose::WriteBack).unwrap_or_default() {
            self.file.counters.evicted(image);
        }
    }

    pub(crate) fn write_and_drop(&self, dirty: &[(FrameId, PageId)]) -> usize {
        self.write_out(dirty);
        let mut pool = self.pool.lock();
        let dropped = dirty
            .iter()
            .filter(|&&(frame, page)| self.drop_or_requeue(&mut pool, frame, page));
        dropped.count()
    }

    fn drop_or_requeue(&self, pool: &mut Pool, frame: FrameId, page: PageId) -> bool {
        let latch = self.slots.of(page).0;
        if let Some(mut held) = latch.try_exclusive(&self.readers, page, Access::Scan) {
            let state = latch.state();
            if state.frame() == Some(frame) && !state.has(Flag::Dirty) && !state.has(Flag::Writing)
            {
                pool.evictions += 1;
                self.absent.fetch_add(1, Relaxed);
                if let Some(frame) = Frame::detach(&mut held, pool.evictions) {
                    pool.give_back(frame);
                }
                return true;
            }
        }
        pool.enqueue(frame, Queue::Main);
        false
    }
}
