//! Reads rows. Each read would be three memory misses in a row (latch, slot, bytes), so it guesses
//! where the row is and asks for all three at once.

use super::image::{Keyed, Rows};
use super::page::HEAP_PAGE;
use super::{Heap, Row, page};
use crate::interface::RowId;
use crate::page::codec::{Found, with_columns};
use nought_pagecache::{
    Access, PAGE_SIZE, Page, Part, ReadAhead, ReadGuard, Result, Slice, prefetch,
};
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

/// The typical size of a row is kept in these parts of a byte.
const ROW_SCALE: usize = 16;

/// Beyond this much of a row, the processor prefetches by itself.
const PREFETCHED_BYTES: usize = 256;

/// The pages of so many rows are read in one batch.
const BATCHED_ROWS: usize = 64;

/// If those rows lie on more pages than this, the batch gains more than images would.
const MOST_IMAGES: usize = 4;

impl Heap {
    /// Lends a row to `visit`.
    #[inline]
    pub(crate) fn read<R>(
        &self,
        row: RowId,
        access: Access,
        visit: impl FnOnce(Row<'_>) -> Result<R>,
    ) -> Result<R> {
        self.prefetch_likely(row);
        let page = self.pages.read(row.page, access)?;
        let offset = self.offset_of(&page, row)?;
        self.prefetch_row(&page, row, offset);
        visit(page::row_at(&page, offset))
    }

    /// Whether `row` has `key`. If so, its value replaces the contents of `value`.
    #[inline]
    pub(crate) fn get(
        &self,
        row: RowId,
        key: &[u8],
        mut value: Option<&mut Vec<u8>>,
    ) -> Result<bool> {
        self.prefetch_likely(row);
        let page = match self.read_part(row, Access::Point)? {
            Part::Page(page) => page,
            Part::Slice(slice) => match self.search(slice, row, key, value.as_deref_mut())? {
                Found::InChain => self.pages.read(row.page, Access::Point)?,
                found => return Ok(found == Found::Yes),
            },
        };
        let offset = self.offset_of(&page, row)?;
        self.prefetch_row(&page, row, offset);
        let row = page::row_at(&page, offset);
        if row.key != key {
            return Ok(false);
        }
        if let Some(value) = value {
            value.clear();
            row.value.append_to(&self.pages, value)?;
        }
        Ok(true)
    }

    #[inline(never)]
    fn search(
        &self,
        slice: Slice<'_>,
        row: RowId,
        key: &[u8],
        value: Option<&mut Vec<u8>>,
    ) -> Result<Found> {
        with_columns(
            |columns| match self.key_in(&slice, row, &mut columns.key)? {
                _ if columns.key != key => Ok(Found::No),
                keyed => keyed.value(value).map_err(self.pages.malformed(row.page)),
            },
        )
    }

    #[inline]
    fn read_part(&self, row: RowId, access: Access) -> Result<Part<'_>> {
        self.pages.read_part(row.page, access, |_| row.slot.into())
    }

    fn key_in<'a>(&self, slice: &'a Slice<'_>, row: RowId, key: &mut Vec<u8>) -> Result<Keyed<'a>> {
        let slot = usize::from(row.slot) - slice.first_position() as usize;
        Keyed::read(slice.bytes(), slot, key).map_err(self.pages.malformed(row.page))
    }

    /// Lends `visit` the key of a row, and does nothing to bring in its page.
    #[inline]
    pub(crate) fn peek_key<R>(&self, row: RowId, visit: impl FnOnce(&[u8]) -> R) -> Result<R> {
        self.prefetch_likely(row);
        match self.read_part(row, Access::Scan)? {
            Part::Page(page) => Ok(visit(page::row_at(&page, self.offset_of(&page, row)?).key)),
            Part::Slice(slice) => with_columns(|columns| {
                self.key_in(&slice, row, &mut columns.key)?;
                Ok(visit(&columns.key))
            }),
        }
    }

    /// Makes in one batch the reads that [`Heap::get`] would make for `rows`. The ids may be stale.
    pub(crate) fn read_ahead(&self, ahead: &ReadAhead, rows: &[RowId]) {
        rows.iter().for_each(|&row| self.prefetch_likely(row));
        let pages = Vec::from_iter(rows.iter().map(|row| row.page));
        let slot = |index: usize, _| rows[index].slot.into();
        self.pages.read_ahead(ahead, &pages, slot, |_, _| {});
    }

    /// Where `row` probably is. Rows fill a page from its end, in the order of their slots.
    #[inline]
    fn likely_place(&self, row: RowId) -> Range<usize> {
        let size = self.typical_row.load(Relaxed);
        let start = PAGE_SIZE.saturating_sub((usize::from(row.slot) + 1) * size / ROW_SCALE);
        start..start + (size / ROW_SCALE).min(PREFETCHED_BYTES)
    }

    /// Starts to bring in the latch, the slot and the row at once, where each would wait for the last.
    #[inline]
    fn prefetch_likely(&self, row: RowId) {
        let slot = page::slot_offset(row.slot.into());
        self.pages
            .prefetch_ranges(row.page, [0..1, slot..slot + 1, self.likely_place(row)]);
    }

    /// Starts to bring in a row that is not where it was expected, and says whether it was near there.
    #[inline]
    fn prefetch_row(&self, page: &Page, row: RowId, offset: usize) -> bool {
        let likely = self.likely_place(row);
        if likely.start != offset {
            prefetch(&page[offset..PAGE_SIZE.min(offset + likely.len() + 1)]);
            if self.typical_row.load(Relaxed) == 0 {
                self.sample_row_size(page);
            }
        }
        likely.start.abs_diff(offset) < 32
    }

