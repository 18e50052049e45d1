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

/// Reads `count` rows.
pub(crate) fn read<'a>(
    decoder: &mut Decoder<'_>,
    count: usize,
    column: &'a mut Vec<u64>,
) -> Result<impl Iterator<Item = RowId> + use<'a>, Malformed> {
    let slots = decoder.length(u16::MAX.into())? as u64 + 1;
    let numbers = read_integers(decoder, column, count)?;
    page_id(numbers.iter().max().map_or(0, |largest| largest / slots))?;
    if numbers.iter().any(|&number| number < slots) {
        return Err(NO_PAGE);
    }
    Ok(numbers.iter().map(move |number| RowId {
        page: PageId((number / slots) as u32),
        slot: (number % slots) as u16,
    }))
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
