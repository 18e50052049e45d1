//! The blocks of level 0 in their page.
//!
//! ```text
//! page:  kind | compression | where each slot starts | blocks
//! block: header | prefix | directory | entries
//! ```
//!
//! The *directory* repeats the depths at the top of the block's trie, with their positions. Every
//! other depth is greater than both of the directory's around it. So a blind search of the directory
//! finds the one short stretch of entries that the search goes on in.

use super::block::{Address, Block, Entry, SLOTS};
use super::prefix::{Bits, bytes_for};
use crate::bits::{BEYOND, Depth};
use crate::interface::RowId;
use crate::page::layout::Number;
use nought_pagecache::{PAGE_SIZE, Page, PageId, prefetch};
use std::hint::select_unpredictable;

pub(super) const PAGE_HEADER: usize = 2 + 2 * (SLOTS + 1);
const BLOCK_HEADER: usize = 8;
pub(super) const ENTRY_BYTES: usize = 8;
pub(super) const NODE_BYTES: usize = 4;

/// Set in the slot of a link. No page has so many rows.
pub(super) const IS_LINK: u16 = 1 << 15;

/// What an entry of level 0 stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Target {
    Row(RowId),
    /// The part of the trie that goes on in another block.
    Link(Address),
}

impl Entry<Target> {
    #[inline]
    pub(super) fn to_bytes(self) -> [u8; ENTRY_BYTES] {
        let (page, slot) = match self.target {
            Target::Row(row) => (row.page, row.slot),
            Target::Link(link) => (link.page, link.slot as u16 | IS_LINK),
        };
        (u64::from(self.depth) | u64::from(slot) << 16 | u64::from(page.0) << 32).to_le_bytes()
    }

    #[inline]
    fn from_bytes(bytes: [u8; ENTRY_BYTES]) -> Self {
        let word = u64::from_le_bytes(bytes);
        let (page, slot) = (PageId((word >> 32) as u32), (word >> 16) as u16);
        let target = if slot & IS_LINK == 0 {
            Target::Row(RowId { page, slot })
        } else {
            let slot = (slot ^ IS_LINK).into();
            Target::Link(Address { page, slot })
        };
        let depth = word as Depth;
        Self { depth, target }
    }
}

/// Where the block in `slot` starts. It ends where the next starts, and a vacant slot has no bytes.
#[inline]
pub(super) fn start_of(slot: usize) -> Number {
    Number(2 + 2 * slot)
}

#[inline]
pub(super) fn used_bytes(page: &Page) -> usize {
    start_of(SLOTS).get(page)
}

/// The directory grows by two nodes at a time, so that it is seldom made anew.
#[inline]
pub(super) fn directory_length(entries: usize) -> usize {
    entries / 64 * 2
}

#[inline]
pub(super) fn size_bytes(prefix: Depth, entries: usize) -> usize {
    let nodes = directory_length(entries);
    BLOCK_HEADER + bytes_for(prefix) + NODE_BYTES * nodes + ENTRY_BYTES * entries
}

/// Whether a block with such a prefix fits in a page of its own.
#[inline]
pub(super) fn fits(prefix: Depth, entries: usize) -> bool {
    PAGE_HEADER + size_bytes(prefix, entries) <= PAGE_SIZE
}

/// The offset of a block, from which those of its parts follow.
#[derive(Clone, Copy)]
pub(super) struct Fields(pub(super) usize);

impl Fields {
    #[inline]
    pub(super) fn prefix_length(self) -> Number {
        Number(self.0)
    }

    #[inline]
    pub(super) fn count(self) -> Number {
        Number(self.0 + 2)
    }

    /// At least [`Block::deepest`].
    #[inline]
    pub(super) fn deepest(self) -> Number {
        Number(self.0 + 4)
    }

    /// One more than the position of the last insert, or zero.
    #[inline]
    pub(super) fn last_insert(self) -> Number {
        Number(self.0 + 6)
    }

    #[inline]
    pub(super) fn prefix(self) -> usize {
        self.0 + BLOCK_HEADER
    }

    #[inline]
    pub(super) fn directory(self, page: &Page) -> usize {
        self.prefix() + self.prefix_length().get(page).div_ceil(8)
    }

    #[inline]
    pub(super) fn entries(self, page: &Page) -> usize {
        self.directory(page) + NODE_BYTES * directory_length(self.count().get(page))
    }
}

