//! Logs and applies a commit that removes ranges, in constant memory. Its tables' gates are closed.
//!
//! 1. It is applied in steps: first the ranges, some rows at a time, and last the clears and the rows.
//! 2. A checkpoint may begin between two steps. That stores the tables half done, and logs the record
//!    again, so that recovery finishes it. Applying it twice does no harm, since no other commit
//!    reaches its tables meanwhile.
//! 3. A large record would fill the log so, and therefore takes all its steps before a checkpoint.

use super::parallel::ParallelApply;
use super::plan::{Plan, Removal, Target, Targets};
use crate::checkpoint::Checkpointer;
use crate::concurrency::{Clock, Stamp};
use crate::error::{Error, Result};
use crate::format::{ChangeParts, Record};
use crate::model::{Durability, Span};
use crate::storage::{CommitLog, LARGE_RECORD};
use crate::store::{Catalog, TableState, Version};
use std::sync::Arc;

/// The rows that a range removal takes between two chances for a checkpoint.
pub(crate) const REMOVAL_STEP: usize = 1024;

/// The parts of the engine that such a commit uses.
pub(super) struct Remover<'a> {
    pub(super) catalog: &'a Catalog,
    pub(super) clock: &'a Clock,
    pub(super) log: &'a CommitLog,
    pub(super) checkpointer: &'a Checkpointer,
    pub(super) parallel: &'a ParallelApply,
    pub(super) step_rows: usize,
}

/// What is still to be done.
struct Rest<'a> {
    /// The next is last.
    ranges: Vec<(Arc<TableState>, Span)>,
    emptied: Vec<(Arc<TableState>, Version)>,
    tables: &'a [&'a TableState],
    changes: ChangeParts<'a>,
    added_rows: i64,
}

impl Remover<'_> {
    /// Returns the count of rows that the commit added, leaving out those that a clear took.
    /// `tables` are all that it writes.
    pub(super) fn commit(
        &self,
        tables: &[&TableState],
        (removals, changes): (&[Removal], ChangeParts<'_>),
        durability: Durability,
    ) -> Result<i64> {
        let mut rest = Rest {
            ranges: Vec::new(),
            emptied: Vec::new(),
            tables,
            changes,
            added_rows: 0,
        };
        let mut head = Vec::new();
        for removal in removals {
            let table = self.catalog.with_id(removal.table).ok_or(Error::Closed)?;
            if removal.is_clear {
                head.extend(Record::Clear(table.id).encode());
                let version = self.catalog.emptied(&table)?;
                rest.emptied.push((table, version));
                continue;
            }
            for span in removal.ranges.spans() {
                head.extend(Record::RemoveRange(table.id, span.keys()).encode());
                rest.ranges.push((Arc::clone(&table), span));
            }
        }
        rest.ranges.reverse();
        let record = [&[&head[..]], changes.0].concat();
        let is_large = ChangeParts(&record).size_bytes() >= LARGE_RECORD;

        // It outlasts the poisoning of a commit that fails, so that no reader slips between.
        let mut bulk = None;
        let (stamp, listed) = self.log.log_and_apply(tables, &record, durability, || {
            let stamp = bulk
                .insert(TableState::begin_bulk_change(tables, self.clock))
                .0;
            while !self.step(&mut rest, stamp)? {
                if !is_large {
                    return Ok((stamp, Some(self.log.list_removal(tables[0], &record))));
                }
            }
            Ok((stamp, None))
        })?;
        let mut is_done = listed.is_none();
        let finish = || {
            while !is_done {
                self.checkpointer.after_commit();
                is_done =
                    (self.log).apply_although_closed(tables, || self.step(&mut rest, stamp))?;
            }
            Ok(())
        };
        (self.log.or_poison(tables, finish)).map_err(Error::outcome_unknown)?;
        Ok(rest.added_rows)
    }

    /// Takes a step, and says whether it was the last.
    fn step(&self, rest: &mut Rest<'_>, stamp: Stamp) -> Result<bool> {
        let mut room = self.step_rows;
        while let Some((table, span)) = rest.ranges.last_mut() {
            let version = table.current()?;
            let saving = version.saving(self.clock, stamp, table.id);
            let removed = version.remove_front(saving, span, room)?;
            rest.added_rows -= removed.cast_signed();
            room = room.saturating_sub(removed as usize);
            if rest.ranges.pop_if(|(_, span)| span.is_empty()).is_none() || room == 0 {
                return Ok(false);
            }
        }
        for (table, version) in rest.emptied.drain(..) {
            table.replace_at(self.clock, stamp, Some(version));
        }
        let targets = rest.tables.iter().map(|table| Target::new(table));
        let targets = targets.collect::<Result<Targets<'_>>>()?;
        let plan = Plan::new(&targets, rest.changes, &[])?;
        rest.added_rows += plan.apply(self.clock, self.parallel, stamp)?;
        Ok(true)
    }
}
