//! Tells watchers of a commit.

use super::plan::Removal;
use crate::format::{ChangeParts, ObjectId};
use crate::model::Span;
use crate::model::watched::Change;
use crate::store::{Queue, TableState};
use parking_lot::MutexGuard;
use std::sync::Arc;

/// What a commit writes.
#[derive(Clone, Copy)]
pub(crate) struct Written<'a> {
    /// No key is changed twice.
    pub(crate) changes: ChangeParts<'a>,
    /// In the order of their tables. They come before the changes.
    pub(crate) removals: &'a [Removal],
    /// It is a loader's, and watchers are told only that.
    pub(crate) is_load: bool,
}

impl Written<'_> {
    fn ranges(&self, table: ObjectId, watched: &Span) -> impl Iterator<Item = Span> {
        let own = (self.removals.iter()).filter(move |removal| removal.table == table);
        own.flat_map(|removal| removal.ranges.spans())
            .map(|span| span.within(watched))
            .filter(|span| !span.is_empty())
    }

    fn rows(
        &self,
        table: ObjectId,
        watched: &Span,
    ) -> impl Iterator<Item = (&[u8], Option<&[u8]>)> {
        (self.changes.iter())
            .filter(move |change| change.table == table && watched.keys().contains(change.key))
            .map(|change| (change.key, change.value))
    }

    fn touches(&self, table: ObjectId, watched: &Span) -> bool {
        self.rows(table, watched).next().is_some() || self.ranges(table, watched).next().is_some()
    }

    fn within(&self, table: ObjectId, watched: &Span) -> Vec<Change> {
        if self.is_load {
            return vec![Change::Load(watched.to_bounds())];
        }
        let ranges =
            (self.ranges(table, watched)).map(|span| Change::RemoveRange(span.to_bounds()));
        let rows = self.rows(table, watched).map(|(key, value)| {
            let key = key.to_vec();
            match value.map(<[u8]>::to_vec) {
                Some(value) => Change::Insert { key, value },
                None => Change::Remove { key },
            }
        });
        let mut changes = Vec::from_iter(ranges.chain(rows));
        changes.shrink_to_fit();
        changes
    }
}

/// The watchers that a commit concerns, by table.
#[derive(Default)]
pub(crate) struct Notices<'a>(Vec<(&'a TableState, Vec<Arc<Queue>>)>);

impl<'a> Notices<'a> {
    /// The commit has passed the gates of `tables`.
    #[inline]
    pub(crate) fn of(tables: &[&'a TableState], written: &Written<'_>) -> Option<Self> {
        let is_watched = tables.iter().any(|table| table.watchers.is_watched());
        is_watched.then(|| Self::find(tables, written))
    }

    #[cold]
    fn find(tables: &[&'a TableState], written: &Written<'_>) -> Self {
        let concerned = tables.iter().filter_map(|&table| {
            let mut queues = table.watchers.queues();
            queues.retain(|queue| written.touches(table.id, &queue.span));
            (!queues.is_empty()).then_some((table, queues))
        });
        Self(concerned.collect())
    }

    #[cold]
    pub(crate) fn lock_order(&self) -> Vec<MutexGuard<'a, ()>> {
        Vec::from_iter(self.0.iter().map(|(table, _)| table.watchers.lock_order()))
    }

    /// Queues the commit, which has been applied.
    #[cold]
    pub(crate) fn queue(&self, written: &Written<'_>) {
        for (table, queues) in &self.0 {
            (queues.iter()).for_each(|queue| queue.push(|| written.within(table.id, &queue.span)));
        }
    }

    /// The commit has let go of its locks.
    #[cold]
    pub(crate) fn wake(&self) {
        (self.0.iter().flat_map(|(_, queues)| queues)).for_each(|queue| queue.wake());
    }
}
