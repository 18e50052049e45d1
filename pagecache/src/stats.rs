//! What the cache counts. A hit is not counted: it writes nothing that threads share.

use crate::image::Image;
use nought_coding::Coding;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const CODINGS: usize = Coding::ALL.len();

/// A count of images and of their bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// The count of images.
    pub pages: u64,
    /// Their total length.
    pub bytes: u64,
}

/// The pages of one owner.
#[derive(Clone, Debug, Default)]
pub struct Usage {
    /// The count of pages, written or not.
    pub pages: u64,
    /// The images, indexed by [`Coding::to_byte`].
    pub stored: [Tally; CODINGS],
}

impl Usage {
    pub(crate) fn count(&mut self, image: Option<Image>) {
        self.pages += 1;
        if let Some(image) = image {
            let tally = &mut self.stored[usize::from(image.label.coding.to_byte())];
            tally.pages += 1;
            tally.bytes += u64::from(image.extent.length);
        }
    }
}

/// The state of the cache, and its work since it was opened.
#[derive(Clone, Debug, Default)]
pub struct CacheStats {
    /// The frames that the cache may fill.
    pub capacity_frames: u64,
    /// The frames that it has filled.
    pub used_frames: u64,
    /// Images read, and their bytes.
    pub read: Tally,
    /// Bytes written, with padding.
    pub written_bytes: u64,
    /// Pages dropped from the cache to make room.
    pub evictions: u64,
    /// The images that eviction wrote, indexed by [`Coding::to_byte`].
    pub evicted: [Tally; CODINGS],
    /// The bytes of all live images.
    pub live_bytes: u64,
    /// The length of the data file.
    pub file_bytes: u64,
}

#[derive(Default)]
struct AtomicTally(AtomicU64, AtomicU64);

impl AtomicTally {
    fn add(&self, bytes: u64) {
        self.0.fetch_add(1, Relaxed);
        self.1.fetch_add(bytes, Relaxed);
    }

    fn get(&self) -> Tally {
        Tally {
            pages: self.0.load(Relaxed),
            bytes: self.1.load(Relaxed),
        }
    }
}

#[derive(Default)]
#[repr(align(128))]
pub(crate) struct Counters {
    read: AtomicTally,
    written: AtomicTally,
    evicted: [AtomicTally; CODINGS],
}

impl Counters {
    pub(crate) fn read(&self, bytes: usize) {
        self.read.add(bytes as u64);
    }

    pub(crate) fn wrote(&self, bytes: usize) {
        self.written.add(bytes as u64);
    }

    pub(crate) fn evicted(&self, image: Image) {
        self.evicted[usize::from(image.label.coding.to_byte())].add(image.extent.length.into());
    }

    pub(crate) fn snapshot(&self) -> CacheStats {
        CacheStats {
            read: self.read.get(),
            written_bytes: self.written.get().bytes,
            evicted: self.evicted.each_ref().map(AtomicTally::get),
            ..CacheStats::default()
        }
    }
}
