//! The plain values that callers exchange with the log.

/// What a commit survives once it has returned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Durability {
    /// Power loss.
    Synced,
    /// The death of the process.
    Written,
    /// Nothing, until [`Log::write_buffered`](crate::Log::write_buffered) or a stronger commit.
    Buffered,
}

/// A byte position in one epoch's log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Lsn(pub u64);

/// Names one log. Every checksum covers it, so the records of one log never pass for another's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LogId {
    /// Drawn at random when the database is created.
    pub database: u64,
    /// One more at each writable open.
    pub epoch: u64,
}

/// How to lay out a log.
#[derive(Clone, Copy, Debug)]
pub struct LogOptions {
    /// The bytes of records that segments grow to hold. A longer record gets a segment to itself.
    pub segment_size: u64,
}

impl Default for LogOptions {
    fn default() -> Self {
        Self {
            segment_size: 16 << 20,
        }
    }
}

/// What a log has done since it was created.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LogStats {
    /// Records appended.
    pub records: u64,
    /// Bytes appended, with the records' headers.
    pub bytes: u64,
    /// Rounds of syncing, each of which serves every commit that was waiting.
    pub syncs: u64,
    /// The present size of this epoch's segments.
    pub disk_bytes: u64,
}
