//! Changes to a node, and the making of new ones.

use super::{
    CELLS_START, COUNT, DEAD, ENTRY_OVERHEAD, FIRST_CHILD, HEADER, HINTS, HINTS_START, Node,
    PREFIX_LENGTH, SLOT, Slot,
};
use crate::page::layout::Number;
use crate::rows::overflow::Stored;
use crate::tree::header::{TREE_HEADER, forget_insert, note_insert};
use nought_coding::common_prefix;
use nought_pagecache::{PAGE_SIZE, Page, PageId};
use std::ops::Range;

/// A key in two parts.
#[derive(Clone, Copy)]
pub(crate) struct Key<'a>(pub(crate) &'a [u8], pub(crate) &'a [u8]);

impl Key<'_> {
    pub(crate) fn to_vec(self) -> Vec<u8> {
        [self.0, self.1].concat()
    }

    #[inline]
    fn without(self, length: usize) -> Self {
        match self.0.get(length..) {
            Some(rest) => Self(rest, self.1),
            None => Self(&[], &self.1[length - self.0.len()..]),
        }
    }
}

/// Fills a node in key order. Whoever uses it has made sure that the entries fit.
pub(crate) struct Writer<'a> {
    page: &'a mut Page,
    prefix_length: usize,
    count: usize,
    cells_start: usize,
}

impl<'a> Writer<'a> {
    /// Starts a node on a page that has its tree header.
    pub(crate) fn new(page: &'a mut Page, prefix: &[u8], first_child: PageId) -> Self {
        forget_insert(page);
        DEAD.set(page, 0);
        PREFIX_LENGTH.set(page, prefix.len());
        FIRST_CHILD.set(page, first_child);
        page[HEADER..][..prefix.len()].copy_from_slice(prefix);
        Self {
            page,
            prefix_length: prefix.len(),
            count: 0,
            cells_start: PAGE_SIZE,
        }
    }

    /// Goes on with a node that a writer has finished.
    pub(super) fn resume(page: &'a mut Page) -> Self {
        Self {
            prefix_length: PREFIX_LENGTH.get(page),
            count: COUNT.get(page),
            cells_start: CELLS_START.get(page),
            page,
        }
    }

    /// Adds an entry whose key begins with the prefix.
    #[inline]
    pub(crate) fn push(&mut self, key: Key<'_>, value: Stored<'_>) {
        self.push_suffix(key.without(self.prefix_length), value);
    }

    #[inline]
    pub(super) fn push_suffix(&mut self, suffix: Key<'_>, value: Stored<'_>) {
        let slot = write_cell(self.page, self.cells_start, suffix, value);
        let at = HEADER + self.prefix_length + SLOT * self.count;
        self.page[at..at + SLOT].copy_from_slice(&slot.to_bytes());
        (self.count, self.cells_start) = (self.count + 1, slot.cell());
    }

    fn push_all(&mut self, node: Node<'_>, entries: Range<usize>) {
        entries.for_each(|index| self.push(node.key(index), node.value(index)));
    }

    pub(crate) fn finish(self) {
        COUNT.set(self.page, self.count);
        CELLS_START.set(self.page, self.cells_start);
        NodeMut(self.page).refresh_hints(0);
    }
}

/// Writes a cell that ends at `end`.
#[inline]
fn write_cell(page: &mut Page, end: usize, suffix: Key<'_>, value: Stored<'_>) -> Slot {
    let suffix_length = suffix.0.len() + suffix.1.len();
    let cell = end - value.bytes.len() - suffix_length - 2;
    Number(cell).set(page, value.descriptor());
    let (key_bytes, value_bytes) = page[cell + 2..end].split_at_mut(suffix_length);
    let (front, back) = key_bytes.split_at_mut(suffix.0.len());
    back.copy_from_slice(suffix.1);
    value_bytes.copy_from_slice(value.bytes);
    if front.is_empty() {
        return Slot::new(suffix.1, cell);
    }
    front.copy_from_slice(suffix.0);
    Slot::new(key_bytes, cell)
}

