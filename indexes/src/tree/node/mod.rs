//! A sorted page of keys and values: an inner node of any tree, or a leaf of the B+-tree.
//!
//! ```text
//! header | hints | prefix | slots ->      <- cells
//! cell:  value descriptor (2), suffix, value
//! ```
//!
//! Every key is the *prefix* and then its *suffix*. A [`Slot`] says enough of its suffix that most
//! comparisons touch no cell. The *hints* are the heads of evenly spaced slots, so a search touches
//! few slots. In an inner node the values are children: child `i + 1` holds the keys from key `i` on,
//! and the header holds child 0.

mod codec;
mod edit;
mod image;
mod slot;
#[cfg(test)]
mod tests;

pub(crate) use codec::{LEAF_SLICING, decode, encode, position_of};
pub(crate) use edit::{Key, NodeMut, Writer};
pub(crate) use image::{scan_image, search_image};

use crate::interface::MAX_TREE_KEY;
use crate::page::codec::PageFormat;
use crate::page::layout::{Link, Number, PageKind};
use crate::rows::overflow::Stored;
use nought_coding::common_prefix;
use nought_pagecache::{PAGE_SIZE, Page, PageId, prefetch};
use slot::{LONG_SUFFIX, SLOT, Slot, head_of};
use std::cmp::Ordering;
use std::hint::select_unpredictable;
use std::ops::Range;

pub(crate) const INNER_PAGE: PageKind = PageKind(1);
pub(crate) const INNER_FORMAT: PageFormat = PageFormat::new(INNER_PAGE, encode, decode);

const COUNT: Number = Number(6);
const CELLS_START: Number = Number(8);
/// The bytes of cells that no slot points at.
const DEAD: Number = Number(10);
const PREFIX_LENGTH: Number = Number(12);
const FIRST_CHILD: Link = Link(16);
const HINTS_START: usize = 20;
const HINTS: usize = 16;
const HEADER: usize = HINTS_START + 4 * HINTS;

/// What an entry takes beyond its suffix and value.
pub(crate) const ENTRY_OVERHEAD: usize = SLOT + 2;

/// As `a.cmp(b)`, without a call.
#[inline]
fn compare(a: &[u8], b: &[u8]) -> Ordering {
    let same = common_prefix(a, b);
    a.get(same).cmp(&b.get(same))
}

/// A node, for reading.
#[derive(Clone, Copy)]
pub(crate) struct Node<'a> {
    page: &'a Page,
    prefix: &'a [u8],
    slots: &'a [[u8; SLOT]],
}

impl<'a> Node<'a> {
    #[inline]
    pub(crate) fn new(page: &'a Page) -> Self {
        let (prefix, rest) = page[HEADER..].split_at(PREFIX_LENGTH.get(page));
        let slots = &rest.as_chunks().0[..COUNT.get(page)];
        Self {
            page,
            prefix,
            slots,
        }
    }

    #[inline]
    pub(crate) fn len(self) -> usize {
        self.slots.len()
    }

