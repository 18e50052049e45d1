//! A leaf: changes end to end in the order of their arrival, and their offsets in key order.

use crate::format::Change;
use crate::work;
use nought_pagecache::prefetch_value;
use smallvec::SmallVec;
use std::ops::Range;

/// A leaf is larger only if it holds a single entry.
pub(super) const LEAF_BYTES: usize = 4096;

/// What a leaf starts with, which is enough for most transactions.
const FIRST_BYTES: usize = 120;

/// For so few, neither prefetching nor sorting pays.
const FEW_ENTRIES: usize = 8;

#[derive(Default)]
pub(super) struct Leaf {
    bytes: Vec<u8>,
    /// In a large map, each pointer that is followed is a miss of the processor's cache.
    offsets: SmallVec<[u16; 32]>,
    /// The bytes that no offset leads to.
    dead_bytes: usize,
    /// The count of entries that have a value.
    pub(super) values: usize,
}

impl Clone for Leaf {
    fn clone(&self) -> Self {
        work::count(self.len());
        // A leaf is copied for a change, so the copy keeps its room.
        let mut bytes = Vec::with_capacity(self.bytes.capacity());
        bytes.extend_from_slice(&self.bytes);
        Self {
            bytes,
            offsets: SmallVec::from_slice(&self.offsets),
            ..*self
        }
    }
}

impl Leaf {
    /// A leaf that is expected to fill.
    pub(super) fn with_full_capacity() -> Self {
        Self {
            bytes: Vec::with_capacity(LEAF_BYTES),
            ..Self::default()
        }
    }

    pub(super) fn len(&self) -> usize {
        self.offsets.len()
    }

    #[inline(always)]
    fn at(&self, offset: u16) -> Change<'_> {
        Change::first_of(&self.bytes[offset.into()..])
    }

    #[inline(always)]
    pub(super) fn get(&self, rank: usize) -> Change<'_> {
        self.at(self.offsets[rank])
    }

    #[inline]
    pub(super) fn search(&self, key: &[u8]) -> Result<usize, usize> {
        // In a large map the leaf is cold, and each step of the search would wait for memory.
        if self.len() > FEW_ENTRIES {
            let offsets = self.offsets.iter().rev().step_by(self.len().div_ceil(32));
            offsets.for_each(|&at| prefetch_value(&self.bytes[usize::from(at)]));
        }
        // Keys often come in order.
        match self.offsets.last() {
            Some(&last) if self.at(last).key >= key => {}
            _ => return Err(self.len()),
        }
        (self.offsets).binary_search_by(|&offset| self.at(offset).key.cmp(key))
    }

    pub(super) fn live_bytes(&self) -> usize {
        self.bytes.len() - self.dead_bytes
    }

    pub(super) fn has_room(&self, size: usize) -> bool {
        self.offsets.is_empty() || self.live_bytes() + size <= LEAF_BYTES
    }

    /// Adds an entry of `size` bytes, for which there is room.
    pub(super) fn insert(&mut self, rank: usize, change: Change<'_>, size: usize) {
        let fits = |leaf: &Self| leaf.bytes.len() + size <= leaf.bytes.capacity().min(LEAF_BYTES);
        if !fits(self) {
            // Growing by a quarter keeps a leaf close to the size of its entries.
            let needed = self.live_bytes() + size;
            let capacity = (needed + needed / 4)
                .clamp(FIRST_BYTES, LEAF_BYTES)
                .max(needed);
            if self.dead_bytes > 0 {
                *self = self.part(0..self.len(), capacity);
            } else {
                self.bytes.reserve_exact(capacity - self.bytes.len());
            }
        }
        self.offsets.insert(rank, self.bytes.len() as u16);
        self.values += usize::from(change.value.is_some());
        change.append_to(&mut self.bytes);
    }

    pub(super) fn remove(&mut self, rank: usize) {
        let change = self.get(rank);
        let (size, has_value) = (change.encoded_bytes(), change.value.is_some());
        self.values -= usize::from(has_value);
        match usize::from(self.offsets.remove(rank)) {
            last if last + size == self.bytes.len() => self.bytes.truncate(last),
            _ => self.dead_bytes += size,
        }
    }

    /// A leaf of the entries at `ranks`, in order, with room for at least `capacity` bytes.
    pub(super) fn part(&self, ranks: Range<usize>, capacity: usize) -> Self {
        work::count(ranks.len());
        let changes = ranks.map(|rank| self.get(rank));
        let size = changes.clone().map(Change::encoded_bytes).sum::<usize>();
        let mut part = Self {
            bytes: Vec::with_capacity(size.max(capacity)),
            ..Self::default()
        };
        for change in changes {
            part.offsets.push(part.bytes.len() as u16);
            part.values += usize::from(change.value.is_some());
            change.append_to(&mut part.bytes);
        }
        part
    }

    /// Whether [`Leaf::bytes`] are exactly its entries. In a leaf of many, they must also ascend.
    pub(super) fn is_record(&self) -> bool {
        self.dead_bytes == 0 && (self.len() <= FEW_ENTRIES || self.offsets.is_sorted())
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}
