//! What a failed call reports.

use std::path::{Path, PathBuf};
use std::sync::Arc;

/// The result of an operation on pages.
pub type Result<T> = std::result::Result<T, Error>;

/// Why an operation on pages failed. It is kept small because every page access returns one.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// The disk refused a call.
    #[error(transparent)]
    Io(Arc<nought_disk::Error>),
    /// Stored bytes are not what was written.
    #[error(transparent)]
    Corrupt(Arc<Damage>),
    /// A thread panicked while it changed a page, so nothing more is written.
    #[error("a thread panicked while it changed a page")]
    Panicked,
    /// An error has stopped a change of several pages half way. What is stored is not affected.
    #[error("an error left a structure half changed")]
    HalfChanged,
    /// A checkpoint was not completed, so nothing more is written.
    #[error("a checkpoint was not completed")]
    Abandoned,
    /// The cache is closed, so nothing more is written.
    #[error("the cache is closed")]
    Closed,
    /// Every frame and the whole reserve is latched or cannot be written out, or every id is taken.
    #[error("no frame of the cache can be freed, or no page id is left")]
    OutOfFrames,
}

/// Where stored bytes are wrong, and how.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{} is damaged at offset {offset}: {reason}", path.display())]
pub struct Damage {
    /// The file.
    pub path: PathBuf,
    /// Where the damaged structure starts.
    pub offset: u64,
    /// What is wrong with it.
    pub reason: String,
}

impl Error {
    pub(crate) fn corrupt(path: &Path, offset: u64, reason: impl Into<String>) -> Self {
        Self::Corrupt(Arc::new(Damage {
            path: path.to_owned(),
            offset,
            reason: reason.into(),
        }))
    }
}

impl From<nought_disk::Error> for Error {
    fn from(error: nought_disk::Error) -> Self {
        Self::Io(Arc::new(error))
    }
}
