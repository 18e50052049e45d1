//! Values too large for their page, kept in a chain of [fragments](fragment).
//!
//! A chain is written before anything points at it, never changed, and freed after nothing does. A
//! reader holds the latch of the page that points at it.
//!
//! A value of more than one fragment is preceded by a *list* of the fragments that hold nothing of
//! that list, so that they can be freed unread. Chains of format 1 have none.

use crate::interface::RowBuffer;
use crate::page::fragment::{self, CAPACITY};
use nought_coding::{Compression, Malformed};
use nought_pagecache::{PageId, Pages, ReadGuard, Result};

/// The most fragments that are read in one go when a walk along a chain meets an absent one.
const READ_AHEAD: usize = 32;

/// Before memory is set aside for a longer chain, its length is checked against its owner's pages.
const TRUSTED_FRAGMENTS: usize = 64;

/// The bytes of a page's id in a list.
const ID_BYTES: usize = size_of::<PageId>();
const _: () = assert!(CAPACITY.is_multiple_of(ID_BYTES), "no id spans two pages");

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

    /// Makes this the value of the last pair of `out`, unless it is a chain and none is wanted.
    #[inline]
    pub(crate) fn complete(self, pages: &Pages, out: &mut RowBuffer) -> Result<()> {
        if self.is_chain && !out.wants_values() {
            return Ok(());
        }
        out.extend_value(|bytes| self.append_to(pages, bytes))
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

/// The first page of a chain, the length of its value, and whether it has a list.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Chain([u8; Self::SIZE]);

impl Chain {
    pub(crate) const SIZE: usize = 8;
    const HAS_LIST: u64 = 1 << 63;

    fn first(self) -> PageId {
        PageId(u64::from_le_bytes(self.0) as u32)
    }

    pub(crate) fn length(self) -> usize {
        ((u64::from_le_bytes(self.0) & !Self::HAS_LIST) >> 32) as usize
    }

    /// A list has room for as many ids as the value alone would take fragments.
    fn list_bytes(self) -> usize {
        let has_list = u64::from_le_bytes(self.0) & Self::HAS_LIST != 0;
        usize::from(has_list) * self.length().div_ceil(CAPACITY) * ID_BYTES
    }

    /// The count of its pages, and of those that hold some of the list.
    fn page_counts(self) -> (usize, usize) {
        let all = (self.list_bytes() + self.length()).div_ceil(CAPACITY);
        (all, self.list_bytes().div_ceil(CAPACITY))
    }

    /// Writes `value`, which is under 2 GiB, to a chain if it is longer than `room`.
    #[inline]
    pub(crate) fn unless_fits(
        pages: &Pages,
        compression: Compression,
        value: &[u8],
        room: usize,
    ) -> Result<Option<Self>> {
        let fits = value.len() <= room.max(Self::SIZE);
        (!fits)
            .then(|| Self::write(pages, compression, value))
            .transpose()
    }

    fn write(pages: &Pages, compression: Compression, value: &[u8]) -> Result<Self> {
        let has_list = u64::from(value.len() > CAPACITY) * Self::HAS_LIST;
        let at = |first: PageId| {
            Self((u64::from(first.0) | (value.len() as u64) << 32 | has_list).to_le_bytes())
        };
        let mut next = PageId::NONE;
        let mut front = vec![0; at(next).list_bytes()];
        let (beside_list, rest) =
            value.split_at(front.len().next_multiple_of(CAPACITY) - front.len());
        for (number, bytes) in rest.chunks(CAPACITY).enumerate().rev() {
            next = fragment::write(pages, compression, bytes, next)?;
            if let Some(id) = front.as_chunks_mut().0.get_mut(number) {
                *id = next.0.to_le_bytes();
            }
        }
        front.extend_from_slice(beside_list);
        for bytes in front.chunks(CAPACITY).rev() {
            next = fragment::write(pages, compression, bytes, next)?;
        }
        Ok(at(next))
    }

    /// Visits each page in turn.
    pub(crate) fn walk(
        self,
        pages: &Pages,
        visit: impl FnMut(ReadGuard<'_>) -> Result<()>,
    ) -> Result<()> {
        self.walk_first(pages, self.page_counts().0, visit)
    }

    fn walk_first(
        self,
        pages: &Pages,
        count: usize,
        mut visit: impl FnMut(ReadGuard<'_>) -> Result<()>,
    ) -> Result<()> {
        let (mut id, mut left) = (self.first(), self.list_bytes() + self.length());
        for wanted in (1..=count).rev() {
            // A chain is written from its end, so the next pages usually have the ids just below.
            if wanted > 1 && !pages.prefetch(id, 0) {
                let ahead = wanted.min(READ_AHEAD) as u32;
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
        Ok(())
    }

    #[inline(never)]
    fn append_to(self, pages: &Pages, out: &mut Vec<u8>) -> Result<()> {
        let fragments = self.length() / CAPACITY;
        if fragments > TRUSTED_FRAGMENTS && fragments as u64 > pages.most_pages() {
            return Err(pages.corrupt(self.first(), "a large value is larger than its table"));
        }
        out.reserve(self.length());
        let mut skipped = self.list_bytes();
        self.walk(pages, |page| {
            out.extend_from_slice(fragment::bytes(&page).get(skipped..).unwrap_or_default());
            skipped = skipped.saturating_sub(CAPACITY);
            Ok(())
        })
    }

    /// The ids of its pages in order, from as few of them as must be read.
    fn ids(self, pages: &Pages) -> Result<Vec<PageId>> {
        let (all, listing) = self.page_counts();
        if all == 1 {
            return Ok(vec![self.first()]);
        }
        let (mut ids, mut listed) = (Vec::new(), Vec::new());
        let read = if listing == 0 { all } else { listing };
        self.walk_first(pages, read, |page| {
            ids.push(page.id());
            let words = fragment::bytes(&page).as_chunks().0.iter();
            let words = words.take(all - read - listed.len());
            listed.extend(words.map(|&id| PageId(u32::from_le_bytes(id))));
            Ok(())
        })?;
        ids.append(&mut listed);
        Ok(ids)
    }

    /// Checks the chain, and returns the count of its pages.
    pub(crate) fn check(self, pages: &Pages) -> Result<u64> {
        let mut ids = self.ids(pages)?.into_iter();
        self.walk(pages, |page| match ids.next() {
            Some(id) if id == page.id() => Ok(()),
            _ => Err(pages.corrupt(self.first(), "a large value lists the wrong pages")),
        })?;
        Ok(self.page_counts().0 as u64)
    }

    pub(crate) fn free(self, pages: &Pages) -> Result<()> {
        let mut ids = self.ids(pages)?.into_iter();
        ids.try_for_each(|id| pages.free_unread(id))
    }
}
