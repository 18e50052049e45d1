//! Inserts, replaces and removes one key.

use super::Stratified;
use super::block::{Address, Gap};
use super::fold::is_worth_folding;
use super::leaf::{Leaf, Target};
use super::leaf_edit::{LeafMut, has_room};
use super::prefix::Bits;
use super::reshape::Reshaper;
use super::route::{Seek, Spot};
use crate::interface::RowId;
use nought_pagecache::{Page, Result};

/// A few splits on each level make room for any key, unless pages contradict each other.
const MAX_SPLITS: usize = 400;

enum Outcome {
    Done,
    /// The key is removed, and its block may have to go.
    Sparse,
    /// The row is yet to be put in this gap.
    Full(Address, Gap, RowId),
}

impl Stratified {
    pub(super) fn change(
        &self,
        mut seek: Seek<'_>,
        decide: &mut dyn FnMut(Option<RowId>) -> Result<Option<RowId>>,
    ) -> Result<()> {
        let outcome = self.try_change(&*self.read_root()?, &mut seek, decide)?;
        match outcome {
            Outcome::Done => Ok(()),
            Outcome::Sparse => self.reshape(|reshaper| reshaper.fold_around(Bits::of(seek.key))),
            Outcome::Full(_, _, row) => {
                self.reshape(|reshaper| self.split_and_insert(reshaper, seek, row))
            }
        }
    }

    #[cold]
    fn split_and_insert(
        &self,
        reshaper: &mut Reshaper<'_>,
        mut seek: Seek<'_>,
        row: RowId,
    ) -> Result<()> {
        for _ in 0..MAX_SPLITS {
            seek.link = None;
            match self.try_change(&reshaper.root, &mut seek, &mut |_| Ok(Some(row)))? {
                Outcome::Full(address, gap, _) => reshaper.make_room(address, gap)?,
                _ => return Ok(()),
            }
        }
        Err(self.mismatch(self.root))
    }

    /// Calls `decide` once, and does what can be done within the key's block.
    fn try_change(
        &self,
        root: &Page,
        seek: &mut Seek<'_>,
        decide: &mut dyn FnMut(Option<RowId>) -> Result<Option<RowId>>,
    ) -> Result<Outcome> {
        let key = Bits::of(seek.key);
        loop {
            let (mut page, address) = self.step(&self.upper_for(root, 1, key)?, key, |id| {
                self.pages.write(id)
            })?;
            let (slot, leaf) = (address.slot, Leaf::at(&page, address.slot));
            match self.locate(address.page, leaf, seek)? {
                Spot::Unknown(link) => {
                    drop(page);
                    self.read_link_prefix(seek, link)?;
                    continue;
                }
                Spot::Absent(gap) => {
                    if let Some(row) = decide(None)? {
                        if leaf.len() >= self.max_entries || !has_room(&page, leaf, gap.depth) {
                            return Ok(Outcome::Full(address, gap, row));
                        }
                        LeafMut::at(&mut page, slot).insert(gap, Target::Row(row));
                    }
                }
                Spot::Present(position, old) => match decide(Some(old))? {
                    Some(row) if row == old => {}
                    Some(row) => {
                        LeafMut::at(&mut page, slot).set_target(position, Target::Row(row))
                    }
                    None => {
                        LeafMut::at(&mut page, slot).remove(position);
                        if is_worth_folding(&page, slot) {
                            return Ok(Outcome::Sparse);
                        }
                    }
                },
            }
            return Ok(Outcome::Done);
        }
    }
}
