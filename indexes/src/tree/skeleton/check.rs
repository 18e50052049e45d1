//! Checks a tree that no one is changing.

use super::{Leaf, Tree};
use crate::interface::KeyRange;
use crate::tree::header::LEVEL;
use crate::tree::node::Node;
use nought_pagecache::{Access, ReadGuard, Result};

/// Checks a leaf against its range, and returns the count of other pages that it owns.
type CheckLeaf<'a> = dyn FnMut(&ReadGuard<'_>, KeyRange<'_>) -> Result<u64> + 'a;

impl<L: Leaf> Tree<L> {
    /// Checks the inner nodes, has `check_leaf` check each leaf, and sees that no page has leaked.
    pub(crate) fn check(&self, check_leaf: &mut CheckLeaf<'_>) -> Result<()> {
        let reached = self.check_node(&self.read_root()?, KeyRange::ALL, check_leaf)?;
        if reached == self.pages.count() {
            Ok(())
        } else {
            Err(self
                .pages
                .corrupt(self.root, "the tree owns pages that it does not reach"))
        }
    }

    fn check_node(
        &self,
        page: &ReadGuard<'_>,
        range: KeyRange<'_>,
        check_leaf: &mut CheckLeaf<'_>,
    ) -> Result<u64> {
        if LEVEL.get(page) == 0 {
            return Ok(1 + check_leaf(page, range)?);
        }
        let node = Node::new(page);
        let (mut reached, mut start) = (1, range.start.to_vec());
        for index in 0..=node.len() {
            let separator = (index < node.len()).then(|| node.key(index).to_vec());
            let part = KeyRange {
                start: &start,
                end: separator.as_deref().or(range.end),
            };
            if part.is_empty() {
                return Err(self
                    .pages
                    .corrupt(page.id(), "its separators are outside its range"));
            }
            let child = self.read_child(page, index, Access::Scan)?;
            reached += self.check_node(&child, part, check_leaf)?;
            start = separator.unwrap_or_default();
        }
        Ok(reached)
    }
}
