//! Prepares frames ahead of need, on a thread that the cache's user lends. It writes the dirty pages
//! that are next to go.
//!
//! Nothing depends on it: a thread that finds no frame ready makes room itself.

use crate::cache::PageCache;
use crate::page::PageId;
use crate::pool::{Flag, FrameId, Queue};
use std::thread;
use std::time::{Duration, Instant};

const MAX_BATCH: usize = 64;

/// Sleeps if another thread wants the core. Taking turns with it would stall its operations for whole
/// time slices, and save no work.
fn give_way() {
    const CONTESTED: Duration = Duration::from_micros(300);
    const PAUSE: Duration = Duration::from_millis(50);
    let start = Instant::now();
    thread::yield_now();
    if start.elapsed() > CONTESTED {
        thread::sleep(PAUSE);
    }
}

impl PageCache {
    /// Serves until [`PageCache::stop_cleaner`].
    pub fn run_cleaner(&self) {
        while self.cleaner.wait(None) {
            self.pool.lock().release_retired(&self.frames);
            while !self.cleaner.is_stopping() && self.clean_some() {
                give_way();
            }
        }
    }

    /// Ends the one call of [`PageCache::run_cleaner`] that is running or about to.
    pub fn stop_cleaner(&self) {
        self.cleaner.stop();
    }

    fn cleaner_batch(&self) -> usize {
        (self.capacity / 16).clamp(1, MAX_BATCH)
    }

    /// Moves a batch of pages to the cold queue, clean, unless enough frames are ready.
    pub(crate) fn clean_some(&self) -> bool {
        if self.file.failure().is_some() || self.pool.lock().has_enough_ready() {
            return false;
        }
        if self.write_copies().is_ok_and(|freed| freed > 0) {
            return true;
        }
        let unused = self.take_unused();
        self.write_out(&unused);
        let mut pool = self.pool.lock();
        for &(frame, _) in &unused {
            pool.enqueue(frame, Queue::Cold);
        }
        !unused.is_empty()
    }

    /// Takes pages that have not been used lately off their queues.
    fn take_unused(&self) -> Vec<(FrameId, PageId)> {
        let wanted = self.cleaner_batch();
        let mut unused = Vec::with_capacity(wanted);
        let mut pool = self.pool.lock();
        for _ in 0..16 * wanted {
            if unused.len() == wanted {
                break;
            }
            let Some((frame, page)) = pool.next_candidate() else {
                break;
            };
            let latch = self.slots.of(page).0;
            if latch.age() {
                pool.enqueue(frame, Queue::Main);
            } else {
                pool.note_candidate(latch.state().has(Flag::Dirty));
                unused.push((frame, page));
            }
        }
        unused
    }
}
