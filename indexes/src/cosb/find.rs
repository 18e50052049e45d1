//! Finds a key's place in the array.

use super::fingerprint::Query;
use super::hashdata::Index;
use super::segment::Segment;
use super::{Cosb, Slot, words};
use nought_pagecache::{Access, Page, PageId, ReadGuard, Result};
use std::ops::RangeInclusive;

/// A key's place in the last segment whose head is not after it, or else in the first.
pub(super) struct Place<'a> {
    pub(super) slot: Slot,
    pub(super) page: ReadGuard<'a>,
    pub(super) index: Index,
}

impl Place<'_> {
    /// The count of the segment's keys that are before the place.
    pub(super) fn rank(&self) -> usize {
        self.index.unwrap_or_else(|rank| rank)
    }
}

impl Cosb {
    /// The place of `key`, unless the array is empty.
    #[inline]
    pub(super) fn find(
        &self,
        root: &Page,
        key: &[u8],
        access: Access,
    ) -> Result<Option<Place<'_>>> {
        let slots = words::slots(root);
        if slots.is_empty() {
            return Ok(None);
        }
        let (first, last) = (slots.start, slots.end - 1);
        let mut query = Query::new(key, self.tuning.print_mask);
        let guess = self.guess(root, &mut query)?;
        let slot = guess.likely.clamp(first, last);
        let place = self.place_in(root, slot, &mut query, access)?;
        let (possible, probe) = match place.index {
            Err(0) if slot > first => (first..=slot - 1, guess.earlier),
            Err(rank) if slot < last && rank == Segment::of(&place.page).len() => {
                (slot..=last, slot + 1)
            }
            _ => return Ok(Some(place)),
        };
        drop(place);
        let slot = self.gallop(root, key, possible, probe)?;
        self.place_in(root, slot, &mut query, access).map(Some)
    }

    #[inline]
    fn place_in(
        &self,
        root: &Page,
        slot: Slot,
        query: &mut Query<'_>,
        access: Access,
    ) -> Result<Place<'_>> {
        let page = self.segment(root, slot, access)?;
        let segment = Segment::of(&page);
        segment.prefetch_hashdata();
        let index = self.search(segment, query)?;
        Ok(Place { slot, page, index })
    }

    /// The slot of `key` among those `possible`, by steps that double from `probe` and then halve.
    fn gallop(
        &self,
        root: &Page,
        key: &[u8],
        possible: RangeInclusive<Slot>,
        probe: Slot,
    ) -> Result<Slot> {
        let (mut low, mut high) = possible.into_inner();
        let (mut probe, mut step) = (probe.max(low + 1).min(high), 1usize);
        while low < high {
            if probe <= low || probe > high {
                probe = low.midpoint(high + 1);
            }
            let page = self.segment(root, probe, Access::Point)?;
            if self.compare(Segment::of(&page), 0, key)?.1.is_le() {
                (low, probe) = (probe, probe.saturating_add(step));
            } else {
                (high, probe) = (probe - 1, probe.saturating_sub(step));
            }
            step = step.saturating_mul(2);
        }
        Ok(low)
    }

    /// The page that a search for `key` will read first.
    pub(super) fn likely_page(&self, root: &Page, key: &[u8]) -> Result<Option<PageId>> {
        let slots = words::slots(root);
        if slots.is_empty() {
            return Ok(None);
        }
        let guess = self.guess(root, &mut Query::new(key, self.tuning.print_mask))?;
        let slot = guess.likely.clamp(slots.start, slots.end - 1);
        self.segment_id(root, slot).map(Some)
    }
}
