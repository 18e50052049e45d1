//! The one error type.

use crate::model::key::DecodeError;
use std::io;
use std::path::PathBuf;

/// The result of a call to nought.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed. Unless the variant says otherwise, the call changed nothing.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The system refused a call. The message names the file.
    #[error(transparent)]
    Io(io::Error),

    /// Stored bytes are not what was written.
    #[error(
        "{} is damaged at offset {offset}: {reason}; restore a backup, or copy what is readable with `nought salvage`",
        path.display()
    )]
    #[non_exhaustive]
    Corrupt {
        /// The damaged file.
        path: PathBuf,
        /// Where the damaged structure starts in it.
        offset: u64,
        /// What is wrong there.
        reason: String,
    },

    /// The database is open elsewhere, in this process or another.
    #[error("{} is in use; close it there first (only read-only opens can share a database)", path.display())]
    #[non_exhaustive]
    Locked {
        /// The database's directory.
        path: PathBuf,
    },

    /// The path holds something else, or nothing and a database may not be created.
    #[error("{} is not a nought database: {reason}", path.display())]
    #[non_exhaustive]
    NotADatabase {
        /// The path that was given.
        path: PathBuf,
        /// What is there instead, and what to do.
        reason: String,
    },

    /// The database that a follower was reading has been removed, or another has taken its place.
    #[error("the database at {} has been removed or replaced; open it again", path.display())]
    #[non_exhaustive]
    Replaced {
        /// The path that was given.
        path: PathBuf,
    },

    /// The database was written by a later release.
    #[error("{} has format version {found}, and this release reads up to version {supported}; upgrade nought", path.display())]
    #[non_exhaustive]
    UnsupportedVersion {
        /// The data file.
        path: PathBuf,
        /// The file's format version.
        found: u32,
        /// The newest version that this release reads.
        supported: u32,
    },

    /// A key, or a field that an index files rows under, is over its limit.
    #[error(
        "{what} of {length} bytes in table {table:?} is over the limit of {limit} bytes; shorten or hash it"
    )]
    #[non_exhaustive]
    KeyTooLarge {
        /// The table.
        table: String,
        /// What is too long.
        what: String,
        /// Its length in bytes.
        length: usize,
        /// The most that it may have.
        limit: usize,
    },

    /// A value is over 1 GiB.
    #[error(
        "a value of {length} bytes in table {table:?} is over the limit of {limit} bytes; store it in parts"
    )]
    #[non_exhaustive]
    ValueTooLarge {
        /// The table.
        table: String,
        /// The value's length in bytes.
        length: usize,
        /// The most that it may have.
        limit: usize,
    },

    /// A batch or transaction is over 2 GiB.
    #[error(
        "a batch or transaction is over the limit of {limit} bytes; commit in parts, or use a loader"
    )]
    #[non_exhaustive]
    TransactionTooLarge {
        /// The most that it may hold.
        limit: usize,
    },

    /// Something that the transaction read has since changed.
    #[error("the transaction read something that another commit has since changed; run it again")]
    Conflict,

    /// Two rows would have the same field in a unique index.
    #[error(
        "unique index {index:?} of table {table:?} would have two rows with the field \"{}\"; change or remove one",
        field.escape_ascii()
    )]
    #[non_exhaustive]
    UniqueViolation {
        /// The table.
        table: String,
        /// The index.
        index: String,
        /// The field that they share.
        field: Vec<u8>,
    },

    /// The database was opened read-only.
    #[error("the database was opened read-only; open it for writing to change it")]
    ReadOnly,

    /// An earlier failure has stopped all writing, and the reading of any table that it left half
    /// changed. Reopening recovers every acknowledged commit.
    #[error("the database must be reopened after an earlier failure: {cause}")]
    #[non_exhaustive]
    Poisoned {
        /// The earlier failure.
        cause: String,
    },

    /// The commit failed part-way. After reopening, it is there whole or not at all.
    #[error("the commit may or may not have taken effect; reopen the database and look: {cause}")]
    #[non_exhaustive]
    OutcomeUnknown {
        /// What failed.
        cause: Box<Error>,
    },

    /// The database has been closed.
    #[error("the database has been closed; open it again")]
    Closed,

    /// The handle was inherited through `fork`. It works only in the process that opened it.
    #[error(
        "the database was opened by the process that forked this one; open it after the fork, in the process that uses it"
    )]
    Forked,

    /// The table does not exist, or no longer does.
    #[error("table {table:?} does not exist, or has been dropped")]
    #[non_exhaustive]
    NoSuchTable {
        /// The table's name.
        table: String,
    },

    /// The index has been dropped, or is newer than the snapshot that reads it.
    #[error(
        "index {index:?} of table {table:?} has been dropped, or is newer than the snapshot that reads it"
    )]
    #[non_exhaustive]
    NoSuchIndex {
        /// The table's name.
        table: String,
        /// The index's name.
        index: String,
    },

    /// The name or path is taken.
    #[error("{what}")]
    #[non_exhaustive]
    AlreadyExists {
        /// What is there, and what to do.
        what: String,
    },

    /// An option or argument cannot be used.
    #[error("{reason}")]
    #[non_exhaustive]
    InvalidArgument {
        /// Why not, and what to do.
        reason: String,
    },

    /// A key or value could not be converted to or from the type asked for.
    #[error("{reason}")]
    #[non_exhaustive]
    Encoding {
        /// What does not fit the type.
        reason: String,
    },

    /// A [`Watcher`](crate::watch::Watcher) has fallen behind, and missed commits. It gets those
    /// from now on.
    #[error(
        "a watcher of table {table:?} has fallen behind and missed commits; read the rows again, and go on receiving"
    )]
    #[non_exhaustive]
    Lagged {
        /// The table's name.
        table: String,
    },
}

