//! One narrow interface to a directory of files: [`OsDisk`] is a real directory, and [`SimDisk`]
//! is one in memory that loses power and fails on request.
//!
//! This crate is internal to nought and makes no promise of stability: use the `nought` crate.

// Modules, in reading order. Each uses only those above it.
//
// system/    the calls that differ between Linux, macOS and Windows, behind one interface
// error      what a failed call reports
// requests   why reads and writes are made, which way they go, and their counts
// pin        numbers that a reader holds on a file, and a writer asks about
// interface  what every disk offers: a directory, its files, and batches of reads and writes
// os/        a real directory, through io_uring or positional I/O
// memory     a directory in memory, for a database with no files
// sim/       a directory in memory, for tests

mod error;
mod interface;
mod memory;
mod os;
mod pin;
mod requests;
mod sim;
mod system;

pub use error::{Error, Result};
pub use interface::{BLOCK_SIZE, Disk, File, OpenMode, ReadRequest, Usage, WriteRequest};
pub use memory::MemoryDisk;
pub use os::paths::{allocated_bytes, copy_permissions, is_mount_point, sync_directory};
pub use os::{OsDisk, OsOptions, Process};
pub use pin::{PIN_LIMIT, PinGuard};
pub use requests::{Backend, Purpose, RequestCounts};
pub use sim::{Call, CallKind, Fault, PendingSync, SECTOR_SIZE, SimDisk};
pub use system::Mapping;
