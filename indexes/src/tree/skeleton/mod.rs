//! The latch-coupled tree that the C0-tree, the CB-trie and the B+-tree share. They differ only in
//! their [`Leaf`].
//!
//! 1. The root keeps its page for life: it grows and shrinks by moving its contents.
//! 2. A thread latches a child before it lets go of the parent, so no one reaches, or waits for, a
//!    page that is being split, joined or freed.
//! 3. A change latches only its leaf for writing. If the leaf is full it lets go, splits under the
//!    parent's latch, and starts again; a full parent is split first, in the same way.
//! 4. Pages have no links to their siblings. A scan goes from leaf to leaf by descending again, with
//!    the separator that bounded the last leaf.

mod build;
mod check;
mod join;
mod scan;
mod split;

pub(crate) use build::Builder;
pub(crate) use scan::Fetch;

use super::header::{LEVEL, forget_insert};
use super::node::{INNER_PAGE, Node};
use crate::interface::Anchor;
use crate::page::layout::PageKind;
use nought_coding::Compression;
use nought_pagecache::{
    Access, PAGE_SIZE, Page, PageId, Pages, Part, ReadGuard, Result, WriteGuard,
};
use smallvec::SmallVec;

/// The part of a node that every search reads.
const FRONT: std::ops::Range<usize> = 0..192;

/// The lowest level of a tree.
pub(crate) trait Leaf {
    const KIND: PageKind;

    /// Makes an empty leaf of a page that has its tree header.
    fn clear(page: &mut Page);

    fn used_bytes(page: &Page) -> usize;

    /// Divides a leaf that has no room for `key` between two empty leaves, and returns a separator:
    /// above every key on the left, and at most the first on the right. Repeated splits must end
    /// with room for the key.
    fn split(
        &self,
        page: &WriteGuard<'_>,
        key: &[u8],
        left: &mut Page,
        right: &mut Page,
    ) -> Result<Vec<u8>>;

    /// Puts two neighbours in the empty leaf `out`, unless that takes more than `limit` bytes.
    fn join(&self, left: &Page, right: &Page, limit: usize, out: &mut Page) -> Result<bool>;
}

pub(crate) struct Tree<L> {
    pub(crate) pages: Pages,
    pub(crate) compression: Compression,
    pub(crate) leaf: L,
    root: PageId,
}

impl<L: Leaf> Tree<L> {
    pub(crate) fn open(
        pages: Pages,
        root: Option<PageId>,
        compression: Compression,
        leaf: L,
    ) -> Result<Self> {
        let mut tree = Self {
            pages,
            compression,
            leaf,
            root: root.unwrap_or(PageId::NONE),
        };
        if root.is_none() {
            let mut page = tree.pages.allocate()?;
            tree.start_leaf(&mut page);
            tree.root = page.id();
        }
        Ok(tree)
    }

    pub(crate) fn anchor(&self) -> Anchor {
        Anchor {
            owner: self.pages.owner(),
            root: self.root,
        }
    }

    /// Makes `page` an empty leaf.
    pub(crate) fn start_leaf(&self, page: &mut Page) {
        L::KIND.stamp(page, self.compression);
        LEVEL.set(page, 0);
        forget_insert(page);
        L::clear(page);
    }

    /// Checks that a page is a node of this tree on `level`.
    #[inline]
    fn expect(&self, id: PageId, page: &Page, level: usize) -> Result<()> {
        let kind = if level == 0 { L::KIND } else { INNER_PAGE };
        if kind.matches(page) && LEVEL.get(page) == level {
            Ok(())
        } else {
            Err(self
                .pages
                .corrupt(id, "it is not the node that its parent expects"))
        }
    }

