//! The image of a C0 leaf: its form and count, the depths, which entries are dummies, and the rows.

use super::list::{CAPACITY, Entry, Form, List, ListMut};
use crate::bits::{BEYOND, Depth};
use crate::page::codec::{Columns, read_integers};
use crate::rows::column;
use crate::tree::header::LEVEL;
use nought_coding::{Decoder, Encoder, Malformed};
use nought_pagecache::Page;

pub(super) const BAD_DEPTH: Malformed = Malformed("an impossible depth");
pub(super) const BAD_DUMMY: Malformed = Malformed("an impossible dummy");

pub(super) fn encode(page: &Page, encoder: &mut Encoder<'_>, columns: &mut Columns) {
    let [depths, dummies, rows] = &mut columns.integers;
    let list = List(page);
    encoder.varint(u64::from(list.form() == Form::Blind));
    encoder.varint(list.len() as u64);
    // The last depth is always 0, and would only widen the column.
    depths
        .extend((0..list.len().saturating_sub(1)).map(|position| u64::from(list.depth(position))));
    encoder.integers(depths);
    if list.form() == Form::Exact {
        dummies.extend((0..depths.len()).map(|position| u64::from(list.row(position).is_none())));
        encoder.integers(dummies);
    }
    column::write(
        encoder,
        (0..list.len()).filter_map(|position| list.row(position)),
        rows,
    );
}

pub(super) fn read_form_and_count(decoder: &mut Decoder<'_>) -> Result<(Form, usize), Malformed> {
    let form = [Form::Exact, Form::Blind][decoder.length(1)?];
    Ok((form, decoder.length(CAPACITY)?))
}

/// Whether all depths are from 1 to `BEYOND - 1`. Without a comparison, the loop takes vectors.
#[inline(always)]
pub(super) fn are_possible(depths: &[u64]) -> bool {
    let bits = |all, depth: &u64| all | depth.wrapping_sub(1) | depth.wrapping_add(1);
    depths.iter().fold(0, bits) <= BEYOND.into()
}

/// Fills empty `flags` with a 1 for each dummy among `count` entries, and returns the count of others.
pub(super) fn read_dummies(
    decoder: &mut Decoder<'_>,
    form: Form,
    count: usize,
    flags: &mut Vec<u64>,
) -> Result<usize, Malformed> {
    if form == Form::Exact {
        read_integers(decoder, flags, count.saturating_sub(1))?;
    }
    flags.resize(count, 0);
    if flags.iter().fold(0, |all, flag| all | flag) > 1 {
        return Err(BAD_DUMMY);
    }
    Ok(count - flags.iter().sum::<u64>() as usize)
}

pub(super) fn decode(
    decoder: &mut Decoder<'_>,
    page: &mut Page,
    columns: &mut Columns,
) -> Result<(), Malformed> {
    let [depths, dummies, rows] = &mut columns.integers;
    let (form, count) = read_form_and_count(decoder)?;
    let inner = read_integers(decoder, depths, count.saturating_sub(1))?;
    if !are_possible(inner) {
        return Err(BAD_DEPTH);
    }
    depths.resize(count, 0);
    let keys = read_dummies(decoder, form, count, dummies)?;
    let mut rows = column::read(decoder, keys, rows)?.iter();
    let entries = depths
        .iter()
        .zip(&*dummies)
        .map(|(&depth, &is_dummy)| Entry {
            depth: depth as Depth,
            row: if is_dummy == 0 { rows.next() } else { None },
        });
    LEVEL.set(page, 0);
    ListMut(page).fill(form, entries);
    Ok(())
}
