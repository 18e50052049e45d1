//! Changes to the blocks of level 0 within one page.

use super::block::{Block, Entry, Gap, SLOTS};
use super::leaf::{
    ENTRY_BYTES, Fields, Leaf, NODE_BYTES, PAGE_HEADER, Target, depth_in, directory_length, fits,
    position_in, size_bytes, start_of, used_bytes,
};
use crate::bits::{BEYOND, Depth};
use crate::page::layout::Number;
use nought_pagecache::{PAGE_SIZE, Page};
use smallvec::SmallVec;
use std::ops::Range;

/// Makes every slot vacant.
pub(super) fn clear(page: &mut Page) {
    for slot in 0..=SLOTS {
        start_of(slot).set(page, PAGE_HEADER);
    }
}

/// Whether `leaf`, a block of `page`, can take an entry at `depth`.
#[inline]
pub(super) fn has_room(page: &Page, leaf: Leaf<'_>, depth: Depth) -> bool {
    let growth = size_bytes(0, leaf.len() + 1) - size_bytes(0, leaf.len());
    used_bytes(page) + growth <= PAGE_SIZE && fits(leaf.deepest().max(depth), leaf.len() + 1)
}

/// One slot of a page.
pub(super) struct LeafMut<'a> {
    page: &'a mut Page,
    slot: usize,
    fields: Fields,
}

impl<'a> LeafMut<'a> {
    #[inline]
    pub(super) fn at(page: &'a mut Page, slot: usize) -> Self {
        let fields = Fields(start_of(slot).get(page));
        Self { page, slot, fields }
    }

