//! Makes room, a batch at a time, in the thread that needs a frame. It only tries latches.

use crate::cache::PageCache;
use crate::frames::{Frame, FrameId};
use crate::latch::{Access, Flag};
use crate::page::PageId;
use crate::pool::{Pool, Queue};
use crate::write_back::WriteBack;

const MAX_BATCH: usize = 32;

/// Enough rounds of the queues for every page to lose all its recent uses.
const ROUNDS: usize = 5;

impl PageCache {
    /// Frees some frames and returns their count, which is zero only if none can be freed now.
    pub(crate) fn evict(&self) -> usize {
        let mut freed = self.write_copies().unwrap_or(0);
        // The pages that were written may be changed again before they can be dropped.
        for _ in 0..ROUNDS {
            if freed > 0 {
                break;
            }
            let dirty;
            (freed, dirty) = self.sweep();
            if dirty.is_empty() {
                break;
            }
            freed += self.write_and_drop(&dirty);
        }
        freed
    }

    /// Drops clean pages that have not been used lately, and lists dirty ones.
    fn sweep(&self) -> (usize, Vec<(FrameId, PageId)>) {
        let wanted = (self.capacity / 32).clamp(1, MAX_BATCH);
        let writable = self.file.failure().is_none();
        let (mut freed, mut dirty) = (0, Vec::new());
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
            let latch = self.slots.of(page).0;
            if latch.age() {
                pool.enqueue(frame, Queue::Main);
            } else if latch.state().has(Flag::Dirty) {
                // A page that can never be written leaves the queues, so that no sweep meets it again.
                dirty.extend(writable.then_some((frame, page)));
            } else {
                freed += usize::from(self.drop_or_requeue(&mut pool, frame, page));
            }
            if freed + dirty.len() >= wanted {
                break;
            }
        }
        (freed, dirty)
    }

    fn write_and_drop(&self, dirty: &[(FrameId, PageId)]) -> usize {
        let mut write_back = WriteBack::new(self);
        for &(_, page) in dirty {
            write_back.add(page);
        }
        // After a failure the pages are dirty again, and the file remembers the error.
        for image in write_back.finish().unwrap_or_default() {
            self.file.counters.evicted(image);
        }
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
