//! What a record of row changes does to its tables and their indexes.

use super::parallel::ParallelApply;
use crate::concurrency::{Clock, Stamp, Stripe};
use crate::error::Result;
use crate::format::{ObjectId, RowChanges};
use crate::model::{Key, Span};
use crate::store::{Current, Pattern, RowUpdate, Secondary, TableState, split_entry};
use arc_swap::Guard;
use nought_indexes::{Direction, RowBuffer};
use smallvec::SmallVec;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// The sizes of the commits that are offered to the second thread, which takes a copy.
const SHARED_BYTES: std::ops::Range<usize> = 1 << 10..4 << 20;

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
    changes: RowChanges<'a>,
    /// For each table with indexes, the last change to each of its rows.
    indexed: Vec<(&'a Target<'a>, Vec<RowUpdate<'a>>)>,
}

impl<'a> Plan<'a> {
    #[inline]
    pub(crate) fn new(targets: &'a [Target<'a>], changes: RowChanges<'a>) -> Result<Self> {
        let mut indexed = Vec::new();
        for target in targets.iter().filter(|target| !target.indexes.is_empty()) {
            let own = changes
                .iter()
                .filter(|change| change.table == target.table.id);
            let mut last = BTreeMap::new();
            last.extend(own.map(|change| (change.key, change.value)));
            let update = |(key, new)| {
                let old = target.version.get_uncached(key)?;
                RowUpdate::new(
                    &target.indexes,
                    || target.table.name(),
                    key,
                    old.as_deref(),
                    new,
                )
            };
            indexed.push((target, last.into_iter().map(update).collect::<Result<_>>()?));
        }
        Ok(Self {
            targets,
            changes,
            indexed,
        })
    }

    /// Each index that is touched, with the entries of each changed row before and after.
    fn entries(
        &self,
    ) -> impl Iterator<
        Item = (
            &Target<'a>,
            &Secondary,
            impl Iterator<Item = &[Option<Vec<u8>>; 2]> + Clone,
        ),
    > {
        self.indexed.iter().flat_map(|(target, updates)| {
            let indexes = target.indexes.iter().enumerate();
            indexes.map(move |(at, index)| {
                (
                    *target,
                    &**index,
                    updates.iter().map(move |update| &update.entries[at]),
                )
            })
        })
    }

    /// The fields that rows give up or take in unique indexes.
    #[inline]
    pub(crate) fn unique_fields(&self) -> impl Iterator<Item = Stripe> {
        self.entries()
            .filter(|(_, index, _)| index.definition.is_unique)
            .flat_map(|(_, index, rows)| {
                let changed = rows.filter(|[old, new]| old != new).flatten().flatten();
                changed.map(|entry| Stripe::of(index.definition.id, split_entry(entry).0))
            })
    }

    /// Every key and entry that is written.
    pub(crate) fn writes(&self) -> Vec<(ObjectId, Key)> {
        let keys = self
            .changes
            .iter()
            .map(|change| (change.table, Key::from_slice(change.key)));
        let entries = self.entries().flat_map(|(_, index, rows)| {
            rows.flatten()
                .flatten()
                .map(|entry| (index.definition.id, Key::from_slice(entry)))
        });
        keys.chain(entries).collect()
    }

    /// Checks the state after the whole commit, so two rows may swap their fields in it.
    #[inline]
    pub(crate) fn check_uniqueness(&self) -> Result<()> {
        for (target, index, rows) in self
            .entries()
            .filter(|(_, index, _)| index.definition.is_unique)
        {
            let changed = rows.filter(|[old, new]| old != new);
            let leaving =
                BTreeSet::from_iter(changed.clone().filter_map(|[old, _]| old.as_deref()));
            let (mut taken, mut holder) = (BTreeSet::new(), RowBuffer::default());
            for entry in changed.filter_map(|[_, new]| new.as_deref()) {
                let field = split_entry(entry).0;
                holder.reset(1);
                index.scan(Span::prefix(field).keys(), Direction::Forward, &mut holder)?;
                if !taken.insert(field)
                    || holder
                        .last_key()
                        .is_some_and(|other| !leaving.contains(other))
                {
                    return Err(index.violation(target.table.name(), entry));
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
        for Target {
            table,
            version,
            indexes,
        } in self.targets
        {
            let own = self
                .changes
                .iter()
                .filter(|change| change.table == table.id);
            added.push(if !indexes.is_empty() {
                let updates = indexed.next().into_iter().flat_map(|(_, updates)| updates);
                updates
                    .map(|update| version.apply(clock, stamp, indexes, update, Pattern::Any))
                    .sum::<Result<i64>>()?
            } else if SHARED_BYTES.contains(&self.changes.0.len())
                && !table.options.kind.descriptor().is_single_writer
                && let Some(added) = parallel.share(version, clock, stamp, table.id, self.changes)
            {
                added?
            } else {
                version.apply_unindexed(clock, stamp, own)?
            });
        }
        for (target, &added) in self.targets.iter().zip(&added) {
            target.version.buffer.add_to_count(added);
        }
        Ok(added.iter().sum())
    }
}
