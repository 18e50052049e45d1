//! Walks level 0 in key order.
//!
//! A block's keys are not contiguous: those of its links come between them. The walk goes down a
//! link, and comes back by finding that link again from its prefix, since writers may have moved it
//! within its block meanwhile. So it needs no stack, and holds one page at a time.

use super::Stratified;
use super::block::Address;
use super::leaf::{Leaf, Target};
use super::prefix::{Bits, Prefix};
use super::route::{Seek, Spot};
use crate::bits::KeyBits;
use crate::interface::{Direction, KeyRange, Progress, RowId};
use nought_pagecache::{Page, PageId, ReadGuard, Result};
use smallvec::SmallVec;
use std::ops::Range;

/// Receives a run of rows, which may be empty, and the page that lists them.
pub(super) type Visit<'a> = dyn FnMut(PageId, &[RowId]) -> Result<Progress> + 'a;

/// One end of the range, and its block.
struct Bound<'a> {
    seek: Seek<'a>,
    block: Address,
}

/// How the walk comes to a block.
enum Arrival {
    /// It starts there.
    First,
    /// Through a link in the block with this prefix.
    Down(Prefix),
    /// Back from the block with this prefix and address.
    Up(Prefix, Address),
}

struct Walk<'a> {
    index: &'a Stratified,
    is_forward: bool,
    /// The bound at which the walk starts, and that at which it stops.
    bounds: [Option<Bound<'a>>; 2],
    block: Address,
    arrival: Arrival,
    /// The prefix of the block that the walk last came back from.
    passed: Option<Prefix>,
}

impl<'a> Walk<'a> {
    /// Latches the block, and returns the positions in it that are still to be passed.
    fn enter(&mut self) -> Result<(ReadGuard<'a>, Range<usize>)> {
        let (index, block) = (self.index, self.block);
        'again: loop {
            let page = index.read_block(0, block)?;
            let leaf = Leaf::at(&page, block.slot);
            let mut ends = if self.is_forward {
                [0, leaf.len()]
            } else {
                [leaf.len(), 0]
            };
            let applies = [matches!(self.arrival, Arrival::First), true];
            for (side, bound) in self.bounds.iter_mut().enumerate() {
                let Some(bound) = bound
                    .as_mut()
                    .filter(|bound| applies[side] && bound.block == block)
                else {
                    continue;
                };
                ends[side] = match index.locate(block.page, leaf, &bound.seek)? {
                    Spot::Present(position, _) => position,
                    Spot::Absent(gap) => gap.position,
                    Spot::Unknown(link) => {
                        drop(page);
                        index.read_link_prefix(&mut bound.seek, link)?;
                        continue 'again;
                    }
                };
            }
            match &self.arrival {
                Arrival::Up(prefix, link) => {
                    ends[0] =
                        index.link_in(leaf, prefix.bits(), *link)? + usize::from(self.is_forward);
                }
                Arrival::Down(above) if !self.advances(leaf.prefix(), above.bits()) => {
                    return Err(index.mismatch(block.page));
                }
                _ => {}
            }
            let [from, to] = ends;
            return Ok((page, if self.is_forward { from..to } else { to..from }));
        }
    }

    /// Whether a link leads deeper, and past all that was passed. Otherwise the walk might not end.
    fn advances(&self, prefix: Bits<'_>, above: Bits<'_>) -> bool {
        let is_past = |passed: &Prefix| {
            let depth = prefix.difference(passed.bits());
            depth.is_some_and(|depth| prefix.bit(depth) == self.is_forward)
        };
        prefix.length > above.length
            && prefix.extends(above)
            && self.passed.as_ref().is_none_or(is_past)
    }

    /// Goes down `link` or back up from the block with `prefix`, or returns false at the end.
    fn leave(&mut self, root: &Page, prefix: Prefix, link: Option<Address>) -> Result<bool> {
        if let Some(link) = link {
            if let Arrival::Up(passed, _) =
                std::mem::replace(&mut self.arrival, Arrival::Down(prefix))
            {
                self.passed = Some(passed);
            }
            self.block = link;
            return Ok(true);
        }
        let is_last = self.bounds[1]
            .as_ref()
            .is_some_and(|bound| bound.block == self.block);
        if is_last || prefix.bits().length == 0 {
            return Ok(false);
        }
        let enclosing = self.index.leaf_for(root, prefix.bits().shortened())?.1;
        self.arrival = Arrival::Up(prefix, std::mem::replace(&mut self.block, enclosing));
        Ok(true)
    }
}

impl Stratified {
    /// As [`RowIndex::scan`](crate::RowIndex::scan).
    pub(super) fn walk(
        &self,
        range: KeyRange<'_>,
        direction: Direction,
        mut limit: usize,
        visit: &mut Visit<'_>,
    ) -> Result<Progress> {
        if range.is_empty() {
            return Ok(Progress::Finished);
        }
        let start = (!range.start.is_empty()).then(|| KeyBits::new(range.start));
        let end = range.end.map(KeyBits::new);
        let root = self.read_root()?;
        let mut walk = self.start_walk(&root, [start.as_ref(), end.as_ref()], direction)?;
        let mut run = SmallVec::<[RowId; 128]>::new();
        loop {
            let (page, mut positions) = walk.enter()?;
            let leaf = Leaf::at(&page, walk.block.slot);
            let (mut link, mut has_more) = (None, false);
            run.clear();
            while link.is_none()
                && !has_more
                && let Some(position) = if walk.is_forward {
                    positions.next()
                } else {
                    positions.next_back()
                }
            {
                match leaf.entry(position).target {
                    Target::Link(address) => link = Some(address),
                    Target::Row(_) if run.len() == limit => has_more = true,
                    Target::Row(row) => run.push(row),
                }
            }
            limit -= run.len();
            if visit(walk.block.page, &run)? == Progress::Paused || has_more {
                return Ok(Progress::Paused);
            }
            let prefix = leaf.prefix().to_prefix();
            drop(page);
            if !walk.leave(&root, prefix, link)? {
                return Ok(Progress::Finished);
            }
        }
    }

    fn start_walk<'a>(
        &'a self,
        root: &Page,
        keys: [Option<&'a KeyBits>; 2],
        direction: Direction,
    ) -> Result<Walk<'a>> {
        let mut bounds = [None, None];
        for (bound, key) in bounds.iter_mut().zip(keys) {
            if let Some(key) = key {
                let (seek, block) = (Seek::new(key), self.leaf_for(root, Bits::of(key))?.1);
                *bound = Some(Bound { seek, block });
            }
        }
        let is_forward = direction == Direction::Forward;
        if !is_forward {
            bounds.reverse();
        }
        let block = match &bounds[0] {
            Some(bound) => bound.block,
            None => self.leaf_for(root, Bits::EMPTY)?.1,
        };
        Ok(Walk {
            index: self,
            is_forward,
            bounds,
            block,
            arrival: Arrival::First,
            passed: None,
        })
    }
}
