//! Says when evictions have superseded so many blocks that a checkpoint must free them.
//!
//! A block that the newest checkpoint needs is free only once the next one is durable. So the file
//! holds what was superseded before the running checkpoint began, and what has been since. If a
//! checkpoint begins when the second amount reaches a limit, and writers wait when it reaches the
//! limit again meanwhile, the two stay near twice the limit.
//!
//! Only as much counts as evictions have written: freeing pages does not make the file grow.

use crate::cache::PageCache;
use crate::map::Map;
use std::sync::atomic::Ordering::Relaxed;

/// The limit is this part of the live bytes.
const LIVE_PARTS: u64 = 16;

/// A checkpoint costs three syncs, which less than this is not worth.
const LEAST_BYTES: u64 = 1 << 20;

impl PageCache {
    /// Whether the limit has been reached since the last checkpoint began. This takes no lock.
    #[inline]
    pub fn needs_checkpoint(&self) -> bool {
        self.needs_checkpoint.load(Relaxed)
    }

    pub(crate) fn note_evicted(&self, map: &mut Map, bytes: usize) {
        map.evicted_since_freeze += bytes as u64;
        let superseded = map.space.superseded_since_freeze();
        let limit = LEAST_BYTES.max(map.space.live_bytes() / LIVE_PARTS);
        if superseded.min(map.evicted_since_freeze) > limit && !self.needs_checkpoint() {
            self.needs_checkpoint.store(true, Relaxed);
        }
    }
}
