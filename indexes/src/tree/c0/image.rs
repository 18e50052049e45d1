//! Gets and short scans that read the image of a C0 leaf, and build no page.

use super::LEAF_PAGE;
use super::codec::{BAD_DEPTH, BAD_DUMMY, are_possible, read_dummies, read_form_and_count};
use super::list::{CAPACITY, Form};
use super::search::{Entries, find_in_lanes, locate};
use super::vector::{LANES, Lane};
use crate::bits::{Depth, KeyBits};
use crate::interface::RowId;
use crate::page::codec::{open_image, with_columns};
use crate::rows::column::{self, Pointers};
use crate::tree::trie::{ReadKey, Rows, Wanted};
use nought_coding::{Decoder, Malformed};

type Lanes = [Lane; CAPACITY + LANES];

/// Reads the depths of `count` entries, of which there are some, into lanes of zeros.
#[inline]
fn read_depths(
    decoder: &mut Decoder<'_>,
    count: usize,
    lanes: &mut Lanes,
) -> Result<(), Malformed> {
    let is_valid = decoder.with_integers(count - 1, |depths| {
        for (lane, &depth) in lanes.iter_mut().zip(depths) {
            *lane = (depth as Depth).to_le_bytes();
        }
        are_possible(depths)
    })?;
    is_valid.then_some(()).ok_or(BAD_DEPTH)
}

/// The only row that may have `key` in the image of a leaf.
pub(super) fn search_image(image: &[u8], key: &KeyBits) -> Result<Option<RowId>, Malformed> {
    let mut decoder = open_image(image, LEAF_PAGE)?;
    let (form, count @ 1..) = read_form_and_count(&mut decoder)? else {
        return Ok(None);
    };
    let mut lanes = [[0; 2]; CAPACITY + LANES];
    read_depths(&mut decoder, count, &mut lanes)?;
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

/// The columns of an image that has entries.
#[derive(Clone, Copy)]
struct Decoded<'a> {
    form: Form,
    lanes: &'a Lanes,
    dummies: &'a [u64],
    rows: Pointers<'a>,
}

impl Decoded<'_> {
    /// The count of rows before `position`.
    fn rank(self, position: usize) -> usize {
        position - self.dummies[..position].iter().sum::<u64>() as usize
    }
}

impl Entries for Decoded<'_> {
    fn form(self) -> Form {
        self.form
    }

    fn len(self) -> usize {
        self.dummies.len()
    }

    fn depth(self, position: usize) -> Depth {
        Depth::from_le_bytes(self.lanes[position])
    }

    fn row(self, position: usize) -> Option<RowId> {
        (self.dummies[position] == 0).then(|| self.rows.get(self.rank(position)))
    }

    fn find(self, key: &KeyBits) -> usize {
        find_in_lanes(self.lanes, self.len(), self.form, key)
    }
}

/// The rows that a scan wants from the image of a leaf, or the error of `read_key`.
pub(super) fn scan_image(
    image: &[u8],
    wanted: &Wanted<'_>,
    read_key: &dyn ReadKey,
) -> Result<nought_pagecache::Result<Rows>, Malformed> {
    let mut decoder = open_image(image, LEAF_PAGE)?;
    let (form, count @ 1..) = read_form_and_count(&mut decoder)? else {
        return Ok(Ok(Rows::new()));
    };
    let mut lanes = [[0; 2]; CAPACITY + LANES];
    read_depths(&mut decoder, count, &mut lanes)?;
    with_columns(|columns| {
        let [_, dummies, rows] = &mut columns.integers;
        let keys = read_dummies(&mut decoder, form, count, dummies)?;
        let leaf = Decoded {
            form,
            lanes: &lanes,
            dummies,
            rows: column::read(&mut decoder, keys, rows)?,
        };
        let rank =
            |key: &KeyBits| Ok(leaf.rank(locate(leaf, key, |_, row| read_key(row))?.position));
        let ranks = wanted.within(keys, rank);
        Ok(ranks.map(|ranks| wanted.take(ranks.map(|rank| leaf.rows.get(rank)))))
    })
}