    #[inline]
    fn read_root(&self) -> Result<ReadGuard<'_>> {
        let root = self.pages.read(self.root, Access::Point)?;
        self.expect(self.root, &root, LEVEL.get(&root))?;
        Ok(root)
    }

    #[inline]
    fn read_child(&self, parent: &Page, index: usize, access: Access) -> Result<ReadGuard<'_>> {
        let id = Node::new(parent).child(index);
        self.pages.prefetch_ranges(id, [FRONT]);
        let child = self.pages.read(id, access)?;
        self.expect(id, &child, LEVEL.get(parent) - 1)?;
        Ok(child)
    }

    /// Latches a child of `parent`, the page `parent_id`, for writing.
    #[inline]
    fn write_child(
        &self,
        parent_id: PageId,
        parent: &Page,
        index: usize,
    ) -> Result<WriteGuard<'_>> {
        let id = Node::new(parent).child(index);
        if id == parent_id {
            return Err(self.pages.corrupt(id, "it is its own child"));
        }
        self.pages.prefetch_ranges(id, [FRONT]);
        let child = self.pages.write(id)?;
        self.expect(id, &child, LEVEL.get(parent) - 1)?;
        Ok(child)
    }

    /// The node on `level` whose range holds `key`, or the root if that is lower.
    #[inline]
    fn read_level(&self, key: &[u8], level: usize) -> Result<ReadGuard<'_>> {
        let mut page = self.read_root()?;
        while LEVEL.get(&page) > level {
            page = self.read_child(&page, Node::new(&page).route(key), Access::Point)?;
        }
        Ok(page)
    }

    /// As [`Tree::read_level`], for writing.
    #[inline]
    fn write_level(&self, key: &[u8], level: usize) -> Result<WriteGuard<'_>> {
        loop {
            let above = self.read_level(key, level + 1)?;
            if LEVEL.get(&above) > level {
                return self.write_child(above.id(), &above, Node::new(&above).route(key));
            }
            drop(above);
            let root = self.pages.write(self.root)?;
            if LEVEL.get(&root) <= level {
                return Ok(root);
            }
        }
    }

    /// As much of the leaf whose range holds `key` as a get needs. See [`Pages::read_part`].
    #[inline(always)]
    pub(crate) fn read_leaf_part(
        &self,
        key: &[u8],
        position: impl Fn(usize) -> u32,
    ) -> Result<Part<'_>> {
        let parent = self.read_level(key, 1)?;
        if LEVEL.get(&parent) == 0 {
            return Ok(Part::Page(parent));
        }
        let node = Node::new(&parent);
        let read = |id| self.pages.read_part(id, Access::Point, position);
        self.read_part(node.child(node.route(key)), read)
    }

    /// Has `read` take the leaf `id`, or some of its image.
    #[inline(always)]
    fn read_part<'a>(
        &self,
        id: PageId,
        read: impl FnOnce(PageId) -> Result<Part<'a>>,
    ) -> Result<Part<'a>> {
        self.pages.prefetch_ranges(id, [FRONT]);
        let leaf = read(id)?;
        if let Part::Page(page) = &leaf {
            self.expect(id, page, 0)?;
        }
        Ok(leaf)
    }

    /// The leaf whose range holds `key`.
    #[inline]
    pub(crate) fn read_leaf(&self, key: &[u8]) -> Result<ReadGuard<'_>> {
        self.read_level(key, 0)
    }

    /// Calls `change` on the leaf for `key`, splitting it for as long as `change` finds no room and
    /// returns false. A leaf that `change` leaves sparse is joined to a neighbour.
    #[inline]
    pub(crate) fn change(
        &self,
        key: &[u8],
        mut change: impl FnMut(&mut WriteGuard<'_>) -> Result<bool>,
    ) -> Result<()> {
        loop {
            let mut leaf = self.write_level(key, 0)?;
            let before = L::used_bytes(&leaf);
            let done = change(&mut leaf)?;
            let (after, id) = (L::used_bytes(&leaf), leaf.id());
            drop(leaf);
            if !done {
                self.split(key, 0, id, after)?;
            } else if after < before && after < PAGE_SIZE / 4 && join::is_due(before, after) {
                return self.join_upwards(key);
            } else {
                return Ok(());
            }
        }
    }

    /// Brings in the leaves for `keys`, so that their reads overlap, and returns their ids.
    #[inline]
    pub(crate) fn prefetch(&self, keys: &[&[u8]]) -> SmallVec<[PageId; 64]> {
        let leaves = self.leaves_of(keys);
        self.pages.fetch(leaves.iter().copied());
        leaves
    }

    /// The leaves that `keys` lead to at the moment, without reading them.
    #[inline]
    pub(crate) fn leaves_of(&self, keys: &[&[u8]]) -> SmallVec<[PageId; 64]> {
        let leaf_of = |key: &&[u8]| {
            let Ok(parent) = self.read_level(key, 1) else {
                return PageId::NONE;
            };
            if LEVEL.get(&parent) == 0 {
                return self.root;
            }
            let node = Node::new(&parent);
            let leaf = node.child(node.route(key));
            self.pages.prefetch_ranges(leaf, [FRONT]);
            leaf
        };
        keys.iter().map(leaf_of).collect()
    }
}
