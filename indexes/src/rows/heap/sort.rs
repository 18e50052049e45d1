//! Moves rows onto fresh pages in the order of their keys, so that a scan meets each page once.
//!
//! The caller holds the leaf that points at the rows for writing, and no other index points at them.
//! So no one sees a row twice, or at a place that it has left.

use super::{Heap, Row, SORTED_TARGET, page};
use crate::interface::RowId;
use crate::rows::overflow::Stored;
use nought_pagecache::{PageId, Result};

/// Rows are judged by the pages that a scan of this many would meet.
const SCAN_LENGTH: usize = 100;

/// Rows move in groups of this size, since those of one leaf can take many megabytes.
const COPIED_BYTES: usize = 250 << 10;

/// Rows that have been copied out of their pages. A thread latches one heap page at a time.
#[derive(Default)]
struct Copies {
    bytes: Vec<u8>,
    /// For each row, the lengths of its key and its value, and whether that is a chain.
    shapes: Vec<(usize, usize, bool)>,
}

impl Copies {
    fn push(&mut self, Row { key, value }: Row<'_>) {
        self.bytes.extend_from_slice(key);
        self.bytes.extend_from_slice(value.bytes);
        (self.shapes).push((key.len(), value.bytes.len(), value.is_chain));
    }

    fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        let mut rest = &self.bytes[..];
        (self.shapes.iter()).map(move |&(key_length, value_length, is_chain)| {
            let (key, bytes);
            (key, rest) = rest.split_at(key_length);
            (bytes, rest) = rest.split_at(value_length);
            let value = Stored { bytes, is_chain };
            Row { key, value }
        })
    }
}

/// Whether scans of `rows` meet half as many pages again as they would if the rows were sorted.
/// So too if a quarter do not follow the row before, which makes their leaf long and slow to search.
pub(crate) fn are_scattered(rows: &[RowId], rows_per_page: f64) -> bool {
    let is_break = |pair: &&[RowId]| pair[0].page != pair[1].page && pair[1].slot > 0;
    if rows.windows(2).filter(is_break).count() > rows.len() / 4 {
        return true;
    }
    let (mut met, mut ideal, mut pages) = (0.0, 0.0, Vec::new());
    for scan in rows.chunks(SCAN_LENGTH) {
        pages.clear();
        pages.extend(scan.iter().map(|row| row.page));
        pages.dedup();
        pages.sort_unstable();
        pages.dedup();
        met += pages.len() as f64;
        ideal += scan.len() as f64 / rows_per_page + 1.5;
    }
    met > 1.5 * ideal
}

impl Heap {
    /// Moves `rows` to the end of the sorted pages, and replaces each by its new place. If one cannot
    /// be read, it and the rest stay, and only its own readers meet the error.
    pub(crate) fn append_sorted(&self, rows: &mut [RowId]) -> Result<()> {
        let mut old = Vec::with_capacity(rows.len());
        while old.len() < rows.len() {
            let (rest, mut copies) = (&mut rows[old.len()..], Copies::default());
            let copied = self.read_each(rest, false, |_, row| {
                copies.push(row);
                Ok(copies.bytes.len() < COPIED_BYTES)
            });
            if copied.is_err() {
                break;
            }
            old.extend_from_slice(&rest[..copies.shapes.len()]);
            self.append_all(copies.rows(), rest)?;
        }
        old.sort_unstable();
        for together in old.chunk_by(|a, b| a.page == b.page) {
            self.remove_all(together[0].page, together)?;
        }
        Ok(())
    }

    fn append_all<'a>(&self, rows: impl Iterator<Item = Row<'a>>, ids: &mut [RowId]) -> Result<()> {
        let mut target = self.targets[SORTED_TARGET].lock();
        let mut page = match *target {
            Some(id) => self.write(id)?,
            None => self.hold_new_page()?,
        };
        for (row, id) in rows.zip(ids) {
            if page::room(&page) < row.room_needed() {
                *target = None;
                self.release(page);
                page = self.hold_new_page()?;
            }
            *target = Some(page.id());
            id.slot = page::insert(&mut page, row) as u16;
            id.page = page.id();
        }
        Ok(())
    }

    /// Frees rows of one page, whose chains have passed to their copies.
    fn remove_all(&self, id: PageId, rows: &[RowId]) -> Result<()> {
        let mut page = self.write(id)?;
        // From the front, so that only the last removal finds vacant slots at the end to pass.
        for &row in rows {
            let offset = self.offset_of(&page, row)?;
            page::remove(&mut page, row.slot.into(), offset);
        }
        self.relist(page);
        Ok(())
    }
}
