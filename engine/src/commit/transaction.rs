//! The writes of a transaction, the counts of rows that it keeps up, and its commit.

use super::conflict::Validation;
use super::notices::Written;
use super::plan::Removal;
use super::read_set::ReadSet;
use super::rows::{Commit, Committer};
use crate::concurrency::Timestamp;
use crate::error::{Error, Result};
use crate::format::{Change, ChangeParts, ObjectId};
use crate::model::{Durability, Span};
use crate::store::{Covered, Edits, TableState, WriteSet, read_at};
use parking_lot::Mutex;
use smallvec::SmallVec;
use std::sync::Arc;

/// The count of rows that the transaction sees in a table, kept up once it has been asked for.
#[derive(Clone)]
struct Count {
    table: ObjectId,
    rows: u64,
    /// Since it was last asked for. If that answer holds, the next does if these are as many.
    covered: Covered,
}

/// A clone shares what has been written, and is what a savepoint keeps.
pub(crate) struct TransactionWrites {
    /// That of the transaction's snapshot.
    timestamp: Timestamp,
    /// In the order of the ids of their tables. None is empty.
    sets: Vec<WriteSet>,
    size_bytes: usize,
    counts: Mutex<Vec<Count>>,
}

impl Clone for TransactionWrites {
    fn clone(&self) -> Self {
        Self {
            sets: self.sets.clone(),
            counts: Mutex::new(self.counts.lock().clone()),
            ..*self
        }
    }
}

fn place_of(sets: &[WriteSet], table: ObjectId) -> Result<usize, usize> {
    sets.binary_search_by_key(&table, |set| set.table.id)
}

fn set_of<'a>(sets: &'a mut Vec<WriteSet>, table: &Arc<TableState>) -> &'a mut WriteSet {
    let at = place_of(sets, table.id).unwrap_or_else(|at| {
        sets.insert(at, WriteSet::new(table));
        at
    });
    &mut sets[at]
}

