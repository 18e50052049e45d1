//! The handles that users hold.

// The files of this folder may use each other: each handle gives out others, and holds its `Db`.

mod batch;
mod db;
mod index;
mod iter;
mod keys;
mod loader;
mod readable;
mod savepoint;
mod snapshot;
mod steps;
mod table;
mod transact;
mod transaction;

pub use batch::Batch;
pub use db::{Db, salvage};
pub use index::Index;
pub use iter::Iter;
pub use keys::Keys;
pub use loader::Loader;
pub use readable::Readable;
pub use savepoint::Savepoint;
pub use snapshot::Snapshot;
pub use table::Table;
pub use transaction::Transaction;
