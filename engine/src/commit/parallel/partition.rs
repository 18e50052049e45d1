//! A large commit in small parts, in the order of their keys.

use crate::format::{Change, ObjectId, RowChanges};
use nought_coding::common_prefix;
use nought_pagecache::prefetch;

/// The changes that a commit is judged by. One with fewer is not worth dividing.
const SAMPLE: usize = 128;

/// The changes in a part, unless more have the same rank.
const PART: usize = 16;

/// Beyond this much of a change, the processor prefetches by itself.
const PREFETCHED_BYTES: usize = 192;

/// The first keys that a commit changes in a table.
pub(super) struct Sample<'a>(Vec<&'a [u8]>);

impl<'a> Sample<'a> {
    pub(super) fn new(table: ObjectId, changes: RowChanges<'a>) -> Self {
        let own = changes.iter().filter(|change| change.table == table);
        Self(own.take(SAMPLE).map(|change| change.key).collect())
    }

    /// Whether the keys are many and come in no order. Keys in order are cheap to apply, and fill
    /// their pages only if they arrive in order.
    pub(super) fn is_worth_splitting(&self) -> bool {
        let rises = self.0.windows(2).filter(|pair| pair[0] < pair[1]).count();
        self.0.len() == SAMPLE && (SAMPLE / 4..SAMPLE * 3 / 4).contains(&rises)
    }

    fn shared_bytes(&self) -> usize {
        let keys = self.0.iter().copied();
        keys.reduce(|shared, key| &shared[..common_prefix(shared, key)])
            .map_or(0, <[u8]>::len)
    }
}

/// The changes to one table. They are ordered by their *rank*, the first eight bytes in which keys
/// tend to differ, and then as they came. No rank spans two parts, so neither does a key.
pub(super) struct Partition {
    record: Vec<u8>,
    /// The rank of each change, and its offset in the record.
    order: Vec<(u64, u32)>,
    /// Where each part starts in `order`, and where the last ends.
    bounds: Vec<usize>,
}

impl Partition {
    /// Divides a record of under 4 GiB.
    pub(super) fn new(table: ObjectId, changes: RowChanges<'_>, sample: &Sample<'_>) -> Self {
        let skipped = sample.shared_bytes();
        let own = changes
            .with_offsets()
            .filter(|(_, change)| change.table == table);
        let mut order = Vec::from_iter(own.map(|(offset, change)| {
            (
                rank(change.key.get(skipped..).unwrap_or_default()),
                offset as u32,
            )
        }));
        order.sort_unstable_by_key(|&(rank, offset)| u128::from(rank) << 32 | u128::from(offset));
        let (mut bounds, mut end) = (vec![0], 0);
        while end < order.len() {
            end = order.len().min(end + PART);
            while end < order.len() && order[end].0 == order[end - 1].0 {
                end += 1;
            }
            bounds.push(end);
        }
        Self {
            record: changes.0.to_vec(),
            order,
            bounds,
        }
    }

    pub(super) fn parts(&self) -> usize {
        self.bounds.len() - 1
    }

    pub(super) fn part(&self, part: usize) -> impl Iterator<Item = Change<'_>> {
        let order = self.order[self.bounds[part]..self.bounds[part + 1]].iter();
        let places = order.map(|&(_, offset)| &self.record[offset as usize..]);
        let length = PREFETCHED_BYTES.min(self.record.len() / self.order.len());
        for place in places.clone().take(PART) {
            prefetch(&place[..place.len().min(length)]);
        }
        places.filter_map(|place| RowChanges(place).iter().next())
    }
}

/// The first eight bytes, padded with zeros, as a number that sorts as they do.
#[inline]
fn rank(bytes: &[u8]) -> u64 {
    match bytes.first_chunk() {
        Some(word) => u64::from_be_bytes(*word),
        None => (bytes.iter().zip((8..64).step_by(8).rev()))
            .fold(0, |rank, (&byte, shift)| rank | u64::from(byte) << shift),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use std::collections::BTreeMap;

    const TABLE: ObjectId = ObjectId(1);

    /// Keys that repeat, that share a prefix or do not, and that differ only beyond their rank.
    fn key() -> impl Strategy<Value = Vec<u8>> {
        let prefix = prop::sample::select(vec![&b""[..], b"shared/", b"shared/12345678"]);
        (prefix, prop::collection::vec(0..3u8, 0..4))
            .prop_map(|(prefix, rest)| [prefix, &rest].concat())
    }

    proptest! {
        #[test]
        fn the_changes_of_a_key_stay_in_one_part_and_in_order(
            changes in prop::collection::vec((1..3u64, key()), 0..400),
        ) {
            let (mut record, mut expected) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
            for (number, (table, key)) in changes.iter().enumerate() {
                let (table, value) = (ObjectId(*table), number.to_le_bytes());
                Change { table, key, value: Some(&value) }.append_to(&mut record);
                if table == TABLE {
                    expected.entry(&key[..]).or_default().push(value.to_vec());
                }
            }
            let changes = RowChanges(&record);
            let partition = Partition::new(TABLE, changes, &Sample::new(TABLE, changes));
            let mut found = BTreeMap::new();
            for part in 0..partition.parts() {
                for change in partition.part(part) {
                    let (home, values) = found.entry(change.key).or_insert((part, Vec::new()));
                    prop_assert_eq!(*home, part);
                    values.extend(change.value.map(<[u8]>::to_vec));
                }
            }
            prop_assert!(found.into_iter().map(|(key, (_, values))| (key, values)).eq(expected));
        }
    }
}
