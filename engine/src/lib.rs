//! An embedded, concurrent, transactional key-value engine whose indexes need not store keys.
//!
//! A [`Db`] is a directory of [`Table`]s, each an ordered map from bytes to bytes. Any number of
//! threads may read and write at once.
//!
//! ```
//! use nought::{Db, Field, IndexOptions};
//!
//! # let directory = tempfile::tempdir()?;
//! # let path = directory.path();
//! let db = Db::open(path)?;
//! let users = db.table("users")?;
//! let by_email = users.create_index("by_email", IndexOptions::new(Field::json("/email")))?;
//!
//! users.insert("ada", r#"{"email": "ada@example.com"}"#)?;
//! assert!(users.get("ada")?.is_some());
//!
//! for row in by_email.get("ada@example.com") {
//!     let (key, _value) = row?;
//!     assert_eq!(key, b"ada");
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | to | use |
//! | --- | --- |
//! | change several rows at once | [`Batch`] |
//! | read one moment | [`Snapshot`] |
//! | read and then write, serializably | [`Db::transact`], [`Transaction`] |
//! | put in any amount of rows | [`Loader`] |
//! | find rows by a field of their value | [`Index`], [`Field`] |
//! | use types as keys and values | [`typed`], [`key`], [`codec`] |
//! | count, or take jobs from a queue | [`Table::update`], [`Db::next_id`], [`Table::pop_first`] |
//! | hear of changes | [`Table::watch`] |
//! | commit from async code | [`Batch::commit_async`], [`Transaction::commit_async`] |
//! | read beside another process | [`Options::follow`], [`Db::catch_up`] |
//! | test without files | [`Db::in_memory`] |
//!
//! The `serde` feature lets a typed table hold any type that serde can write and read, as JSON: see
//! [`Value`]. The `postcard` feature adds a more compact [`codec`].

// Modules, in reading order. Each uses only those above it.
//
// model/        plain data: kinds, options, keys, fields, limits, reports
// error         the one error type
// format/       the bytes of the superblock, the catalog and the log's records
// work          counts steps, for tests
// sorted/       ordered maps in memory, for the reads and writes of transactions
// concurrency/  key locks, gates, and the clock that orders commits and snapshots
// store/        tables, secondary indexes, their history, and reads at a point in time
// storage/      the directory, the way into the log, followers' pins, and what stops all writing
// checkpoint    stores the changed pages, so that the log can be trimmed
// commit/       the path of a commit, the detection of conflicts, and changes to whole tables
// recovery      replays the log
// lifecycle/    puts the parts together: opening, following, background threads, closing
// maintenance/  check, compact, backup, salvage and statistics
// api/          the handles that users hold
// iter          names the iterator over keys
// transaction   names savepoints
// watch         receives the commits to a table
// codec/        how typed values become bytes
// typed/        the same handles, with types for keys and values
// testing       hooks for nought's own tests

mod api;
mod checkpoint;
pub mod codec;
mod commit;
mod concurrency;
mod error;
mod format;
mod lifecycle;
mod maintenance;
mod model;
mod recovery;
mod sorted;
mod storage;
mod store;
#[cfg(feature = "internal-testing")]
#[doc(hidden)]
pub mod testing;
pub mod typed;
pub mod watch;
mod work;

/// What an [`Iter`] can turn into.
pub mod iter {
    pub use crate::api::Keys;
}

/// What a [`Transaction`] gives out.
pub mod transaction {
    pub use crate::api::Savepoint;
}

pub use api::{Batch, Db, Index, Iter, Loader, Readable, Snapshot, Table, Transaction, salvage};
pub use codec::value::Value;
pub use error::{Error, Result};
pub use model::{
    CacheStats, CheckReport, CodecStats, Compression, Durability, Field, IndexOptions, IoMode,
    IoRequests, IoStats, Kind, LogStats, Loss, Options, Problem, SalvageReport, SnapshotStats,
    Stats, TableOptions, TableStats, key,
};
pub use typed::{TypedIter, TypedTable};
