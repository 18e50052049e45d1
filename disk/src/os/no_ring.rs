//! Stands in for the rings on systems without io_uring.

use super::transfer::Transfer;
use std::{fs, io};

/// A pool that can never be made.
pub(super) enum RingPool {}

impl RingPool {
    pub fn new() -> io::Result<Self> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn run(&self, _: &fs::File, _: &mut [Transfer<'_>]) -> Option<io::Result<()>> {
        match *self {}
    }
}
