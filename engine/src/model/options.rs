//! The settings of databases, tables and indexes.

use super::field::Field;
use super::kind::{Compression, Kind};

/// What a commit survives once it has returned. Whatever is lost, a prefix of the commits remains.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Durability {
    /// Power loss.
    #[default]
    Synced,
    /// The death of the process.
    Written,
    /// Neither for certain. The commit is written within 100 ms.
    Buffered,
}

impl Durability {
    pub(crate) fn for_log(self) -> nought_wal::Durability {
        match self {
            Self::Synced => nought_wal::Durability::Synced,
            Self::Written => nought_wal::Durability::Written,
            Self::Buffered => nought_wal::Durability::Buffered,
        }
    }
}

/// How pages are read and written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum IoMode {
    /// The faster way for each request: io_uring for batches of reads and of direct writes, and
    /// positional I/O for the rest. It is all positional where the system refuses io_uring, or a filter
    /// on system calls is in force. [`Db::stats`](crate::Db::stats) counts each way.
    #[default]
    Auto,
    /// io_uring for every read and write of pages, or an error at opening. A request is positional only
    /// if 64 rings are busy, or the system refuses one more.
    Uring,
    /// Positional I/O.
    Posix,
}

/// How to open a database.
///
/// ```
/// use nought::{Durability, Options};
///
/// # let directory = tempfile::tempdir()?;
/// # let path = directory.path();
/// let db = Options::new().cache_size(64 << 20).durability(Durability::Written).open(path)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    pub(crate) cache_size: usize,
    pub(crate) durability: Durability,
    pub(crate) io: IoMode,
    pub(crate) direct_io: bool,
    pub(crate) log_limit: u64,
    pub(crate) read_only: bool,
    pub(crate) follow: bool,
    pub(crate) create: bool,
    pub(crate) upgrade: bool,
    /// A page map of up to so many chunks takes one batch of reads, and is not worth putting off.
    pub(crate) chunks_read_at_open: usize,
    /// Makes the write buffer and the row cache work at any size, for tests.
    pub(crate) is_forced: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            cache_size: 256 << 20,
            durability: Durability::default(),
            io: IoMode::default(),
            direct_io: false,
            log_limit: 256 << 20,
            read_only: false,
            follow: false,
            create: true,
            upgrade: true,
            chunks_read_at_open: 64,
            is_forced: false,
        }
    }
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The memory that pages may take: 256 MiB by default, and 4 MiB at least. It is taken as needed.
    pub fn cache_size(self, bytes: usize) -> Self {
        Self {
            cache_size: bytes,
            ..self
        }
    }

    /// What commits survive unless they say otherwise. The default is [`Durability::Synced`].
    pub fn durability(self, durability: Durability) -> Self {
        Self { durability, ..self }
    }

    /// How pages are read and written.
    pub fn io(self, io: IoMode) -> Self {
        Self { io, ..self }
    }

    /// Whether pages bypass the system's cache, where the file system allows. By default they do
    /// not, and the system holds compressed pages as a second tier.
    pub fn direct_io(self, direct_io: bool) -> Self {
        Self { direct_io, ..self }
    }

    /// The bytes of log that start a checkpoint, and so about the most that recovery replays. The
    /// default is 256 MiB.
    pub fn log_limit(self, bytes: u64) -> Self {
        Self {
            log_limit: bytes,
            ..self
        }
    }

    /// Whether to only read. Read-only opens can share a database, and change no byte of it.
    pub fn read_only(self, read_only: bool) -> Self {
        Self { read_only, ..self }
    }

    /// Whether to read beside a writer, which may be in another process. It implies
    /// [`Options::read_only`].
    ///
    /// Such a *follower* sees a prefix of the commits, and stays there until
    /// [`Db::catch_up`](crate::Db::catch_up), which shows it in use. It never blocks the writer, but
    /// keeps it from reusing the space of what it reads. A database of format 1 gets an ordinary
    /// read-only open.
    pub fn follow(self, follow: bool) -> Self {
        Self { follow, ..self }
    }

    /// Whether a writable open creates a database in an absent or empty directory, as by default.
    pub fn create(self, create: bool) -> Self {
        Self { create, ..self }
    }

    /// Whether a writable open moves a database of an earlier format to the current one, as by
    /// default. Earlier releases cannot open it afterwards. Without this, such an open fails with
    /// [`Error::InvalidArgument`](crate::Error::InvalidArgument) and changes no byte.
    pub fn upgrade(self, upgrade: bool) -> Self {
        Self { upgrade, ..self }
    }
}

/// How a table is stored. It is fixed when the table is created.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct TableOptions {
    pub(crate) kind: Kind,
    pub(crate) compression: Compression,
}

impl TableOptions {
    /// The defaults: [`Kind::C0`] and [`Compression::Auto`].
    pub fn new() -> Self {
        Self::default()
    }

    /// The table's structure.
    pub fn kind(self, kind: Kind) -> Self {
        Self { kind, ..self }
    }

    /// How its pages are compressed.
    pub fn compression(self, compression: Compression) -> Self {
        Self {
            compression,
            ..self
        }
    }
}

/// What a secondary index files rows under, and how it is stored.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct IndexOptions {
    pub(crate) field: Field,
    pub(crate) is_unique: bool,
    pub(crate) kind: Option<Kind>,
    pub(crate) compression: Compression,
}

impl IndexOptions {
    /// An index of the rows that have `field`, which allows duplicates.
    pub fn new(field: Field) -> Self {
        Self {
            field,
            is_unique: false,
            kind: None,
            compression: Compression::Auto,
        }
    }

    /// Whether to refuse a commit after which two rows would have the same field.
    pub fn unique(self, is_unique: bool) -> Self {
        Self { is_unique, ..self }
    }

    /// The index's structure. On a table with a heap the default is [`Kind::C0`]. On the others it
    /// is [`Kind::BTree`], and the kinds that store no keys cannot be used.
    pub fn kind(self, kind: Kind) -> Self {
        Self {
            kind: Some(kind),
            ..self
        }
    }

    /// How its pages are compressed.
    pub fn compression(self, compression: Compression) -> Self {
        Self {
            compression,
            ..self
        }
    }
}
