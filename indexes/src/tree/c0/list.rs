//! The entries of a C0 leaf in their page.
//!
//! ```text
//! header | directory depths | directory positions | depths | rows
//! ```
//!
//! The *directory* repeats the entries at the top of the leaf's trie, and the last entry. Every
//! other entry is deeper than both directory entries around it. So the same search that works on the
//! list finds, on the directory, the one *stretch* of the list that it needs to read.

use super::lanes::shallowest;
use super::vector::{LANES, Lane};
use crate::bits::Depth;
use crate::interface::RowId;
use crate::page::layout::Number;
use crate::tree::header::forget_insert;
use nought_pagecache::{PAGE_SIZE, Page, prefetch};
use std::ops::Range;

const IS_BLIND: Number = Number(6);
const COUNT: Number = Number(8);
const DUMMIES: Number = Number(10);
const DIRECTORY_LENGTH: Number = Number(12);
/// The entries added since the directory was made.
const GROWTH: Number = Number(14);

const DIRECTORY_DEPTHS: usize = 16;
const DIRECTORY_POSITIONS: usize = DIRECTORY_DEPTHS + 2 * LANES;
const DEPTHS: usize = DIRECTORY_POSITIONS + 2 * LANES;
const ENTRY_BYTES: usize = size_of::<Depth>() + RowId::SIZE;
pub(super) const CAPACITY: usize = capacity(PAGE_SIZE);
const ROWS: usize = DEPTHS + 2 * CAPACITY;

pub(super) const fn capacity(size_bytes: usize) -> usize {
    (size_bytes - DEPTHS) / ENTRY_BYTES
}

pub(super) const fn size_bytes(entries: usize) -> usize {
    DEPTHS + entries * ENTRY_BYTES
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Form {
    Exact,
    Blind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Entry {
    pub(super) depth: Depth,
    pub(super) row: Option<RowId>,
}

impl Entry {
    pub(super) fn dummy(depth: Depth) -> Self {
        Self { depth, row: None }
    }
}

#[derive(Clone, Copy)]
pub(super) struct List<'a>(pub(super) &'a Page);

impl<'a> List<'a> {
    #[inline]
    pub(super) fn form(self) -> Form {
        if IS_BLIND.get(self.0) == 0 {
            Form::Exact
        } else {
            Form::Blind
        }
    }

    #[inline]
    pub(super) fn len(self) -> usize {
        COUNT.get(self.0)
    }

    pub(super) fn keys(self) -> usize {
        self.len() - DUMMIES.get(self.0)
    }

    /// The depths, and after them enough other bytes for a vector to be read from any of them.
    #[inline]
    pub(super) fn lanes(self) -> &'a [Lane] {
        self.0[DEPTHS..].as_chunks().0
    }

    #[inline]
    pub(super) fn depth(self, position: usize) -> Depth {
        Depth::from_le_bytes(self.lanes()[position])
    }

    #[inline]
    pub(super) fn depth_before(self, position: usize) -> Depth {
        position
            .checked_sub(1)
            .map_or(0, |before| self.depth(before))
    }

    #[inline]
    pub(super) fn row(self, position: usize) -> Option<RowId> {
        RowId::from_bytes(self.0[ROWS..].as_chunks().0[position])
    }

    pub(super) fn entry(self, position: usize) -> Entry {
        Entry {
            depth: self.depth(position),
            row: self.row(position),
        }
    }

    pub(super) fn entries(self, positions: Range<usize>) -> impl Iterator<Item = Entry> + Clone {
        positions.map(move |position| self.entry(position))
    }

    /// The depths of the directory, padded as [`List::lanes`] are, and their count.
    #[inline]
    pub(super) fn directory(self) -> (&'a [Lane], usize) {
        (
            self.0[DIRECTORY_DEPTHS..].as_chunks().0,
            DIRECTORY_LENGTH.get(self.0),
        )
    }

    #[inline]
    fn directory_position(self, index: usize) -> usize {
        Number(DIRECTORY_POSITIONS + 2 * index).get(self.0)
    }

    /// The positions after directory entry `index - 1`, up to and including that of entry `index`.
    #[inline]
    pub(super) fn stretch(self, index: usize) -> Range<usize> {
        let start = index
            .checked_sub(1)
            .map_or(0, |before| self.directory_position(before) + 1);
        start..self.directory_position(index) + 1
    }

    /// Starts moving some depths and rows into the processor's cache.
    #[inline]
    pub(super) fn prefetch(self, Range { start, end }: Range<usize>) {
        prefetch(&self.0[DEPTHS + 2 * start..DEPTHS + 2 * end]);
        prefetch(&self.0[ROWS + RowId::SIZE * start..ROWS + RowId::SIZE * end]);
    }

    /// The index of the stretch that holds `position`.
    fn stretch_of(self, position: usize) -> usize {
        let positions = &self.0[DIRECTORY_POSITIONS..DEPTHS].as_chunks().0[..self.directory().1];
        positions
            .iter()
            .filter(|&&bytes| u16::from_le_bytes(bytes) < position as u16)
            .count()
    }
}

pub(super) struct ListMut<'a>(pub(super) &'a mut Page);

