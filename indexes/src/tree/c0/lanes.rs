//! Scans of a column of depths, [`LANES`] at a time.

use super::vector::{self, AtMost, Kernel, LANES, Lane};
use crate::bits::{BEYOND, Depth};
use std::ops::Range;

#[inline(always)]
pub(super) fn block(lanes: &[Lane], start: usize) -> &[Lane; LANES] {
    lanes[start..].first_chunk().expect("depths are padded")
}

/// The first position from `start` on whose depth is at most `bound`. The list ends in a 0.
#[inline(always)]
pub(super) fn next_at_most(
    lanes: &[Lane],
    mut start: usize,
    bound: Depth,
    at_most: impl AtMost,
) -> usize {
    loop {
        match at_most(block(lanes, start), bound) {
            0 => start += LANES,
            found => return start + found.trailing_zeros() as usize,
        }
    }
}

/// The first of `positions` that has their least depth.
pub(super) fn shallowest(lanes: &[Lane], positions: Range<usize>) -> usize {
    vector::run(Shallowest(lanes, positions))
}

struct Shallowest<'a>(&'a [Lane], Range<usize>);

impl Kernel for Shallowest<'_> {
    #[inline(always)]
    fn run(self, at_most: impl AtMost) -> usize {
        let Self(lanes, positions) = self;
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
}
