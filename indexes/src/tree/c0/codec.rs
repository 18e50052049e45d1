//! The image of a C0 leaf: its form and count, the depths, which entries are dummies, and the rows.

use super::LEAF_PAGE;
use super::list::{CAPACITY, Entry, Form, List, ListMut};
use super::search::find_in_lanes;
use super::vector::LANES;
use crate::bits::{BEYOND, Depth, KeyBits};
use crate::interface::RowId;
use crate::page::codec::{Columns, open_image, read_integers};
use crate::rows::column;
use crate::tree::header::LEVEL;
use nought_coding::{Decoder, Encoder, Malformed};
use nought_pagecache::Page;

const BAD_DEPTH: Malformed = Malformed("an impossible depth");
const BAD_DUMMY: Malformed = Malformed("an impossible dummy");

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

fn read_form_and_count(decoder: &mut Decoder<'_>) -> Result<(Form, usize), Malformed> {
    let form = [Form::Exact, Form::Blind][decoder.length(1)?];
    Ok((form, decoder.length(CAPACITY)?))
}

/// Whether all depths are from 1 to `BEYOND - 1`. Without a comparison, the loop takes vectors.
#[inline(always)]
fn are_possible(depths: &[u64]) -> bool {
    let bits = |all, depth: &u64| all | depth.wrapping_sub(1) | depth.wrapping_add(1);
    depths.iter().fold(0, bits) <= BEYOND.into()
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
    if form == Form::Exact {
        read_integers(decoder, dummies, inner.len())?;
    }
    depths.resize(count, 0);
    dummies.resize(count, 0);
    if dummies.iter().fold(0, |all, flag| all | flag) > 1 {
        return Err(BAD_DUMMY);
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

/// The only row that may have `key` in the image of a leaf.
pub(super) fn search_image(image: &[u8], key: &KeyBits) -> Result<Option<RowId>, Malformed> {
    let mut decoder = open_image(image, LEAF_PAGE)?;
    let (form, count @ 1..) = read_form_and_count(&mut decoder)? else {
        return Ok(None);
    };
    let mut lanes = [[0; 2]; CAPACITY + LANES];
    let is_valid = decoder.with_integers(count - 1, |depths| {
        for (lane, &depth) in lanes.iter_mut().zip(depths) {
            *lane = (depth as Depth).to_le_bytes();
        }
        are_possible(depths)
    })?;
    if !is_valid {
        return Err(BAD_DEPTH);
    }
    let position = find_in_lanes(&lanes, count, form, key);
    let flags = if form == Form::Exact { count - 1 } else { 0 };
    if position < flags && decoder.clone().integer_at(flags, position)? != 0 {
        return Ok(None);
    }
    let [before, after] = decoder.integer_sums(flags, position.min(flags))?;
    if before > position as u64 || after >= (count - position) as u64 {
        return Err(BAD_DUMMY);
    }
    let (before, after) = (before as usize, after as usize);
    column::read_one(&mut decoder, count - before - after, position - before).map(Some)
}
