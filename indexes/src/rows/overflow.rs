//! Values too large for their page, kept in a chain of [fragments](fragment).
//!
//! A chain is written before anything points at it, never changed, and freed after nothing does. A
//! reader holds the latch of the page that points at it.

use crate::page::fragment::{self, CAPACITY};
use nought_coding::{Compression, Malformed};
use nought_pagecache::{PageId, Pages, ReadGuard, Result};

/// The most fragments that are read in one go when a walk along a chain meets an absent one.
const READ_AHEAD: usize = 32;

/// Before memory is set aside for a longer chain, its length is checked against its owner's pages.
const TRUSTED_FRAGMENTS: usize = 64;

/// A value as its page holds it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stored<'a> {
    /// The value, or the [`Chain`] that holds it.
    pub(crate) bytes: &'a [u8],
    pub(crate) is_chain: bool,
}

impl<'a> Stored<'a> {
    const CHAIN_BIT: usize = 1 << 15;

    #[inline]
    pub(crate) fn inline(bytes: &'a [u8]) -> Self {
        Self {
            bytes,
            is_chain: false,
        }
    }

    /// `value` itself, or `chain` if the value went there.
    #[inline]
    pub(crate) fn new(value: &'a [u8], chain: &'a Option<Chain>) -> Self {
        match chain {
            Some(chain) => Self {
                bytes: &chain.0,
                is_chain: true,
            },
            None => Self::inline(value),
        }
    }

    /// A decoded value, if it can be what `is_chain` says.
    pub(crate) fn checked(bytes: &'a [u8], is_chain: bool) -> std::result::Result<Self, Malformed> {
        if is_chain && bytes.len() != Chain::SIZE {
            return Err(Malformed("an impossible pointer to a large value"));
        }
        Ok(Self { bytes, is_chain })
    }

    /// The length and the form in 16 bits.
    #[inline]
    pub(crate) fn descriptor(self) -> usize {
        self.bytes.len() | if self.is_chain { Self::CHAIN_BIT } else { 0 }
    }

    /// The value at the start of `bytes` that has this descriptor.
    #[inline]
    pub(crate) fn described(descriptor: usize, bytes: &'a [u8]) -> Self {
        Self {
            bytes: &bytes[..descriptor & !Self::CHAIN_BIT],
            is_chain: descriptor & Self::CHAIN_BIT != 0,
        }
    }

    #[inline]
    pub(crate) fn chain(self) -> Option<Chain> {
        self.bytes
            .try_into()
            .ok()
            .filter(|_| self.is_chain)
            .map(Chain)
    }

    /// Appends the value to `out`.
    #[inline]
    pub(crate) fn append_to(self, pages: &Pages, out: &mut Vec<u8>) -> Result<()> {
        match self.chain() {
            Some(chain) => chain.append_to(pages, out),
            None => {
                out.extend_from_slice(self.bytes);
                Ok(())
            }
        }
    }
}

/// The first page of a chain, and the length of its value.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Chain([u8; Self::SIZE]);

impl Chain {
    pub(crate) const SIZE: usize = 8;

    fn first(self) -> PageId {
        PageId(u64::from_le_bytes(self.0) as u32)
    }

    fn length(self) -> usize {
        (u64::from_le_bytes(self.0) >> 32) as usize
    }

    /// Writes `value` to a chain if it is longer than `room`.
    #[inline]
    pub(crate) fn unless_fits(
        pages: &Pages,
        compression: Compression,
        value: &[u8],
        room: usize,
    ) -> Result<Option<Self>> {
        if value.len() <= room.max(Self::SIZE) {
            return Ok(None);
        }
        let mut next = PageId::NONE;
        for bytes in value.chunks(CAPACITY).rev() {
            next = fragment::write(pages, compression, bytes, next)?;
        }
        Ok(Some(Self(
            (u64::from(next.0) | (value.len() as u64) << 32).to_le_bytes(),
        )))
    }

    /// Visits each page in turn, and returns their count.
    pub(crate) fn walk(
        self,
        pages: &Pages,
        mut visit: impl FnMut(ReadGuard<'_>) -> Result<()>,
    ) -> Result<u64> {
        let (mut id, mut left) = (self.first(), self.length());
        let count = left.div_ceil(CAPACITY) as u64;
        while left > 0 {
            // A chain is written from its end, so the next pages usually have the ids just below.
            if left > CAPACITY && !pages.prefetch(id, 0) {
                let ahead = left.div_ceil(CAPACITY).min(READ_AHEAD) as u32;
                pages.fetch(
                    (0..ahead)
                        .filter_map(|back| id.0.checked_sub(back))
                        .map(PageId),
                );
            }
            let page = fragment::read(pages, id)?;
            let (length, next) = (fragment::bytes(&page).len(), fragment::next(&page));
            if length != left.min(CAPACITY) || (next == PageId::NONE) != (left <= CAPACITY) {
                return Err(pages.corrupt(id, "a large value has the wrong length"));
            }
            left -= length;
            visit(page)?;
            id = next;
        }
        Ok(count)
    }

    #[inline(never)]
    fn append_to(self, pages: &Pages, out: &mut Vec<u8>) -> Result<()> {
        let fragments = self.length() / CAPACITY;
        if fragments > TRUSTED_FRAGMENTS && fragments as u64 > pages.most_pages() {
            return Err(pages.corrupt(self.first(), "a large value is larger than its table"));
        }
        out.reserve(self.length());
        let append = |page: ReadGuard<'_>| {
            out.extend_from_slice(fragment::bytes(&page));
            Ok(())
        };
        self.walk(pages, append).map(drop)
    }

    /// Checks the chain, and returns the count of its pages.
    pub(crate) fn check(self, pages: &Pages) -> Result<u64> {
        self.walk(pages, |_| Ok(()))
    }

    pub(crate) fn free(self, pages: &Pages) -> Result<()> {
        let free = |page: ReadGuard<'_>| {
            let id = page.id();
            drop(page);
            pages.free_unread(id)
        };
        self.walk(pages, free).map(drop)
    }
}
