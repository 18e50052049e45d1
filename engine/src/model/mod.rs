//! Plain data: what users say to the engine, and what it says back.

mod field;
pub mod key;
mod kind;
pub(crate) mod limits;
mod options;
mod reports;
mod span;
mod stats;
pub(crate) mod watched;

pub use field::Field;
pub use kind::{Compression, Kind};
pub use options::{Durability, IndexOptions, IoMode, Options, TableOptions};
pub use reports::{CheckReport, Loss, Problem, SalvageReport};
pub(crate) use span::{Key, Span, successor};
pub use stats::{
    CacheStats, CodecStats, IoRequests, IoStats, LogStats, SnapshotStats, Stats, TableStats,
};
