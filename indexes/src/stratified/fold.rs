//! Folds small blocks into the blocks that enclose them, removes levels, and joins sparse pages.

use super::Stratified;
use super::block::{Address, Block};
use super::leaf::{self, Leaf, Target, size_bytes, used_bytes};
use super::prefix::{Bits, Prefix};
use super::reshape::{Reshaper, UpperCopy};
use super::upper::{self, Upper};
use crate::bits::Depth;
use crate::interface::{Direction, KeyRange, Progress};
use nought_pagecache::{PAGE_SIZE, Page, PageId, Result};

/// The pages that one call of `repack` looks at.
const REPACK_PAGES: usize = 32;

/// A block above level 0 is folded when this percentage of its entries would still fit.
const SMALL_UPPER: usize = 300;
/// A fold leaves room for this percentage of a block's entries, so that no split soon undoes it.
const FOLDED_UPPER: usize = 130;
const FOLDED_LEAF: usize = 115;

fn is_small(page: &Page, leaf: Leaf<'_>) -> bool {
    leaf.prefix().length > 0 && (leaf.len() <= 1 || used_bytes(page) < PAGE_SIZE / 4)
}

/// Whether to try a fold after a removal. A try stops all other threads and may fail, so it is not
/// made every time.
pub(super) fn is_worth_folding(page: &Page, slot: usize) -> bool {
    let leaf = Leaf::at(page, slot);
    is_small(page, leaf) && (leaf.len() < 4 || leaf.len().is_multiple_of(32))
}