    /// Takes a page's rows as typical. Writers do this now and then, and readers only if none has,
    /// since every reader loads this line.
    pub(super) fn sample_row_size(&self, page: &Page) {
        let (typical, seen) = (
            self.typical_row.load(Relaxed),
            page::row_bytes(page) * ROW_SCALE / page::count(page).max(1),
        );
        if seen.abs_diff(typical) > typical / 32 {
            self.typical_row.store(seen, Relaxed);
        }
    }

    /// As [`Heap::prefetch_row`], unless the page is absent or busy. The id may be stale.
    #[inline]
    fn prefetch_if_resident(&self, row: RowId) -> Option<bool> {
        let page = self.pages.try_read(row.page, Access::Scan)?;
        let offset = HEAP_PAGE
            .matches(&page)
            .then(|| page::row_offset(&page, row.slot.into()));
        Some(
            offset
                .flatten()
                .is_some_and(|offset| self.prefetch_row(&page, row, offset)),
        )
    }

    /// Starts to bring in `rows`, so that their misses overlap. The ids may be stale.
    pub(crate) fn prefetch(&self, rows: &[RowId]) {
        rows.iter().for_each(|&row| self.prefetch_likely(row));
        if !rows
            .iter()
            .all(|&row| self.prefetch_if_resident(row).is_some())
        {
            self.pages.fetch(rows.iter().map(|row| row.page));
        }
    }

    /// Lends `visit` each row in turn until it returns false, with the next ones already on their
    /// way. Says whether it took them all. With `may_use_images`, rows that lie together on an absent
    /// page are taken from its image.
    #[inline]
    pub(crate) fn read_each(
        &self,
        rows: &[RowId],
        may_use_images: bool,
        mut visit: impl FnMut(RowId, Row<'_>) -> Result<bool>,
    ) -> Result<bool> {
        const AHEAD: usize = 12;
        const TRUSTED: i32 = 4;
        rows.iter()
            .take(AHEAD)
            .for_each(|&row| self.prefetch_likely(row));
        let (mut trust, mut index) = (0, 0);
        while let Some(&row) = rows.get(index) {
            rows.get(index + AHEAD)
                .inspect(|&&far| self.prefetch_likely(far));
            // Until the guesses prove good, each row's slot is read early to find the row.
            if trust < TRUSTED
                && let Some(&near) = rows.get(index + AHEAD / 2)
            {
                trust = if self.prefetch_if_resident(near) == Some(true) {
                    trust + 1
                } else {
                    trust.min(0) - 1
                };
            }
            let page = match self.pages.try_read(row.page, Access::Scan) {
                Some(page) => page,
                None => match self.read_absent(&rows[index..], may_use_images, &mut visit)? {
                    Absent::Loaded(page) => page,
                    Absent::Visited(count, true) => {
                        index += count;
                        continue;
                    }
                    Absent::Visited(count, false) => return Ok(index + count == rows.len()),
                },
            };
            let offset = self.offset_of(&page, row)?;
            if !self.prefetch_row(&page, row, offset) {
                trust -= 1;
            }
            index += 1;
            if !visit(row, page::row_at(&page, offset))? {
                return Ok(index == rows.len());
            }
        }
        Ok(true)
    }

    /// Goes on with [`Heap::read_each`] where the page of the first of `rows` is absent or busy.
    #[inline(never)]
    fn read_absent(
        &self,
        rows: &[RowId],
        may_use_images: bool,
        visit: &mut impl FnMut(RowId, Row<'_>) -> Result<bool>,
    ) -> Result<Absent<'_>> {
        let (id, near) = (rows[0].page, &rows[..rows.len().min(BATCHED_ROWS)]);
        let same_page = |a: &RowId, b: &RowId| a.page == b.page;
        if may_use_images && near.chunk_by(same_page).nth(MOST_IMAGES).is_none() {
            let image = match self.pages.read_page_or_image(id)? {
                Part::Page(page) => return Ok(Absent::Loaded(page)),
                Part::Slice(image) => image,
            };
            let (count, wants_more) = with_columns(|columns| {
                let together = rows.chunk_by(same_page).next().unwrap_or_default();
                let slots = together.iter().map(|row| usize::from(row.slot));
                let wanted = slots.clone().min().unwrap_or(0)..slots.max().unwrap_or(0) + 1;
                let (mut image, mut count) = (Rows::new(image.bytes(), wanted, columns), 0);
                while let Some(&row) = together.get(count)
                    && let Some(found) = image
                        .get(row.slot.into())
                        .map_err(self.pages.malformed(id))?
                {
                    count += 1;
                    if !visit(row, found)? {
                        return Ok((count, false));
                    }
                }
                Result::Ok((count, true))
            })?;
            // A chain is read under the latch of the loaded page.
            if count > 0 {
                return Ok(Absent::Visited(count, wants_more));
            }
        }
        self.pages.fetch(near.iter().map(|row| row.page));
        self.pages.read(id, Access::Scan).map(Absent::Loaded)
    }
}

/// What has been done about an absent page.
enum Absent<'a> {
    Loaded(ReadGuard<'a>),
    /// So many rows have been visited, and whether more are wanted.
    Visited(usize, bool),
}
