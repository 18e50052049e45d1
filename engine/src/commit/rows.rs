//! The way of a commit of rows.
//!
//! ```text
//! pass the tables' gates -> lock the keys -> work out the index entries, and lock the unique ones
//! -> give way to reservations -> claim -> validate -> append to the log, and wait as asked -> apply
//! -> queue it for watchers -> unlock -> help a sweep or a checkpoint that has fallen behind
//! ```
//!
//! 1. Every limit and constraint is checked before the append, so a commit that is refused changes
//!    nothing.
//! 2. Every lock is held until the commit is applied. So commits that touch one key or one unique
//!    field apply in the log's order, and all are serializable in the order of their stamps.
//! 3. The locks of keys are shared by all tables. So a commit of very many keys, or of ranges, takes
//!    none: it closes the gates of the tables that it writes, and only their users wait for it.

use super::claims::{Claim, Claims};
use super::conflict::Reads;
use super::notices::{Notices, Written};
use super::parallel::ParallelApply;
use super::plan::{Plan, Removal, Target, Targets};
use super::read_set::ReadSet;
use super::removal::{REMOVAL_STEP, Remover};
use super::reservation::{Reservation, Reservations};
use super::sweep::sweep_if;
use crate::checkpoint::Checkpointer;
use crate::concurrency::{Clock, Scope, Stripe, Stripes};
use crate::error::Result;
use crate::format::ChangeParts;
use crate::model::{Durability, Span};
use crate::storage::CommitLog;
use crate::store::{Catalog, Need, TableState};
use smallvec::SmallVec;
use std::collections::BTreeSet;
use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::Arc;

/// A commit of this size adds fewer entries to a run than one step of a sweep takes.
const BYTES_PER_STEP: usize = 16 << 10;

/// A commit of more keys closes its tables. So many would take a fifth of the locks.
const MOST_LOCKED_KEYS: usize = 1 << 15;

pub(crate) struct Commit<'a> {
    /// Every table that is written or was read, in the order of their ids.
    pub(crate) tables: &'a [&'a TableState],
    pub(crate) written: Written<'a>,
    /// There are no more changes than this.
    pub(crate) most_changes: usize,
    pub(crate) durability: Durability,
    pub(crate) reads: Option<&'a mut dyn Reads>,
}

impl<'a> Commit<'a> {
    /// The tables that it writes, if it removes ranges or changes more than so many keys.
    #[inline(never)]
    fn tables_to_close(&self, most_keys: usize) -> Vec<&'a TableState> {
        let Written {
            changes, removals, ..
        } = self.written;
        let mut written = BTreeSet::from_iter(removals.iter().map(|removal| removal.table));
        let keys = changes.iter().map(|change| written.insert(change.table));
        let is_bulk = keys.fold(0, |count, _| count + 1) > most_keys || !removals.is_empty();
        let is_closed = |table: &&TableState| is_bulk && written.contains(&table.id);
        self.tables.iter().copied().filter(is_closed).collect()
    }
}

struct Applied<'a> {
    added_rows: i64,
    /// Whether a table's write buffer has grown enough to be looked at.
    needs_review: bool,
    notices: Option<Notices<'a>>,
}

/// A commit that meets reservations changes nothing, and returns those instead.
type Outcome<'a> = ControlFlow<Applied<'a>, Vec<Reservation>>;

pub(crate) struct Committer {
    catalog: Arc<Catalog>,
    log: Arc<CommitLog>,
    checkpointer: Arc<Checkpointer>,
    clock: Arc<Clock>,
    /// Plain reads look at these too.
    pub(crate) keys: Arc<Stripes>,
    unique_fields: Stripes,
    claims: Claims,
    pub(crate) reservations: Arc<Reservations>,
    most_locked_keys: usize,
    removal_step: usize,
    pub(crate) parallel: ParallelApply,
    /// Without a background thread, commits take the steps that are merely due as well.
    helps_from: Need,
}

impl Committer {
    pub(crate) fn new(
        catalog: &Arc<Catalog>,
        log: &Arc<CommitLog>,
        checkpointer: &Arc<Checkpointer>,
        clock: &Arc<Clock>,
        has_threads: bool,
    ) -> Self {
        Self {
            catalog: Arc::clone(catalog),
            log: Arc::clone(log),
            checkpointer: Arc::clone(checkpointer),
            clock: Arc::clone(clock),
            keys: Arc::default(),
            unique_fields: Stripes::default(),
            claims: Claims::default(),
            reservations: Arc::default(),
            // A simulation's commits and tables are small, and it too must meet every way.
            most_locked_keys: if has_threads { MOST_LOCKED_KEYS } else { 8 },
            removal_step: if has_threads { REMOVAL_STEP } else { 8 },
            parallel: ParallelApply::default(),
            helps_from: if has_threads {
                Need::Overdue
            } else {
                Need::Due
            },
        }
    }

