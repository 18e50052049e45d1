//! The buffer pool: fixed-size pages in memory, variable-length images on disk.
//!
//! This crate is internal to nought and makes no promise of stability: use the `nought` crate.
//!
//! A structure owns a set of [`Pages`] and reaches them through latch guards. A page that is evicted
//! or checkpointed goes through the [`Codec`] into an *image*, which is written wherever the data
//! file has room; the *page map* says where each page's newest image is. A [`Checkpoint`] stores the
//! map, and no block that a checkpoint refers to is written until a later one has replaced it. This
//! is shadow paging.

// Modules, in reading order. Each uses only those above it.
//
// error        what a failed call reports
// page         what a page is, and the codec that turns it into an image
// stats        what the cache reports about itself
// prefetch     hints to the processor's cache
// file/        where images are on disk: blocks, free space, reads and writes
// pool/        where pages are in memory: frames, latches and replacement queues
// map/         the page map: for each page id, its owner and its newest image
// slices/      what lets a get read one slice of an image, and which pages get a frame instead
// cache        `PageCache`, which holds the file, the pool and the map
// read_map     how the stored map is read, as it is needed
// write_back   how dirty pages become images
// eviction/    how a frame is freed, on demand or ahead of need by the cleaner
// charge       how memory outside the pool counts against its size
// checkpoint/  how the pages of one moment are stored while they go on changing
// pages/       how a structure reads, changes, allocates and frees its pages
// reclaim/     how file space is given back
// pins         how an older checkpoint is kept for a reader in another process
// verify       the check of the file against the map
// open         how a cache is built from a stored map

mod cache;
mod charge;
mod checkpoint;
mod error;
mod eviction;
mod file;
mod map;
mod open;
mod page;
mod pages;
mod pins;
mod pool;
mod prefetch;
mod read_map;
mod reclaim;
mod slices;
mod stats;
#[cfg(test)]
mod tests;
mod verify;
mod write_back;

pub use cache::PageCache;
pub use charge::Charge;
pub use checkpoint::Checkpoint;
pub use error::{Damage, Error, Result};
pub use file::images_read_by_thread;
pub use map::Root;
pub use open::CacheOptions;
pub use page::{Codec, Directory, Label, MAX_IMAGE, MAX_SLICES, Owner, PAGE_SIZE, Page, PageId};
pub use pages::{Pages, Part, ReadGuard, Slice, WriteGuard};
pub use pool::Access;
pub use prefetch::{prefetch, prefetch_value};
pub use reclaim::{Effort, Packing};
pub use slices::ReadAhead;
pub use stats::{CacheStats, Tally, Usage};
