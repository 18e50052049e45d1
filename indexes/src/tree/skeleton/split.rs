//! Splits. Each is prepared outside the tree, so one that fails changes nothing.

use super::{Leaf, Tree};
use crate::page::layout::scratch_page;
use crate::rows::overflow::Stored;
use crate::tree::cut::Cut;
use crate::tree::header::{LEVEL, MAX_LEVEL};
use crate::tree::node::{INNER_PAGE, Key, Node, NodeMut, Writer};
use nought_pagecache::{Page, PageId, Result, WriteGuard};

struct Halves {
    left: Box<Page>,
    right: Box<Page>,
    separator: Vec<u8>,
}

impl<L: Leaf> Tree<L> {
    pub(super) fn used_bytes(page: &Page) -> usize {
        match LEVEL.get(page) {
            0 => L::used_bytes(page),
            _ => Node::new(page).used_bytes(),
        }
    }

    /// Works towards room for `key` on `level`, where page `full` held `used` bytes and had none. If
    /// that is no longer so, another thread has been first and nothing is done.
    #[inline(never)]
    pub(super) fn split(&self, key: &[u8], level: usize, full: PageId, used: usize) -> Result<()> {
        let is_unchanged = |page: &WriteGuard<'_>| {
            page.id() == full && LEVEL.get(page) == level && Self::used_bytes(page) >= used
        };
        let mut parent = self.write_level(key, level + 1)?;
        if LEVEL.get(&parent) <= level {
            return if is_unchanged(&parent) {
                self.split_root(parent, key)
            } else {
                Ok(())
            };
        }
        let index = Node::new(&parent).route(key);
        let mut child = self.write_child(parent.id(), &parent, index)?;
        if !is_unchanged(&child) {
            return Ok(());
        }
        let Halves {
            left,
            right,
            separator,
        } = self.halve(&child, key)?;
        let node = Node::new(&parent);
        if node.search(&separator) != Err(index) {
            return Err(self.pages.corrupt(full, "its keys are outside its range"));
        }
        if !node.has_room(&separator, size_of::<PageId>()) {
            let (id, used) = (parent.id(), node.used_bytes());
            drop((child, parent));
            // Not by the separator: if the page is damaged, that may lead to another parent.
            return self.split(key, level + 1, id, used);
        }
        let right = self.store(&right)?.0.to_le_bytes();
        child.copy_from_slice(&*left);
        NodeMut(&mut parent).insert(index, &separator, Stored::inline(&right));
        Ok(())
    }

    fn split_root(&self, mut root: WriteGuard<'_>, key: &[u8]) -> Result<()> {
        let level = LEVEL.get(&root) + 1;
        if level > MAX_LEVEL {
            return Err(self.pages.corrupt(self.root, "the tree is impossibly high"));
        }
        let Halves {
            left,
            right,
            separator,
        } = self.halve(&root, key)?;
        let (left, right) = (self.store(&left)?, self.store(&right)?);
        let mut writer = self.start_inner(&mut root, level, &separator, left);
        writer.push(Key(&[], &separator), Stored::inline(&right.0.to_le_bytes()));
        writer.finish();
        Ok(())
    }

    pub(super) fn start_inner<'a>(
        &self,
        page: &'a mut Page,
        level: usize,
        prefix: &[u8],
        first: PageId,
    ) -> Writer<'a> {
        INNER_PAGE.stamp(page, self.compression);
        LEVEL.set(page, level);
        Writer::new(page, prefix, first)
    }

    pub(super) fn store(&self, contents: &Page) -> Result<PageId> {
        let mut page = self.pages.allocate()?;
        page.copy_from_slice(contents);
        Ok(page.id())
    }

    fn halve(&self, page: &WriteGuard<'_>, key: &[u8]) -> Result<Halves> {
        let (mut left, mut right) = (scratch_page(), scratch_page());
        if LEVEL.get(page) == 0 {
            self.start_leaf(&mut left);
            self.start_leaf(&mut right);
            let separator = self.leaf.split(page, key, &mut left, &mut right)?;
            return Ok(Halves {
                left,
                right,
                separator,
            });
        }
        let node = Node::new(page);
        let rank = node.route(key);
        let up = match Cut::choose(
            page,
            rank.checked_sub(1),
            (rank < node.len()).then_some(rank),
        ) {
            // A half of such a node is full again after one insert. Levels lean opposite ways, so
            // that no path stays full all the way up.
            _ if node.len() == 2 => [0, LEVEL.get(page) % 2, 1][rank],
            Cut::Middle => node.middle(),
            Cut::BeforeKey => rank - 1,
            Cut::AfterKey => rank,
        };
        node.copy_to(0..up, node.child(0), &mut left);
        node.copy_to(up + 1..node.len(), node.child(up + 1), &mut right);
        Ok(Halves {
            left,
            right,
            separator: node.key(up).to_vec(),
        })
    }
}
