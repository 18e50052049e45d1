//! The centroid tree over the heads, and its search.
//!
//! The heads' binary trie has a vertex for each fork, and the shallowest fork of any stretch of slots
//! is the ancestor of the others. Taking out a centroid leaves three parts of at most half the size:
//! what is above it, and what is under each side. Their centroids are its children.

use super::array::Paged;
use super::fingerprint::{Query, peek};
use super::fork::Fork;
use super::words::{Item, NODES, item};
use super::{Cosb, Slot, TREE_PAGE};
use crate::page::layout::PageKind;
use nought_pagecache::{Page, Result};
use std::cmp::Ordering::{Equal, Greater, Less};

/// No tree is higher, since each level halves the count of forks.
const MAX_HEIGHT: u32 = u32::BITS;

item! {
    /// The centroids of the parts that a fork leaves. Zero is none.
    Children {
        up: u32,
        left: u32,
        right: u32,
    }
}

impl Children {
    pub(super) fn present(self) -> impl Iterator<Item = usize> {
        let all = [self.up, self.left, self.right].into_iter();
        all.filter(|&child| child != 0).map(|child| child as usize)
    }
}

item! {
    /// A node of the centroid tree. The root is at position zero.
    Node {
        fork: Fork,
        /// Their positions.
        children: Children,
        /// The slots from `low` up to `middle` are under the fork's left side, and those from there up
        /// to `high` under its right.
        low: u32,
        middle: u32,
        high: u32,
    }
}

impl Paged for Node {
    const KIND: PageKind = TREE_PAGE;
    const WORD_OFFSET: usize = 1;
}

/// Where the tree expects a key.
#[derive(Clone, Copy)]
pub(super) struct Guess {
    pub(super) likely: Slot,
    /// The slot to try if the head of the likely one is after the key.
    pub(super) earlier: Slot,
}

impl Node {
    /// Places a key for which this is the deepest fork on its path. It leaves the trie on the edge
    /// below, so it is just before or just after all the heads under that edge.
    fn place(self, key: &[u8]) -> Guess {
        let (fork, peek) = (self.fork, peek(key, self.fork.shared as usize));
        let (edge, start, end) = if (peek ^ fork.left).leading_zeros() > fork.bits() {
            (fork.left, self.low, self.middle)
        } else {
            (fork.right, self.middle, self.high)
        };
        let [earlier, last] = [start, end].map(|slot| slot.saturating_sub(1) as Slot);
        let likely = if peek < edge { earlier } else { last };
        Guess { likely, earlier }
    }
}

impl Cosb {
    /// Searches the tree. The slots may be wrong, or even out of use.
    #[inline]
    pub(super) fn guess(&self, root: &Page, query: &mut Query<'_>) -> Result<Guess> {
        let mut deepest = None;
        let (mut nodes, mut position) = (self.reader::<Node>(root), 0);
        let height = if NODES.get(root) > 0 { MAX_HEIGHT } else { 0 };
        for _level in 0..height {
            let node = nodes.get(position as usize)?;
            let (fork, shared) = (node.fork, node.fork.shared as usize);
            position = node.children.up;
            if query.seems_to_begin(shared, fork.print, u32::MAX) {
                let like_left = (peek(query.key, shared) ^ fork.left).leading_zeros();
                (position, deepest) = match like_left.cmp(&fork.bits()) {
                    Less => (position, deepest),
                    Equal => (node.children.right, Some(node)),
                    Greater => (node.children.left, Some(node)),
                };
            }
            if position == 0 {
                break;
            }
        }
        let outside = Guess {
            likely: Slot::MAX,
            earlier: 0,
        };
        Ok(deepest.map_or(outside, |node| node.place(query.key)))
    }
}
