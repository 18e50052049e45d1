//! A page of rows in no order, each named by a slot that stays the same while the row lives.
//!
//! ```text
//! header | slots ->      <- rows
//! slot: the offset of a row (2 bytes), or 0
//! row:  key length (2), value descriptor (2), key, value
//! ```

use crate::interface::MAX_TREE_KEY;
use crate::page::codec::{Columns, PageFormat, Slicing, read_integers};
use crate::page::layout::{Number, PageKind};
use crate::page::slices;
use crate::rows::overflow::Stored;
use nought_coding::{Decoder, Encoder, Malformed};
use nought_pagecache::{Label, PAGE_SIZE, Page};
use std::ops::Range;

pub(super) const HEAP_PAGE: PageKind = PageKind(4);

/// Its hint is the class of room, so that a heap can be opened without reading its pages.
pub(crate) const FORMAT: PageFormat = PageFormat {
    hint: class,
    slicing: Some(Slicing {
        len: |page| SLOTS.get(page),
        position: |_, slot| slot as u32,
        prefix_length: |_| 0,
        incompressible_bytes,
        encode: encode_slots,
        append,
    }),
    ..PageFormat::new(HEAP_PAGE, encode, decode)
};

pub(super) const MISSING_ROW: &str = "an index points at a row that it lacks";
pub(super) const IMPOSSIBLE_ROW: Malformed = Malformed("an impossible row");

const SLOTS: Number = Number(2);
const ROWS: Number = Number(4);
const ROWS_START: Number = Number(6);
/// The bytes among the rows that belong to none.
const DEAD: Number = Number(8);
const HEADER: usize = 10;
const ROW_HEADER: usize = 4;

/// Room is reckoned in classes of this many bytes, which the page map keeps as hints.
pub(super) const CLASS_BYTES: usize = PAGE_SIZE / (Label::MAX_HINT as usize + 1);

pub(super) fn slot_offset(slot: usize) -> usize {
    HEADER + 2 * slot
}

/// A row as its page holds it.
#[derive(Clone, Copy)]
pub(crate) struct Row<'a> {
    pub(crate) key: &'a [u8],
    pub(crate) value: Stored<'a>,
}

impl Row<'_> {
    fn size(self) -> usize {
        ROW_HEADER + self.key.len() + self.value.bytes.len()
    }

    /// The most room that inserting the row takes.
    pub(super) fn room_needed(self) -> usize {
        self.size() + 2
    }
}

pub(super) fn clear(page: &mut Page) {
    for field in [SLOTS, ROWS, DEAD] {
        field.set(page, 0);
    }
    ROWS_START.set(page, PAGE_SIZE);
}

#[inline]
pub(super) fn row_offset(page: &Page, slot: usize) -> Option<usize> {
    let offset = (slot < SLOTS.get(page)).then(|| Number(slot_offset(slot)).get(page))?;
    (offset != 0).then_some(offset)
}

#[inline]
pub(super) fn row_at(page: &Page, offset: usize) -> Row<'_> {
    let (key, rest) = page[offset + ROW_HEADER..].split_at(Number(offset).get(page));
    Row {
        key,
        value: Stored::described(Number(offset + 2).get(page), rest),
    }
}

/// The slots that hold rows, with their rows.
pub(super) fn rows(page: &Page) -> impl Iterator<Item = (usize, Row<'_>)> {
    (0..SLOTS.get(page)).filter_map(|slot| Some((slot, row_at(page, row_offset(page, slot)?))))
}

pub(super) fn count(page: &Page) -> usize {
    ROWS.get(page)
}

/// The bytes of the rows, with the gaps between them.
pub(super) fn row_bytes(page: &Page) -> usize {
    PAGE_SIZE - ROWS_START.get(page)
}

pub(super) fn is_empty(page: &Page) -> bool {
    ROWS.get(page) == 0
}

#[inline]
pub(super) fn room(page: &Page) -> usize {
    ROWS_START.get(page) - slot_offset(SLOTS.get(page)) + DEAD.get(page)
}

#[inline]
pub(super) fn class(page: &Page) -> u8 {
    (room(page) / CLASS_BYTES) as u8
}

/// Adds a row, for which there is room, and returns its slot.
pub(super) fn insert(page: &mut Page, row: Row<'_>) -> usize {
    let slots = SLOTS.get(page);
    let vacant = || (0..slots).find(|&slot| row_offset(page, slot).is_none());
    let slot = (ROWS.get(page) < slots)
        .then(vacant)
        .flatten()
        .unwrap_or(slots);
    if slot_offset(slots.max(slot + 1)) + row.size() > ROWS_START.get(page) {
        defragment(page);
    }
    SLOTS.set(page, slots.max(slot + 1));
    place(page, slot, row);
    slot
}

#[inline]
fn place(page: &mut Page, slot: usize, row: Row<'_>) {
    let offset = ROWS_START.get(page) - row.size();
    write_row(page, offset, row);
    Number(slot_offset(slot)).set(page, offset);
    ROWS_START.set(page, offset);
    ROWS.add(page, 1);
}

#[inline]
fn write_row(page: &mut Page, offset: usize, row: Row<'_>) {
    Number(offset).set(page, row.key.len());
    Number(offset + 2).set(page, row.value.descriptor());
    let (key, value) = page[offset + ROW_HEADER..offset + row.size()].split_at_mut(row.key.len());
    key.copy_from_slice(row.key);
    value.copy_from_slice(row.value.bytes);
}

