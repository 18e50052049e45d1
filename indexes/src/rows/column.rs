//! Row pointers as one column of integers, for the images of keyless indexes.

use crate::interface::RowId;
use crate::page::codec::{page_id, read_integers};
use nought_coding::{Decoder, Encoder, Malformed};
use nought_pagecache::PageId;

const NO_PAGE: Malformed = Malformed("a row is on no page");

/// Writes each row as `page * slots + slot`, where `slots` is just above the largest slot. No bit is
/// then lost to rounding, and rows that follow each other in the heap differ by about one.
pub(crate) fn write(
    encoder: &mut Encoder<'_>,
    rows: impl Iterator<Item = RowId> + Clone,
    column: &mut Vec<u64>,
) {
    let largest = rows
        .clone()
        .map(|row| u64::from(row.slot))
        .max()
        .unwrap_or(0);
    column.clear();
    column.extend(rows.map(|row| u64::from(row.page.0) * (largest + 1) + u64::from(row.slot)));
    encoder.varint(largest);
    encoder.integers(column);
}

/// A column that has been read, and names only possible rows.
#[derive(Clone, Copy)]
pub(crate) struct Pointers<'a> {
    numbers: &'a [u64],
    slots: u64,
}

impl<'a> Pointers<'a> {
    #[inline]
    pub(crate) fn get(self, index: usize) -> RowId {
        RowId {
            page: PageId((self.numbers[index] / self.slots) as u32),
            slot: (self.numbers[index] % self.slots) as u16,
        }
    }

    pub(crate) fn iter(self) -> impl Iterator<Item = RowId> + use<'a> {
        (0..self.numbers.len()).map(move |index| self.get(index))
    }
}

/// Reads `count` rows.
pub(crate) fn read<'a>(
    decoder: &mut Decoder<'_>,
    count: usize,
    column: &'a mut Vec<u64>,
) -> Result<Pointers<'a>, Malformed> {
    let slots = decoder.length(u16::MAX.into())? as u64 + 1;
    let numbers = read_integers(decoder, column, count)?;
    // Without a comparison, the loop takes vectors. A sign shows a number outside pages 1 to 2^32 - 1.
    let last = (slots << u32::BITS) - 1;
    let signs = |all, &number: &u64| all | number.wrapping_sub(slots) | last.wrapping_sub(number);
    if numbers.iter().fold(0, signs) >> 63 != 0 {
        return Err(NO_PAGE);
    }
    Ok(Pointers { numbers, slots })
}

/// Reads the row at `index` of `count`.
pub(crate) fn read_one(
    decoder: &mut Decoder<'_>,
    count: usize,
    index: usize,
) -> Result<RowId, Malformed> {
    let slots = decoder.length(u16::MAX.into())? as u64 + 1;
    let number = decoder.integer_at(count, index)?;
    if number < slots {
        return Err(NO_PAGE);
    }
    Ok(RowId {
        page: page_id(number / slots)?,
        slot: (number % slots) as u16,
    })
}
