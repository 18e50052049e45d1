//! The pointer from a keyless index to a row in a heap.

use nought_pagecache::PageId;

/// Where a row is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RowId {
    pub(crate) page: PageId,
    pub(crate) slot: u16,
}

impl RowId {
    /// The size of [`RowId::to_bytes`].
    pub const SIZE: usize = 6;

    /// The id as bytes, which are never all zero.
    #[inline]
    pub fn to_bytes(self) -> [u8; Self::SIZE] {
        let ([a, b, c, d], [e, f]) = (self.page.0.to_le_bytes(), self.slot.to_le_bytes());
        [a, b, c, d, e, f]
    }

    /// Reads [`RowId::to_bytes`]. Zeros stand for no row.
    #[inline]
    pub fn from_bytes([a, b, c, d, e, f]: [u8; Self::SIZE]) -> Option<Self> {
        let page = PageId(u32::from_le_bytes([a, b, c, d]));
        (page != PageId::NONE).then_some(Self {
            page,
            slot: u16::from_le_bytes([e, f]),
        })
    }
}
