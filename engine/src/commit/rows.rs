//! The way of a commit of rows.
//!
//! ```text
//! pass the tables' gates -> lock the keys -> work out the index entries, and lock the unique ones
//! -> claim -> validate -> append to the log, and wait as asked -> apply -> unlock
//! -> help a sweep or a checkpoint that has fallen behind
//! ```
//!
//! 1. Every limit and constraint is checked before the append, so a commit that is refused changes
//!    nothing.
//! 2. Every lock is held until the commit is applied. So commits that touch one key or one unique
//!    field apply in the log's order, and all are serializable in the order of their stamps.

use super::conflict::Reads;
use super::parallel::ParallelApply;
use super::plan::{Plan, Target, Targets};
use super::sweep::sweep_if;
use crate::checkpoint::Checkpointer;
use crate::concurrency::{Claim, Claims, Clock, Stripe, Stripes};
use crate::error::{Error, Result};
use crate::format::RowChanges;
use crate::model::Durability;
use crate::storage::CommitLog;
use crate::store::{Need, TableState};
use smallvec::SmallVec;
use std::sync::Arc;

/// A commit of this size adds fewer entries to a run than one step of a sweep takes.
const BYTES_PER_STEP: usize = 16 << 10;

pub(crate) struct Commit<'a> {
    /// Every table that is written or was read, in the order of their ids.
    pub(crate) tables: &'a [&'a TableState],
    /// No key is changed twice.
    pub(crate) changes: RowChanges<'a>,
    pub(crate) durability: Durability,
    pub(crate) reads: Option<&'a mut dyn Reads>,
}

pub(crate) struct Committer {
    log: Arc<CommitLog>,
    checkpointer: Arc<Checkpointer>,
    clock: Arc<Clock>,
    /// Plain reads look at these too.
    pub(crate) keys: Arc<Stripes>,
    unique_fields: Stripes,
    claims: Claims,
    pub(crate) parallel: ParallelApply,
    /// Without a background thread, commits take the steps that are merely due as well.
    helps_from: Need,
}

impl Committer {
    pub(crate) fn new(
        log: &Arc<CommitLog>,
        checkpointer: &Arc<Checkpointer>,
        clock: &Arc<Clock>,
        has_threads: bool,
    ) -> Self {
        Self {
            log: Arc::clone(log),
            checkpointer: Arc::clone(checkpointer),
            clock: Arc::clone(clock),
            keys: Arc::default(),
            unique_fields: Stripes::default(),
            claims: Claims::default(),
            parallel: ParallelApply::default(),
            helps_from: if has_threads {
                Need::Overdue
            } else {
                Need::Due
            },
        }
    }

    /// Commits changes to rows, and returns the count of rows that they added.
    #[inline]
    pub(crate) fn commit(&self, commit: Commit<'_>) -> Result<i64> {
        let (tables, size_bytes) = (commit.tables, commit.changes.0.len());
        let (added, needs_review) = self.commit_under_locks(commit)?;
        if needs_review {
            self.help_sweeps(tables, size_bytes);
        }
        self.checkpointer.after_commit();
        Ok(added)
    }

    /// Takes steps of the sweeps that are overdue, in proportion to what the commit wrote. It has
    /// succeeded, so a failure here shows in the next one.
    #[cold]
    fn help_sweeps(&self, tables: &[&TableState], size_bytes: usize) {
        for table in tables {
            for _ in 0..=size_bytes / BYTES_PER_STEP {
                if !matches!(sweep_if(&self.log, table, self.helps_from), Ok(true)) {
                    break;
                }
            }
        }
    }

    /// Also says whether a table's write buffer has grown enough to be looked at.
    fn commit_under_locks(
        &self,
        Commit {
            tables,
            changes,
            durability,
            reads,
        }: Commit<'_>,
    ) -> Result<(i64, bool)> {
        self.log.writable()?;
        let _gates = SmallVec::<[_; 2]>::from_iter(tables.iter().map(|table| table.gate.enter()));
        let mut targets = Targets::new();
        for table in tables {
            targets.push(Target::new(table)?);
        }
        let mut keys = self.keys.lock(
            changes
                .iter()
                .map(|change| Stripe::of(change.table, change.key)),
        );
        let plan = Plan::new(&targets, changes)?;
        let _unique_fields = self.unique_fields.lock(plan.unique_fields());

        let unclaimed = reads.is_none().then(|| self.claims.skip()).flatten();
        let _claim = unclaimed.is_none().then(|| {
            let reads = reads.as_ref().map_or_else(Vec::new, |reads| reads.spans());
            self.claims.queue(Claim::new(reads, plan.writes()))
        });
        if !reads.map_or(Ok(true), Reads::validate)? {
            return Err(Error::Conflict);
        }
        plan.check_uniqueness()?;

        // It outlasts the poisoning of a commit that fails, so that no snapshot slips between.
        let mut _changing = None;
        let added = self.log.log_and_apply(tables, changes.0, durability, || {
            keys.begin_applying();
            let stamp = _changing.insert(self.clock.begin_changes()).stamp;
            plan.apply(&self.clock, &self.parallel, stamp)
        })?;
        Ok((added, targets.iter().any(Target::take_review)))
    }
}
