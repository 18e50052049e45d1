//! A block outside its page, on any level: a PATRICIA trie as the list of its leaves.

use super::prefix::Prefix;
use crate::bits::Depth;
use nought_pagecache::PageId;
use std::ops::Range;

/// The most blocks that share a page.
pub(super) const SLOTS: usize = 16;

/// Where a block is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Address {
    pub(super) page: PageId,
    pub(super) slot: usize,
}

impl Address {
    /// The address of a block that has a page to itself.
    pub(super) fn whole(page: PageId) -> Self {
        Self { page, slot: 0 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Entry<T> {
    /// One more than the count of bits shared with the next entry, or 0 for the last.
    pub(super) depth: Depth,
    pub(super) target: T,
}

/// Where something that a block lacks belongs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Gap {
    pub(super) position: usize,
    /// The depth between it and the neighbour that it shares more with.
    pub(super) depth: Depth,
    /// Whether that is the neighbour before it.
    pub(super) follows: bool,
}

impl Gap {
    /// The gap at `depth` on one side of a subtrie.
    pub(super) fn beside(subtrie: Range<usize>, depth: Depth, follows: bool) -> Self {
        Self {
            position: if follows { subtrie.end } else { subtrie.start },
            depth,
            follows,
        }
    }
}

/// The entries that share `length` bits with the one at `position`.
#[inline]
pub(super) fn sharing(
    position: usize,
    length: Depth,
    depth: impl Fn(usize) -> Depth,
) -> Range<usize> {
    let (mut first, mut last) = (position, position);
    while first > 0 && depth(first - 1) > length {
        first -= 1;
    }
    while depth(last) > length {
        last += 1;
    }
    first..last + 1
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Block<T> {
    pub(super) prefix: Prefix,
    pub(super) entries: Vec<Entry<T>>,
}

impl<T> Block<T> {
    /// No cut that moves more than one entry needs a longer prefix than this.
    pub(super) fn deepest(&self) -> Depth {
        let depths = self.entries.iter().map(|entry| entry.depth);
        depths.fold(self.prefix.bits().length, Depth::max)
    }

    pub(super) fn sharing(&self, position: usize, length: Depth) -> Range<usize> {
        sharing(position, length, |at| self.entries[at].depth)
    }

    /// Puts a subtrie in a gap.
    pub(super) fn graft(&mut self, gap: Gap, mut run: Vec<Entry<T>>) {
        let Some(last) = run.last_mut() else { return };
        last.depth = gap.depth;
        if gap.follows {
            std::mem::swap(&mut last.depth, &mut self.entries[gap.position - 1].depth);
        }
        self.entries.splice(gap.position..gap.position, run);
    }

    /// Takes entries out, as a list of their own.
    pub(super) fn prune(&mut self, range: Range<usize>) -> Vec<Entry<T>> {
        let before = range.start.checked_sub(1);
        let mut run = Vec::from_iter(self.entries.drain(range));
        if let Some(last) = run.last_mut() {
            let after = std::mem::take(&mut last.depth);
            if let Some(before) = before {
                self.entries[before].depth = self.entries[before].depth.min(after);
            }
        }
        run
    }

    /// Exchanges a subtrie for another at the same place. Neither is empty.
    pub(super) fn exchange(
        &mut self,
        range: Range<usize>,
        mut new: Vec<Entry<T>>,
    ) -> Vec<Entry<T>> {
        let last = new.len() - 1;
        new[last].depth = std::mem::take(&mut self.entries[range.end - 1].depth);
        self.entries.splice(range, new).collect()
    }

    /// Every subtrie that has at least two entries, and not all of them.
    pub(super) fn subtries(&self) -> Vec<Range<usize>> {
        let mut found = Vec::new();
        // The nodes on the path to the present entry, each with its first entry.
        let mut path: Vec<(Depth, usize)> = Vec::new();
        for (position, entry) in self.entries.iter().enumerate() {
            let mut start = position;
            while let Some((_, first)) = path.pop_if(|(depth, _)| *depth > entry.depth) {
                start = first;
                found.push(start..position + 1);
            }
            if path.last().is_none_or(|&(depth, _)| depth < entry.depth) {
                path.push((entry.depth, start));
            }
        }
        found.retain(|subtrie| subtrie.len() < self.entries.len());
        found
    }

    /// The length of the shortest prefix that the entries of a subtrie have and no others do.
    pub(super) fn stem(&self, subtrie: &Range<usize>) -> Depth {
        let before = subtrie.start.checked_sub(1);
        let before = before.map_or(0, |before| self.entries[before].depth);
        before.max(self.entries[subtrie.end - 1].depth)
    }

    /// The subtrie nearest to half of the block, which by the paper's Lemma 3.4 is between a third
    /// and two thirds of it.
    pub(super) fn middle(&self) -> Option<Range<usize>> {
        let distance = |subtrie: &Range<usize>| (2 * subtrie.len()).abs_diff(self.entries.len());
        self.subtries().into_iter().min_by_key(distance)
    }
}
