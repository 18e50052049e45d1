//! What splits and folds have in common: with the index to themselves, they copy blocks out of their
//! pages, change them, and store them again.

use super::block::{Address, Block, Gap, SLOTS};
use super::leaf::{Leaf, Target};
use super::leaf_edit::{LeafMut, clear};
use super::prefix::Bits;
use super::upper::{self, Out, Upper};
use super::{LEAF_PAGE, Stratified, UPPER_PAGE};
use nought_pagecache::{PageId, Result, WriteGuard};
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

/// Holds the root page for writing.
pub(super) struct Reshaper<'a> {
    pub(super) index: &'a Stratified,
    pub(super) root: WriteGuard<'a>,
}

/// A copy of a block above level 0.
pub(super) struct UpperCopy {
    pub(super) id: PageId,
    pub(super) level: usize,
    pub(super) block: Block<Out>,
}

/// Where a prefix is, or belongs, in a block above level 0.
pub(super) struct Place {
    /// The entries that begin with it.
    pub(super) extensions: Range<usize>,
    /// Where an entry for it goes.
    pub(super) gap: Gap,
}

impl Stratified {
    /// Runs `work` with the index to itself.
    pub(super) fn reshape<R>(
        &self,
        work: impl FnOnce(&mut Reshaper<'_>) -> Result<R>,
    ) -> Result<R> {
        let root = self.as_root(self.pages.write(self.root)?)?;
        let mut reshaper = Reshaper { index: self, root };
        let result = work(&mut reshaper)?;
        self.is_torn.store(false, Relaxed);
        Ok(result)
    }

    pub(super) fn new_leaf_page(&self) -> Result<PageId> {
        let mut page = self.pages.allocate()?;
        LEAF_PAGE.stamp(&mut page, self.compression);
        clear(&mut page);
        Ok(page.id())
    }

    pub(super) fn new_upper(&self, level: usize, block: &Block<Out>) -> Result<PageId> {
        let mut page = self.pages.allocate()?;
        if !upper::store(&mut page, level, block) {
            self.pages.free(page);
            return Err(self.mismatch(self.root));
        }
        UPPER_PAGE.stamp(&mut page, self.compression);
        Ok(page.id())
    }

    /// Puts a block in a page of level 0, if that has room.
    pub(super) fn add_leaf(&self, id: PageId, block: &Block<Target>) -> Result<Option<Address>> {
        let mut page = self.pages.write(id)?;
        if !LEAF_PAGE.matches(&page) {
            return Err(self.mismatch(id));
        }
        let vacant = (0..SLOTS).find(|&slot| Leaf::get(&page, slot).is_none());
        let stored = vacant.filter(|&slot| LeafMut::at(&mut page, slot).store(block));
        Ok(stored.map(|slot| Address { page: id, slot }))
    }
}

impl<'a> Reshaper<'a> {
    pub(super) fn top_level(&self) -> usize {
        Upper(&self.root).level()
    }

    pub(super) fn copy_upper(&self, level: usize, key: Bits<'_>) -> Result<UpperCopy> {
        let held = self.index.upper_for(&self.root, level, key)?;
        Ok(UpperCopy {
            id: held.id,
            level: held.view().level(),
            block: held.view().to_block(),
        })
    }

    pub(super) fn store_upper(&mut self, copy: &UpperCopy) -> Result<()> {
        let is_stored = if copy.id == self.index.root {
            upper::store(&mut self.root, copy.level, &copy.block)
        } else {
            upper::store(
                &mut *self.index.pages.write(copy.id)?,
                copy.level,
                &copy.block,
            )
        };
        self.index.is_torn.store(true, Relaxed);
        self.require(is_stored, copy.id)
    }

    pub(super) fn require(&self, holds: bool, page: PageId) -> Result<()> {
        holds.then_some(()).ok_or_else(|| self.index.mismatch(page))
    }

    fn write_leaf(&self, address: Address) -> Result<WriteGuard<'a>> {
        let index = self.index;
        let page = index.latch(0, address, |id| index.pages.write(id))?;
        index.is_torn.store(true, Relaxed);
        Ok(page)
    }

    pub(super) fn store_leaf(&self, address: Address, block: &Block<Target>) -> Result<()> {
        let is_stored = LeafMut::at(&mut *self.write_leaf(address)?, address.slot).store(block);
        self.require(is_stored, address.page)
    }

    /// Removes a block that nothing points at, and its page if it was the last one there.
    pub(super) fn free_leaf(&self, address: Address) -> Result<()> {
        let mut page = self.write_leaf(address)?;
        LeafMut::at(&mut page, address.slot).vacate();
        if Leaf::all(&page).next().is_none() {
            self.index.pages.free(page);
        }
        Ok(())
    }

    /// Finds a prefix that leads to `copy`, at the cost of reading one block below it.
    pub(super) fn place(&self, copy: &UpperCopy, prefix: Bits<'_>) -> Result<Place> {
        let (index, block) = (self.index, &copy.block);
        let held = index.upper_for(&self.root, copy.level, block.prefix.bits())?;
        self.require(held.id == copy.id, copy.id)?;
        let position = held.view().find(prefix);
        drop(held);
        let nearest = index.prefix_of(copy.level - 1, block.entries[position].target.address)?;
        let shared = prefix.shared(nearest.bits());
        let place = if shared == prefix.length {
            let extensions = block.sharing(position, shared);
            let gap = Gap::beside(extensions.clone(), shared + 1, false);
            Place { extensions, gap }
        } else {
            let follows = shared == nearest.bits().length || prefix.bit(shared + 1);
            let gap = Gap::beside(block.sharing(position, shared + 1), shared + 1, follows);
            let extensions = gap.position..gap.position;
            Place { extensions, gap }
        };
        // The first entry is the block's own prefix, which this one extends.
        self.require(place.gap.position > 0, copy.id)?;
        Ok(place)
    }

    /// The block on the level above that points at a block, and the position of that pointer.
    pub(super) fn holder(
        &self,
        level: usize,
        prefix: Bits<'_>,
        address: Address,
    ) -> Result<(UpperCopy, usize)> {
        let above = self.copy_upper(level + 1, prefix)?;
        let mut entries = above.block.entries.iter();
        let position = entries.position(|entry| entry.target.address == address);
        Ok((
            above,
            position.ok_or_else(|| self.index.mismatch(address.page))?,
        ))
    }

    /// Moves a block of level 0 to another page, if that has room.
    pub(super) fn relocate(&mut self, from: Address, to: PageId) -> Result<bool> {
        let index = self.index;
        let block = Leaf::at(&*index.read_block(0, from)?, from.slot).to_block();
        let prefix = block.prefix.bits();
        let (mut above, position) = self.holder(0, prefix, from)?;
        let Some(to) = index.add_leaf(to, &block)? else {
            return Ok(false);
        };
        if prefix.length > 0 {
            let enclosing = index.leaf_for(&self.root, prefix.shortened())?.1;
            let mut page = self.write_leaf(enclosing)?;
            let link = index.link_in(Leaf::at(&page, enclosing.slot), prefix, from)?;
            LeafMut::at(&mut page, enclosing.slot).set_target(link, Target::Link(to));
        }
        above.block.entries[position].target.address = to;
        self.store_upper(&above)?;
        self.free_leaf(from)?;
        Ok(true)
    }
}
