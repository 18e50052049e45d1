//! What a failed call reports.

use crate::system::{Native, System};
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

/// The result of a call to a disk.
pub type Result<T> = std::result::Result<T, Error>;

/// A failed call. It can be cloned, so that every waiter on one write learns the same cause.
#[derive(Clone, Debug, thiserror::Error)]
#[error("cannot {action} {}: {source}", path.display())]
pub struct Error {
    /// What was tried, as a verb: "read", "sync".
    pub action: &'static str,
    /// The file or directory.
    pub path: PathBuf,
    /// What the system answered.
    pub source: Arc<io::Error>,
}

impl Error {
    /// Records that `action` on `path` failed.
    pub fn new(action: &'static str, path: impl Into<PathBuf>, source: io::Error) -> Self {
        Self {
            action,
            path: path.into(),
            source: Arc::new(source),
        }
    }

    /// The kind of the system's answer.
    pub fn kind(&self) -> io::ErrorKind {
        self.source.kind()
    }

    /// Whether a file could not be opened for want of a descriptor or of memory. That has changed
    /// nothing on the disk, and may pass.
    pub fn is_shortage(&self) -> bool {
        matches!(self.action, "open" | "create") && Native::is_shortage(&self.source)
    }
}
