//! The searches of a C0 leaf, written once over a comparison of [`LANES`] depths at a time.

use super::list::{Form, LANES, Lane, List};
use crate::bits::{BEYOND, Depth, KeyBits, Ones, bit_of};
use std::hint::select_unpredictable;
use std::ops::Range;

/// Gives a bit for each depth of a block that is at most a bound, the first in the lowest bit.
pub(super) trait AtMost: Fn(&[Lane; LANES], Depth) -> u32 + Copy {}

impl<F: Fn(&[Lane; LANES], Depth) -> u32 + Copy> AtMost for F {}

#[inline(always)]
fn block(lanes: &[Lane], start: usize) -> &[Lane; LANES] {
    lanes[start..].first_chunk().expect("depths are padded")
}

/// The first position from `start` on whose depth is at most `bound`. The list ends in a 0.
#[inline(always)]
fn next_at_most(lanes: &[Lane], mut start: usize, bound: Depth, at_most: impl AtMost) -> usize {
    loop {
        match at_most(block(lanes, start), bound) {
            0 => start += LANES,
            found => return start + found.trailing_zeros() as usize,
        }
    }
}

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
#[inline(always)]
pub(super) fn find(list: List<'_>, key: &KeyBits, at_most: impl AtMost) -> usize {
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
            let stretch = list.stretch(find_blind(directory, 0..length, key.as_bytes(), at_most));
            list.prefetch(stretch.start..stretch.end.min(stretch.start + 2 * LANES));
            find_blind(list.lanes(), stretch, key.as_bytes(), at_most)
        }
    }
}

/// The first of `positions` that has their least depth.
#[inline(always)]
pub(super) fn shallowest(lanes: &[Lane], positions: Range<usize>, at_most: impl AtMost) -> usize {
    let depths = lanes[positions.clone()]
        .iter()
        .map(|&lane| Depth::from_le_bytes(lane));
    next_at_most(
        lanes,
        positions.start,
        depths.fold(BEYOND, Depth::min),
        at_most,
    )
}
