//! Gathers the figures of a database, a table or an index.

use crate::error::Result;
use crate::lifecycle::Engine;
use crate::model::{
    CacheStats, CodecStats, IoMode, IoRequests, IoStats, LogStats, Stats, TableStats,
};
use crate::store::Version;
use nought_coding::Coding;
use nought_disk::{Backend, Purpose};
use nought_indexes::Shape;
use nought_pagecache::{PAGE_SIZE, Usage};
use std::sync::atomic::Ordering::Relaxed;

const PAGE_BYTES: u64 = PAGE_SIZE as u64;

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

/// Those of a table's primary index, its heap and its runs.
fn usages_of(version: &Version) -> Vec<Usage> {
    let mut usages = vec![version.base.store().pages().usage()];
    usages.extend(version.base.heap().map(|heap| heap.pages().usage()));
    usages.extend(version.buffer.map_pages(|pages| pages.usage()));
    usages
}

impl TableStats {
    pub(crate) fn of_table(version: &Version) -> Result<Self> {
        Ok(Self::new(
            version.base.store().shape()?,
            &usages_of(version),
        ))
    }

    /// The first of `usages` is the index's.
    pub(crate) fn new(shape: Shape, usages: &[Usage]) -> Self {
        let disk_bytes = |usage: &Usage| usage.stored.iter().map(|tally| tally.bytes).sum::<u64>();
        Self {
            rows: shape.keys,
            height: shape.height,
            fill: shape.used_bytes as f64 / (shape.leaves.max(1) * PAGE_BYTES) as f64,
            memory_bytes: usages.iter().map(|usage| usage.pages).sum::<u64>() * PAGE_BYTES,
            index_memory_bytes: usages[0].pages * PAGE_BYTES,
            disk_bytes: usages.iter().map(disk_bytes).sum(),
            index_disk_bytes: disk_bytes(&usages[0]),
            codecs: by_codec(usages),
        }
    }
}

impl Stats {
    /// What a forked child is told, since it may not look.
    pub(crate) fn blank() -> Self {
        Self::from_parts(&Default::default(), Default::default(), &[])
    }

    pub(crate) fn new(engine: &Engine) -> Self {
        let (cache, directory) = (engine.cache().stats(), engine.environment.directory());
        let log = engine.log.stats();
        let mut usages = Vec::new();
        let tables = engine.catalog.tables();
        for version in tables.iter().filter_map(|table| table.current().ok()) {
            usages.extend(usages_of(&version));
            for index in version.indexes.load().iter() {
                usages.extend(index.all_pages().map(|pages| pages.usage()));
            }
        }
        let mut stats = Self::from_parts(&cache, log, &usages);
        if directory.is_some_and(|directory| directory.backend() == Backend::Uring) {
            stats.io.mode = IoMode::Uring;
        }
        stats.io.direct = directory.is_some_and(|directory| directory.is_direct());
        stats.log.replay_bytes =
            engine.checkpointer.backlog() + engine.unstored_log_bytes.load(Relaxed);
        stats.snapshots = engine.clock.stats();
        stats.log.checkpoints = engine.checkpointer.count();
        stats
    }

    fn from_parts(
        cache: &nought_pagecache::CacheStats,
        log: nought_wal::LogStats,
        usages: &[Usage],
    ) -> Self {
        let requests = |purpose| IoRequests {
            uring: cache.requests.get(purpose, Backend::Uring),
            posix: cache.requests.get(purpose, Backend::Posix),
        };
        Self {
            cache: CacheStats {
                capacity_bytes: cache.capacity_frames * PAGE_BYTES,
                used_bytes: cache.used_frames * PAGE_BYTES + cache.charged_bytes,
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
                pinned_bytes: cache.pinned_bytes,
                misses: requests(Purpose::Miss),
                read_ahead: requests(Purpose::ReadAhead),
                write_back: requests(Purpose::WriteBack),
                checkpoints: requests(Purpose::Checkpoint),
            },
            log: LogStats {
                commits: log.records,
                bytes_written: log.bytes,
                syncs: log.syncs,
                replay_bytes: 0,
                file_bytes: log.disk_bytes,
                checkpoints: 0,
            },
            snapshots: Default::default(),
            codecs: by_codec(usages),
            vector_search: nought_indexes::vector_search(),
        }
    }
}
