//! Lets another process read an older checkpoint: the writer's cache keeps its blocks, and the
//! reader's holds the pin that asks for that. The cache's user numbers the checkpoints.

use crate::cache::PageCache;
use nought_disk::PinGuard;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

/// The writer's side.
impl PageCache {
    /// Keeps the blocks of the last checkpoint, which `checkpoints` share, until they are unpinned.
    /// It is called just before the next one commits.
    pub fn pin_durable_blocks(&self, checkpoints: Range<u64>) {
        self.map.lock().space.pin_durable(checkpoints);
    }

    /// Keeps the whole file, for `checkpoints` whose blocks are not known. Nothing has been written.
    pub fn pin_all_blocks(&self, checkpoints: Range<u64>) {
        self.map.lock().space.pin_all(checkpoints);
    }

    /// What has been pinned, and not unpinned.
    pub fn pins(&self) -> Vec<Range<u64>> {
        self.map.lock().space.pins()
    }

    /// Frees the blocks that only this pin has kept.
    pub fn unpin(&self, checkpoints: &Range<u64>) {
        self.map.lock().space.unpin(checkpoints);
    }

    /// The bytes that only pins keep, and the bytes of the blocks that hold live images.
    pub fn pinned_and_live_bytes(&self) -> (u64, u64) {
        let space = &self.map.lock().space;
        (space.pinned_bytes(), space.live_block_bytes())
    }
}

/// The reader's side.
impl PageCache {
    /// Holds the pin of its checkpoint for as long as any page can be read.
    pub fn hold(&self, pin: PinGuard) {
        self.pin.get_or_init(|| pin);
    }

    /// Says that a newer cache takes its place. Dropped owners then free nothing.
    pub fn supersede(&self) {
        self.keeps_pages.store(true, Relaxed);
    }
}
