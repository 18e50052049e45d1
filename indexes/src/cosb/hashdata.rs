//! The search within a segment.

use super::Cosb;
use super::fingerprint::Query;
use super::segment::{Hash, Segment};
use nought_pagecache::Result;
use std::cmp::Ordering::{Equal, Greater, Less};

/// Where a key is in a segment, or else where it would go.
pub(super) type Index = std::result::Result<usize, usize>;

/// The last key that leaves the one before it on the query's path, and not to the query's right.
/// Unless fingerprints collide, no key of the segment shares more with the query.
#[inline]
fn candidate(segment: Segment<'_>, query: &mut Query<'_>) -> usize {
    let mut candidate = 0;
    // The query is known to share at most this much with the key last passed.
    let mut limit = query.key.len();
    // And it seems to share at least this much.
    let mut matched = 0;
    for index in 1..segment.len() {
        let hash = segment.hash(index);
        let shared = hash.shared();
        if shared > limit {
            continue;
        }
        if shared > matched && !query.seems_to_begin(shared, hash.print(), Hash::PRINT_BITS) {
            limit = shared - 1;
            continue;
        }
        (candidate, matched, limit) = match query.key.get(shared).cmp(&Some(&hash.next())) {
            Less => break,
            Equal => (index, shared + 1, query.key.len()),
            Greater => (index, shared, shared),
        };
    }
    candidate
}

impl Cosb {
    #[inline]
    pub(super) fn search(&self, segment: Segment<'_>, query: &mut Query<'_>) -> Result<Index> {
        let (candidate, key) = (candidate(segment, query), query.key);
        let (same, order) = self.compare(segment, candidate, key)?;
        // The lengths and next bytes are exact, so they prove on which side a neighbour lies.
        match order {
            Equal => return Ok(Ok(candidate)),
            Greater if candidate == 0 || segment.hash(candidate).shared() < same => {
                return Ok(Err(candidate));
            }
            Greater => {}
            Less => {
                let parts = |index: &usize| segment.hash(*index).shared() <= same;
                let Some(after) = (candidate + 1..segment.len()).find(parts) else {
                    return Ok(Err(segment.len()));
                };
                let hash = segment.hash(after);
                if hash.shared() < same || key.get(same) < Some(&hash.next()) {
                    return Ok(Err(after));
                }
            }
        }
        self.bisect(segment, key)
    }

    /// The search that needs no fingerprints.
    #[cold]
    fn bisect(&self, segment: Segment<'_>, key: &[u8]) -> Result<Index> {
        let (mut low, mut high) = (0, segment.len());
        while low < high {
            let middle = low.midpoint(high);
            match self.compare(segment, middle, key)?.1 {
                Less => low = middle + 1,
                Equal => return Ok(Ok(middle)),
                Greater => high = middle,
            }
        }
        Ok(Err(low))
    }
}
