//! Builds a tree bottom-up from full leaves.

use super::{Leaf, Tree};
use crate::page::layout::scratch_page;
use crate::rows::overflow::Stored;
use crate::tree::node::{Node, NodeMut};
use nought_pagecache::{Page, Result};

/// The last node of a level, and the separator before it.
struct Open {
    page: Box<Page>,
    separator: Vec<u8>,
}

pub(crate) struct Builder<'a, L> {
    tree: &'a Tree<L>,
    levels: Vec<Open>,
}

impl<'a, L: Leaf> Builder<'a, L> {
    /// Starts to fill an empty tree.
    pub(crate) fn new(tree: &'a Tree<L>) -> Self {
        let mut page = scratch_page();
        tree.start_leaf(&mut page);
        let levels = vec![Open {
            page,
            separator: Vec::new(),
        }];
        Self { tree, levels }
    }

    /// The leaf being filled.
    pub(crate) fn leaf(&mut self) -> &mut Page {
        &mut self.levels[0].page
    }

    /// Starts a new leaf for the keys from `separator` on.
    pub(crate) fn next_leaf(&mut self, separator: Vec<u8>) -> Result<()> {
        self.close(0)?;
        self.levels[0].separator = separator;
        self.tree.start_leaf(&mut self.levels[0].page);
        Ok(())
    }

    /// Stores the open node of `level`, and enters it in the level above.
    fn close(&mut self, level: usize) -> Result<()> {
        let id = self.tree.store(&self.levels[level].page)?;
        let separator = std::mem::take(&mut self.levels[level].separator);
        match self.levels.get_mut(level + 1) {
            Some(Open { page, .. }) if Node::new(page).has_room(&separator, size_of_val(&id)) => {
                let end = Node::new(page).len();
                NodeMut(page).insert(end, &separator, Stored::inline(&id.0.to_le_bytes()));
                return Ok(());
            }
            Some(_) => self.close(level + 1)?,
            None => self.levels.push(Open {
                page: scratch_page(),
                separator: Vec::new(),
            }),
        }
        let parent = &mut self.levels[level + 1];
        parent.separator = separator;
        self.tree
            .start_inner(&mut parent.page, level + 1, &[], id)
            .finish();
        Ok(())
    }

    pub(crate) fn finish(mut self) -> Result<()> {
        let mut level = 0;
        while level + 1 < self.levels.len() {
            self.close(level)?;
            level += 1;
        }
        let mut root = self.tree.pages.write(self.tree.root)?;
        root.copy_from_slice(&*self.levels[level].page);
        Ok(())
    }
}
