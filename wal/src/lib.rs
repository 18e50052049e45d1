//! The write-ahead log: opaque records in checksummed segments, with group commit.
//!
//! [`Log`] appends to one epoch, and [`Reader`] replays it. The bytes are specified in
//! `docs/log-format.md`.
//!
//! This crate is internal to nought and makes no promise of stability: use the `nought` crate.

// Modules, in reading order. Each uses only those above it.
//
// types    positions, options and statistics
// error    what a failed call reports
// format   the names and bytes of segments
// segment  making, syncing and removing a segment's file
// tail     how bytes get into the newest segment
// writer   the state of a log that is being written
// group    group commit: who syncs when
// log      `Log`, which appends
// source   one segment that is being read
// reader   `Reader`, which replays
// live     `LiveReader`, which reads a log that another process may be writing

mod error;
mod format;
mod group;
mod live;
mod log;
#[cfg(all(test, loom))]
mod models;
mod reader;
mod segment;
mod source;
mod tail;
mod types;
mod writer;

pub use error::{Error, Result};
pub use format::is_segment_name;
pub use live::LiveReader;
pub use log::Log;
pub use reader::{Reader, Records};
pub use types::{Durability, LogId, LogOptions, LogStats, Lsn};
