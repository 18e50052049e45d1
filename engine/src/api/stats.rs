//! Where the bytes are, and what has been done with them.

use super::IoMode;
use crate::runtime::Engine;
use nought_coding::Coding;
use nought_disk::Backend;
use nought_indexes::Shape;
use nought_pagecache::{PAGE_SIZE, Pages, Usage};
use std::sync::atomic::Ordering::Relaxed;

const PAGE_BYTES: u64 = PAGE_SIZE as u64;

/// The state of a database, and its work since it was opened.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Stats {
    /// The page cache.
    pub cache: CacheStats,
    /// The data file.
    pub io: IoStats,
    /// The write-ahead log.
    pub log: LogStats,
    /// The stored pages of all tables and indexes, by their main coding.
    pub codecs: Vec<CodecStats>,
    /// The instructions that [`Kind::C0`](crate::Kind::C0) searches with: `"avx2"` or
    /// `"portable"`.
    pub vector_search: &'static str,
}

/// The state of the page cache. Hits are not counted, since a counter would slow them down.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CacheStats {
    /// The memory that pages may take.
    pub capacity_bytes: u64,
    /// The memory that they take.
    pub used_bytes: u64,
    /// The count of pages that were dropped to make room.
    pub evictions: u64,
    /// The changed pages that were written to make room, by their main coding.
    pub evicted: Vec<CodecStats>,
}

/// The state of the data file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct IoStats {
    /// What is in use: [`IoMode::Uring`] or [`IoMode::Posix`].
    pub mode: IoMode,
    /// Whether direct I/O is in use.
    pub direct: bool,
    /// The count of pages read.
    pub pages_read: u64,
    /// Their size as stored.
    pub bytes_read: u64,
    /// The bytes written.
    pub bytes_written: u64,
    /// The length of the file, with any holes that free space has left in it.
    pub file_bytes: u64,
    /// The bytes of it that are in use.
    pub live_bytes: u64,
}

/// The state of the write-ahead log.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LogStats {
    /// The count of commits.
    pub commits: u64,
    /// The bytes that they appended.
    pub bytes_written: u64,
    /// The count of syncs. One serves every commit that waits for it.
    pub syncs: u64,
    /// The bytes that recovery would replay.
    pub replay_bytes: u64,
    /// The size of the log's files, or zero if the database is read-only.
    pub file_bytes: u64,
    /// The count of checkpoints.
    pub checkpoints: u64,
}

/// The pages whose main coding is one codec.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CodecStats {
    /// `"raw"`, `"fibonacci"`, `"invariable"`, `"front-coding"` or `"lz4"`.
    pub name: &'static str,
    /// The count of pages.
    pub pages: u64,
    /// Their size as stored.
    pub bytes: u64,
}

/// The size and form of a table or of a secondary index.
///
/// Sizes on disk count each page as it was last written, so they are exact after a checkpoint.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TableStats {
    /// The count of rows.
    pub rows: u64,
    /// The count of levels in its index.
    pub height: u32,
    /// How full the index's lowest pages are, from 0 to 1.
    pub fill: f64,
    /// The memory that it takes when all of it is cached.
    pub memory_bytes: u64,
    /// The part of that which is not a heap of rows.
    pub index_memory_bytes: u64,
    /// Its size on disk.
    pub disk_bytes: u64,
    /// The part of that which is not a heap of rows.
    pub index_disk_bytes: u64,
    /// Its stored pages, by their main coding.
    pub codecs: Vec<CodecStats>,
}

/// Sums the pages and bytes of each coding, and leaves out those with none.
fn by_codec(usages: &[Usage]) -> Vec<CodecStats> {
    let sum = |coding: Coding| {
        let tallies = usages
            .iter()
            .map(|usage| usage.stored[usize::from(coding.to_byte())]);
        let (pages, bytes) = tallies.fold((0, 0), |(pages, bytes), tally| {
            (pages + tally.pages, bytes + tally.bytes)
        });
        CodecStats {
            name: coding.name(),
            pages,
            bytes,
        }
    };
    Coding::ALL
        .into_iter()
        .map(sum)
        .filter(|codec| codec.pages > 0)
        .collect()
}

impl TableStats {
    pub(super) fn new(shape: Shape, index: &Pages, heap: Option<&Pages>) -> Self {
        let usages = [index.usage(), heap.map(Pages::usage).unwrap_or_default()];
        let [index_disk_bytes, heap_disk_bytes] = usages
            .each_ref()
            .map(|usage| usage.stored.iter().map(|tally| tally.bytes).sum::<u64>());
        Self {
            rows: shape.keys,
            height: shape.height,
            fill: shape.used_bytes as f64 / (shape.leaves.max(1) * PAGE_BYTES) as f64,
            memory_bytes: (usages[0].pages + usages[1].pages) * PAGE_BYTES,
            index_memory_bytes: usages[0].pages * PAGE_BYTES,
            disk_bytes: index_disk_bytes + heap_disk_bytes,
            index_disk_bytes,
            codecs: by_codec(&usages),
        }
    }
}

impl Stats {
    /// What a forked child is told, since it may not look.
    pub(super) fn blank() -> Self {
        Self::from_parts(&Default::default(), Default::default(), &[])
    }

    pub(super) fn new(engine: &Engine) -> Self {
        let (cache, directory) = (engine.cache.stats(), engine.medium.directory.as_deref());
        let log = engine.log.get().map(|log| log.stats()).unwrap_or_default();
        let mut usages = Vec::new();
        let tables = engine.catalog.lock().tables();
        for version in tables.iter().filter_map(|table| table.current().ok()) {
            usages.extend(version.pages().map(Pages::usage));
            usages.extend(
                version
                    .indexes
                    .load()
                    .iter()
                    .map(|index| index.pages().usage()),
            );
        }
        let mut stats = Self::from_parts(&cache, log, &usages);
        if directory.is_some_and(|directory| directory.backend() == Backend::Uring) {
            stats.io.mode = IoMode::Uring;
        }
        stats.io.direct = directory.is_some_and(|directory| directory.is_direct());
        stats.log.replay_bytes = engine.log_backlog();
        stats.log.checkpoints = engine.checkpoints.load(Relaxed);
        stats
    }

    fn from_parts(
        cache: &nought_pagecache::CacheStats,
        log: nought_wal::LogStats,
        usages: &[Usage],
    ) -> Self {
        Self {
            cache: CacheStats {
                capacity_bytes: cache.capacity_frames * PAGE_BYTES,
                used_bytes: cache.used_frames * PAGE_BYTES,
                evictions: cache.evictions,
                evicted: by_codec(&[Usage {
                    pages: 0,
                    stored: cache.evicted,
                }]),
            },
            io: IoStats {
                mode: IoMode::Posix,
                direct: false,
                pages_read: cache.read.pages,
                bytes_read: cache.read.bytes,
                bytes_written: cache.written_bytes,
                file_bytes: cache.file_bytes,
                live_bytes: cache.live_bytes,
            },
            log: LogStats {
                commits: log.records,
                bytes_written: log.bytes,
                syncs: log.syncs,
                replay_bytes: 0,
                file_bytes: log.disk_bytes,
                checkpoints: 0,
            },
            codecs: by_codec(usages),
            vector_search: nought_indexes::vector_search(),
        }
    }
}
