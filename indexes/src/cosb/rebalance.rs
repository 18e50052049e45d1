//! Keeps the array's density within bounds.
//!
//! The bounds narrow from a segment's to the whole array's in equal steps, so a window that has just
//! been spread takes updates in proportion to its size, over the array's height, before it is spread
//! again. That makes O(log² N) bytes moved for each byte inserted or removed, amortized.

use super::pack::{FULL_BYTES, Load, Packer, ROOM, Spacing};
use super::segment::Segment;
use super::words::STALE;
use super::{Cosb, SEGMENT_PAGE, STALE_SHARE, Slot};
use nought_pagecache::{Access, Page, ReadGuard, Result};
use std::ops::Range;

/// The highest density of a segment and of the whole array.
const UPPER: [f64; 2] = [1.0, 0.8];
/// The lowest density of a segment and of the whole array.
const LOWER: [f64; 2] = [0.125, 0.35];
/// The density of an array that has just been resized.
const RESIZED: f64 = 0.62;
/// Repacking leaves a stretch alone if it is this dense.
const PACKED: f64 = 0.85;
/// The fewest segments that a step of repacking takes.
const REPACK_SEGMENTS: usize = 256;

/// A segment that shrinks under this size is rebalanced, unless it is at an end of the array.
pub(super) const SPARSE_BYTES: usize = (ROOM as f64 * LOWER[0]) as usize;

/// A segment that cannot stay as it is.
pub(super) struct Changed {
    pub(super) slot: Slot,
    /// Its new contents, if they are too large for its page, or empty.
    pub(super) unstored: Option<Vec<u8>>,
    pub(super) is_sparse: bool,
    /// Whether the change was in its first half.
    pub(super) near_front: bool,
}

impl Changed {
    /// The segment in `slot`, whose page is `page`, as the change has left it.
    fn view<'a>(changed: Option<&'a Self>, slot: Slot, page: &'a ReadGuard<'_>) -> Segment<'a> {
        let changed = changed.filter(|changed| changed.slot == slot);
        let unstored = changed.and_then(|changed| changed.unstored.as_deref());
        Segment::new(page.id(), unstored.unwrap_or(&page[..]))
    }
}

impl Load {
    /// The count of full segments that these records make.
    fn at_least(self) -> f64 {
        self.bytes as f64 / ROOM as f64
    }

    /// The same if each must leave room for one more record, since records are not cut.
    fn at_most(self) -> f64 {
        self.bytes as f64 / (ROOM - self.largest) as f64
    }
}

impl Cosb {
    /// Hands `visit` each segment in `slots`, as `changed` has left it.
    pub(super) fn each_segment(
        &self,
        root: &Page,
        mut slots: Range<Slot>,
        changed: Option<&Changed>,
        mut visit: impl FnMut(Segment<'_>) -> Result<()>,
    ) -> Result<()> {
        while let Some(slot) = slots.next() {
            let page = self.walk_to(root, slot, slots.clone())?;
            visit(Changed::view(changed, slot, &page))?;
        }
        Ok(())
    }

    fn add_load(
        &self,
        root: &Page,
        slots: Range<Slot>,
        changed: Option<&Changed>,
        load: &mut Load,
    ) -> Result<()> {
        self.each_segment(root, slots, changed, |segment| {
            load.add(segment);
            Ok(())
        })
    }

    /// Spreads a changed segment's records, with those of as many neighbours as it takes.
    pub(super) fn rebalance(&self, root: &mut Page, changed: &Changed) -> Result<()> {
        let slots = self.all_slots(root)?;
        let (mut window, spacing, load) = self.choose_window(root, &slots, changed)?;
        let mut packer = Packer::spacing(self, spacing, load);
        self.drain(root, window.clone(), Some(changed), &mut packer)?;
        // Coded afresh, the keys may need more room than they had. It comes from the next gaps.
        while packer.segments() > window.len()
            && slots.start < window.start
            && window.end < slots.end
        {
            self.drain(root, window.end..window.end + 1, None, &mut packer)?;
            window.end += 1;
        }
        self.install(root, window, packer.finish()?)
    }

    fn choose_window(
        &self,
        root: &Page,
        slots: &Range<Slot>,
        changed: &Changed,
    ) -> Result<(Range<Slot>, Spacing, Load)> {
        let (slot, mut load) = (changed.slot, Load::default());
        let mut window = slot..slot + 1;
        self.add_load(root, window.clone(), Some(changed), &mut load)?;
        let (is_first, is_last) = (slot == slots.start, slot + 1 == slots.end);
        if is_first || is_last {
            let spacing = if load.bytes <= FULL_BYTES {
                Spacing::Even(1)
            } else if is_first && (changed.near_front || !is_last) {
                Spacing::AtFront
            } else {
                Spacing::AtBack
            };
            return Ok((window, spacing, load));
        }
        let height = slots.end.next_power_of_two().ilog2();
        for level in 0..=height {
            let start = slot >> level << level;
            let wider = start.max(slots.start)..(start + (1 << level)).min(slots.end);
            self.add_load(root, wider.start..window.start, None, &mut load)?;
            self.add_load(root, window.end..wider.end, None, &mut load)?;
            window = wider;
            let segments = window.len();
            let bound = |[low, top]: [f64; 2]| {
                (low + (top - low) * f64::from(level) / f64::from(height)) * segments as f64
            };
            let is_too_sparse = changed.is_sparse && (level == 0 || load.at_least() < bound(LOWER));
            if load.at_most() <= bound(UPPER) && !is_too_sparse && load.records >= segments {
                return Ok((window, Spacing::Even(segments), load));
            }
        }
        let segments = (load.at_most() / RESIZED).ceil() as usize;
        Ok((window, Spacing::Even(segments), load))
    }

    /// Moves the records in `slots` to `packer`, and frees their segments.
    fn drain(
        &self,
        root: &mut Page,
        mut slots: Range<Slot>,
        changed: Option<&Changed>,
        packer: &mut Packer<'_>,
    ) -> Result<()> {
        self.mark_moving(root);
        while let Some(slot) = slots.next() {
            let page = self.walk_to(root, slot, slots.clone())?;
            let (id, garbage) = (page.id(), packer.take(Changed::view(changed, slot, &page))?);
            drop(page);
            self.free(id, SEGMENT_PAGE)?;
            self.free_fragments(garbage)?;
        }
        Ok(())
    }

    /// Fills the segments of one stretch from `from` on, and returns the head after them.
    ///
    /// Closing up the directory costs time in proportion to its length, so the stretch is a fixed
    /// share of it.
    pub(super) fn repack_from(&self, root: &mut Page, from: &[u8]) -> Result<Option<Vec<u8>>> {
        let slots = self.all_slots(root)?;
        let Some(start) = self.find(root, from, Access::Scan)?.map(|place| place.slot) else {
            return Ok(None);
        };
        let length = REPACK_SEGMENTS.max(slots.len() / STALE_SHARE);
        let window = start..slots.end.min(start + length);
        let next = (window.end < slots.end).then(|| self.head(root, window.end));
        let next = next.transpose()?;
        if next.as_deref().is_some_and(|next| next <= from) {
            return Err(self.corrupt("its keys are out of order"));
        }
        let mut load = Load::default();
        self.add_load(root, window.clone(), None, &mut load)?;
        if load.at_least() < PACKED * (window.len() - 1) as f64 {
            let mut packer = Packer::new(self);
            self.drain(root, window.clone(), None, &mut packer)?;
            self.install(root, window, packer.finish()?)?;
        }
        if next.is_none() && STALE.get(root) > 0 {
            self.rebuild_tree(root)?;
        }
        Ok(next)
    }
}
