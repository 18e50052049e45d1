//! What a record of row changes does to its tables and their indexes.

use super::parallel::ParallelApply;
use crate::concurrency::{Clock, Stamp, Stripe};
use crate::error::Result;
use crate::format::{Change, ChangeParts, ObjectId, RowChanges};
use crate::model::Span;
use crate::sorted::RangeSet;
use crate::store::{
    Current, Effect, Pattern, Refiled, Refiling, Secondary, TableState, entry_of, split_entry,
};
use arc_swap::Guard;
use nought_indexes::{Direction, RowBuffer};
use smallvec::SmallVec;
use std::sync::Arc;

/// The sizes of the commits that are offered to the second thread, which takes a copy.
const SHARED_BYTES: std::ops::Range<usize> = 1 << 10..4 << 20;

/// The ranges that a commit removes from one table, before it changes any row.
pub(crate) struct Removal {
    pub(crate) table: ObjectId,
    pub(crate) ranges: RangeSet,
    /// It takes every key, and gives the table an empty version in place of reading them.
    pub(crate) is_clear: bool,
}

impl Removal {
    pub(crate) fn new(table: ObjectId, ranges: RangeSet) -> Self {
        Self {
            table,
            is_clear: ranges.is_all(),
            ranges,
        }
    }
}

/// A table whose version and indexes stand still.
pub(crate) struct Target<'a> {
    table: &'a TableState,
    version: Current,
    indexes: Guard<Arc<Vec<Arc<Secondary>>>>,
}

/// In the order of their ids.
pub(crate) type Targets<'a> = SmallVec<[Target<'a>; 2]>;

impl<'a> Target<'a> {
    #[inline]
    pub(crate) fn new(table: &'a TableState) -> Result<Self> {
        table.check_valid()?;
        let version = table.current()?;
        let indexes = version.indexes.load();
        Ok(Self {
            table,
            version,
            indexes,
        })
    }

    /// Whether the commit should look at how far the table's sweep is behind.
    #[inline]
    pub(crate) fn take_review(&self) -> bool {
        self.version.buffer.take_review()
    }
}

/// The changes of the tables that are among `targets`. Their keys are locked.
pub(crate) struct Plan<'a> {
    targets: &'a [Target<'a>],
    changes: ChangeParts<'a>,
    /// In the order of their tables. They are not applied here, and their rows count as gone.
    removals: &'a [Removal],
    /// For each table with indexes, the fields of its rows in the order of their changes.
    indexed: Vec<(&'a Target<'a>, Refiling)>,
}

