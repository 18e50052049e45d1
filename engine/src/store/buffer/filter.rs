//! A Bloom filter in which all of a key's bits lie in one word, so a test is one memory access.

use crate::error::Result;
use nought_coding::Compression;
use nought_indexes::{BTree, Store};
use nought_pagecache::{Charge, PageCache};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

/// About one absent key in a hundred passes.
const BITS_PER_KEY: usize = 12;
const BITS_SET: u32 = 5;

/// The words in one value of a stored filter.
const STORED_WORDS: usize = 1 << 13;

/// Mixes a word of a key into its hash. Filters are stored, so this is part of the file format.
#[inline]
fn mix(hash: u64, word: u64) -> u64 {
    let product = u128::from(hash ^ word ^ 0x243f_6a88_85a3_08d3) * 0x9e37_79b9_7f4a_7c15;
    (product >> 64) as u64 ^ product as u64
}

/// A key's hash, which serves every run's filter.
#[derive(Clone, Copy)]
pub(super) struct Probe {
    word: u32,
    mask: u64,
}

impl Probe {
    #[inline]
    pub(super) fn of(key: &[u8]) -> Self {
        let (words, rest) = key.as_chunks();
        let last = rest
            .iter()
            .rfold(0, |last, &byte| last << 8 | u64::from(byte));
        let words = words.iter().map(|&word| u64::from_le_bytes(word));
        let hash = mix(mix(words.fold(0, mix), last), key.len() as u64);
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

    /// Writes the filter to a tree of its own.
    pub(super) fn store(&self, cache: &Arc<PageCache>) -> Result<BTree> {
        let tree = BTree::open(cache.create(), None, Compression::Auto)?;
        for (number, words) in self.words.chunks(STORED_WORDS).enumerate() {
            let bytes = Vec::from_iter(
                words
                    .iter()
                    .flat_map(|word| word.load(SeqCst).to_le_bytes()),
            );
            tree.put(&(number as u32).to_be_bytes(), &bytes)?;
        }
        Ok(tree)
    }

    pub(super) fn load(tree: &BTree) -> Result<Self> {
        let (mut words, mut bytes) = (Vec::new(), Vec::new());
        for number in 0u32.. {
            if !tree.get(&number.to_be_bytes(), Some(&mut bytes))? {
                break;
            }
            words.extend(
                (bytes.as_chunks().0.iter()).map(|&word| AtomicU64::new(u64::from_le_bytes(word))),
            );
        }
        if words.is_empty() {
            return Err(tree
                .pages()
                .corrupt(tree.anchor().root, "a filter is empty")
                .into());
        }
        Ok(Self {
            _charge: tree.pages().cache().charge(size_of_val(&words[..])),
            words: words.into(),
        })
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
    fn the_hash_is_the_one_that_stored_filters_have() {
        let probe = Probe::of(b"a key of 17 bytes");
        assert_eq!((probe.word, probe.mask), (0xc69be1ba, 0x4100004200400));
    }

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