impl Error {
    /// Makes an [`Error::Encoding`], for a [`Codec`](crate::codec::Codec) that meets what it cannot
    /// write or read.
    ///
    /// ```
    /// let error = nought::Error::encoding("a point has 8 bytes");
    /// assert!(matches!(error, nought::Error::Encoding { .. }));
    /// ```
    pub fn encoding(reason: impl std::fmt::Display) -> Self {
        Self::Encoding {
            reason: reason.to_string(),
        }
    }

    pub(crate) fn invalid(reason: impl Into<String>) -> Self {
        Self::InvalidArgument {
            reason: reason.into(),
        }
    }

    pub(crate) fn corrupt(
        path: impl Into<PathBuf>,
        offset: u64,
        reason: impl Into<String>,
    ) -> Self {
        Self::Corrupt {
            path: path.into(),
            offset,
            reason: reason.into(),
        }
    }

    #[cold]
    pub(crate) fn outcome_unknown(cause: Self) -> Self {
        let cause = Box::new(cause);
        Self::OutcomeUnknown { cause }
    }

    pub(crate) fn poisoned(cause: impl ToString) -> Self {
        Self::Poisoned {
            cause: cause.to_string(),
        }
    }
}

impl From<DecodeError> for Error {
    fn from(error: DecodeError) -> Self {
        Self::Encoding {
            reason: error.to_string(),
        }
    }
}

#[doc(hidden)]
impl From<nought_disk::Error> for Error {
    #[cold]
    fn from(error: nought_disk::Error) -> Self {
        Self::Io(io::Error::new(error.kind(), error.to_string()))
    }
}

#[doc(hidden)]
impl From<nought_pagecache::Error> for Error {
    #[cold]
    fn from(error: nought_pagecache::Error) -> Self {
        use nought_pagecache::Error as Cache;
        match error {
            Cache::Io(error) => nought_disk::Error::clone(&error).into(),
            Cache::Corrupt(damage) => Self::corrupt(&damage.path, damage.offset, &damage.reason),
            Cache::Closed => Self::Closed,
            Cache::OutOfFrames => Self::Io(io::Error::new(
                io::ErrorKind::OutOfMemory,
                error.to_string(),
            )),
            Cache::Panicked | Cache::HalfChanged | Cache::Abandoned => Self::poisoned(error),
        }
    }
}

#[doc(hidden)]
impl From<nought_wal::Error> for Error {
    #[cold]
    fn from(error: nought_wal::Error) -> Self {
        use nought_wal::Error as Log;
        match error {
            Log::Io(error) => error.into(),
            Log::Corrupt {
                path,
                offset,
                reason,
            } => Self::corrupt(path, offset, reason),
            Log::Poisoned(cause) => Self::poisoned(cause),
            Log::Closed => Self::Closed,
        }
    }
}
