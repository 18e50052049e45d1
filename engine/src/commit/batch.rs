//! The writes of a batch, and their commit.

use super::notices::Written;
use super::plan::Removal;
use super::rows::{Commit, Committer};
use crate::error::Result;
use crate::format::{Change, ChangeParts, ObjectId, RowChanges};
use crate::model::{Durability, Span};
use crate::sorted::RangeSet;
use crate::store::TableState;
use foldhash::fast::FixedState;
use smallvec::SmallVec;
use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::sync::Arc;

#[derive(Default)]
pub(crate) struct BatchWrites {
    /// In the order of their ids.
    tables: SmallVec<[Arc<TableState>; 2]>,
    record: Vec<u8>,
    /// The ranges to remove, each with the length that the record had before it.
    ranges: Vec<(usize, ObjectId, Span)>,
    range_bytes: usize,
    pub(crate) is_load: bool,
}

impl BatchWrites {
    pub(crate) fn size_bytes(&self) -> usize {
        self.record.len() + self.range_bytes
    }

    #[inline]
    pub(crate) fn write(&mut self, table: &Arc<TableState>, key: &[u8], value: Option<&[u8]>) {
        let table = self.involve(table);
        Change { table, key, value }.append_to(&mut self.record);
    }

    pub(crate) fn remove_range(&mut self, table: &Arc<TableState>, span: Span) {
        let table = self.involve(table);
        self.range_bytes += Change::size_bytes(&span.start, span.end.as_deref());
        self.ranges.push((self.record.len(), table, span));
    }

    #[inline]
    fn involve(&mut self, table: &Arc<TableState>) -> ObjectId {
        if let Err(at) = (self.tables).binary_search_by_key(&table.id, |table| table.id) {
            self.tables.insert(at, Arc::clone(table));
        }
        table.id
    }

    pub(crate) fn commit(mut self, committer: &Committer, durability: Durability) -> Result<()> {
        // Were replaced changes applied, a plain read could return a value that no commit left.
        let (count, mut replaced) = find_repeats(&self.record);
        let removals = self.take_removals(&mut replaced);
        replaced.sort_unstable();
        replaced.dedup();
        drop_changes(&mut self.record, &replaced);
        let tables = SmallVec::<[_; 2]>::from_iter(self.tables.iter().map(|table| &**table));
        let commit = Commit {
            tables: &tables,
            written: Written {
                changes: ChangeParts(&[&self.record]),
                removals: &removals,
                is_load: self.is_load,
            },
            most_changes: count - replaced.len(),
            durability,
            reads: None,
        };
        committer.commit(commit).map(drop)
    }

    /// Gathers the ranges, and adds to `undone` the offsets of the changes that a later one takes.
    fn take_removals(&mut self, undone: &mut Vec<u32>) -> Vec<Removal> {
        let mut later = BTreeMap::<_, RangeSet>::new();
        while let Some((end, table, span)) = self.ranges.pop() {
            later.entry(table).or_default().add(span);
            let start = self.ranges.last().map_or(0, |earlier| earlier.0);
            for (offset, change) in RowChanges(&self.record[start..end]).with_offsets() {
                if (later.get(&change.table)).is_some_and(|ranges| ranges.contains(change.key)) {
                    undone.push((start + offset) as u32);
                }
            }
        }
        Vec::from_iter((later.into_iter()).map(|(table, ranges)| Removal::new(table, ranges)))
    }
}

/// The count of the changes in `record`, and the offsets of those that later ones replace.
fn find_repeats(record: &[u8]) -> (usize, Vec<u32>) {
    let hash = |change: Change<'_>| FixedState::with_seed(change.table.0).hash_one(change.key);
    // Each is half a hash and an offset, which makes for a quick sort in little memory.
    let changes = RowChanges(record).with_offsets();
    let mut order = SmallVec::<[u64; 8]>::from_iter(
        changes.map(|(offset, change)| hash(change) << 32 | offset as u64),
    );
    order.sort_unstable();
    let name = |item: u64| {
        let Change { table, key, .. } = Change::first_of(&record[item as u32 as usize..]);
        (table, key)
    };
    let mut replaced = Vec::new();
    let alike = order.chunk_by_mut(|a, b| a >> 32 == b >> 32);
    for alike in alike.filter(|alike| alike.len() > 1) {
        alike.sort_unstable_by_key(|&item| (name(item), item));
        let repeats = alike
            .windows(2)
            .filter(|pair| name(pair[0]) == name(pair[1]));
        replaced.extend(repeats.map(|pair| pair[0] as u32));
    }
    (order.len(), replaced)
}

/// Drops the changes at `offsets`, which ascend.
fn drop_changes(record: &mut Vec<u8>, offsets: &[u32]) {
    let mut dropped = 0;
    for (at, &start) in offsets.iter().enumerate() {
        let size = Change::first_of(&record[start as usize..]).encoded_bytes();
        let next = (offsets.get(at + 1)).map_or(record.len(), |&next| next as usize);
        record.copy_within(start as usize + size..next, start as usize - dropped);
        dropped += size;
    }
    record.truncate(record.len() - dropped);
}