    /// Returns the count of rows that the commit added, leaving out those that a clear took.
    #[inline]
    pub(crate) fn commit(&self, mut commit: Commit<'_>) -> Result<i64> {
        let mut reservations = Some(&*self.reservations);
        let applied = loop {
            let has_ranges = !commit.written.removals.is_empty();
            let outcome = if has_ranges || commit.most_changes > self.most_locked_keys {
                self.commit_many(&mut commit, reservations.take())
            } else {
                self.commit_few(&mut commit, reservations.take())
            };
            match outcome? {
                Continue(in_the_way) => in_the_way.iter().for_each(Reservation::wait),
                Break(applied) => break applied,
            }
        };
        applied.notices.iter().for_each(Notices::wake);
        if applied.needs_review {
            self.help_sweeps(commit.tables, commit.written.changes.size_bytes());
        }
        if !commit.written.removals.is_empty() {
            self.checkpointer.release_memory();
        }
        self.checkpointer.after_commit();
        Ok(applied.added_rows)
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

    #[inline(never)]
    fn commit_few<'a>(
        &self,
        commit: &mut Commit<'a>,
        reservations: Option<&Reservations>,
    ) -> Result<Outcome<'a>> {
        self.log.writable()?;
        let _gates =
            SmallVec::<[_; 2]>::from_iter(commit.tables.iter().map(|table| table.gate.enter()));
        self.commit_within_gates(commit, &[], reservations)
    }

    #[cold]
    fn commit_many<'a>(
        &self,
        commit: &mut Commit<'a>,
        reservations: Option<&Reservations>,
    ) -> Result<Outcome<'a>> {
        self.log.writable()?;
        let closed = commit.tables_to_close(self.most_locked_keys);
        let (mut entered, mut closers) = (Vec::new(), Vec::new());
        for table in commit.tables {
            match closed.binary_search_by_key(&table.id, |table| table.id) {
                Ok(_) => closers.push(table.gate.close()),
                Err(_) => entered.push(table.gate.enter()),
            }
        }
        self.commit_within_gates(commit, &closed, reservations)
    }

    /// `closed` has either all the tables that are written, or none. It is inlined so that the
    /// usual commit, which closes none, pays nothing for the other.
    #[inline(always)]
    fn commit_within_gates<'a>(
        &self,
        commit: &mut Commit<'a>,
        closed: &[&TableState],
        reservations: Option<&Reservations>,
    ) -> Result<Outcome<'a>> {
        let Commit {
            tables,
            written,
            durability,
            ..
        } = *commit;
        let (changes, removals) = (written.changes, written.removals);
        let mut targets = Targets::new();
        for table in tables {
            targets.push(Target::new(table)?);
        }
        let locked = if closed.is_empty() {
            changes
        } else {
            ChangeParts(&[])
        };
        let mut keys = (self.keys).lock(
            locked
                .iter()
                .map(|change| Stripe::of(change.table, change.key)),
        );
        let plan = Plan::new(&targets, changes, removals)?;
        let _unique_fields = (closed.is_empty() && plan.has_indexes())
            .then(|| self.unique_fields.lock(plan.unique_fields()));

        let in_the_way = reservations.map_or_else(Vec::new, |all| {
            all.in_the_way(|reads| {
                plan.any_write(|object, key| reads.overlaps(object, Span::only(key).keys()))
                    || removals.iter().any(|removal| reads_from(reads, removal))
            })
        });
        if !in_the_way.is_empty() {
            return Ok(Continue(in_the_way));
        }
        let reads = commit.reads.as_ref().and_then(|reads| reads.to_claim());
        // No reader of a closed table is committing, so writes to one need no claim.
        let unclaimed = (reads.is_none() && closed.is_empty()).then(|| self.claims.skip());
        let _claim = (reads.is_some() || matches!(unclaimed, Some(None))).then(|| {
            let mut claim = Claim::new(reads.cloned());
            if closed.is_empty() {
                plan.any_write(|object, key| {
                    claim.add_write(object, key);
                    false
                });
            }
            self.claims.queue(claim)
        });
        commit
            .reads
            .as_mut()
            .map_or(Ok(()), |reads| reads.validate())?;
        if plan.has_indexes() {
            plan.check_uniqueness()?;
        }

        let notices = Notices::of(tables, &written);
        let added_rows = if !removals.is_empty() {
            drop(plan);
            let added = (self.remover()).commit(closed, (removals, changes), durability)?;
            notices.iter().for_each(|notices| notices.queue(&written));
            added
        } else {
            // These outlast the poisoning of a commit that fails, so that no reader slips between.
            let (mut _changing, mut _bulk) = (None, None);
            self.log.log_and_apply(tables, changes.0, durability, || {
                let _in_order = notices.as_ref().map(Notices::lock_order);
                let stamp = if closed.is_empty() {
                    keys.begin_applying();
                    let scope = match tables {
                        [table] => Scope::Table(table.id),
                        _ => Scope::Database,
                    };
                    _changing.insert(self.clock.begin_changes(scope)).stamp
                } else {
                    _bulk
                        .insert(TableState::begin_bulk_change(closed, &self.clock))
                        .0
                };
                let added = plan.apply(&self.clock, &self.parallel, stamp)?;
                notices.iter().for_each(|notices| notices.queue(&written));
                Ok(added)
            })?
        };
        Ok(Break(Applied {
            added_rows,
            needs_review: targets.iter().any(Target::take_review),
            notices,
        }))
    }

    fn remover(&self) -> Remover<'_> {
        Remover {
            catalog: &self.catalog,
            clock: &self.clock,
            log: &self.log,
            checkpointer: &self.checkpointer,
            parallel: &self.parallel,
            step_rows: self.removal_step,
        }
    }
}

fn reads_from(reads: &ReadSet, removal: &Removal) -> bool {
    (removal.ranges.spans()).any(|span| reads.depends_on(removal.table, span.keys()))
}