    #[inline]
    pub(crate) fn prefix(self) -> &'a [u8] {
        self.prefix
    }

    #[inline]
    fn slot(self, index: usize) -> Slot {
        Slot::read(&self.slots[index])
    }

    #[inline]
    pub(crate) fn suffix(self, index: usize) -> &'a [u8] {
        let slot = self.slot(index);
        &self.page[slot.cell() + 2..][..slot.suffix_length()]
    }

    #[inline]
    pub(crate) fn key(self, index: usize) -> Key<'a> {
        Key(self.prefix, self.suffix(index))
    }

    #[inline]
    pub(crate) fn value(self, index: usize) -> Stored<'a> {
        let slot = self.slot(index);
        let descriptor = Number(slot.cell()).get(self.page);
        Stored::described(
            descriptor,
            &self.page[slot.cell() + 2 + slot.suffix_length()..],
        )
    }

    /// The bytes of an entry's suffix and value.
    #[inline]
    pub(crate) fn cell_length(self, index: usize) -> usize {
        self.slot(index).suffix_length() + self.value(index).bytes.len()
    }

    /// The page from the prefix on, and the prefix's length.
    #[inline]
    pub(crate) fn padded_prefix(self) -> (&'a [u8], usize) {
        (&self.page[HEADER..], self.prefix.len())
    }

    /// The page from an entry's suffix on, the suffix's length, and the value that follows it.
    #[inline]
    pub(crate) fn padded_cell(self, index: usize) -> (&'a [u8], usize, Stored<'a>) {
        let slot = self.slot(index);
        (
            &self.page[slot.cell() + 2..],
            slot.suffix_length(),
            self.value(index),
        )
    }

    /// Child `index` of an inner node, from 0 to [`Node::len`].
    #[inline]
    pub(crate) fn child(self, index: usize) -> PageId {
        let Some(entry) = index.checked_sub(1) else {
            return FIRST_CHILD.get(self.page);
        };
        let slot = self.slot(entry);
        Link(slot.cell() + 2 + slot.suffix_length()).get(self.page)
    }

    /// The index of the child whose range holds `key`.
    #[inline]
    pub(crate) fn route(self, key: &[u8]) -> usize {
        self.search(key)
            .map_or_else(|index| index, |index| index + 1)
    }

    /// The count of keys before `key`.
    #[inline]
    pub(crate) fn rank(self, key: &[u8]) -> usize {
        self.search(key).unwrap_or_else(|index| index)
    }

    /// As `slice::binary_search`.
    #[inline]
    pub(crate) fn search(self, key: &[u8]) -> Result<usize, usize> {
        let same = common_prefix(key, self.prefix);
        if same < self.prefix.len() {
            return Err(if key.get(same) < self.prefix.get(same) {
                0
            } else {
                self.len()
            });
        }
        let suffix = &key[same..];
        let head = head_of(suffix);
        let hinted = self.hinted(head);
        self.prefetch_entries(hinted.clone());
        let slots = &self.slots[hinted.clone()];
        let mut low = hinted.start + count_while(slots, |slot| slot.head() < head);
        if low == hinted.end || self.slot(low).head() != head {
            return Err(low);
        }
        let mut high = low + 1;
        if high < hinted.end && self.slot(high).head() == head {
            high += count_while(&self.slots[high..hinted.end], |slot| slot.head() == head);
        }
        let step = (high - low).div_ceil(16);
        (low..high)
            .step_by(step)
            .for_each(|index| self.prefetch_cell(index, 16));
        while low < high {
            let middle = (low + high) / 2;
            match compare(self.suffix(middle), suffix) {
                Ordering::Less => low = middle + 1,
                Ordering::Equal => return Ok(middle),
                Ordering::Greater => high = middle,
            }
        }
        Err(low)
    }

    /// The index of `key`. Unlike [`Node::search`], this reads hardly any cell but the key's own.
    #[inline]
    pub(crate) fn find(self, key: &[u8]) -> Option<usize> {
        let length = self.prefix.len();
        if !(length + LONG_SUFFIX..=MAX_TREE_KEY).contains(&key.len()) {
            return self.search(key).ok();
        }
        let suffix = &key[length..];
        let wanted = Slot::new(suffix, 0);
        let hinted = self.hinted(wanted.head());
        self.prefetch_entries(hinted.clone());
        if common_prefix(key, self.prefix) < length {
            return None;
        }
        hinted.into_iter().find(|&index| {
            self.slot(index).resembles(wanted) && {
                self.prefetch_cell(index, suffix.len() + 16);
                compare(self.suffix(index), suffix).is_eq()
            }
        })
    }

    /// Starts to bring in a few slots and, without waiting for them, the cells that they point at if
    /// the node is still as it was written: in order, from the end of the page.
    #[inline]
    fn prefetch_entries(self, entries: Range<usize>) {
        const MOST_BYTES: usize = 768;
        let slots = self.slots[entries.clone()].as_flattened();
        prefetch(&slots[..slots.len().min(MOST_BYTES)]);
        let scaled_cell =
            (PAGE_SIZE - CELLS_START.get(self.page)) as u32 * 256 / self.len().max(1) as u32;
        let [start, end] = [entries.end, entries.start]
            .map(|index| PAGE_SIZE - index * scaled_cell as usize / 256);
        if end - start <= MOST_BYTES {
            prefetch(&self.page[start..end]);
        }
    }

    /// Where a node like this one probably has its header and its first `count` entries.
    #[inline]
    pub(crate) fn likely_parts(self, count: usize) -> [Range<usize>; 2] {
        let count = count.min(self.len() + self.len() / 8);
        let cells = PAGE_SIZE.saturating_sub(count * self.mean_cell());
        [
            0..HEADER + self.prefix.len() + SLOT * count,
            cells..PAGE_SIZE,
        ]
    }

    /// The slots outside which no head equals `head`.
    #[inline]
    fn hinted(self, head: u32) -> Range<usize> {
        let spacing = self.len() / (HINTS + 1);
        if spacing == 0 {
            return 0..self.len();
        }
        let (mut below, mut up_to) = (0, 0);
        for hint in self.page[HINTS_START..HEADER].as_chunks().0 {
            below += u32::from(u32::from_le_bytes(*hint) < head);
            up_to += u32::from(u32::from_le_bytes(*hint) <= head);
        }
        let end = if up_to as usize == HINTS {
            self.len()
        } else {
            (up_to as usize + 1) * spacing
        };
        below as usize * spacing..end
    }

    /// Starts moving the first `length` bytes of a cell into the processor's cache.
    #[inline]
    pub(crate) fn prefetch_cell(self, index: usize, length: usize) {
        if let Some(slot) = self.slots.get(index) {
            let rest = &self.page[Slot::read(slot).cell()..];
            prefetch(&rest[..length.min(rest.len())]);
        }
    }

    /// The bytes of cells, on average.
    #[inline]
    pub(crate) fn mean_cell(self) -> usize {
        (PAGE_SIZE - CELLS_START.get(self.page)) / self.len().max(1)
    }

    fn slots_end(self) -> usize {
        HEADER + self.prefix.len() + SLOT * self.len()
    }

    pub(crate) fn used_bytes(self) -> usize {
        self.slots_end() + PAGE_SIZE - CELLS_START.get(self.page) - DEAD.get(self.page)
    }

    /// The bytes that the entries would take under a prefix of another length.
    fn entry_bytes(self, prefix_length: usize) -> usize {
        let whole_keys =
            self.used_bytes() - HEADER - self.prefix.len() + self.len() * self.prefix.len();
        whole_keys - self.len() * prefix_length
    }

    /// The index that halves the node's bytes, leaving an entry on each side if there are two.
    pub(crate) fn middle(self) -> usize {
        let mut left = self.entry_bytes(self.prefix.len()) / 2;
        let first_half = (0..self.len()).take_while(|&index| {
            left = left.saturating_sub(ENTRY_OVERHEAD + self.cell_length(index));
            left > 0
        });
        first_half.count().max(1).min(self.len().saturating_sub(1))
    }
}

/// The length of the leading run of slots that `holds` for, by a search without branches.
#[inline]
fn count_while(slots: &[[u8; SLOT]], holds: impl Fn(Slot) -> bool) -> usize {
    let (mut base, mut size) = (0, slots.len());
    if size == 0 {
        return 0;
    }
    while size > 1 {
        let half = size / 2;
        base = select_unpredictable(holds(Slot::read(&slots[base + half])), base + half, base);
        size -= half;
    }
    base + usize::from(holds(Slot::read(&slots[base])))
}