impl Reshaper<'_> {
    /// Folds the block of `key`, and then those around it, while they are small.
    pub(super) fn fold_around(&mut self, mut key: Bits<'_>) -> Result<()> {
        loop {
            let (page, address) = self.index.leaf_for(&self.root, key)?;
            let leaf = Leaf::at(&page, address.slot);
            let prefix = is_small(&page, leaf).then(|| leaf.prefix().to_prefix());
            drop(page);
            match prefix {
                Some(prefix) if self.fold_upwards(&prefix)? => {
                    key = key.first(prefix.bits().length - 1);
                }
                _ => return Ok(()),
            }
        }
    }

    /// Folds a block of level 0, if there is room, and the blocks above that this leaves small.
    fn fold_upwards(&mut self, prefix: &Prefix) -> Result<bool> {
        let Some(mut above) = self.fold(0, prefix.bits())? else {
            return Ok(false);
        };
        while above.block.prefix.bits().length > 0
            && self.would_fit(&above.block, SMALL_UPPER, upper::fits)
            && let Some(next) = self.fold(above.level, above.block.prefix.bits())?
        {
            above = next;
        }
        while self.top_level() > 1 && Upper(&self.root).len() == 1 {
            let mut top = self.copy_upper(self.top_level() - 1, Bits::EMPTY)?;
            let old = std::mem::replace(&mut top.id, self.index.root);
            self.store_upper(&top)?;
            self.index.pages.free_unread(old)?;
        }
        Ok(true)
    }

    /// Whether a block would be allowed with this percentage of its entries.
    fn would_fit<T>(
        &self,
        block: &Block<T>,
        percent: usize,
        fits: fn(Depth, usize) -> bool,
    ) -> bool {
        let count = block.entries.len() * percent / 100;
        count <= self.index.max_entries && fits(block.deepest(), count)
    }

    /// The reverse of a split: ends the blocks that have `prefix` from level `lowest` up, if all have
    /// room. Returns the block that pointed at the highest.
    fn fold(&mut self, lowest: usize, prefix: Bits<'_>) -> Result<Option<UpperCopy>> {
        let mut leaves = None;
        if lowest == 0 {
            leaves = self.merge_leaf(prefix)?;
            if leaves.is_none() {
                return Ok(None);
            }
        }
        let mut merged = Vec::new();
        let mut copy = self.copy_upper(lowest.max(1), prefix)?;
        while copy.block.prefix.bits().length == prefix.length {
            if copy.level > lowest {
                copy.block.prune(0..1);
            }
            let mut enclosing = self.copy_upper(copy.level, prefix.shortened())?;
            if !copy.block.entries.is_empty() {
                let gap = self.place(&enclosing, prefix)?.gap;
                enclosing.block.graft(gap, copy.block.entries);
                if !self.would_fit(&enclosing.block, FOLDED_UPPER, upper::fits) {
                    return Ok(None);
                }
            }
            merged.push((enclosing, copy.id));
            copy = self.copy_upper(copy.level + 1, prefix)?;
        }
        let position = self.place(&copy, prefix)?.extensions.start;
        let own = copy
            .block
            .entries
            .get(position)
            .map(|entry| entry.target.length);
        self.require(own == Some(prefix.length) && copy.level > lowest, copy.id)?;
        copy.block.prune(position..position + 1);

        self.store_upper(&copy)?;
        for (enclosing, ended) in merged {
            self.store_upper(&enclosing)?;
            self.index.pages.free_unread(ended)?;
        }
        if let Some((enclosing, block, ended)) = leaves {
            self.store_leaf(enclosing, &block)?;
            self.free_leaf(ended)?;
        }
        Ok(Some(copy))
    }

    /// The block around the one with `prefix`, that block with the other in place of its link, and
    /// the other's address. There is always room for one entry or none.
    fn merge_leaf(&self, prefix: Bits<'_>) -> Result<Option<(Address, Block<Target>, Address)>> {
        let index = self.index;
        let (page, ended) = index.leaf_for(&self.root, prefix)?;
        let entries = Leaf::at(&page, ended.slot).to_block().entries;
        drop(page);
        let (page, enclosing) = index.leaf_for(&self.root, prefix.shortened())?;
        let leaf = Leaf::at(&page, enclosing.slot);
        let (link, count) = (index.link_in(leaf, prefix, ended)?, entries.len());
        let mut block = leaf.to_block();
        if count == 0 {
            block.prune(link..link + 1);
        } else {
            block.exchange(link..link + 1, entries);
        }
        let size = size_bytes(leaf.prefix().length, block.entries.len());
        let has_room = used_bytes(&page) - leaf.size_bytes() + size <= PAGE_SIZE * 7 / 8
            && self.would_fit(&block, FOLDED_LEAF, leaf::fits);
        Ok((count <= 1 || has_room).then_some((enclosing, block, ended)))
    }

    /// Folds the blocks of a sparse page, or moves them to `open`. Says whether any are left.
    fn drain(&mut self, id: PageId, open: Option<PageId>) -> Result<bool> {
        let page = self.index.read(id)?;
        if used_bytes(&page) > PAGE_SIZE * 3 / 4 {
            return Ok(false);
        }
        let blocks =
            Vec::from_iter(Leaf::all(&page).map(|(slot, leaf)| (slot, leaf.prefix().to_prefix())));
        drop(page);
        let mut any_left = false;
        for (slot, prefix) in blocks {
            let mut is_gone = prefix.bits().length > 0 && self.fold_upwards(&prefix)?;
            if let (false, Some(open)) = (is_gone, open) {
                is_gone = self.relocate(Address { page: id, slot }, open)?;
            }
            any_left |= !is_gone;
        }
        Ok(any_left)
    }
}

impl Stratified {
    pub(super) fn repack_from(&self, from: &[u8]) -> Result<Option<Vec<u8>>> {
        let (mut ids, mut has_advanced, mut next) = (Vec::new(), false, None);
        let range = KeyRange {
            start: from,
            end: None,
        };
        self.walk(range, Direction::Forward, usize::MAX, &mut |id, rows| {
            if let Some(&row) = rows.first() {
                if has_advanced && ids.len() >= REPACK_PAGES {
                    let key = self.keys.key(row)?;
                    if *key <= *from {
                        return Err(self.keys.misfiled(row));
                    }
                    next = Some(key);
                    return Ok(Progress::Paused);
                }
                has_advanced = true;
            }
            if !ids.contains(&id) {
                ids.push(id);
            }
            Ok(Progress::Finished)
        })?;
        let mut open = None;
        for id in ids {
            if self.reshape(|reshaper| reshaper.drain(id, open))? {
                open = Some(id);
            }
        }
        Ok(next)
    }
}
