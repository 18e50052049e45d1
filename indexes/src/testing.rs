//! Fixtures for this crate's tests.

use crate::{
    Direction, Heap, HeapTable, IndexKind, KeyRange, PageCodec, Progress, RowBuffer, RowKeys,
    Source, Store, Structure,
};
use nought_coding::Compression;
use nought_disk::{Disk, OpenMode, SimDisk, Usage};
use nought_pagecache::{CacheOptions, PAGE_SIZE, PageCache, Result};
use rand::Rng;
use std::sync::Arc;

pub(crate) type Pair = (Vec<u8>, Vec<u8>);

/// Whether `NOUGHT_LONG` asks for the long runs.
pub(crate) fn is_long_run() -> bool {
    std::env::var_os("NOUGHT_LONG").is_some()
}

/// A cache of about this many frames on a simulated disk.
pub(crate) fn cache(frames: usize) -> Arc<PageCache> {
    cache_on(&SimDisk::new(0), frames)
}

/// The same on `disk`, in the file "data".
pub(crate) fn cache_on(disk: &SimDisk, frames: usize) -> Arc<PageCache> {
    let file = disk.open("data", OpenMode::Create, Usage::Pages).unwrap();
    let options = CacheOptions {
        size_bytes: frames * PAGE_SIZE,
        reserved_blocks: 0,
        read_only: None,
        codec: Box::new(PageCodec),
    };
    PageCache::open(file, None, options).unwrap().0
}

/// An empty store of `kind`, with a heap if it needs one.
pub(crate) fn new_store(
    kind: IndexKind,
    cache: &Arc<PageCache>,
    compression: Compression,
) -> Box<dyn Store> {
    match kind.structure {
        Structure::Keyless(open) => {
            let heap = Arc::new(Heap::open(cache.create(), compression));
            let keys = RowKeys::primary(heap.clone());
            let index = open(cache.create(), None, compression, keys).unwrap();
            Box::new(HeapTable::new(heap, index))
        }
        Structure::Clustered(open) => open(cache.create(), None, compression).unwrap(),
    }
}

/// Keys that are prefixes of each other, share long runs, or differ only at the very end.
pub(crate) fn awkward_key(random: &mut impl Rng, longest: usize) -> Vec<u8> {
    const BYTES: [u8; 6] = [0, 1, 2, b'a', 0x80, 0xff];
    let mut key = match random.random_range(0..20) {
        0 => vec![BYTES[random.random_range(0..BYTES.len())]; longest - 2],
        1 => vec![0xff * random.random_range(0..2u8); random.random_range(0..longest - 2)],
        2..8 => return random.random::<u64>().to_be_bytes()[..random.random_range(0..=8)].to_vec(),
        8..12 => {
            return format!("/usr/share/doc/{}/notes", random.random_range(0..5000)).into_bytes();
        }
        _ => (0..random.random_range(0..5))
            .map(|_| BYTES[random.random_range(0..BYTES.len())])
            .collect(),
    };
    key.extend((0..random.random_range(0..3)).map(|_| BYTES[random.random_range(0..BYTES.len())]));
    key
}

/// Everything in `range`, in the order of the scan, fetched `step` pairs at a time.
pub(crate) fn scan(
    store: &dyn Store,
    range: KeyRange<'_>,
    direction: Direction,
    step: usize,
) -> Vec<Pair> {
    let (mut start, mut end) = (range.start.to_vec(), range.end.map(Vec::from));
    let mut pairs = Vec::new();
    loop {
        let mut buffer = RowBuffer::with_limit(step);
        let rest = KeyRange {
            start: &start,
            end: end.as_deref(),
        };
        let progress = store.scan(rest, direction, &mut buffer).unwrap();
        assert!(buffer.len() <= step);
        pairs.extend(
            buffer
                .iter()
                .map(|(key, value)| (key.to_vec(), value.to_vec())),
        );
        if progress == Progress::Finished {
            return pairs;
        }
        let last = buffer.last_key().expect("a paused scan has made progress");
        match direction {
            Direction::Forward => start = [last, &[0]].concat(),
            Direction::Backward => end = Some(last.to_vec()),
        }
    }
}

/// Lends the pairs of a slice.
pub(crate) struct Listed<'a>(pub(crate) &'a [Pair]);

impl Source for Listed<'_> {
    fn next(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        Ok(self
            .0
            .split_off_first()
            .map(|(key, value)| (&key[..], &value[..])))
    }
}
