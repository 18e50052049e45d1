//! One narrow interface to a directory of files: [`OsDisk`] is a real directory, and [`SimDisk`]
//! is one in memory that loses power and fails on request.
//!
//! This crate is internal to nought and makes no promise of stability: use the `nought` crate.

mod error;
mod interface;
mod os;
mod sim;

pub use error::{Error, Result};
pub use interface::{BLOCK_SIZE, Disk, File, Mapping, OpenMode, ReadRequest, Usage, WriteRequest};
pub use os::{Backend, OsDisk, OsOptions, Process, sync_directory};
pub use sim::{Call, CallKind, Fault, PendingSync, SECTOR_SIZE, SimDisk};
