//! What a node knows of an entry without reading its cell. Slots are not stored: decoding makes them.
//!
//! ```text
//! from the lowest bit: head (32), cell offset (14), suffix length (12), fingerprint (6)
//! ```
//!
//! The *head* is the first four bytes of the suffix, and orders most keys. The *fingerprint* is a hash
//! of a long suffix, and tells most keys with equal heads apart.

use crate::interface::MAX_TREE_KEY;
use nought_pagecache::PAGE_SIZE;

pub(super) const SLOT: usize = 8;

/// A suffix of this length or more has a fingerprint.
pub(super) const LONG_SUFFIX: usize = 8;

const CELL_AT: u32 = 32;
const LENGTH_AT: u32 = 46;
const FINGERPRINT_AT: u32 = 58;
const CELL: u64 = (1 << LENGTH_AT) - (1 << CELL_AT);
const LENGTH: u64 = (1 << FINGERPRINT_AT) - (1 << LENGTH_AT);
const FINGERPRINT: u64 = u64::MAX << FINGERPRINT_AT;

const _: () = assert!(PAGE_SIZE as u64 <= (CELL >> CELL_AT) + 1);
const _: () = assert!(MAX_TREE_KEY as u64 <= LENGTH >> LENGTH_AT);

#[derive(Clone, Copy)]
pub(super) struct Slot(u64);

impl Slot {
    /// The suffix is no longer than [`MAX_TREE_KEY`].
    #[inline]
    pub(super) fn new(suffix: &[u8], cell: usize) -> Self {
        let place = (cell as u64) << CELL_AT | (suffix.len() as u64) << LENGTH_AT;
        Self(u64::from(head_of(suffix)) | place | hash_of(suffix) & FINGERPRINT)
    }

    #[inline]
    pub(super) fn read(bytes: &[u8; SLOT]) -> Self {
        Self(u64::from_le_bytes(*bytes))
    }

    #[inline]
    pub(super) fn to_bytes(self) -> [u8; SLOT] {
        self.0.to_le_bytes()
    }

    #[inline]
    pub(super) fn head(self) -> u32 {
        self.0 as u32
    }

    #[inline]
    pub(super) fn cell(self) -> usize {
        ((self.0 & CELL) >> CELL_AT) as usize
    }

    #[inline]
    pub(super) fn suffix_length(self) -> usize {
        ((self.0 & LENGTH) >> LENGTH_AT) as usize
    }

    /// Whether the two may be the slots of one suffix.
    #[inline]
    pub(super) fn resembles(self, other: Self) -> bool {
        (self.0 ^ other.0) & !CELL == 0
    }
}

/// The first four bytes, padded with zeros, as a number that sorts as they do.
#[inline]
pub(super) fn head_of(suffix: &[u8]) -> u32 {
    match suffix.first_chunk() {
        Some(bytes) => u32::from_be_bytes(*bytes),
        None => (suffix.iter().zip([24, 16, 8]))
            .fold(0, |head, (&byte, shift)| head | u32::from(byte) << shift),
    }
}

/// A hash whose high bits depend on every byte, or zero for a short suffix.
#[inline]
fn hash_of(suffix: &[u8]) -> u64 {
    let Some((rest, last)) = suffix.split_last_chunk::<LONG_SUFFIX>() else {
        return 0;
    };
    let words = suffix[..rest.len().next_multiple_of(LONG_SUFFIX)]
        .as_chunks()
        .0;
    words.iter().chain([last]).fold(0, |hash: u64, word| {
        (hash.rotate_left(29) ^ u64::from_le_bytes(*word)).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    })
}
