//! One narrow interface to a directory of files.
//!
//! This crate is internal to nought and makes no promise of stability: use the `nought` crate.

mod error;
mod interface;

pub use error::{Error, Result};
pub use interface::{BLOCK_SIZE, Disk, File, OpenMode, ReadRequest, Usage, WriteRequest};
