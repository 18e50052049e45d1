//! Splits blocks, and adds levels.

use super::block::{Address, Block, Entry, Gap};
use super::cuts::{self, Remedy};
use super::leaf::{self, Leaf, Target};
use super::prefix::{Bits, Prefix};
use super::reshape::{Reshaper, UpperCopy};
use super::upper::{self, Out};
use crate::bits::Depth;
use nought_pagecache::{PageId, Result};

impl Reshaper<'_> {
    /// Takes one step towards room for `gap` in a block. The caller then seeks its key again.
    pub(super) fn make_room(&mut self, address: Address, gap: Gap) -> Result<()> {
        let page = self.index.read_block(0, address)?;
        let own = Leaf::at(&page, address.slot);
        let is_too_large = own.len() >= self.index.max_entries
            || !leaf::fits(own.deepest().max(gap.depth), own.len() + 1);
        let remedy = if is_too_large {
            Remedy::Split(address.slot)
        } else {
            cuts::remedy_for(&page)
        };
        match remedy {
            Remedy::Split(slot) => {
                let leaf = Leaf::at(&page, slot);
                let (block, last_insert) = (leaf.to_block(), leaf.last_insert());
                drop(page);
                let position = (slot == address.slot).then_some(gap.position);
                let mut prefixes = Vec::new();
                for subtrie in cuts::choose(&block, position, last_insert) {
                    let first = self.index.string_of(block.entries[subtrie.start].target)?;
                    prefixes.push(first.bits().first(block.stem(&subtrie)).to_prefix());
                }
                self.require(!prefixes.is_empty(), address.page)?;
                self.split(0, &prefixes)
            }
            Remedy::Move(slots) => {
                drop(page);
                let to = self.index.new_leaf_page()?;
                for slot in slots {
                    self.relocate(Address { slot, ..address }, to)?;
                }
                Ok(())
            }
        }
    }

    /// Gives each of `prefixes`, which lie in one block, a block of its own. If the level above has
    /// no room for them, makes some there instead.
    pub(super) fn split(&mut self, level: usize, prefixes: &[Prefix]) -> Result<()> {
        if level == self.top_level() {
            self.add_level()?;
        }
        let above = self.copy_upper(level + 1, prefixes[0].bits())?;
        let count = above.block.entries.len() + prefixes.len();
        let depths = prefixes.iter().map(|prefix| prefix.bits().length + 1);
        let deepest = depths.fold(above.block.deepest(), Depth::max);
        if count > self.index.max_entries || !upper::fits(deepest, count) {
            return self.split_upper(&above);
        }
        // The lowest of the new blocks go in one page.
        let mut page = None;
        for prefix in prefixes.iter().map(Prefix::bits) {
            let mut above = self.copy_upper(level + 1, prefix)?;
            let gap = self.place(&above, prefix)?.gap;
            let address = self.cut(level, prefix, &mut page)?;
            above.block.graft(gap, vec![Out::entry(prefix, address)]);
            self.store_upper(&above)?;
        }
        Ok(())
    }

    fn split_upper(&mut self, copy: &UpperCopy) -> Result<()> {
        let (index, block) = (self.index, &copy.block);
        let subtrie = block.middle().ok_or_else(|| index.mismatch(copy.id))?;
        let first = block.entries[subtrie.start];
        let mut prefix = index.prefix_of(copy.level - 1, first.target.address)?;
        // If the first entry is a prefix of the others, the level below is cut there already.
        if block.sharing(subtrie.start, first.target.length) != subtrie {
            prefix = prefix.bits().first(block.stem(&subtrie)).to_prefix();
        }
        self.split(copy.level, &[prefix])
    }

    /// Moves the top block out of the root page, which then points at it alone.
    fn add_level(&mut self) -> Result<()> {
        let mut top = self.copy_upper(self.top_level(), Bits::EMPTY)?;
        let moved = self.index.new_upper(top.level, &top.block)?;
        top.level += 1;
        top.block.entries = vec![Out::entry(Bits::EMPTY, Address::whole(moved))];
        self.store_upper(&top)
    }

    /// Moves all that begins with `prefix` from its block on `level` to a new one, which the caller
    /// files on the level above.
    fn cut(
        &mut self,
        level: usize,
        prefix: Bits<'_>,
        page: &mut Option<PageId>,
    ) -> Result<Address> {
        if level == 0 {
            return self.cut_leaf(prefix, page);
        }
        let mut old = self.copy_upper(level, prefix)?;
        let extensions = self.place(&old, prefix)?.extensions;
        let mut new = Block {
            prefix: prefix.to_prefix(),
            entries: old.block.prune(extensions),
        };
        let first = new.entries.first();
        if first.is_none_or(|first| first.target.length != prefix.length) {
            // Invariant 3: without a block below at this very prefix, keys would be lost.
            let mut own = Out::entry(prefix, self.cut(level - 1, prefix, page)?);
            own.depth = first.map_or(0, |_| prefix.length + 1);
            new.entries.insert(0, own);
        }
        let id = self.index.new_upper(level, &new)?;
        self.store_upper(&old)?;
        Ok(Address::whole(id))
    }

    fn cut_leaf(&self, prefix: Bits<'_>, page: &mut Option<PageId>) -> Result<Address> {
        let index = self.index;
        let (guard, from) = index.leaf_for(&self.root, prefix)?;
        let leaf = Leaf::at(&guard, from.slot);
        let position = leaf
            .find(prefix)
            .filter(|_| leaf.prefix().length < prefix.length);
        let position = position.ok_or_else(|| index.mismatch(from.page))?;
        let mut old = leaf.to_block();
        drop(guard);

        let subtrie = old.sharing(position, prefix.length);
        let link = Entry {
            depth: 0,
            target: Target::Link(from),
        };
        let new = Block {
            prefix: prefix.to_prefix(),
            entries: old.exchange(subtrie.clone(), vec![link]),
        };
        let id = match *page {
            Some(id) => id,
            None => *page.insert(index.new_leaf_page()?),
        };
        let to = index
            .add_leaf(id, &new)?
            .ok_or_else(|| index.mismatch(from.page))?;
        old.entries[subtrie.start].target = Target::Link(to);
        self.store_leaf(from, &old)?;
        Ok(to)
    }
}
