//! Locks on keys, by their hash. They make commits that touch one key apply in the log's order.
//!
//! They also put plain reads in the order that snapshots see. A commit takes its place in that order
//! when it is stamped, which is before it changes any page. So it marks its stripes first, and a plain
//! read waits for a marked stripe before it looks.
//!
//! Looking at a stripe is a miss in the processor's cache, so a read does that only while a snapshot
//! is open, a commit of several keys is applying, or rows are cached. Otherwise a stamped commit shows
//! in one place alone, and counts as taking effect when that changes.

use crate::format::ObjectId;
use crossbeam::utils::CachePadded;
use foldhash::fast::FixedState;
use nought_pagecache::prefetch_value;
use nought_sync::{AtomicU8, AtomicUsize, Backoff};
use smallvec::SmallVec;
use std::hash::{BuildHasher, Hasher};
use std::sync::atomic::Ordering::{self, Acquire, Relaxed, Release, SeqCst};

const LOCKED: u8 = 1;
/// The holder may have been stamped, and may not have changed its pages yet.
const APPLYING: u8 = 2;
/// The other bits count unlocks, so that a waiter notices one even if the lock is taken again.
const ONE_UNLOCK: u8 = 4;

/// A mark must not pass the stamp's read of the clock. On x86 the stamp's compare-and-swap is a full
/// fence between them, and a `SeqCst` store would add another for each key.
const MARKING: Ordering = if cfg!(target_arch = "x86_64") {
    Release
} else {
    SeqCst
};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Stripe(u32);

impl Stripe {
    #[inline]
    pub(crate) fn of(object: ObjectId, key: &[u8]) -> Self {
        let mut hasher = FixedState::with_seed(object.0).build_hasher();
        hasher.write(key);
        Self((hasher.finish() >> 32) as u32 % Stripes::COUNT)
    }

    pub(super) fn index(self) -> usize {
        self.0 as usize
    }
}

pub(crate) struct Stripes {
    words: Box<[AtomicU8]>,
    /// The commits of several keys that have marked their stripes.
    applying_several: CachePadded<AtomicUsize>,
}

impl Default for Stripes {
    fn default() -> Self {
        Self {
            words: (0..Self::COUNT).map(|_| AtomicU8::new(0)).collect(),
            applying_several: CachePadded::default(),
        }
    }
}

impl Stripes {
    const COUNT: u32 = if cfg!(loom) { 2 } else { 1 << 17 };

    /// Starts to bring in a lock that is about to be taken.
    #[inline]
    pub(crate) fn prefetch(&self, Stripe(index): Stripe) {
        prefetch_value(&self.words[index as usize]);
    }

    #[inline]
    pub(crate) fn lock(&self, stripes: impl Iterator<Item = Stripe>) -> Held<'_> {
        let mut stripes = SmallVec::from_iter(stripes);
        let are_several = stripes.len() > 1;
        if are_several {
            stripes.sort_unstable();
            stripes.dedup();
        }
        for &Stripe(index) in &stripes {
            let (word, mut backoff) = (&self.words[index as usize], Backoff::default());
            let take = |word: u8| (word & LOCKED == 0).then_some(word | LOCKED);
            while word.fetch_update(Acquire, Relaxed, take).is_err() {
                backoff.wait();
            }
        }
        Held {
            all: self,
            stripes,
            are_several,
            is_counted: false,
        }
    }

    #[inline]
    pub(crate) fn is_applying_several(&self) -> bool {
        self.applying_several.load(SeqCst) > 0
    }

    /// Waits for the commit, if any, that is changing pages under this stripe.
    #[inline]
    pub(crate) fn wait_until_applied(&self, Stripe(index): Stripe) {
        let word = &self.words[index as usize];
        let (seen, mut backoff) = (word.load(SeqCst), Backoff::default());
        while seen & APPLYING != 0 && word.load(Acquire) == seen {
            backoff.wait();
        }
    }
}

pub(crate) struct Held<'a> {
    all: &'a Stripes,
    stripes: SmallVec<[Stripe; 4]>,
    are_several: bool,
    is_counted: bool,
}

impl Held<'_> {
    #[inline]
    fn update(&self, ordering: Ordering, change: impl Fn(u8) -> u8) {
        for &Stripe(index) in &self.stripes {
            let word = &self.all.words[index as usize];
            word.store(change(word.load(Relaxed)), ordering);
        }
    }

    /// Makes readers of these keys wait until the stripes are unlocked.
    #[inline]
    pub(crate) fn begin_applying(&mut self) {
        self.update(MARKING, |word| word | APPLYING);
        if self.are_several {
            self.all.applying_several.fetch_add(1, SeqCst);
            self.is_counted = true;
        }
    }
}

impl Drop for Held<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.is_counted {
            self.all.applying_several.fetch_sub(1, Release);
        }
        self.update(Release, |word| {
            (word & !(LOCKED | APPLYING)).wrapping_add(ONE_UNLOCK)
        });
    }
}
