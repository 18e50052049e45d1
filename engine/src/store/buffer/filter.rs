//! A Bloom filter in which all of a key's bits lie in one word, so a test is one memory access.

use foldhash::quality::FixedState;
use nought_pagecache::{Charge, PageCache};
use std::hash::{BuildHasher, Hasher};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

/// About one absent key in a hundred passes.
const BITS_PER_KEY: usize = 12;
const BITS_SET: u32 = 5;

/// A key's hash, which serves every run's filter. It is never stored.
#[derive(Clone, Copy)]
pub(super) struct Probe {
    word: u32,
    mask: u64,
}

impl Probe {
    #[inline]
    pub(super) fn of(key: &[u8]) -> Self {
        let mut hasher = FixedState::default().build_hasher();
        hasher.write(key);
        let hash = hasher.finish();
        Self {
            word: (hash >> 32) as u32,
            mask: (0..BITS_SET).fold(0, |mask, bit| mask | 1 << (hash >> (6 * bit) & 63)),
        }
    }
}

pub(super) struct Filter {
    words: Box<[AtomicU64]>,
    _charge: Charge,
}

impl Filter {
    pub(super) fn new(cache: &Arc<PageCache>, keys: usize) -> Self {
        let count = (keys * BITS_PER_KEY).div_ceil(64).max(1);
        Self {
            _charge: cache.charge(count * size_of::<u64>()),
            words: (0..count).map(|_| AtomicU64::new(0)).collect(),
        }
    }

    #[inline]
    fn word(&self, probe: Probe) -> &AtomicU64 {
        &self.words[((u64::from(probe.word) * self.words.len() as u64) >> 32) as usize]
    }

    #[inline]
    pub(super) fn add(&self, probe: Probe) {
        self.word(probe).fetch_or(probe.mask, SeqCst);
    }

    #[inline]
    pub(super) fn may_have(&self, probe: Probe) -> bool {
        self.word(probe).load(SeqCst) & probe.mask == probe.mask
    }
}
