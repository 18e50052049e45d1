use std::path::PathBuf;

/// The result of a call to the log.
pub type Result<T> = std::result::Result<T, Error>;

/// A failed call to the log.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// The disk failed. If the call was a commit, its record may or may not be replayed.
    #[error(transparent)]
    Io(#[from] nought_disk::Error),
    /// Something that was durable is damaged or missing.
    #[error("{} is damaged at byte {offset}: {reason}", path.display())]
    Corrupt {
        /// The segment.
        path: PathBuf,
        /// Where in the segment.
        offset: u64,
        /// What is wrong there.
        reason: String,
    },
    /// An earlier write or sync failed, and this call wrote nothing.
    #[error("the log takes no more writes after a failure: {0}")]
    Poisoned(nought_disk::Error),
    /// The log has been closed.
    #[error("the log is closed")]
    Closed,
}
