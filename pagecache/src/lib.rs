//! The buffer pool: fixed-size pages in memory, variable-length images on disk.
//!
//! This crate is internal to nought and makes no promise of stability: use the `nought` crate.
//!
//! A structure owns a set of [`Pages`] and reaches them through latch guards. A page that is evicted
//! or checkpointed goes through the [`Codec`] into an *image*, which is written wherever the data
//! file has room; the *page map* says where each page's newest image is. A [`Checkpoint`] stores the
//! map, and no block that a checkpoint refers to is written until a later one has replaced it.

mod cache;
mod checkpoint;
mod cleaner;
mod data_file;
mod error;
mod evict;
mod frames;
mod ids;
mod image;
mod latch;
mod map;
mod map_format;
mod open;
mod page;
mod pages;
mod pool;
mod reclaim;
mod slots;
mod space;
mod stats;
#[cfg(test)]
mod tests;
mod verify;
mod write_back;

pub use cache::PageCache;
pub use checkpoint::Checkpoint;
pub use error::{Damage, Error, Result};
pub use frames::prefetch;
pub use latch::Access;
pub use map_format::Root;
pub use open::CacheOptions;
pub use page::{Codec, Label, MAX_IMAGE, Owner, PAGE_SIZE, Page, PageId};
pub use pages::{Pages, ReadGuard, WriteGuard};
pub use reclaim::{Effort, Packing};
pub use stats::{CacheStats, Tally, Usage};
