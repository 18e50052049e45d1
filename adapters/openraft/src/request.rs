//! What clients write, and what they hear back.

use serde::{Deserialize, Serialize};

/// A change to the replicated map. A key has at most 1,023 bytes.
///
/// A request is stored as one log entry, which must be under 1 GiB, so bound the size of requests
/// before they reach Raft.
// The order of variants and fields is part of the stored format.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Request {
    /// Gives a key a value, or removes it.
    Set {
        /// The key.
        #[serde(with = "serde_bytes")]
        key: Vec<u8>,
        /// Its new value, or `None` to remove it.
        #[serde(with = "serde_bytes")]
        new: Option<Vec<u8>>,
    },
    /// Does the same if the key has the value `old`.
    CompareAndSwap {
        /// The key.
        #[serde(with = "serde_bytes")]
        key: Vec<u8>,
        /// The value that it must have, or `None` if it must be absent.
        #[serde(with = "serde_bytes")]
        old: Option<Vec<u8>>,
        /// Its new value, or `None` to remove it.
        #[serde(with = "serde_bytes")]
        new: Option<Vec<u8>>,
    },
}

impl Request {
    /// Sets the value of `key`.
    pub fn insert(key: impl Into<Vec<u8>>, value: impl Into<Vec<u8>>) -> Self {
        Self::Set {
            key: key.into(),
            new: Some(value.into()),
        }
    }

    /// Removes `key`, if it is present.
    pub fn remove(key: impl Into<Vec<u8>>) -> Self {
        Self::Set {
            key: key.into(),
            new: None,
        }
    }
}

/// What came of a [`Request`]. It is the same on every node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Response {
    /// The change was made.
    Done,
    /// The key did not have the value `old`, so nothing changed.
    Mismatch,
    /// The key is over 1,023 bytes, so nothing changed.
    KeyTooLarge,
}
