//! Reads rows from the image of a heap page, and builds no page.

use super::page::{
    CHAINED, HEAP_PAGE, IMPOSSIBLE_ROW, INLINE, MAX_SLOTS, MISSING_ROW, Row, VACANT, count_rows,
};
use crate::interface::MAX_TREE_KEY;
use crate::page::codec::{Columns, Found, open_image};
use crate::page::slices::slices_of;
use crate::rows::overflow::Stored;
use nought_coding::{Decoder, Malformed};
use nought_pagecache::PAGE_SIZE;
use std::ops::Range;

/// One row of an image, whose key has been taken.
pub(super) struct Keyed<'a> {
    /// At the column of values.
    decoder: Decoder<'a>,
    is_chained: bool,
    index: usize,
    count: usize,
}

impl<'a> Keyed<'a> {
    /// Replaces the contents of `key` with that of the row in `slot`. Slots count from the image's first.
    pub(super) fn read(image: &'a [u8], slot: usize, key: &mut Vec<u8>) -> Result<Self, Malformed> {
        let mut decoder = open_image(image, HEAP_PAGE)?;
        let slots = decoder.length(MAX_SLOTS)?;
        if slot >= slots {
            return Err(Malformed(MISSING_ROW));
        }
        let (mut state, mut index, mut count) = (INLINE, slot, slots);
        with_unusual_states(&mut decoder, slots, |states| {
            (state, index, count) = (
                states[slot],
                count_rows(&states[..slot]),
                count_rows(states),
            );
        })?;
        if state != INLINE && state != CHAINED {
            return Err(Malformed(MISSING_ROW));
        }
        decoder.string_at(count, index, key)?;
        if key.len() > MAX_TREE_KEY {
            return Err(IMPOSSIBLE_ROW);
        }
        Ok(Self {
            decoder,
            is_chained: state == CHAINED,
            index,
            count,
        })
    }

    /// Takes the value, if that is wanted.
    pub(super) fn value(mut self, value: Option<&mut Vec<u8>>) -> Result<Found, Malformed> {
        match value {
            None => Ok(Found::Yes),
            Some(_) if self.is_chained => Ok(Found::InChain),
            Some(value) => {
                (self.decoder.string_at(self.count, self.index, value)).map(|()| Found::Yes)
            }
        }
    }
}

/// Some rows of a whole image, which are decoded a slice at a time.
pub(super) struct Rows<'a> {
    image: &'a [u8],
    wanted: Range<usize>,
    /// The slots whose rows are in `columns`.
    decoded: Range<usize>,
    /// Its first integers are the states of those slots, and its second the indexes of their rows.
    columns: &'a mut Columns,
}

impl<'a> Rows<'a> {
    pub(super) fn new(image: &'a [u8], wanted: Range<usize>, columns: &'a mut Columns) -> Self {
        Self {
            image,
            wanted,
            decoded: 0..0,
            columns,
        }
    }

    /// The row in a wanted `slot`, unless its value is in a chain.
    #[inline]
    pub(super) fn get(&mut self, slot: usize) -> Result<Option<Row<'_>>, Malformed> {
        if !self.decoded.contains(&slot) {
            self.decode(slot)?;
        }
        let (at, [states, indexes, _]) = (slot - self.decoded.start, &self.columns.integers);
        let index = indexes.get(at).map_or(at, |&index| index as usize);
        match states.get(at).copied().unwrap_or(INLINE) {
            INLINE if self.columns.keys.get(index).len() <= MAX_TREE_KEY => Ok(Some(Row {
                key: self.columns.keys.get(index),
                value: Stored::inline(self.columns.values.get(index)),
            })),
            VACANT => Err(Malformed(MISSING_ROW)),
            CHAINED => Ok(None),
            _ => Err(IMPOSSIBLE_ROW),
        }
    }

    /// Decodes what is wanted of the slice that has `slot`.
    #[inline(never)]
    fn decode(&mut self, slot: usize) -> Result<(), Malformed> {
        let slices = slices_of(self.image);
        let (first, bytes) = slices[slices.partition_point(|slice| slice.0 as usize <= slot) - 1];
        let (first, mut decoder) = (first as usize, open_image(bytes, HEAP_PAGE)?);
        let slots = decoder.length(MAX_SLOTS)?;
        if slot - first >= slots {
            return Err(Malformed(MISSING_ROW));
        }
        let wanted = self.wanted.start.saturating_sub(first)..slots.min(self.wanted.end - first);
        self.columns.clear();
        let [states, indexes, _] = &mut self.columns.integers;
        let (mut count, mut rows) = (slots, wanted.clone());
        with_unusual_states(&mut decoder, slots, |all| {
            states.extend_from_slice(&all[wanted.clone()]);
            indexes.extend(states.iter().scan(0, |next, &state| {
                Some(std::mem::replace(next, *next + u64::from(state != VACANT)))
            }));
            let before = count_rows(&all[..wanted.start]);
            (count, rows) = (count_rows(all), before..before + count_rows(states));
        })?;
        for out in [&mut self.columns.keys, &mut self.columns.values] {
            decoder.with_strings(count, |column| column.take(rows.clone(), PAGE_SIZE, out))?;
        }
        self.decoded = first + wanted.start..first + wanted.end;
        Ok(())
    }
}

/// Passes the states of so many slots, and lends them to `visit` unless each holds a row with its
/// value, as is the rule.
#[inline]
fn with_unusual_states(
    decoder: &mut Decoder<'_>,
    slots: usize,
    visit: impl FnOnce(&[u64]),
) -> Result<(), Malformed> {
    let mut states = decoder.clone();
    match decoder.integer_sums(slots, 0)? {
        [_, INLINE] => Ok(()),
        _ => states.with_integers(slots, visit),
    }
}