    #[inline]
    fn view(&self) -> Leaf<'_> {
        Leaf::at(self.page, self.slot)
    }

    fn extent(&self) -> Range<usize> {
        self.fields.0..start_of(self.slot + 1).get(self.page)
    }

    /// Gives a part of the block a new length, by moving all that follows it.
    #[inline]
    fn resize(&mut self, part: Range<usize>, length: usize) {
        let used = used_bytes(self.page);
        self.page.copy_within(part.end..used, part.start + length);
        for later in (self.slot + 1..=SLOTS).map(start_of) {
            later.set(self.page, later.get(self.page) + length - part.len());
        }
    }

    pub(super) fn vacate(&mut self) {
        self.resize(self.extent(), 0);
    }

    /// Replaces what the slot holds, or returns false if there is no room.
    #[must_use]
    pub(super) fn store(&mut self, block: &Block<Target>) -> bool {
        let (prefix, fields) = (block.prefix.bits(), self.fields);
        let size = size_bytes(prefix.length, block.entries.len());
        if used_bytes(self.page) - self.extent().len() + size > PAGE_SIZE {
            return false;
        }
        self.resize(self.extent(), size);
        fields.prefix_length().set(self.page, prefix.length.into());
        fields.count().set(self.page, block.entries.len());
        fields.deepest().set(self.page, block.deepest().into());
        fields.last_insert().set(self.page, 0);
        self.page[fields.prefix()..][..prefix.bytes.len()].copy_from_slice(prefix.bytes);
        let start = fields.entries(self.page);
        let places = self.page[start..].as_chunks_mut().0;
        for (place, entry) in places.iter_mut().zip(&block.entries) {
            *place = entry.to_bytes();
        }
        self.make_directory();
        true
    }

    #[inline]
    fn offset(&self, position: usize) -> usize {
        self.fields.entries(self.page) + ENTRY_BYTES * position
    }

    #[inline]
    fn set(&mut self, position: usize, entry: Entry<Target>) {
        let offset = self.offset(position);
        self.page[offset..][..ENTRY_BYTES].copy_from_slice(&entry.to_bytes());
    }

    #[inline]
    fn set_depth(&mut self, position: usize, depth: Depth) {
        Number(self.offset(position)).set(self.page, depth.into());
    }

    pub(super) fn set_target(&mut self, position: usize, target: Target) {
        let depth = self.view().entry(position).depth;
        self.set(position, Entry { depth, target });
    }

    /// Adds an entry, for which there [is room](has_room).
    pub(super) fn insert(&mut self, gap: Gap, target: Target) {
        let (position, mut depth) = (gap.position, gap.depth);
        if gap.follows {
            depth = self.view().entry(position - 1).depth;
            self.set_depth(position - 1, gap.depth);
        }
        let offset = self.offset(position);
        self.resize(offset..offset, ENTRY_BYTES);
        self.set(position, Entry { depth, target });
        let deepest = self.view().deepest().max(gap.depth);
        self.fields.deepest().set(self.page, deepest.into());
        self.fields.last_insert().set(self.page, position + 1);

        let index = self.nodes_before(position - usize::from(gap.follows));
        let mut around = self
            .view()
            .directory()
            .iter()
            .take(index + 1)
            .skip(index.max(1) - 1);
        let stays_below = around.all(|node| depth_in(node) < gap.depth);
        self.recount(1, stays_below.then_some(index));
    }

    /// Removes an entry, and the deeper of the two depths around it.
    pub(super) fn remove(&mut self, position: usize) {
        let (after, mut lost) = (self.view().entry(position).depth, position);
        if position > 0 && self.view().entry(position - 1).depth > after {
            lost -= 1;
            self.set_depth(lost, after);
        }
        let offset = self.offset(position);
        let index = self.nodes_before(lost);
        let is_spared = self.view().directory().get(index).map(position_in) != Some(lost);
        self.resize(offset..offset + ENTRY_BYTES, 0);
        self.recount(-1, is_spared.then_some(index));
    }

    fn nodes_before(&self, position: usize) -> usize {
        let nodes = self.view().directory().iter();
        nodes.filter(|node| position_in(node) < position).count()
    }

    /// Changes the count of entries. If the directory still holds the top of the trie, only its
    /// nodes from `shifted` on have moved.
    fn recount(&mut self, change: isize, shifted: Option<usize>) {
        let count = self.view().len();
        let new_count = count.wrapping_add_signed(change);
        let (nodes, new_nodes) = (directory_length(count), directory_length(new_count));
        let start = self.fields.directory(self.page);
        self.fields.count().set(self.page, new_count);
        if nodes != new_nodes {
            self.resize(start..start + NODE_BYTES * nodes, NODE_BYTES * new_nodes);
        }
        let Some(first) = shifted.filter(|_| nodes == new_nodes) else {
            return self.make_directory();
        };
        for index in first..nodes {
            let position = Number(start + NODE_BYTES * index + 2);
            position.set(
                self.page,
                position.get(self.page).wrapping_add_signed(change),
            );
        }
    }

    /// Divides the longest stretch at its least depth, once for each node.
    #[inline(never)]
    fn make_directory(&mut self) {
        let entries = self.view().raw_entries();
        let mut stretches = SmallVec::<[Range<usize>; 32]>::new();
        stretches.push(0..entries.len().saturating_sub(1));
        for _ in 0..directory_length(entries.len()) {
            let longest = (0..stretches.len()).max_by_key(|&index| stretches[index].len());
            let index = longest.unwrap_or_default();
            let Range { start, end } = stretches[index];
            let depths = entries[start..end].iter().map(depth_in);
            let least = depths.clone().fold(BEYOND, Depth::min);
            let top = start + depths.take_while(|&depth| depth != least).count();
            stretches[index].end = top;
            stretches.insert(index + 1, top + 1..end);
        }
        stretches.pop();
        let start = self.fields.directory(self.page);
        for (index, stretch) in stretches.iter().enumerate() {
            let depth = self.view().entry(stretch.end).depth;
            Number(start + NODE_BYTES * index).set(self.page, depth.into());
            Number(start + NODE_BYTES * index + 2).set(self.page, stretch.end);
        }
    }
}