/// The depth with which an entry or a node of the directory begins.
#[inline]
pub(super) fn depth_in<const N: usize>(bytes: &[u8; N]) -> Depth {
    Depth::from_le_bytes([bytes[0], bytes[1]])
}

#[inline]
pub(super) fn position_in(node: &[u8; NODE_BYTES]) -> usize {
    u16::from_le_bytes([node[2], node[3]]).into()
}

/// Descends the trie whose inner nodes these are, in order, and returns the index of a leaf.
#[inline]
fn descend<const N: usize>(nodes: &[[u8; N]], key: Bits<'_>) -> usize {
    // After a 0-bit, the deeper nodes that follow are in the subtrie that was not taken.
    let (mut leaf, mut skip_from) = (0, BEYOND);
    for (index, node) in nodes.iter().enumerate() {
        let depth = depth_in(node);
        let (is_met, is_one) = (depth < skip_from, key.bit(depth));
        leaf = select_unpredictable(is_met & is_one, index + 1, leaf);
        skip_from = select_unpredictable(
            is_met,
            depth | Depth::from(is_one).wrapping_neg(),
            skip_from,
        );
    }
    leaf
}

/// A block of level 0.
#[derive(Clone, Copy)]
pub(super) struct Leaf<'a> {
    page: &'a Page,
    fields: Fields,
}

impl<'a> Leaf<'a> {
    /// The block in `slot`, which is not vacant.
    #[inline]
    pub(super) fn at(page: &'a Page, slot: usize) -> Self {
        let fields = Fields(start_of(slot).get(page));
        Self { page, fields }
    }

    #[inline]
    pub(super) fn get(page: &'a Page, slot: usize) -> Option<Self> {
        (start_of(slot).get(page) < start_of(slot + 1).get(page)).then(|| Self::at(page, slot))
    }

    /// The blocks of a page, with their slots.
    pub(super) fn all(page: &'a Page) -> impl Iterator<Item = (usize, Self)> + Clone {
        (0..SLOTS).filter_map(|slot| Some((slot, Self::get(page, slot)?)))
    }

    #[inline]
    pub(super) fn prefix(self) -> Bits<'a> {
        Bits {
            bytes: &self.page[self.fields.prefix()..self.fields.directory(self.page)],
            length: self.fields.prefix_length().get(self.page) as Depth,
        }
    }

    #[inline]
    pub(super) fn len(self) -> usize {
        self.fields.count().get(self.page)
    }

    pub(super) fn deepest(self) -> Depth {
        self.fields.deepest().get(self.page) as Depth
    }

    pub(super) fn last_insert(self) -> Option<usize> {
        self.fields.last_insert().get(self.page).checked_sub(1)
    }

    pub(super) fn size_bytes(self) -> usize {
        size_bytes(self.prefix().length, self.len())
    }

    #[inline]
    pub(super) fn directory(self) -> &'a [[u8; NODE_BYTES]] {
        &self.page[self.fields.directory(self.page)..].as_chunks().0[..directory_length(self.len())]
    }

    #[inline]
    pub(super) fn raw_entries(self) -> &'a [[u8; ENTRY_BYTES]] {
        &self.page[self.fields.entries(self.page)..].as_chunks().0[..self.len()]
    }

    #[inline]
    pub(super) fn entry(self, position: usize) -> Entry<Target> {
        Entry::from_bytes(self.raw_entries()[position])
    }

    pub(super) fn entries(self) -> impl Iterator<Item = Entry<Target>> + Clone + use<'a> {
        self.raw_entries().iter().copied().map(Entry::from_bytes)
    }

    /// The blind search: the position of the entry that shares the most with `key`.
    #[inline]
    pub(super) fn find(self, key: Bits<'_>) -> Option<usize> {
        let (directory, entries) = (self.directory(), self.raw_entries());
        let index = descend(directory, key);
        let first = directory[..index]
            .last()
            .map_or(0, |node| position_in(node) + 1);
        let last = match directory.get(index) {
            Some(node) => position_in(node),
            None => entries.len().checked_sub(1)?,
        };
        prefetch(entries[first..=last.min(first + 64)].as_flattened());
        Some(first + descend(&entries[first..last], key))
    }

    pub(super) fn to_block(self) -> Block<Target> {
        Block {
            prefix: self.prefix().to_prefix(),
            entries: self.entries().collect(),
        }
    }
}
