//! Gets and short scans that read the image of a leaf, and build no page.

use super::codec::{KEY_TOO_LONG, Start, read_chains};
use super::slot::head_of;
use crate::interface::{Direction, KeyRange, MAX_TREE_KEY, Progress, RowBuffer};
use crate::page::codec::{Columns, Found, open_image};
use crate::page::layout::PageKind;
use crate::page::slices::slices_of;
use nought_coding::Malformed;
use nought_pagecache::PAGE_SIZE;

/// Says whether the image of a leaf of `kind` has `key`, and takes its value if that is wanted.
pub(crate) fn search_image(
    image: &[u8],
    kind: PageKind,
    key: &[u8],
    value: Option<&mut Vec<u8>>,
    columns: &mut Columns,
) -> Result<Found, Malformed> {
    let mut decoder = open_image(image, kind)?;
    let Start { count, prefix, .. } = Start::read(&mut decoder, false)?;
    let Some(suffix) = key.strip_prefix(prefix) else {
        return Ok(Found::No);
    };
    let Some(index) = decoder.find_string(count, suffix)? else {
        return Ok(Found::No);
    };
    let Some(value) = value else {
        return Ok(Found::Yes);
    };
    decoder.string_at(count, index, value)?;
    let chains = read_chains(&mut decoder, count, &mut columns.integers[0])?;
    Ok(if chains.contains(&(index as u64)) {
        Found::InChain
    } else {
        Found::Yes
    })
}

/// The part of `range` that lies among the keys with `prefix`, as a range of their suffixes.
fn suffixes_in<'a>(range: KeyRange<'a>, prefix: &[u8]) -> Option<KeyRange<'a>> {
    // A bound without the prefix is below all such keys, or above them all.
    let suffix_of = |bound: &'a [u8]| {
        let before_all = || (bound < prefix).then_some(&[][..]);
        bound.strip_prefix(prefix).or_else(before_all)
    };
    Some(KeyRange {
        start: suffix_of(range.start)?,
        end: range.end.and_then(suffix_of),
    })
}

/// Copies the rows of `range` from the whole image of a leaf of `kind`, until `out` is full. If it
/// meets a value in a chain it copies nothing and returns `None`, for the reason that [`Found`] gives.
pub(crate) fn scan_image(
    image: &[u8],
    kind: PageKind,
    (range, direction): (KeyRange<'_>, Direction),
    out: &mut RowBuffer,
    columns: &mut Columns,
) -> Result<Option<Progress>, Malformed> {
    let (slices, rows_before) = (slices_of(image), out.len());
    let in_order = |index: usize, count: usize| match direction {
        Direction::Forward => index,
        Direction::Backward => count - 1 - index,
    };
    for at in (0..slices.len()).map(|index| in_order(index, slices.len())) {
        let mut decoder = open_image(slices[at].1, kind)?;
        let Start { count, prefix, .. } = Start::read(&mut decoder, false)?;
        let Some(KeyRange { start, end }) = suffixes_in(range, prefix) else {
            break;
        };
        let is_before = (slices.get(at + 1)).is_some_and(|next| next.0 <= head_of(start));
        if is_before || end.is_some_and(|end| head_of(end) < slices[at].0) {
            continue;
        }
        let Columns { keys, values, .. } = columns;
        let prefix_start = slices[at].1.len() - decoder.rest().len() - prefix.len();
        let padded_prefix = (&slices[at].1[prefix_start..], prefix.len());
        // One more than there is room for shows whether the range goes on.
        let most = out.room().saturating_add(1);
        let entries = decoder.with_strings(count, |mut column| {
            let mut rank = |bound| column.search(bound).map(|at| at.unwrap_or_else(|at| at));
            let first = if start.is_empty() { 0 } else { rank(start)? };
            let end = end.map_or(Ok(count), rank)?;
            let entries = match direction {
                Direction::Forward => first..end.min(first.saturating_add(most)),
                Direction::Backward => first.max(end.saturating_sub(most))..end,
            };
            column
                .take(entries.clone(), PAGE_SIZE, keys)
                .map(|()| entries)
        })?;
        decoder.with_strings(count, |column| column.take(entries, PAGE_SIZE, values))?;
        if !read_chains(&mut decoder, count, &mut columns.integers[0])?.is_empty() {
            out.truncate(rows_before);
            return Ok(None);
        }
        for index in (0..keys.len()).map(|index| in_order(index, keys.len())) {
            if out.is_full() {
                return Ok(Some(Progress::Paused));
            }
            let suffix = keys.padded(index);
            let key_length = prefix.len() + suffix.1;
            if key_length > MAX_TREE_KEY {
                return Err(KEY_TOO_LONG);
            }
            out.push_padded([padded_prefix, suffix, values.padded(index)], key_length);
        }
    }
    Ok(Some(Progress::Finished))
}