impl Node<'_> {
    /// The longest prefix of a range of the keys.
    fn shared_prefix(self, entries: &Range<usize>) -> Vec<u8> {
        if entries.is_empty() {
            return Vec::new();
        }
        let (first, last) = (self.suffix(entries.start), self.suffix(entries.end - 1));
        Key(self.prefix, &first[..common_prefix(first, last)]).to_vec()
    }

    /// Makes `out` a node of a range of the entries, and of the child before them.
    pub(crate) fn copy_to(self, entries: Range<usize>, first_child: PageId, out: &mut Page) {
        out[..TREE_HEADER].copy_from_slice(&self.page[..TREE_HEADER]);
        let mut writer = Writer::new(out, &self.shared_prefix(&entries), first_child);
        writer.push_all(self, entries);
        writer.finish();
    }

    /// Makes `out` a node of this one, the `separator` if these are inner nodes, and `right`, unless
    /// that takes more than `limit` bytes or they are not in order.
    pub(crate) fn join(
        self,
        separator: Option<&[u8]>,
        right: Node<'_>,
        limit: usize,
        out: &mut Page,
    ) -> bool {
        let ends = |node: Node<'_>| {
            let indexes = (node.len() > 0)
                .then(|| [0, node.len() - 1])
                .into_iter()
                .flatten();
            Vec::from_iter(indexes.map(|index| node.key(index).to_vec()))
        };
        let mut keys = [
            ends(self),
            Vec::from_iter(separator.map(Vec::from)),
            ends(right),
        ];
        keys.iter_mut().for_each(Vec::dedup);
        let keys = keys.concat();
        let prefix = match (keys.first(), keys.last()) {
            (Some(first), Some(last)) => &first[..common_prefix(first, last)],
            _ => &[],
        };
        if !keys.is_sorted_by(|a, b| a < b) {
            return false;
        }
        let child = FIRST_CHILD.get(right.page).0.to_le_bytes();
        let between = separator.map_or(0, |key| {
            ENTRY_OVERHEAD + key.len() - prefix.len() + child.len()
        });
        let entries = self.entry_bytes(prefix.len()) + between + right.entry_bytes(prefix.len());
        if HEADER + prefix.len() + entries > limit {
            return false;
        }
        out[..TREE_HEADER].copy_from_slice(&self.page[..TREE_HEADER]);
        let mut writer = Writer::new(out, prefix, FIRST_CHILD.get(self.page));
        writer.push_all(self, 0..self.len());
        if let Some(separator) = separator {
            writer.push(Key(&[], separator), Stored::inline(&child));
        }
        writer.push_all(right, 0..right.len());
        writer.finish();
        true
    }

    /// Whether an entry fits, although it may shorten the prefix.
    #[inline]
    pub(crate) fn has_room(self, key: &[u8], value_length: usize) -> bool {
        let shared = common_prefix(key, self.prefix);
        HEADER + self.entry_bytes(shared) + ENTRY_OVERHEAD + key.len() + value_length <= PAGE_SIZE
    }

    /// Whether the value at `index` can be replaced by one of another length.
    pub(crate) fn has_room_to_replace(self, index: usize, value_length: usize) -> bool {
        self.used_bytes() - self.value(index).bytes.len() + value_length <= PAGE_SIZE
    }
}

/// A node, for changing.
pub(crate) struct NodeMut<'a>(pub(crate) &'a mut Page);

impl NodeMut<'_> {
    #[inline]
    fn node(&self) -> Node<'_> {
        Node::new(self.0)
    }

    /// Rewrites the node without dead cells, under the first `prefix_length` bytes of its prefix.
    #[inline(never)]
    fn rewrite(&mut self, prefix_length: usize) {
        let old = *self.0;
        let node = Node::new(&old);
        let mut writer = Writer::new(self.0, &node.prefix[..prefix_length], FIRST_CHILD.get(&old));
        writer.push_all(node, 0..node.len());
        writer.finish();
        self.0[..TREE_HEADER].copy_from_slice(&old[..TREE_HEADER]);
    }

    /// Inserts an entry for which the node [has room](Node::has_room).
    pub(crate) fn insert(&mut self, index: usize, key: &[u8], value: Stored<'_>) {
        let node = self.node();
        if node.len() == 0 {
            Writer::new(self.0, key, FIRST_CHILD.get(self.0)).finish();
        }
        let node = self.node();
        let shared = common_prefix(key, node.prefix);
        let needed = ENTRY_OVERHEAD + key.len() - shared + value.bytes.len();
        if shared < node.prefix.len() || node.slots_end() + needed > CELLS_START.get(self.0) {
            self.rewrite(shared);
        }
        let (count, end) = (COUNT.get(self.0), self.node().slots_end());
        let slot = write_cell(
            self.0,
            CELLS_START.get(self.0),
            Key(&[], &key[shared..]),
            value,
        );
        let at = end - SLOT * (count - index);
        self.0.copy_within(at..end, at + SLOT);
        self.0[at..at + SLOT].copy_from_slice(&slot.to_bytes());
        CELLS_START.set(self.0, slot.cell());
        COUNT.set(self.0, count + 1);
        self.refresh_hints(if (count + 1) % (HINTS + 1) == 0 {
            0
        } else {
            index
        });
        note_insert(self.0, index);
    }

    pub(crate) fn remove(&mut self, index: usize) {
        // The prefix goes with the last key, or an empty node might not count as sparse.
        if self.node().len() == 1 {
            return Writer::new(self.0, &[], FIRST_CHILD.get(self.0)).finish();
        }
        let node = self.node();
        let (count, end, cell) = (node.len(), node.slots_end(), node.cell_length(index));
        let at = end - SLOT * (count - index);
        self.0.copy_within(at + SLOT..end, at);
        DEAD.add(self.0, cell + 2);
        COUNT.set(self.0, count - 1);
        self.refresh_hints(if count % (HINTS + 1) == 0 { 0 } else { index });
    }

    /// Replaces the value of `key` with one for which there [is room](Node::has_room_to_replace).
    pub(crate) fn replace(&mut self, index: usize, key: &[u8], value: Stored<'_>) {
        let node = self.node();
        let (slot, old_length) = (node.slot(index), node.value(index).bytes.len());
        if value.bytes.len() <= old_length {
            Number(slot.cell()).set(self.0, value.descriptor());
            let start = slot.cell() + 2 + slot.suffix_length();
            self.0[start..][..value.bytes.len()].copy_from_slice(value.bytes);
            DEAD.add(self.0, old_length - value.bytes.len());
        } else {
            self.remove(index);
            self.insert(index, key, value);
        }
    }

    /// Refreshes the hints that stand for slots from `from` on.
    fn refresh_hints(&mut self, from: usize) {
        let spacing = COUNT.get(self.0) / (HINTS + 1);
        if spacing == 0 {
            return;
        }
        let slots = HEADER + PREFIX_LENGTH.get(self.0);
        for hint in (from / spacing).saturating_sub(1)..HINTS {
            let head = slots + SLOT * spacing * (hint + 1);
            self.0.copy_within(head..head + 4, HINTS_START + 4 * hint);
        }
    }
}
