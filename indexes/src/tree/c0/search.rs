//! Searches a C0 leaf: [`find`] names the one entry that may hold a key, and [`locate`] confirms it.

use super::Gap;
use super::lanes::{block, next_at_most, shallowest};
use super::list::{Form, List};
use super::vector::{self, AtMost, Kernel, LANES, Lane};
use crate::bits::{BEYOND, Depth, KeyBits, Ones, bit_of};
use crate::interface::RowId;
use crate::tree::trie::Spot;
use nought_pagecache::Result;
use std::hint::select_unpredictable;
use std::ops::Range;

/// The paper's Figure 6: passes the entries that are deeper than the key's next 1-bit, `one`, takes
/// the following 1-bit at an entry of just that depth, and stops at a shallower one.
#[inline(always)]
fn find_exact(
    lanes: &[Lane],
    mut start: usize,
    one: &mut Depth,
    ones: &mut Ones<'_>,
    at_most: impl AtMost,
) -> usize {
    let mut ahead = !0;
    loop {
        let found = at_most(block(lanes, start), *one) & ahead;
        if found == 0 {
            (start, ahead) = (start + LANES, !0);
            continue;
        }
        let position = start + found.trailing_zeros() as usize;
        if Depth::from_le_bytes(lanes[position]) != *one {
            return position;
        }
        *one = ones.next();
        ahead = !(found ^ (found - 1));
    }
}

/// Descends the PATRICIA trie whose leaves are `positions`. A 0-bit of the key keeps the candidate,
/// and rules out the deeper entries that follow: they are in the subtrie that it did not take.
#[inline(always)]
fn find_blind(lanes: &[Lane], positions: Range<usize>, key: &[u8], at_most: impl AtMost) -> usize {
    let (mut candidate, mut limit) = (positions.start, BEYOND);
    let (mut start, last) = (positions.start, positions.end - 1);
    while start < last {
        let end = last.min(start + LANES);
        for (position, &lane) in (start..end).zip(&lanes[start..end]) {
            let depth = Depth::from_le_bytes(lane);
            let is_one = bit_of(key, depth);
            candidate = select_unpredictable(is_one & (depth < limit), position + 1, candidate);
            limit = select_unpredictable(
                depth < limit,
                select_unpredictable(is_one, BEYOND, depth),
                limit,
            );
        }
        start = if end < last {
            next_at_most(lanes, end, limit - 1, at_most)
        } else {
            end
        };
    }
    candidate
}

/// The position of the only entry that may hold `key`, in a list that is not empty.
#[inline]
pub(super) fn find(list: List<'_>, key: &KeyBits) -> usize {
    vector::run(Find(list, key))
}

pub(super) struct Find<'a>(pub(super) List<'a>, pub(super) &'a KeyBits);

impl Kernel for Find<'_> {
    #[inline(always)]
    fn run(self, at_most: impl AtMost) -> usize {
        let Self(list, key) = self;
        let (directory, length) = list.directory();
        match list.form() {
            Form::Exact => {
                let mut ones = key.ones();
                let mut one = ones.next();
                let stretch = list.stretch(find_exact(directory, 0, &mut one, &mut ones, at_most));
                list.prefetch(stretch.start..stretch.end.min(stretch.start + 2 * LANES));
                find_exact(list.lanes(), stretch.start, &mut one, &mut ones, at_most)
            }
            Form::Blind => {
                let stretch =
                    list.stretch(find_blind(directory, 0..length, key.as_bytes(), at_most));
                list.prefetch(stretch.start..stretch.end.min(stretch.start + 2 * LANES));
                find_blind(list.lanes(), stretch, key.as_bytes(), at_most)
            }
        }
    }
}

/// As [`find`], in depths that have no directory. They end in a 0, which is entry `count - 1`, and
/// [`LANES`] more follow it.
pub(super) fn find_in_lanes(lanes: &[Lane], count: usize, form: Form, key: &KeyBits) -> usize {
    vector::run(FindInLanes(lanes, count, form, key))
}

struct FindInLanes<'a>(&'a [Lane], usize, Form, &'a KeyBits);

impl Kernel for FindInLanes<'_> {
    #[inline(always)]
    fn run(self, at_most: impl AtMost) -> usize {
        let Self(lanes, count, form, key) = self;
        let mut ones = key.ones();
        match form {
            Form::Exact => find_exact(lanes, 0, &mut ones.next(), &mut ones, at_most),
            Form::Blind => {
                // Vectors find the top of the trie sooner than a pass over it would.
                let mut positions = 0..count;
                while positions.len() > LANES {
                    let top = shallowest(lanes, positions.start..positions.end - 1);
                    positions = match key.bit(Depth::from_le_bytes(lanes[top])) {
                        true => top + 1..positions.end,
                        false => positions.start..top + 1,
                    };
                }
                find_blind(lanes, positions, key.as_bytes(), at_most)
            }
        }
    }
}

/// A list of entries, in a page or in an image.
pub(super) trait Entries: Copy {
    fn form(self) -> Form;

    fn len(self) -> usize;

    fn depth(self, position: usize) -> Depth;

    fn row(self, position: usize) -> Option<RowId>;

    /// As [`find`].
    fn find(self, key: &KeyBits) -> usize;
}

impl Entries for List<'_> {
    #[inline]
    fn form(self) -> Form {
        self.form()
    }

    #[inline]
    fn len(self) -> usize {
        self.len()
    }

    #[inline]
    fn depth(self, position: usize) -> Depth {
        self.depth(position)
    }

    #[inline]
    fn row(self, position: usize) -> Option<RowId> {
        self.row(position)
    }

    #[inline]
    fn find(self, key: &KeyBits) -> usize {
        find(self, key)
    }
}

/// Finds the entry of `key`, or the gap where it belongs, reading the key of at most one row.
#[inline]
pub(super) fn locate(
    list: impl Entries,
    key: &KeyBits,
    read_key: impl Fn(usize, RowId) -> Result<KeyBits>,
) -> Result<Spot<Gap>> {
    if list.len() == 0 {
        return Ok(Spot {
            position: 0,
            gap: Some(Gap::First),
        });
    }
    let mut entry = list.find(key);
    let Some(row) = list.row(entry) else {
        return Ok(Spot {
            position: entry,
            gap: Some(Gap::Dummy(entry)),
        });
    };
    let Some(depth) = key.first_difference(&read_key(entry, row)?) else {
        return Ok(Spot {
            position: entry,
            gap: None,
        });
    };
    let after = key.bit(depth);
    // The key lies outside the whole subtrie in which it parts from the candidate.
    if list.form() == Form::Blind {
        while after && list.depth(entry) > depth {
            entry += 1;
        }
        while !after && entry > 0 && list.depth(entry - 1) > depth {
            entry -= 1;
        }
    }
    let gap = Some(Gap::Beside {
        entry,
        depth,
        after,
    });
    Ok(Spot {
        position: entry + usize::from(after),
        gap,
    })
}
