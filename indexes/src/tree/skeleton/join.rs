//! Joins sparse neighbours, after removals and on request.

use super::{Leaf, Tree};
use crate::page::layout::scratch_page;
use crate::tree::header::LEVEL;
use crate::tree::node::{Node, NodeMut};
use nought_pagecache::{PAGE_SIZE, Result, WriteGuard};

/// Neighbours that would fill a page are left apart, or the next insert would split them again.
const AFTER_REMOVAL: usize = PAGE_SIZE * 3 / 4;

/// A leaf that uses this little is as good as empty.
const NEARLY_EMPTY: usize = 256;

/// Whether a sparse leaf has shrunk enough to try again. Each try latches the parent for writing.
pub(super) fn is_due(before: usize, after: usize) -> bool {
    before / 512 != after / 512 || after <= NEARLY_EMPTY
}

impl<L: Leaf> Tree<L> {
    /// Joins the sparse leaf for `key` to a neighbour, and then any ancestor that this leaves sparse.
    #[inline(never)]
    pub(super) fn join_upwards(&self, key: &[u8]) -> Result<()> {
        for level in 1.. {
            let mut parent = self.write_level(key, level)?;
            if LEVEL.get(&parent) < level {
                break;
            }
            let index = Node::new(&parent).route(key);
            let used = Self::used_bytes(&*self.write_child(parent.id(), &parent, index)?);
            let limit = if used <= NEARLY_EMPTY {
                PAGE_SIZE
            } else {
                AFTER_REMOVAL
            };
            if index == 0 || !self.join(&mut parent, index - 1, limit)? {
                self.join(&mut parent, index, limit)?;
            }
            if parent.id() == self.root {
                return self.shrink_root(parent);
            }
            if Self::used_bytes(&parent) >= PAGE_SIZE / 4 {
                break;
            }
        }
        Ok(())
    }

    /// Joins the children on both sides of separator `index`, if they exist and fit in `limit`.
    fn join(&self, parent: &mut WriteGuard<'_>, index: usize, limit: usize) -> Result<bool> {
        let node = Node::new(parent);
        if index >= node.len() {
            return Ok(false);
        }
        if node.child(index) == node.child(index + 1) {
            return Err(self.pages.corrupt(parent.id(), "it has one child twice"));
        }
        let mut left = self.write_child(parent.id(), parent, index)?;
        let right = self.write_child(parent.id(), parent, index + 1)?;
        let mut joined = scratch_page();
        let fits = if LEVEL.get(&left) == 0 {
            self.start_leaf(&mut joined);
            self.leaf.join(&left, &right, limit, &mut joined)?
        } else {
            let separator = node.key(index).to_vec();
            Node::new(&left).join(Some(&separator), Node::new(&right), limit, &mut joined)
        };
        if fits {
            left.copy_from_slice(&*joined);
            NodeMut(parent).remove(index);
            self.pages.free(right);
        }
        Ok(fits)
    }

    fn shrink_root(&self, mut root: WriteGuard<'_>) -> Result<()> {
        while LEVEL.get(&root) > 0 && Node::new(&root).len() == 0 {
            let child = self.write_child(self.root, &root, 0)?;
            root.copy_from_slice(&*child);
            self.pages.free(child);
        }
        Ok(())
    }

    /// Joins whatever fits among a few leaves from `from` on, and returns where to go on.
    pub(crate) fn repack(&self, from: &[u8]) -> Result<Option<Vec<u8>>> {
        const STEPS: usize = 16;
        let mut from = from.to_vec();
        for _ in 0..STEPS {
            let mut joined = false;
            for level in 1.. {
                let mut parent = self.write_level(&from, level)?;
                if LEVEL.get(&parent) < level {
                    break;
                }
                let index = Node::new(&parent).route(&from);
                let is_last = index == Node::new(&parent).len();
                joined = self.join(&mut parent, index, PAGE_SIZE)?;
                if parent.id() == self.root {
                    self.shrink_root(parent)?;
                    break;
                }
                // A node's turn comes when the last of its children has had its own.
                if joined || !is_last {
                    break;
                }
            }
            if !joined {
                match self.leaf_end(&from)? {
                    Some(next) => from = next,
                    None => return Ok(None),
                }
            }
        }
        Ok(Some(from))
    }
}