impl<'a> Plan<'a> {
    /// No key of a table with indexes is changed twice.
    #[inline]
    pub(crate) fn new(
        targets: &'a [Target<'a>],
        changes: ChangeParts<'a>,
        removals: &'a [Removal],
    ) -> Result<Self> {
        let mut plan = Self {
            targets,
            changes,
            removals,
            indexed: Vec::new(),
        };
        for target in targets.iter().filter(|target| !target.indexes.is_empty()) {
            let mut refiling = Refiling::default();
            for Change { key, value, .. } in plan.changes_to(target) {
                let table = (|| target.table.name(), &target.indexes[..]);
                let read_old = || target.version.get_uncached(key);
                let read_old = (!plan.is_removed(target, key)).then_some(read_old);
                refiling.push(table, (key, value), read_old)?;
            }
            plan.indexed.push((target, refiling));
        }
        Ok(plan)
    }

    fn is_removed(&self, target: &Target<'_>, key: &[u8]) -> bool {
        let at = (self.removals).binary_search_by_key(&target.table.id, |removal| removal.table);
        at.is_ok_and(|at| self.removals[at].ranges.contains(key))
    }

    #[inline]
    fn changes_to(&self, target: &Target<'_>) -> impl Iterator<Item = Change<'a>> + use<'a> {
        let table = target.table.id;
        self.changes
            .iter()
            .filter(move |change| change.table == table)
    }

    /// Each index that is touched, with the fields of each changed row.
    fn refiled(
        &self,
    ) -> impl Iterator<Item = (&Target<'a>, &Secondary, impl Iterator<Item = Refiled<'_>>)> {
        self.indexed.iter().flat_map(|(target, refiling)| {
            target.indexes.iter().enumerate().map(move |(at, index)| {
                let rows = refiling.rows(target.indexes.len());
                (*target, &**index, rows.map(move |row| row[at]))
            })
        })
    }

    #[inline]
    pub(super) fn has_indexes(&self) -> bool {
        !self.indexed.is_empty()
    }

    /// The fields that rows give up or take in unique indexes.
    #[inline]
    pub(crate) fn unique_fields(&self) -> impl Iterator<Item = Stripe> {
        self.refiled()
            .filter(|(_, index, _)| index.definition.is_unique)
            .flat_map(|(_, index, rows)| {
                rows.flat_map(Refiled::fields)
                    .filter(|&(_, effect)| effect != Effect::Kept)
                    .map(|(field, _)| Stripe::of(index.definition.id, field))
            })
    }

    /// Whether `test` holds for any key or entry that is written.
    pub(super) fn any_write(&self, mut test: impl FnMut(ObjectId, &[u8]) -> bool) -> bool {
        self.changes
            .iter()
            .any(|change| test(change.table, change.key))
            || self.refiled().any(|(target, index, rows)| {
                rows.zip(self.changes_to(target)).any(|(row, change)| {
                    (row.fields())
                        .any(|(field, _)| test(index.definition.id, &entry_of(field, change.key)))
                })
            })
    }

    /// Checks the state after the whole commit, so two rows may swap their fields in it.
    #[inline]
    pub(crate) fn check_uniqueness(&self) -> Result<()> {
        for (target, index, rows) in self
            .refiled()
            .filter(|(_, index, _)| index.definition.is_unique)
        {
            let (mut taken, mut given_up) = (Vec::new(), Vec::new());
            for (field, effect) in rows.flat_map(Refiled::fields) {
                match effect {
                    Effect::Added => taken.push(field),
                    Effect::Removed => given_up.push(field),
                    Effect::Kept => {}
                }
            }
            taken.sort_unstable();
            given_up.sort_unstable();
            let mut holder = RowBuffer::for_keys(1);
            for same in taken.chunk_by(|a, b| a == b) {
                holder.reset(1);
                if given_up.binary_search(&same[0]).is_err() {
                    index.scan(
                        Span::prefix(same[0]).keys(),
                        Direction::Forward,
                        &mut holder,
                    )?;
                }
                let stays =
                    |(entry, _): &(&[u8], _)| !self.is_removed(target, split_entry(entry).1);
                if same.len() + holder.iter().filter(stays).count() > 1 {
                    return Err(index.violation(target.table.name(), same[0]));
                }
            }
        }
        Ok(())
    }

    /// Makes the changes, and returns the count of rows that they added.
    #[inline]
    pub(crate) fn apply(
        &self,
        clock: &Clock,
        parallel: &ParallelApply,
        stamp: Stamp,
    ) -> Result<i64> {
        let mut indexed = self.indexed.iter();
        let mut added = SmallVec::<[i64; 2]>::new();
        for target in self.targets {
            let Target {
                table,
                version,
                indexes,
            } = target;
            let (own, saving) = (self.changes_to(target), || {
                version.saving(clock, stamp, table.id)
            });
            added.push(if !indexes.is_empty() {
                let (saving, refiling) = (saving(), indexed.next().into_iter());
                let rows = refiling.flat_map(|(_, refiling)| refiling.rows(indexes.len()));
                let apply = |(Change { key, value, .. }, refiled): (_, SmallVec<_>)| {
                    version.apply(saving, (key, value), (indexes, &refiled), Pattern::Any)
                };
                own.zip(rows).map(apply).sum::<Result<i64>>()?
            } else if let [record] = self.changes.0
                && SHARED_BYTES.contains(&record.len())
                && !table.options.kind.descriptor().is_single_writer
                && let Some(added) =
                    parallel.share(version, clock, stamp, table.id, RowChanges(record))
            {
                added?
            } else {
                version.apply_unindexed(saving(), own)?
            });
        }
        for (target, &added) in self.targets.iter().zip(&added) {
            (target.version).add_rows(stamp.saves.then_some(stamp.timestamp), added);
        }
        Ok(added.iter().sum())
    }
}
