//! Finds the block of a key on any level, and the key's place in a block of level 0.

use super::block::{Address, Gap, sharing};
use super::leaf::{Leaf, Target, depth_in};
use super::prefix::{Bits, Prefix};
use super::upper::Upper;
use super::{LEAF_PAGE, Stratified, UPPER_PAGE};
use crate::bits::{Depth, KeyBits};
use crate::interface::RowId;
use nought_pagecache::{Access, Error, Page, PageId, ReadGuard, Result};
use std::ops::Deref;
use std::sync::atomic::Ordering::Relaxed;

/// A block above level 0. The root page is latched already, so it is only borrowed.
pub(super) struct Held<'a> {
    pub(super) id: PageId,
    root: &'a Page,
    guard: Option<ReadGuard<'a>>,
}

impl Held<'_> {
    #[inline]
    pub(super) fn view(&self) -> Upper<'_> {
        Upper(self.guard.as_deref().unwrap_or(self.root))
    }
}

/// A key whose place is sought, and what is known of it.
pub(super) struct Seek<'a> {
    pub(super) key: &'a KeyBits,
    /// A link, and where the key differs from its prefix. It holds while the root page is latched.
    pub(super) link: Option<(Address, Depth)>,
    /// If the key is above all others, where it differs from the largest.
    pub(super) above_all: Option<Depth>,
}

impl<'a> Seek<'a> {
    pub(super) fn new(key: &'a KeyBits) -> Self {
        Self {
            key,
            link: None,
            above_all: None,
        }
    }
}

/// Where a key is in its block.
pub(super) enum Spot {
    Present(usize, RowId),
    Absent(Gap),
    /// The search ends at a link. The caller lets go of the page, [reads](Stratified::read_link_prefix) the
    /// link's prefix, and tries again.
    Unknown(Address),
}

impl Stratified {
    #[cold]
    pub(super) fn mismatch(&self, page: PageId) -> Error {
        self.pages
            .corrupt(page, "a block does not match its place in the index")
    }

