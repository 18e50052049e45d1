//! Checks and measures the whole index.

use super::block::{Address, Block, Entry};
use super::leaf::{self, Leaf, Target, used_bytes};
use super::prefix::Prefix;
use super::upper::{self, Out, Upper};
use super::{LEAF_PAGE, Stratified};
use crate::interface::{RowId, Shape};
use nought_pagecache::{Access, Page, PageId, Result};

struct Checker<'a> {
    index: &'a Stratified,
    root: &'a Page,
    keys: u64,
    pages: u64,
    /// The blocks of level 0 that the level above points at, that links do, and that pages hold.
    leaves: u64,
    links: u64,
    slots: u64,
}

fn rows(leaf: Leaf<'_>) -> impl Iterator<Item = RowId> {
    leaf.entries().filter_map(|entry| match entry.target {
        Target::Row(row) => Some(row),
        Target::Link(_) => None,
    })
}

impl Checker<'_> {
    fn require(&self, holds: bool, page: PageId) -> Result<()> {
        holds.then_some(()).ok_or_else(|| self.index.mismatch(page))
    }

    fn check_upper(&mut self, id: PageId, level: usize, block: &Block<Out>) -> Result<()> {
        let index = self.index;
        self.pages += 1;
        self.require(upper::fits(block.deepest(), block.entries.len()), id)?;
        let mut previous: Option<(Prefix, Entry<Out>)> = None;
        for &entry in &block.entries {
            let address = entry.target.address;
            let prefix = index.prefix_of(level - 1, address)?;
            let bits = prefix.bits();
            let is_in_order = match &previous {
                None => prefix == block.prefix,
                Some((before, entry)) => {
                    let shared = bits.shared(before.bits());
                    let is_after = shared == before.bits().length || bits.bit(shared + 1);
                    is_after && shared < bits.length && entry.depth == shared + 1
                }
            };
            self.require(
                is_in_order && entry.target == Out::entry(bits, address).target,
                id,
            )?;
            self.require(index.upper_for(self.root, level, bits)?.id == id, id)?;
            if level == 1 {
                self.check_leaf(address)?;
            } else {
                let below = Upper(&*index.read_block(level - 1, address)?).to_block();
                self.check_upper(address.page, level - 1, &below)?;
            }
            previous = Some((prefix, entry));
        }
        Ok(())
    }

    fn check_leaf(&mut self, address: Address) -> Result<()> {
        let index = self.index;
        // A copy, since the block's links may lead to its own page.
        let page = Box::new(*index.read_block(0, address)?);
        let leaf = Leaf::at(&page, address.slot);
        self.leaves += 1;
        if Leaf::all(&page).all(|(slot, _)| slot >= address.slot) {
            self.pages += 1;
            self.slots += Leaf::all(&page).count() as u64;
        }
        self.require(leaf::fits(leaf.deepest(), leaf.len()), address.page)?;
        if leaf.prefix().length > 0 {
            let (page, enclosing) = index.leaf_for(self.root, leaf.prefix().shortened())?;
            index.link_in(Leaf::at(&page, enclosing.slot), leaf.prefix(), address)?;
        }
        let rows = Vec::from_iter(rows(leaf));
        self.keys += rows.len() as u64;
        self.links += (leaf.len() - rows.len()) as u64;
        let mut groups = rows.chunks(32);
        let mut previous: Option<Prefix> = None;
        for (position, entry) in leaf.entries().enumerate() {
            if position.is_multiple_of(32) {
                index.keys.heap.prefetch(groups.next().unwrap_or_default());
            }
            let string = index.string_of(entry.target)?;
            let bits = string.bits();
            let is_in_order = previous.is_none_or(|before| {
                let depth = leaf.entry(position - 1).depth;
                bits.difference(before.bits()) == Some(depth) && bits.bit(depth)
            });
            let is_found = bits.extends(leaf.prefix()) && leaf.find(bits) == Some(position);
            self.require(is_in_order && is_found, address.page)?;
            previous = Some(string);
        }
        Ok(())
    }
}

impl Stratified {
    pub(super) fn check_all(&self) -> Result<u64> {
        let root = self.read_root()?;
        let mut checker = Checker {
            index: self,
            root: &root,
            keys: 0,
            pages: 0,
            leaves: 0,
            links: 0,
            slots: 0,
        };
        checker.check_upper(self.root, Upper(&root).level(), &Upper(&root).to_block())?;
        checker.require(checker.links + 1 == checker.leaves, self.root)?;
        if checker.slots != checker.leaves || checker.pages != self.pages.count() {
            let reason = "the index owns blocks that it does not reach";
            return Err(self.pages.corrupt(self.root, reason));
        }
        Ok(checker.keys)
    }

    pub(super) fn measure(&self) -> Result<Shape> {
        let mut shape = Shape::default();
        let mut ids = self.pages.ids().filter(|&id| id != self.root);
        loop {
            // Latched anew for each page, so that a split waits for one page and not for all.
            let root = self.read_root()?;
            let Some(id) = ids.next() else {
                shape.height = Upper(&root).level() as u32 + 1;
                return Ok(shape);
            };
            let page = self.pages.read(id, Access::Scan)?;
            if LEAF_PAGE.matches(&page) {
                shape.leaves += 1;
                shape.used_bytes += used_bytes(&page) as u64;
                shape.keys += Leaf::all(&page).flat_map(|(_, leaf)| rows(leaf)).count() as u64;
            }
        }
    }
}
