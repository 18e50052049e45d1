//! Iterators over keys alone.

use super::Iter;
use crate::error::Result;
use std::iter::FusedIterator;

/// The keys of an [`Iter`], from either end. [`Iter::keys`] makes it.
#[derive(Debug)]
#[must_use = "an iterator does nothing until it is advanced"]
pub struct Keys(pub(super) Iter);

impl Keys {
    /// Lends the next key, without allocating for it.
    #[inline]
    pub fn next_ref(&mut self) -> Option<Result<&[u8]>> {
        Some(self.0.next_ref()?.map(|(key, _)| key))
    }

    /// Lends the next key from the back, without allocating for it.
    #[inline]
    pub fn next_back_ref(&mut self) -> Option<Result<&[u8]>> {
        Some(self.0.next_back_ref()?.map(|(key, _)| key))
    }

    /// Skips forwards, as [`Iter::seek`] does.
    pub fn seek(&mut self, key: impl AsRef<[u8]>) {
        self.0.seek(key);
    }
}

impl Iterator for Keys {
    type Item = Result<Vec<u8>>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.next_ref()?.map(<[u8]>::to_vec))
    }
}

impl DoubleEndedIterator for Keys {
    fn next_back(&mut self) -> Option<Self::Item> {
        Some(self.next_back_ref()?.map(<[u8]>::to_vec))
    }
}

impl FusedIterator for Keys {}
