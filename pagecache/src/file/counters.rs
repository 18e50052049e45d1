//! Counts of the images read and written.

use super::image::Image;
use crate::stats::{CODINGS, CacheStats, Tally};
use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

thread_local!(static READ_BY_THREAD: Cell<u64> = const { Cell::new(0) });

/// How many images, or parts of them, this thread has read. A change shows that a call has missed.
#[inline]
pub fn images_read_by_thread() -> u64 {
    READ_BY_THREAD.get()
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
#[repr(C, align(128))]
pub(crate) struct Counters {
    read: AtomicTally,
    slice_reads: AtomicU64,
    written: AtomicTally,
    evicted: [AtomicTally; CODINGS],
}

impl Counters {
    pub(crate) fn read(&self, bytes: usize) {
        self.read.add(bytes as u64);
        READ_BY_THREAD.set(READ_BY_THREAD.get() + 1);
    }

    pub(crate) fn read_slice(&self) {
        self.slice_reads.fetch_add(1, Relaxed);
    }

    /// The count of reads, which serves as a clock.
    pub(crate) fn reads(&self) -> u64 {
        self.read.0.load(Relaxed)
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
            slice_reads: self.slice_reads.load(Relaxed),
            written_bytes: self.written.get().bytes,
            evicted: self.evicted.each_ref().map(AtomicTally::get),
            ..CacheStats::default()
        }
    }
}