impl TransactionWrites {
    pub(crate) fn new(timestamp: Timestamp) -> Self {
        Self {
            timestamp,
            sets: Vec::new(),
            size_bytes: 0,
            counts: Mutex::default(),
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.sets.is_empty()
    }

    pub(crate) fn size_bytes(&self) -> usize {
        self.size_bytes
    }

    #[inline]
    pub(crate) fn to(&self, table: &TableState) -> Option<&WriteSet> {
        Some(&self.sets[place_of(&self.sets, table.id).ok()?])
    }

    fn edits_of(&self, table: &TableState) -> Edits {
        (self.to(table)).map_or_else(Edits::default, |set| set.edits().clone())
    }

    /// The value that `key` has been given, if it has been written or removed.
    #[inline]
    pub(crate) fn get(&self, table: &TableState, key: &[u8]) -> Option<Option<&[u8]>> {
        self.to(table)?.edits().get(key)
    }

    /// If it fails, nothing has changed.
    pub(crate) fn write(
        &mut self,
        table: &Arc<TableState>,
        (key, value): (&[u8], Option<&[u8]>),
    ) -> Result<()> {
        let timestamp = self.timestamp;
        let counted = (self.counts.get_mut().iter()).position(|count| count.table == table.id);
        let own = counted.and_then(|_| self.get(table, key).map(|own| own.is_some()));
        let was_present = match (counted, own) {
            (Some(_), None) => read_at(table, timestamp, key, None)?,
            (_, own) => own.unwrap_or_default(),
        };
        let replaced = set_of(&mut self.sets, table).write(key, value, || {
            let mut old = Vec::new();
            Ok(read_at(table, timestamp, key, Some(&mut old))?.then_some(old))
        })?;
        self.size_bytes = self.size_bytes - replaced + Change::size_bytes(key, value);
        if let Some(count) = counted.map(|at| &mut self.counts.get_mut()[at]) {
            let added = i64::from(value.is_some()) - i64::from(was_present);
            count.rows = count.rows.wrapping_add_signed(added);
            if own.is_none() {
                count.covered.keys.insert(key, None);
                count.covered.rows += u64::from(was_present);
            }
        }
        Ok(())
    }

    /// `span` is not empty. If it fails, nothing has changed.
    pub(crate) fn remove_range(&mut self, table: &Arc<TableState>, span: &Span) -> Result<()> {
        let edits = self.edits_of(table);
        let counts = self.counts.get_mut();
        if *span == Span::default() {
            // The count then owes nothing to the snapshot.
            counts.retain(|count| count.table != table.id);
        } else if let Some(count) = counts.iter_mut().find(|count| count.table == table.id) {
            let removed = edits.count_in(table, self.timestamp, span)?;
            count.rows = count.rows.wrapping_sub(removed);
            count.covered.ranges.push((edits.clone(), span.clone()));
            count.covered.rows += removed;
        }
        drop(edits);
        let (undone, is_new) = set_of(&mut self.sets, table).remove_range(span);
        self.size_bytes -= undone;
        if is_new {
            self.size_bytes += Change::size_bytes(&span.start, span.end.as_deref());
        }
        Ok(())
    }

    /// The count of rows that the transaction sees.
    pub(crate) fn len(&self, table: &Arc<TableState>, reads: &Mutex<ReadSet>) -> Result<u64> {
        let edits = self.edits_of(table);
        let count = || edits.count(table, self.timestamp, || table.len_at(self.timestamp));
        if edits.removed.is_all() {
            return count();
        }
        let mut counts = self.counts.lock();
        if let Some(count) = counts.iter_mut().find(|count| count.table == table.id) {
            let covered = Some(std::mem::take(&mut count.covered)).filter(|it| !it.is_empty());
            reads.lock().of(table, None).later_counts.extend(covered);
            return Ok(count.rows);
        }
        let rows = count()?;
        counts.push(Count {
            table: table.id,
            rows,
            covered: Covered::default(),
        });
        reads.lock().of(table, None).counts.push((edits, rows));
        Ok(rows)
    }

    /// Commits writes that are not empty. `close_snapshot` is called once the snapshot has served.
    pub(crate) fn commit(
        mut self,
        committer: &Committer,
        (reads, close_snapshot): (&mut ReadSet, impl FnMut()),
        durability: Durability,
    ) -> Result<()> {
        reads.finish();
        let is_all_written = reads
            .is_within(|table| Some(&self.sets[place_of(&self.sets, table).ok()?].edits().rows));
        let removing = (self.sets.iter()).filter(|set| !set.edits().removed.is_empty());
        let removals = Vec::from_iter(
            removing.map(|set| Removal::new(set.table.id, set.edits().removed.clone())),
        );
        let mut record = SmallVec::<[_; 4]>::new();
        let written =
            SmallVec::<[_; 4]>::from_iter(self.sets.iter_mut().map(|set| set.add_to(&mut record)));
        let mut tables =
            SmallVec::<[_; 4]>::from_iter(written.iter().copied().chain(reads.tables()));
        tables.sort_unstable_by_key(|table| table.id);
        tables.dedup_by_key(|table| table.id);
        let mut validation = Validation {
            reads,
            is_all_written,
            timestamp: self.timestamp,
            close_snapshot,
        };
        let commit = Commit {
            tables: &tables,
            written: Written {
                changes: ChangeParts(&record),
                removals: &removals,
                is_load: false,
            },
            most_changes: self.size_bytes / Change::size_bytes(&[], None),
            durability,
            reads: Some(&mut validation),
        };
        match committer.commit(commit) {
            // That a table which was only read has been dropped is a change to what was read.
            Err(Error::NoSuchTable { .. })
                if written.iter().all(|table| table.current().is_ok()) =>
            {
                Err(Error::Conflict)
            }
            other => other.map(drop),
        }
    }
}
