//! What a watcher is told.

use std::ops::Bound;

/// One of the things that a commit has done to the watched keys. Apply them in their order.
///
/// A range lies within the watched prefix. Its bounds are bytes for a typed table too, since they
/// need not be keys: hold [`key::encode`](crate::key::encode) of a key against them.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change<K = Vec<u8>, V = Vec<u8>> {
    /// A key has been given a value.
    Insert {
        /// The row's key.
        key: K,
        /// Its new value.
        value: V,
    },
    /// A key is now absent. It may have been so before.
    Remove {
        /// The row's key.
        key: K,
    },
    /// Every key of the range is now absent, by `remove_range` or `clear`.
    RemoveRange((Bound<Vec<u8>>, Bound<Vec<u8>>)),
    /// A [`Loader`](crate::Loader) may have changed any key of the range. Read it again.
    Load((Bound<Vec<u8>>, Bound<Vec<u8>>)),
}
