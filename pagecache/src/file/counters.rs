//! Counts of the images read and written.

use super::image::Image;
use crate::stats::{CODINGS, CacheStats, Tally};
use crossbeam::utils::CachePadded;
use nought_sync::thread_index;
use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

thread_local!(static READ_BY_THREAD: Cell<u64> = const { Cell::new(0) });

/// How many images, or parts of them, this thread has taken from the file or the image cache. A
/// change shows that a call has missed.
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

/// Threads count their misses apart, so that a miss seldom writes a line that they share.
const STRIPES: usize = 16;

/// A stripe adds its misses to the clock so many at a time.
const MISSES_PER_TICK: u64 = 16;

#[derive(Default)]
struct Stripe {
    read: AtomicTally,
    slice_reads: AtomicU64,
    misses: AtomicU64,
}

#[derive(Default)]
pub(crate) struct Counters {
    stripes: Box<[CachePadded<Stripe>; STRIPES]>,
    clock: CachePadded<AtomicU64>,
    written: CachePadded<AtomicTally>,
    evicted: [AtomicTally; CODINGS],
}

impl Counters {
    fn stripe(&self) -> &Stripe {
        &self.stripes[thread_index() % STRIPES]
    }

    pub(crate) fn read(&self, bytes: usize) {
        self.stripe().read.add(bytes as u64);
        self.missed();
    }

    /// Counts an image that has been taken from the file or from the image cache.
    pub(crate) fn missed(&self) {
        READ_BY_THREAD.set(READ_BY_THREAD.get() + 1);
        if (self.stripe().misses.fetch_add(1, Relaxed) + 1).is_multiple_of(MISSES_PER_TICK) {
            self.clock.fetch_add(MISSES_PER_TICK, Relaxed);
        }
    }

    pub(crate) fn read_slice(&self) {
        self.stripe().slice_reads.fetch_add(1, Relaxed);
    }

    /// About the count of misses, which serves as a clock.
    pub(crate) fn now(&self) -> u64 {
        self.clock.load(Relaxed) + self.stripe().misses.load(Relaxed) % MISSES_PER_TICK
    }

    pub(crate) fn wrote(&self, bytes: usize) {
        self.written.add(bytes as u64);
    }

    pub(crate) fn evicted(&self, image: Image) {
        self.evicted[usize::from(image.label.coding.to_byte())].add(image.extent.length.into());
    }

    pub(crate) fn snapshot(&self) -> CacheStats {
        let sum = |count: fn(&Stripe) -> &AtomicU64| {
            let counts = self
                .stripes
                .iter()
                .map(|stripe| count(stripe).load(Relaxed));
            counts.sum()
        };
        CacheStats {
            read: Tally {
                pages: sum(|stripe| &stripe.read.0),
                bytes: sum(|stripe| &stripe.read.1),
            },
            slice_reads: sum(|stripe| &stripe.slice_reads),
            written_bytes: self.written.get().bytes,
            evicted: self.evicted.each_ref().map(AtomicTally::get),
            ..CacheStats::default()
        }
    }
}
