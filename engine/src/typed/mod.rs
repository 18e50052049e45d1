//! The same handles, with types for keys and values.
//!
//! Keys go through [`key`](crate::key), so that they sort as their values do. Values go through a
//! [`Codec`](crate::codec::Codec). A key or value that does not decode is an
//! [`Error::Encoding`](crate::Error::Encoding) that names the table and the key.
//!
//! A typed table's own calls are each a commit. To use it in a transaction, take a view of it:
//!
//! ```
//! use nought::{Db, codec};
//!
//! let db = Db::in_memory()?;
//! let visits = db.table("visits")?.typed_with::<String, u64, codec::Tuple>();
//! db.transact(|tx| {
//!     let mut visits = tx.typed(&visits);
//!     let count = visits.get("ada")?.unwrap_or(0);
//!     visits.insert("ada", &(count + 1))
//! })?;
//! assert_eq!(db.snapshot().typed(&visits).get("ada")?, Some(1));
//! # Ok::<(), nought::Error>(())
//! ```
//!
//! | | a table | an index |
//! | --- | --- | --- |
//! | by itself | [`TypedTable`] | [`TypedIndex`] |
//! | in a transaction | [`TransactionTable`] | [`TransactionIndex`] |
//! | in a snapshot | [`SnapshotTable`] | [`SnapshotIndex`] |
//! | in a batch | [`BatchTable`] | |
//! | in a load | [`TypedLoader`] | |

// The files of this folder may use each other: each handle gives out others.

mod blind;
mod index;
mod iter;
mod query;
mod reads;
mod rows;
mod source;
mod table;
mod views;

pub use blind::{BatchTable, TypedLoader};
pub use index::TypedIndex;
pub use iter::{TypedIter, TypedKeys};
pub use source::Source;
pub use table::TypedTable;
pub use views::{SnapshotIndex, SnapshotTable, TransactionIndex, TransactionTable};