    #[inline]
    pub(super) fn read(&self, id: PageId) -> Result<ReadGuard<'_>> {
        self.pages.read(id, Access::Point)
    }

    /// Checks the root page, which the caller has just latched.
    #[inline]
    pub(super) fn as_root<G: Deref<Target = Page>>(&self, page: G) -> Result<G> {
        if self.is_torn.load(Relaxed) {
            Err(self
                .pages
                .corrupt(self.root, "an earlier error left the index half changed"))
        } else if UPPER_PAGE.matches(&page) && Upper(&page).prefix().length == 0 {
            Ok(page)
        } else {
            Err(self.mismatch(self.root))
        }
    }

    #[inline]
    pub(super) fn read_root(&self) -> Result<ReadGuard<'_>> {
        self.as_root(self.read(self.root)?)
    }

    /// Latches the page of a block below the root, and checks that the block is there.
    #[inline]
    pub(super) fn latch<G: Deref<Target = Page>>(
        &self,
        level: usize,
        address: Address,
        latch: impl FnOnce(PageId) -> Result<G>,
    ) -> Result<G> {
        if address.page != self.root {
            let page = latch(address.page)?;
            let is_there = if level == 0 {
                LEAF_PAGE.matches(&page) && Leaf::get(&page, address.slot).is_some()
            } else {
                UPPER_PAGE.matches(&page) && Upper(&page).level() == level
            };
            if is_there {
                return Ok(page);
            }
        }
        Err(self.mismatch(address.page))
    }

    #[inline]
    pub(super) fn read_block(&self, level: usize, address: Address) -> Result<ReadGuard<'_>> {
        self.latch(level, address, |id| self.read(id))
    }

    pub(super) fn prefix_of(&self, level: usize, address: Address) -> Result<Prefix> {
        Ok(prefix_in(&*self.read_block(level, address)?, level, address).to_prefix())
    }

    /// What an entry of level 0 stands for: the key of a row, or the prefix of a link.
    pub(super) fn string_of(&self, target: Target) -> Result<Prefix> {
        match target {
            Target::Row(row) => Ok(Bits::of(&self.keys.bits(row)?).to_prefix()),
            Target::Link(link) => self.prefix_of(0, link),
        }
    }

    /// The paper's Search_Sparse_Block: from the block of `key` on one level to that on the next.
    #[inline]
    pub(super) fn step<G: Deref<Target = Page>>(
        &self,
        above: &Held<'_>,
        mut key: Bits<'_>,
        latch: impl Fn(PageId) -> Result<G>,
    ) -> Result<(G, Address)> {
        let upper = above.view();
        let (level, mut position) = (upper.level() - 1, upper.find(key));
        for _guess_and_correction in 0..2 {
            position = upper.climb(position, key);
            let out = upper.out(position);
            if out.address.page == above.id {
                break;
            }
            // The lines after the first, where a block's prefix and directory usually are.
            self.pages.prefetch(out.address.page, 64);
            self.pages.prefetch(out.address.page, 128);
            let page = self.latch(level, out.address, &latch)?;
            let prefix = prefix_in(&page, level, out.address);
            key = key.first(key.shared(prefix));
            if key.length == prefix.length && prefix.length == out.length {
                return Ok((page, out.address));
            }
        }
        Err(self.mismatch(above.id))
    }

    /// The block of `key` on a level above 0.
    #[inline]
    pub(super) fn upper_for<'a>(
        &'a self,
        root: &'a Page,
        level: usize,
        key: Bits<'_>,
    ) -> Result<Held<'a>> {
        let mut held = Held {
            id: self.root,
            root,
            guard: None,
        };
        while held.view().level() > level {
            let (guard, address) = self.step(&held, key, |id| self.read(id))?;
            (held.id, held.guard) = (address.page, Some(guard));
        }
        Ok(held)
    }

    /// The block of `key` on level 0.
    #[inline]
    pub(super) fn leaf_for(&self, root: &Page, key: Bits<'_>) -> Result<(ReadGuard<'_>, Address)> {
        self.step(&self.upper_for(root, 1, key)?, key, |id| self.read(id))
    }

    /// The position in `leaf` of the link to the block that has this prefix and address.
    pub(super) fn link_in(&self, leaf: Leaf<'_>, prefix: Bits<'_>, link: Address) -> Result<usize> {
        leaf.find(prefix)
            .filter(|&position| leaf.entry(position).target == Target::Link(link))
            .ok_or_else(|| self.mismatch(link.page))
    }

    /// Finds a key in its block, which is in page `id`.
    #[inline]
    pub(super) fn locate(&self, id: PageId, leaf: Leaf<'_>, seek: &Seek<'_>) -> Result<Spot> {
        if let Some(depth) = seek.above_all.filter(|_| leaf.len() > 0) {
            return Ok(Spot::Absent(Gap::beside(0..leaf.len(), depth, true)));
        }
        let Some(position) = leaf.find(Bits::of(seek.key)) else {
            return Ok(Spot::Absent(Gap::beside(0..0, 0, false)));
        };
        let depth = match (leaf.entry(position).target, seek.link) {
            (Target::Link(link), Some((known, depth))) if link == known => depth,
            (Target::Link(link), _) => return Ok(Spot::Unknown(link)),
            (Target::Row(row), _) => match seek.key.first_difference(&self.keys.bits(row)?) {
                Some(depth) => depth,
                None => return Ok(Spot::Present(position, row)),
            },
        };
        if depth <= leaf.prefix().length {
            return Err(self.mismatch(id));
        }
        let entries = leaf.raw_entries();
        let subtrie = sharing(position, depth, |at| depth_in(&entries[at]));
        Ok(Spot::Absent(Gap::beside(
            subtrie,
            depth,
            seek.key.bit(depth),
        )))
    }

    /// Compares a key with the prefix of a link in its block.
    pub(super) fn read_link_prefix(&self, seek: &mut Seek<'_>, link: Address) -> Result<()> {
        let page = self.read_block(0, link)?;
        let depth = Bits::of(seek.key).difference(Leaf::at(&page, link.slot).prefix());
        seek.link = Some((link, depth.ok_or_else(|| self.mismatch(link.page))?));
        Ok(())
    }
}

#[inline]
fn prefix_in(page: &Page, level: usize, address: Address) -> Bits<'_> {
    if level == 0 {
        Leaf::at(page, address.slot).prefix()
    } else {
        Upper(page).prefix()
    }
}
