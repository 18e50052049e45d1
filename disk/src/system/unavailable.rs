//! Stands in for what a system does not have.

use super::interface::{AlignedBuffer, Rings};
use super::transfer::{Finished, Transfer};
use std::{fs, io};

/// A value that can never be made.
pub(crate) enum Unavailable {}

impl Rings for Unavailable {
    fn is_filtered() -> bool {
        false
    }

    fn new(_is_demanded: bool) -> io::Result<Self> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn is_demanded(&self) -> bool {
        match *self {}
    }

    fn is_stopped(&self) -> bool {
        match *self {}
    }

    fn run(
        &self,
        _: &fs::File,
        _: &mut [Transfer<'_>],
        _: &mut Finished<'_>,
    ) -> Option<io::Result<()>> {
        match *self {}
    }
}

impl AlignedBuffer for Unavailable {
    fn new(_length: usize) -> io::Result<Self> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn bytes(&mut self) -> &mut [u8] {
        match *self {}
    }
}
