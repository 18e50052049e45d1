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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Db;

    #[test]
    fn every_key_that_was_added_passes_and_few_others_do() {
        let directory = tempfile::tempdir().unwrap();
        let db = Db::open(directory.path()).unwrap();
        let probe = |number: usize| Probe::of(&number.to_be_bytes());
        for (capacity, keys) in [(0, 3), (1, 1), (10, 1000), (20_000, 20_000)] {
            let filter = Filter::new(db.engine().unwrap().cache(), capacity);
            assert!(!filter.may_have(probe(0)));
            (0..keys).for_each(|number| filter.add(probe(number)));
            assert!((0..keys).all(|number| filter.may_have(probe(number))));
            let passed = (keys..keys + 20_000).filter(|&number| filter.may_have(probe(number)));
            assert!(keys > capacity || passed.count() < 400);
        }
    }
}
