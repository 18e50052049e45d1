//! Builds the [centroid tree](super::centroid) from the directory: links the forks into their trie,
//! takes that apart at its centroids, and puts those in van Emde Boas order.

use super::Cosb;
use super::array::Entry;
use super::centroid::{Children, Node};
use super::fork::Fork;
use super::spill::Spill;
use super::words::{self, Item, NODES, STALE, item};
use nought_pagecache::{Page, Result};
use std::cmp::Ordering::{Equal, Greater, Less};

impl Cosb {
    /// Replaces the tree with that of the present heads.
    pub(super) fn rebuild_tree(&self, root: &mut Page) -> Result<()> {
        let slots = self.all_slots(root)?;
        let mut trie = Trie {
            vertices: Spill::new(self),
            order: Spill::new(self),
        };
        let mut entries = self.reader::<Entry>(root);
        let forks = slots.skip(1).map(|slot| Ok(entries.get(slot)?.fork));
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
        let adopt = |vertex: &mut Vertex| vertex.children = children;
        self.vertices.update(centroid as usize, adopt)?;
        Ok(centroid)
    }

    /// Gives positions to the first `height` levels from `top`: to the upper half of them, and then
    /// to each tree that hangs from that half.
    fn lay_out(&mut self, top: usize, height: u32) -> Result<()> {
        if height == 1 {
            let position = self.order.len() as u32;
            let place = |vertex: &mut Vertex| vertex.position = position;
            self.vertices.update(top, place)?;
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
