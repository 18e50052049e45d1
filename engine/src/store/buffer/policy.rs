//! When writes are put off, how large runs grow, and how far sweeps may fall behind.
//!
//! Nothing here affects an answer.

use nought_pagecache::{PAGE_SIZE, PageCache};
use nought_sync::Wakeup;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize};

/// A write that reads from the disk scores this, and one that does not takes one off. So the score
/// climbs once more than one write in six reads, which is where a run costs less.
const MISS_SCORE: u32 = 5;
const SCORE_TO_BUFFER: u32 = 32 * MISS_SCORE;

/// What the write buffers of one database share.
pub(crate) struct Policy {
    pub(super) cache: Arc<PageCache>,
    /// Makes every path run at any size, for tests.
    pub(crate) is_forced: bool,
    cache_bytes: u64,
    /// The part of that which pages had when the last run began.
    pool_bytes: AtomicU64,
    /// The count of tables whose writes are being put off.
    buffering: AtomicUsize,
    /// Tells the background thread that a table has work for it.
    pub(crate) wakeup: Wakeup,
}

impl Policy {
    pub(crate) fn new(cache: &Arc<PageCache>, is_forced: bool) -> Arc<Self> {
        let cache_bytes = cache.size_bytes();
        Arc::new(Self {
            cache: Arc::clone(cache),
            is_forced,
            cache_bytes,
            pool_bytes: cache_bytes.into(),
            buffering: AtomicUsize::new(0),
            wakeup: Wakeup::default(),
        })
    }

    pub(super) fn cache_bytes(&self) -> u64 {
        self.cache_bytes
    }

    pub(super) fn measure_pool(&self) {
        let left = self
            .cache_bytes
            .saturating_sub(self.cache.stats().charged_bytes);
        self.pool_bytes.store(left, Relaxed);
    }

    /// The size at which a run is sealed. The open runs share half of the frames.
    pub(super) fn run_bytes(&self) -> u64 {
        if self.is_forced {
            return 3 * PAGE_SIZE as u64;
        }
        let share = self.pool_bytes.load(Relaxed) / 2 / self.buffering.load(Relaxed).max(1) as u64;
        share.max(8 * PAGE_SIZE as u64)
    }

    /// The most keys in a run.
    pub(super) fn run_entries(&self) -> u64 {
        if self.is_forced { 40 } else { u64::MAX }
    }

    /// Every run slows every read a little, so this many are swept however small they are.
    pub(super) fn most_runs(&self) -> usize {
        if self.is_forced { 3 } else { 32 }
    }

    /// The entries that one step of a sweep aims for. A writer that helps takes a whole step, so
    /// under one commit in a thousand does.
    pub(super) fn step_entries(&self) -> usize {
        if self.is_forced { 24 } else { 4096 }
    }

    /// After so many writes to a run, its size and the sweep's progress are looked at.
    pub(super) fn review_interval(&self) -> u64 {
        if self.is_forced { 1 } else { 64 }
    }
}

/// Decides for one table, from its own misses, whether its writes are put off.
pub(super) struct Switch {
    pub(super) policy: Arc<Policy>,
    is_on: AtomicBool,
    score: AtomicU32,
    /// For each of the last writes that missed, whether it added a row.
    insertions: AtomicU32,
}

impl Switch {
    pub(super) fn new(policy: &Arc<Policy>) -> Self {
        Self {
            policy: Arc::clone(policy),
            is_on: AtomicBool::new(false),
            score: AtomicU32::new(0),
            insertions: AtomicU32::new(0),
        }
    }

    #[inline]
    pub(super) fn is_on(&self) -> bool {
        self.is_on.load(Relaxed)
    }

    /// Whether most writes add rows, so that the runs hold little that is replaced.
    pub(super) fn is_growing(&self) -> bool {
        self.insertions.load(Relaxed).count_ones() >= 24
    }

    /// Notes a write that went to the table itself. Races may lose a few points.
    #[inline]
    pub(super) fn note(&self, has_missed: bool, has_added: bool) {
        let score = self.score.load(Relaxed);
        if self.policy.is_forced {
            self.score_miss(score + SCORE_TO_BUFFER / 3, has_added);
        } else if has_missed && self.policy.cache.is_under_pressure() {
            self.score_miss(score + MISS_SCORE, has_added);
        } else if score > 0 {
            self.score.store(score - 1, Relaxed);
        }
    }

    #[inline(never)]
    fn score_miss(&self, score: u32, has_added: bool) {
        let insertions = self.insertions.load(Relaxed) << 1 | u32::from(has_added);
        self.insertions.store(insertions, Relaxed);
        self.score.store(score.min(SCORE_TO_BUFFER), Relaxed);
        if score >= SCORE_TO_BUFFER && !self.is_on.swap(true, Relaxed) {
            self.policy.buffering.fetch_add(1, Relaxed);
        }
    }

    /// Sends writes to the table itself again, until they prove to miss.
    pub(super) fn turn_off(&self) {
        self.score.store(0, Relaxed);
        if self.is_on.swap(false, Relaxed) {
            self.policy.buffering.fetch_sub(1, Relaxed);
        }
    }
}

impl Drop for Switch {
    fn drop(&mut self) {
        self.turn_off();
    }
}
