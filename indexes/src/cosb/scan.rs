//! Walks along the array, in either direction.

use super::find::Place;
use super::segment::Segment;
use super::{Cosb, SEGMENT_PAGE, Slot, words};
use crate::interface::{KeyRange, Progress, RowBuffer};
use crate::rows::overflow::Stored;
use nought_pagecache::{Access, Page, ReadGuard, Result};

/// The most segments that are read in one go when a walk along the array meets an absent one.
const READ_AHEAD: usize = 16;

impl Cosb {
    /// Reads the segment in `slot` on a walk. If it is absent, those `ahead` come with it.
    pub(super) fn walk_to(
        &self,
        root: &Page,
        slot: Slot,
        ahead: impl Iterator<Item = Slot>,
    ) -> Result<ReadGuard<'_>> {
        let id = self.segment_id(root, slot)?;
        if !self.pages.prefetch(id, 0) {
            let mut ids = vec![id];
            for slot in ahead.take(READ_AHEAD) {
                ids.push(self.segment_id(root, slot)?);
            }
            self.pages.fetch(ids);
        }
        self.read(id, SEGMENT_PAGE, Access::Scan)
    }

    pub(super) fn scan_forward(
        &self,
        root: &Page,
        range: KeyRange<'_>,
        out: &mut RowBuffer,
    ) -> Result<Progress> {
        let Some(place) = self.find(root, range.start, Access::Scan)? else {
            return Ok(Progress::Finished);
        };
        let (mut start, mut page) = (place.rank(), place.page);
        let (mut rest, mut key) = (place.slot + 1..words::END.get(root), Vec::new());
        loop {
            let segment = Segment::of(&page);
            for index in start..segment.len() {
                if out.is_full() {
                    return Ok(Progress::Paused);
                }
                let record = segment.record(index);
                if index == start {
                    self.decode(segment, index, &mut key)?;
                } else {
                    self.advance(segment.id, record, &mut key)?;
                }
                if range.end.is_some_and(|end| end <= &key[..]) {
                    return Ok(Progress::Finished);
                }
                self.push_pair(&key, record.value, range.start <= &key[..], out)?;
            }
            let Some(slot) = rest.next() else {
                return Ok(Progress::Finished);
            };
            let wanted = out.room() / segment.len();
            drop(page);
            (start, page) = (0, self.walk_to(root, slot, rest.clone().take(wanted))?);
        }
    }

    pub(super) fn scan_backward(
        &self,
        root: &Page,
        range: KeyRange<'_>,
        out: &mut RowBuffer,
    ) -> Result<Progress> {
        let place = match range.end {
            Some(end) => self.find(root, end, Access::Scan)?,
            None => self.place_after_all(root)?,
        };
        let Some(place) = place else {
            return Ok(Progress::Finished);
        };
        let (mut end, mut page) = (place.rank(), place.page);
        let (mut rest, mut key) = ((words::FIRST.get(root)..place.slot).rev(), Vec::new());
        loop {
            let segment = Segment::of(&page);
            for index in (0..end).rev() {
                if out.is_full() {
                    return Ok(Progress::Paused);
                }
                self.decode(segment, index, &mut key)?;
                if &key[..] < range.start {
                    return Ok(Progress::Finished);
                }
                let in_order = range.end.is_none_or(|end| &key[..] < end);
                self.push_pair(&key, segment.record(index).value, in_order, out)?;
            }
            let Some(slot) = rest.next() else {
                return Ok(Progress::Finished);
            };
            let wanted = out.room() / segment.len();
            drop(page);
            page = self.walk_to(root, slot, rest.clone().take(wanted))?;
            end = Segment::of(&page).len();
        }
    }

    fn place_after_all(&self, root: &Page) -> Result<Option<Place<'_>>> {
        let Some(slot) = words::slots(root).next_back() else {
            return Ok(None);
        };
        let page = self.segment(root, slot, Access::Scan)?;
        let index = Err(Segment::of(&page).len());
        Ok(Some(Place { slot, page, index }))
    }

    /// Adds a pair to `out`. A key from before the scan's start would send its caller in a circle.
    #[inline]
    fn push_pair(
        &self,
        key: &[u8],
        value: Stored<'_>,
        in_order: bool,
        out: &mut RowBuffer,
    ) -> Result<()> {
        if !in_order {
            return Err(self.corrupt("its keys are out of order"));
        }
        out.push(key, &[]);
        value.complete(&self.pages, out)
    }
}
