//! Detects conflicts, by optimistic concurrency control: a transaction notes what it has really read,
//! and its commit compares that with what is there now, wherever the history shows a change.

use super::read_set::{ReadSet, SourceReads};
use crate::concurrency::Timestamp;
use crate::error::{Error, Result};
use crate::store::{View, is_key_unchanged};

/// What a commit has read.
pub(crate) trait Reads {
    /// All of it, unless the locks of the keys that the commit writes cover it.
    fn to_claim(&self) -> Option<&ReadSet>;

    /// Fails with [`Error::Conflict`] unless all is as it was. Nothing changes it during the call.
    fn validate(&mut self) -> Result<()>;
}

pub(crate) fn conflict_unless(is_unchanged: bool) -> Result<()> {
    is_unchanged.then_some(()).ok_or(Error::Conflict)
}

fn validate(source: &SourceReads, timestamp: Timestamp) -> Result<()> {
    let table = &*source.table;
    (source.keys)
        .try_for_each(|read| conflict_unless(is_key_unchanged(table, timestamp, read.key)?))?;
    if !source.counts.is_empty() {
        conflict_unless(are_counts_unchanged(source, timestamp)?)?;
    }
    if source.spans.is_empty() {
        return Ok(());
    }
    let view = View::of_table(table, timestamp)?;
    let view = view.through(source.index).ok_or(Error::Conflict)?;
    (source.spans.spans()).try_for_each(|span| conflict_unless(view.is_unchanged(&span)?))
}

fn are_counts_unchanged(source: &SourceReads, timestamp: Timestamp) -> Result<bool> {
    let version = source.table.current()?;
    if version.since <= timestamp && !version.has_changed_since(timestamp) {
        return Ok(true);
    }
    for (edits, count) in &source.counts {
        if edits.count(&source.table, Timestamp::LATEST, || version.count())? != *count {
            return Ok(false);
        }
    }
    for covered in &source.later_counts {
        if !covered.is_as_many(&source.table)? {
            return Ok(false);
        }
    }
    Ok(true)
}

pub(crate) struct Validation<'a, C> {
    pub(crate) reads: &'a ReadSet,
    pub(crate) is_all_written: bool,
    pub(crate) timestamp: Timestamp,
    /// Closes the snapshot of that time once it has served, so that the commit saves nothing for it.
    pub(crate) close_snapshot: C,
}

impl<C: FnMut()> Reads for Validation<'_, C> {
    fn to_claim(&self) -> Option<&ReadSet> {
        (!self.is_all_written).then_some(self.reads)
    }

    fn validate(&mut self) -> Result<()> {
        (self.reads.0.iter()).try_for_each(|source| validate(source, self.timestamp))?;
        (self.close_snapshot)();
        Ok(())
    }
}
