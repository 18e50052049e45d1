//! Lets memory outside the pool count against the cache's size.
//!
//! The pool shrinks by what is charged. It retires its last frames, and evicts the pages that are in
//! them, because only adjacent frames make whole pages of memory that the system can take back. A
//! page that is latched meanwhile stays until it is evicted in the usual way.

use crate::cache::PageCache;
use crate::pool::FRAME_STRIDE;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

/// The pool shrinks in this many steps, so that most changes of a charge take no lock.
const STEPS: usize = 128;

/// Whatever is charged, the pool keeps an eighth of its frames, and at least this many.
const MIN_FRAMES: usize = 32;

const PAGES_PER_WRITE: usize = 64;

/// Memory that counts against a cache's size until this is dropped. It does not keep the cache alive.
#[must_use]
pub struct Charge {
    cache: Weak<PageCache>,
    bytes: usize,
}

impl Charge {
    /// What is charged.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Changes what is charged. This may write pages to evict them, but waits for no latch.
    pub fn resize(&mut self, bytes: usize) {
        let old = std::mem::replace(&mut self.bytes, bytes);
        let Some(cache) = self.cache.upgrade() else {
            return;
        };
        let change = bytes.wrapping_sub(old);
        let before = cache.charged.fetch_add(change, Relaxed);
        if cache.frames_beside(before) != cache.frames_beside(before.wrapping_add(change)) {
            cache.fit_pool();
        }
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.resize(0);
    }
}

impl PageCache {
    /// Counts `bytes` of other memory against the cache's size, as [`Charge::resize`] does.
    pub fn charge(self: &Arc<Self>, bytes: usize) -> Charge {
        let cache = Arc::downgrade(self);
        let mut charge = Charge { cache, bytes: 0 };
        charge.resize(bytes);
        charge
    }

    /// Gives up as much memory as it can, for good.
    pub fn shrink(self: &Arc<Self>) {
        self.charged
            .fetch_add(self.capacity * FRAME_STRIDE, Relaxed);
        self.fit_pool();
    }

    /// The capacity of the pool while `charged` bytes are charged.
    fn frames_beside(&self, charged: usize) -> usize {
        let step = self.capacity.div_ceil(STEPS);
        let retired = charged.div_ceil(FRAME_STRIDE).next_multiple_of(step);
        let floor = (self.capacity / 8).max(MIN_FRAMES).min(self.capacity);
        self.capacity.saturating_sub(retired).max(floor)
    }

    fn fit_pool(&self) {
        let mut pool = self.pool.lock();
        let capacity = self.frames_beside(self.charged.load(Relaxed));
        let displaced = pool.set_capacity(capacity);
        self.admission.observe(&pool);
        drop(pool);
        for frame in self.images.fit(self.memory(), capacity) {
            self.pool.lock().give_back(frame);
        }
        for pages in displaced.chunks(PAGES_PER_WRITE) {
            self.write_and_drop(pages);
        }
        self.pool.lock().release_retired(&self.frames);
    }
}
