//! The image of a C0 leaf: its form and count, the depths, which entries are dummies, and the rows.

use super::list::{CAPACITY, Entry, Form, List, ListMut};
use crate::bits::{BEYOND, Depth};
use crate::page::codec::{Columns, read_integers};
use crate::rows::column;
use crate::tree::header::LEVEL;
use nought_coding::{Decoder, Encoder, Malformed};
use nought_pagecache::Page;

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

pub(super) fn decode(
    decoder: &mut Decoder<'_>,
    page: &mut Page,
    columns: &mut Columns,
) -> Result<(), Malformed> {
    let [depths, dummies, rows] = &mut columns.integers;
    let form = [Form::Exact, Form::Blind][decoder.length(1)?];
    let count = decoder.length(CAPACITY)?;
    let inner = read_integers(decoder, depths, count.saturating_sub(1))?;
    if inner.iter().fold(false, |bad, &depth| {
        bad | (depth == 0) | (depth >= BEYOND.into())
    }) {
        return Err(Malformed("an impossible depth"));
    }
    if form == Form::Exact {
        read_integers(decoder, dummies, inner.len())?;
    }
    depths.resize(count, 0);
    dummies.resize(count, 0);
    if dummies.iter().fold(0, |all, flag| all | flag) > 1 {
        return Err(Malformed("an impossible dummy"));
    }
    let mut rows = column::read(decoder, count - dummies.iter().sum::<u64>() as usize, rows)?;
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
