//! The handles that users hold.

// The files of this folder may use each other: each handle gives out others, and holds its `Db`.

mod batch;
mod db;
mod index;
mod iter;
mod loader;
mod readable;
mod snapshot;
mod table;
mod transaction;
mod typed;
mod value;

pub use batch::Batch;
pub use db::{Db, salvage};
pub use index::Index;
pub use iter::Iter;
pub use loader::Loader;
pub use readable::Readable;
pub use snapshot::Snapshot;
pub use table::Table;
pub use transaction::Transaction;
pub use typed::{TypedIter, TypedTable};
pub use value::Value;
