//! The calls that differ between operating systems. Each system implements the traits of
//! `interface` for [`Native`], and this file alone chooses among them.

mod interface;
mod transfer;

#[cfg(target_os = "linux")]
mod linux;
#[cfg(target_os = "macos")]
mod macos;
#[cfg(not(target_os = "linux"))]
mod unavailable;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

#[cfg(not(any(target_os = "linux", target_os = "macos", windows)))]
compile_error!("nought supports Linux, macOS and Windows");

pub use interface::Mapping;
pub(crate) use interface::{
    Access, AlignedBuffer, Directory, FileId, Files, Lockable, Native, Rings, Sharing, System,
};
pub(crate) use transfer::{Finished, Memory, Transfer};

pub(crate) type NativeBuffer = <Native as Files>::AlignedBuffer;
pub(crate) type NativeDirectory = <Native as System>::Directory;
pub(crate) type NativeLockable = <Native as System>::Lockable;
pub(crate) type NativeRings = <Native as Files>::Rings;
