//! The centroid tree over the heads: its search, and its building from the directory.
//!
//! The heads' binary trie has a vertex for each fork, and the shallowest fork of any stretch of slots
//! is the ancestor of the others. Taking out a centroid leaves three parts of at most half the size:
//! what is above it, and what is under each side. Their centroids are its children.

use super::array::Entry;
use super::fingerprint::{Prints, Query, peek};
use super::spill::Spill;
use super::words::{self, Item, NODES, STALE, item};
use super::{Cosb, Slot};
use nought_pagecache::coding::common_prefix;
use nought_pagecache::{Page, Result};
use std::cmp::Ordering::{Equal, Greater, Less};

/// No tree is higher, since each level halves the count of forks.
const MAX_HEIGHT: u32 = u32::BITS;

item! {
    /// Where two keys part.
    Fork {
        /// The count of bytes that they share, and the fingerprint of those.
        shared: u32,
        print: u32,
        /// The peek at each key after those bytes.
        left: u32,
        right: u32,
    }
}

impl Fork {
    pub(super) fn between(left: &[u8], right: &[u8]) -> Self {
        let shared = common_prefix(left, right);
        Self {
            shared: shared as u32,
            print: Prints::new().of(left, shared),
            left: peek(left, shared),
            right: peek(right, shared),
        }
    }

    /// The count of bits of the peeks that are alike.
    #[inline]
    fn bits(self) -> u32 {
        (self.left ^ self.right).leading_zeros()
    }

    /// Orders forks by their depth in the trie.
    fn depth(self) -> (u32, u32) {
        (self.shared, self.bits())
    }
}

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

    /// Replaces the tree with that of the present heads.
    pub(super) fn rebuild_tree(&self, root: &mut Page) -> Result<()> {
        let slots = self.all_slots(root)?;
        let mut trie = Trie {
            vertices: Spill::new(self),
            order: Spill::new(self),
        };
        let mut entries = self.reader::<Entry>(root);
        let forks = (slots.clone().skip(1)).map(|slot| Ok(entries.get(slot)?.fork));
        let top = trie.link(forks)?;
        drop(entries);
        let centroid = trie.decompose(top)?;
        let count = trie.vertices.len() - 1;
        if count > 0 {
            trie.lay_out(centroid as usize, count.ilog2() + 1)?;
        }
        NODES.set(root, 0);
        self.resize::<Node>(root, count)?;
        let first = words::FIRST.get(root) as u32;
        self.fill(root, 0..count, |position| trie.node(position, first))?;
        NODES.set(root, count);
        STALE.set(root, 0);
        Ok(())
    }
}

item! {
    /// A fork while the tree is built. It is numbered as the head after it, counting from zero.
    Vertex {
        fork: Fork,
        /// The heads under it are those from `low` up to `high`.
        low: u32,
        high: u32,
        /// Its children in the trie.
        left: u32,
        right: u32,
        /// The count of vertices under it, with itself, that have not been cut off.
        weight: u32,
        /// Their numbers.
        children: Children,
        position: u32,
    }
}

struct Trie<'a> {
    /// The first stands for no vertex, and has no weight.
    vertices: Spill<'a, Vertex>,
    /// The numbers of the vertices in van Emde Boas order.
    order: Spill<'a, u32>,
}

impl Trie<'_> {
    /// Makes the trie of `forks`, and returns its top vertex.
    fn link(&mut self, forks: impl Iterator<Item = Result<Fork>>) -> Result<u32> {
        self.vertices.push(Vertex::default())?;
        for fork in forks {
            let fork = fork?;
            let (low, left) = self.close(Some(fork))?;
            self.vertices.push(Vertex {
                fork,
                low,
                left,
                ..Vertex::default()
            })?;
        }
        Ok(self.close(None)?.1)
    }

    /// Ends the vertices on the trie's right edge that are deeper than the `next` fork. Returns the
    /// deepest that stays open, and the last that was ended.
    fn close(&mut self, next: Option<Fork>) -> Result<(u32, u32)> {
        let high = self.vertices.len() as u32;
        let (mut open, mut closed) = (high - 1, 0);
        let depth = next.map(Fork::depth);
        while open != 0 && Some(self.vertices.get(open as usize)?.fork.depth()) > depth {
            let vertex = self.vertices.update(open as usize, |vertex| {
                (vertex.high, vertex.right) = (high, closed);
                vertex.weight = high - vertex.low - 1;
            })?;
            (open, closed) = (vertex.low, open);
        }
        Ok((open, closed))
    }

    fn weight(&mut self, number: u32) -> Result<u32> {
        Ok(self.vertices.get(number as usize)?.weight)
    }

    /// Makes the centroid tree of what remains under `top`, and returns its root.
    fn decompose(&mut self, top: u32) -> Result<u32> {
        let total = self.weight(top)?;
        if total == 0 {
            return Ok(0);
        }
        let mut centroid = top;
        let vertex = loop {
            let vertex = self.vertices.get(centroid as usize)?;
            if self.weight(vertex.left)? > total / 2 {
                centroid = vertex.left;
            } else if self.weight(vertex.right)? > total / 2 {
                centroid = vertex.right;
            } else {
                break vertex;
            }
        };
        let mut number = top;
        loop {
            let lighten = |above: &mut Vertex| above.weight -= vertex.weight;
            let above = self.vertices.update(number as usize, lighten)?;
            number = match centroid.cmp(&number) {
                Less => above.left,
                Equal => break,
                Greater => above.right,
            };
        }
        let children = Children {
            up: self.decompose(top)?,
            left: self.decompose(vertex.left)?,
            right: self.decompose(vertex.right)?,
        };
        (self.vertices).update(centroid as usize, |vertex| vertex.children = children)?;
        Ok(centroid)
    }

    /// Gives positions to the first `height` levels from `top`: to the upper half of them, and then
    /// to each tree that hangs from that half.
    fn lay_out(&mut self, top: usize, height: u32) -> Result<()> {
        if height == 1 {
            let position = self.order.len() as u32;
            (self.vertices).update(top, |vertex| vertex.position = position)?;
            return self.order.push(top as u32);
        }
        let upper = height / 2;
        self.lay_out(top, upper)?;
        self.lay_out_below(top, upper, height - upper)
    }

    /// Lays out `height` levels of each tree that starts `depth` levels under `top`.
    fn lay_out_below(&mut self, top: usize, depth: u32, height: u32) -> Result<()> {
        for child in self.vertices.get(top)?.children.present() {
            match depth {
                1 => self.lay_out(child, height)?,
                _ => self.lay_out_below(child, depth - 1, height)?,
            }
        }
        Ok(())
    }

    /// The node at `position`, given the slot of the first head.
    fn node(&mut self, position: usize, first: u32) -> Result<Node> {
        let number = self.order.get(position)?;
        let vertex = self.vertices.get(number as usize)?;
        let mut position = |child: u32| self.vertices.get(child as usize).map(|it| it.position);
        Ok(Node {
            fork: vertex.fork,
            children: Children {
                up: position(vertex.children.up)?,
                left: position(vertex.children.left)?,
                right: position(vertex.children.right)?,
            },
            low: first + vertex.low,
            middle: first + number,
            high: first + vertex.high,
        })
    }
}