/// Closes the gaps between rows.
#[inline(never)]
fn defragment(page: &mut Page) {
    let old = *page;
    clear(page);
    SLOTS.set(page, SLOTS.get(&old));
    rows(&old).for_each(|(slot, row)| place(page, slot, row));
}

fn vacate(page: &mut Page, slot: usize, offset: usize) {
    DEAD.add(page, row_at(page, offset).size());
    Number(slot_offset(slot)).set(page, 0);
    ROWS.subtract(page, 1);
}

/// Removes the row in `slot`, which is at `offset`.
pub(super) fn remove(page: &mut Page, slot: usize, offset: usize) {
    vacate(page, slot, offset);
    let last = (0..SLOTS.get(page)).rfind(|&slot| row_offset(page, slot).is_some());
    SLOTS.set(page, last.map_or(0, |slot| slot + 1));
}

/// Whether the row at `offset` can be replaced by `row`.
pub(super) fn has_room_to_replace(page: &Page, offset: usize, row: Row<'_>) -> bool {
    row.size() <= row_at(page, offset).size() + room(page)
}

pub(super) fn replace(page: &mut Page, slot: usize, offset: usize, row: Row<'_>) {
    if let Some(spare) = row_at(page, offset).size().checked_sub(row.size()) {
        write_row(page, offset, row);
        return DEAD.add(page, spare);
    }
    vacate(page, slot, offset);
    if row.size() > room(page) - DEAD.get(page) {
        defragment(page);
    }
    place(page, slot, row);
}

/// What a slot holds, in an image.
pub(super) const INLINE: u64 = 0;
pub(super) const VACANT: u64 = 1;
pub(super) const CHAINED: u64 = 2;

pub(super) const MAX_SLOTS: usize = (PAGE_SIZE - HEADER) / 2;

fn incompressible_bytes(page: &Page) -> Option<usize> {
    let bytes = row_bytes(page) - DEAD.get(page) - count(page) * ROW_HEADER;
    let key_and_value = |slot| {
        let offset = row_offset(page, slot)?;
        Some(&page[offset + ROW_HEADER..offset + row_at(page, offset).size()])
    };
    let strings = (0..SLOTS.get(page)).filter_map(key_and_value);
    slices::incompressible_bytes(count(page), bytes, strings)
}

fn encode(page: &Page, encoder: &mut Encoder<'_>, columns: &mut Columns) {
    encode_slots(page, 0..SLOTS.get(page), encoder, columns);
}

/// Writes what each slot holds, then the keys, then the values.
fn encode_slots(
    page: &Page,
    slots: Range<usize>,
    encoder: &mut Encoder<'_>,
    columns: &mut Columns,
) {
    let [states, offsets, _] = &mut columns.integers;
    states.resize(slots.len(), VACANT);
    for (slot, state) in slots.zip(states.iter_mut()) {
        if let Some(offset) = row_offset(page, slot) {
            *state = if row_at(page, offset).value.is_chain {
                CHAINED
            } else {
                INLINE
            };
            offsets.push(offset as u64);
        }
    }
    encoder.varint(states.len() as u64);
    encoder.integers(states);
    let rows = offsets.iter().map(|&offset| row_at(page, offset as usize));
    encoder.strings(rows.clone().map(|row| row.key), true);
    encoder.strings(rows.map(|row| row.value.bytes), false);
}

fn decode(
    decoder: &mut Decoder<'_>,
    page: &mut Page,
    columns: &mut Columns,
) -> Result<(), Malformed> {
    clear(page);
    append(decoder, page, columns)
}

pub(super) fn count_rows(states: &[u64]) -> usize {
    states.iter().filter(|&&state| state != VACANT).count()
}

/// Adds the slots of an image after those of the page.
fn append(
    decoder: &mut Decoder<'_>,
    page: &mut Page,
    columns: &mut Columns,
) -> Result<(), Malformed> {
    let Columns {
        integers: [states, ..],
        keys,
        values,
        ..
    } = columns;
    let added = decoder.length(MAX_SLOTS)?;
    let states = read_integers(decoder, states, added)?;
    let (count, slots) = (count_rows(states), SLOTS.get(page)..SLOTS.get(page) + added);
    decoder.strings(count, PAGE_SIZE, keys)?;
    decoder.strings(count, PAGE_SIZE, values)?;
    if slot_offset(slots.end) + count * ROW_HEADER + keys.bytes().len() + values.bytes().len()
        > ROWS_START.get(page)
    {
        return Err(Malformed("the rows are larger than a page"));
    }
    SLOTS.set(page, slots.end);
    page[slot_offset(slots.start)..slot_offset(slots.end)].fill(0);
    let occupied = slots.zip(states).filter(|&(_, &state)| state != VACANT);
    for ((slot, &state), (key, value)) in occupied.zip(keys.iter().zip(values.iter())) {
        if state > CHAINED || key.len() > MAX_TREE_KEY {
            return Err(IMPOSSIBLE_ROW);
        }
        place(
            page,
            slot,
            Row {
                key,
                value: Stored::checked(value, state == CHAINED)?,
            },
        );
    }
    Ok(())
}
