//! The types that users hold.

mod batch;
mod db;
mod index;
mod iter;
mod loader;
mod options;
mod read_set;
mod readable;
mod reports;
mod snapshot;
mod stats;
mod table;
mod transaction;
mod typed;
mod value;

pub use batch::Batch;
pub use db::{Db, salvage};
pub use index::Index;
pub use iter::Iter;
pub use loader::Loader;
pub use options::{Compression, Durability, IndexOptions, IoMode, Kind, Options, TableOptions};
pub use readable::Readable;
pub use reports::{CheckReport, Loss, Problem, SalvageReport};
pub use snapshot::Snapshot;
pub use stats::{CacheStats, CodecStats, IoStats, LogStats, Stats, TableStats};
pub use table::Table;
pub use transaction::Transaction;
pub use typed::{TypedIter, TypedTable};
pub use value::Value;
