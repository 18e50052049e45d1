//! Where the bytes are, and what has been done with them.

use super::options::IoMode;
use std::time::Duration;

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
    /// The open snapshots, and what is kept for them.
    pub snapshots: SnapshotStats,
    /// The stored pages of all tables and indexes, by their main coding.
    pub codecs: Vec<CodecStats>,
    /// The instructions that [`Kind::C0`](crate::Kind::C0) searches with: `"avx2"`, `"neon"` or
    /// `"portable"`.
    pub vector_search: &'static str,
}

/// The state of the page cache. Hits are not counted, since a counter would slow them down.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CacheStats {
    /// The memory that pages, and all else that is cached or buffered, may take.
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
    /// The bytes of it that a writer keeps only for [followers](crate::Options::follow).
    pub pinned_bytes: u64,
    /// The reads that a call made one at a time, as it needed them.
    pub misses: IoRequests,
    /// The reads that were made in batches, as for scans and `get_many`.
    pub read_ahead: IoRequests,
    /// The writes that made room in the cache.
    pub write_back: IoRequests,
    /// The writes of checkpoints, and of the compaction that goes with them.
    pub checkpoints: IoRequests,
}

/// Counts of reads or writes, by the way that they went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct IoRequests {
    /// Through io_uring.
    pub uring: u64,
    /// As positional system calls.
    pub posix: u64,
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

/// The snapshots that are open, counting those of transactions and iterators.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SnapshotStats {
    /// Their count.
    pub open: u64,
    /// How long the oldest has been open, or zero.
    pub oldest_age: Duration,
    /// The old rows and tables that are kept for them, before compression.
    pub kept_bytes: u64,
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
