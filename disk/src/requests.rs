//! Counts of a file's reads and writes, by their purpose and by the way that they went.

use std::iter::Sum;

/// Why a request is made. Each method of [`File`](crate::File) serves one purpose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// `read_at`.
    Miss,
    /// `read_batch` and `read_each`.
    ReadAhead,
    /// `write_batch`.
    WriteBack,
    /// `write_checkpoint` and `write_at`.
    Checkpoint,
}

/// How requests reach the kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backend {
    /// Together, through io_uring.
    Uring,
    /// One positional read or write at a time.
    Posix,
}

/// The number of pairs of a purpose and a backend.
pub(crate) const KINDS: usize = 8;

pub(crate) fn index_of(purpose: Purpose, backend: Backend) -> usize {
    2 * purpose as usize + backend as usize
}

/// How many requests have been made.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RequestCounts(pub(crate) [u64; KINDS]);

impl RequestCounts {
    /// The requests for `purpose` that went through `backend`.
    pub fn get(&self, purpose: Purpose, backend: Backend) -> u64 {
        self.0[index_of(purpose, backend)]
    }
}

impl Sum for RequestCounts {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |a, b| {
            Self(std::array::from_fn(|index| a.0[index] + b.0[index]))
        })
    }
}
