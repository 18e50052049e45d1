//! What the cache counts. A hit is not counted: it writes nothing that threads share.

use nought_coding::Coding;
use nought_disk::RequestCounts;

pub(crate) const CODINGS: usize = Coding::ALL.len();

/// A count of images and of their bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// The count of images.
    pub pages: u64,
    /// Their total length.
    pub bytes: u64,
}

/// The pages of one owner.
#[derive(Clone, Debug, Default)]
pub struct Usage {
    /// The count of pages, written or not.
    pub pages: u64,
    /// The images, indexed by [`Coding::to_byte`].
    pub stored: [Tally; CODINGS],
}

/// The state of the cache, and its work since it was opened.
#[derive(Clone, Debug, Default)]
pub struct CacheStats {
    /// The frames that the cache may fill.
    pub capacity_frames: u64,
    /// The frames that it has filled.
    pub used_frames: u64,
    /// The memory that other structures hold on the cache's account.
    pub charged_bytes: u64,
    /// Images read, and their bytes.
    pub read: Tally,
    /// The times that an image or a slice of one served, and its page was left absent.
    pub slice_reads: u64,
    /// Bytes written, with padding.
    pub written_bytes: u64,
    /// The reads and writes that went to the kernel.
    pub requests: RequestCounts,
    /// Pages dropped from the cache to make room.
    pub evictions: u64,
    /// The images that eviction wrote, indexed by [`Coding::to_byte`].
    pub evicted: [Tally; CODINGS],
    /// The bytes of all live images.
    pub live_bytes: u64,
    /// The bytes that only pins keep from being reused.
    pub pinned_bytes: u64,
    /// The length of the data file.
    pub file_bytes: u64,
}