impl ListMut<'_> {
    /// Replaces the list. There is room for `entries`, and the last one has depth 0.
    #[inline]
    pub(super) fn fill(&mut self, form: Form, entries: impl IntoIterator<Item = Entry>) {
        let (depths, rows) = self.0[DEPTHS..].split_at_mut(ROWS - DEPTHS);
        let places = depths
            .as_chunks_mut()
            .0
            .iter_mut()
            .zip(rows.as_chunks_mut().0);
        let (mut count, mut dummies) = (0, 0);
        for (entry, (depth, row)) in entries.into_iter().zip(places) {
            *depth = entry.depth.to_le_bytes();
            *row = entry.row.map_or([0; RowId::SIZE], RowId::to_bytes);
            count += 1;
            dummies += usize::from(entry.row.is_none());
        }
        forget_insert(self.0);
        IS_BLIND.set(self.0, usize::from(form == Form::Blind));
        COUNT.set(self.0, count);
        DUMMIES.set(self.0, dummies);
        self.make_directory();
    }

    #[inline]
    pub(super) fn set_row(&mut self, position: usize, row: Option<RowId>) {
        DUMMIES.add(self.0, usize::from(row.is_none()));
        DUMMIES.subtract(self.0, usize::from(List(self.0).row(position).is_none()));
        self.0[ROWS..].as_chunks_mut().0[position] = row.map_or([0; RowId::SIZE], RowId::to_bytes);
    }

    /// Inserts dummies with these depths, which ascend, before the entry at `position`.
    pub(super) fn insert_dummies(&mut self, position: usize, depths: &[Depth]) {
        let (count, added) = (COUNT.get(self.0), depths.len());
        for (start, width) in [(DEPTHS, 2), (ROWS, RowId::SIZE)] {
            let (at, end) = (start + width * position, start + width * count);
            self.0.copy_within(at..end, at + width * added);
        }
        self.0[ROWS + RowId::SIZE * position..][..RowId::SIZE * added].fill(0);
        for (offset, &depth) in depths.iter().enumerate() {
            Number(DEPTHS + 2 * (position + offset)).set(self.0, depth.into());
        }
        COUNT.add(self.0, added);
        DUMMIES.add(self.0, added);
        GROWTH.add(self.0, added);

        let list = List(self.0);
        let index = list.stretch_of(position);
        let around = &list.directory().0[index.saturating_sub(1)..=index];
        let stays_below = around
            .iter()
            .all(|&lane| Depth::from_le_bytes(lane) < depths[0]);
        if stays_below && GROWTH.get(self.0) <= 2 * LANES {
            self.shift_directory(index, added as u16);
        } else {
            self.make_directory();
        }
    }

    /// Removes a range of depths and an equally long range of rows.
    pub(super) fn remove(&mut self, depths: Range<usize>, rows: Range<usize>) {
        let list = List(self.0);
        let (count, index) = (list.len(), list.stretch_of(depths.start));
        let spares_directory = list.directory_position(index) >= depths.end;
        let dummies = rows
            .clone()
            .filter(|&position| list.row(position).is_none())
            .count();
        for (start, width, range) in [(DEPTHS, 2, &depths), (ROWS, RowId::SIZE, &rows)] {
            self.0.copy_within(
                start + width * range.end..start + width * count,
                start + width * range.start,
            );
        }
        COUNT.subtract(self.0, depths.len());
        DUMMIES.subtract(self.0, dummies);
        if spares_directory {
            self.shift_directory(index, (depths.len() as u16).wrapping_neg());
        } else {
            self.make_directory();
        }
    }

    fn shift_directory(&mut self, from: usize, distance: u16) {
        for bytes in &mut self.0[DIRECTORY_POSITIONS..DEPTHS].as_chunks_mut().0[from..] {
            *bytes = u16::from_le_bytes(*bytes)
                .wrapping_add(distance)
                .to_le_bytes();
        }
    }

    /// Divides the longest stretch at its shallowest entry, until all are short or the directory is
    /// full.
    #[inline(never)]
    fn make_directory(&mut self) {
        let list = List(self.0);
        let (mut ends, mut lengths, mut count) = ([0; LANES], [0; LANES], 1);
        (ends[0], lengths[0]) = (list.len().saturating_sub(1), list.len().saturating_sub(1));
        while count < LANES {
            let longest = (1..count).fold(0, |best, index| {
                if lengths[index] > lengths[best] {
                    index
                } else {
                    best
                }
            });
            if lengths[longest] < LANES / 2 {
                break;
            }
            let start = ends[longest] - lengths[longest];
            let top = shallowest(list.lanes(), start..ends[longest]);
            (ends[count], lengths[count]) = (top, top - start);
            lengths[longest] = ends[longest] - top - 1;
            count += 1;
        }
        ends[..count].sort_unstable();
        for (index, &position) in ends[..count].iter().enumerate() {
            let depth = List(self.0).depth(position);
            Number(DIRECTORY_DEPTHS + 2 * index).set(self.0, depth.into());
            Number(DIRECTORY_POSITIONS + 2 * index).set(self.0, position);
        }
        DIRECTORY_LENGTH.set(self.0, count);
        GROWTH.set(self.0, 0);
    }
}
