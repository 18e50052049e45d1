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
//! | use numbers, strings and tuples as keys | [`key`], [`TypedTable`] |
//!
//! The `serde` feature lets a typed table hold any type that serde can write and read: see [`Value`].

mod api;
mod concurrency;
mod error;
mod field;
mod format;
pub mod key;
mod limits;
mod range;
mod runtime;
mod store;
#[cfg(feature = "internal-testing")]
#[doc(hidden)]
pub mod testing;

pub use api::{
    Batch, CacheStats, CheckReport, CodecStats, Compression, Db, Durability, Index, IndexOptions,
    IoMode, IoStats, Iter, Kind, Loader, LogStats, Loss, Options, Problem, Readable, SalvageReport,
    Snapshot, Stats, Table, TableOptions, TableStats, Transaction, TypedIter, TypedTable, Value,
    salvage,
};
pub use error::{Error, Result};
pub use field::Field;
