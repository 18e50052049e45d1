//! Finds a frame for a thread that needs one, by evicting pages if the cache is full.
//!
//! That thread evicts a `batch`. The `cleaner` works ahead of it, so that it seldom has to write.

mod batch;
mod cleaner;

use crate::cache::PageCache;
use crate::error::{Error, Result};
use crate::page::PageId;
use crate::pool::{Exclusive, Frame, Queue};

/// What a frame is wanted for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// Reads go on when nothing can be written.
    Read,
    Write,
}

impl PageCache {
    /// Takes a frame, evicting if the cache is full, and queues it if it is `for_page`.
    ///
    /// When every frame is latched, or dirty and unwritable, the frame comes from a reserve
    /// beyond the capacity, which later evictions refill. So no thread ever waits for a frame while
    /// it holds latches.
    pub(crate) fn take_frame(
        &self,
        purpose: Purpose,
        for_page: Option<(PageId, &Exclusive<'_>)>,
    ) -> Result<Frame> {
        if for_page.is_some() && !self.admission.admits_all() {
            self.images.note_demand();
        }
        let mut pool = self.pool.lock();
        while pool.is_full() {
            pool.set_pressure(true);
            drop(pool);
            if for_page.is_some()
                && let Some(frame) = self.images.surplus(self.memory())
            {
                pool = self.pool.lock();
                pool.give_back(frame);
                continue;
            }
            let evicted = self.evict();
            if evicted == 0 && purpose != Purpose::Read {
                self.file.healthy()?;
            }
            pool = self.pool.lock();
            if evicted == 0 {
                break;
            }
        }
        let queued = for_page.map(|(page, latch)| {
            let absence = latch.absent_for(pool.evictions);
            let is_returning = absence < pool.evictions && absence < self.capacity as u64 / 4;
            (
                page,
                if is_returning {
                    Queue::Main
                } else {
                    Queue::Probation
                },
            )
        });
        let (frame, needs_cleaner) = (pool.take(&self.frames, queued), pool.needs_cleaner());
        self.admission.observe(&pool);
        drop(pool);
        if needs_cleaner {
            self.cleaner.notify();
        }
        frame.ok_or(Error::OutOfFrames)
    }
}
