//! Stands in for the rings on systems without io_uring.

use super::transfer::{Finished, Transfer};
use std::{fs, io};

/// A pool that can never be made.
pub(super) enum RingPool {}

impl RingPool {
    pub fn new(_is_demanded: bool) -> io::Result<Self> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn is_demanded(&self) -> bool {
        match *self {}
    }

    pub fn is_stopped(&self) -> bool {
        match *self {}
    }

    pub fn run(
        &self,
        _: &fs::File,
        _: &mut [Transfer<'_>],
        _: &mut Finished<'_>,
    ) -> Option<io::Result<()>> {
        match *self {}
    }
}
