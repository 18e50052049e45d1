//! What a transaction has done to the keys of one table, and the count of rows that this leaves.

use super::table::TableState;
use super::view::View;
use crate::concurrency::Timestamp;
use crate::error::{Error, Result};
use crate::model::Span;
use crate::sorted::{RangeSet, SortedMap};
use nought_indexes::Direction;

/// A clone shares them.
#[derive(Clone, Default)]
pub(crate) struct Edits {
    pub(crate) removed: RangeSet,
    /// These were written after any range around them was removed.
    pub(crate) rows: SortedMap,
}

impl Edits {
    /// The value that `key` has been given, if it has been written or removed.
    #[inline]
    pub(crate) fn get(&self, key: &[u8]) -> Option<Option<&[u8]>> {
        (self.rows.get(key)).or_else(|| self.removed.contains(key).then_some(None))
    }

    /// The count of rows with these edits over `table`, which has `stored` rows at `timestamp`.
    pub(crate) fn count(
        &self,
        table: &TableState,
        timestamp: Timestamp,
        stored: impl FnOnce() -> Result<u64>,
    ) -> Result<u64> {
        let written = self.rows.values() as u64;
        if self.removed.is_all() {
            return Ok(written);
        }
        let (view, mut hidden) = (View::of_table(table, timestamp)?, 0);
        for span in self.removed.spans() {
            view.for_each_key(span, |_| hidden += 1)?;
        }
        self.rows.try_for_each(|row| {
            hidden += u64::from(!self.removed.contains(row.key) && view.contains(row.key)?);
            Ok::<_, Error>(())
        })?;
        Ok(stored()?.wrapping_sub(hidden).wrapping_add(written))
    }

    /// The count of rows in `span`, with these edits over `table` at `timestamp`.
    pub(crate) fn count_in(
        &self,
        table: &TableState,
        timestamp: Timestamp,
        span: &Span,
    ) -> Result<u64> {
        let (view, mut count) = (View::of_table(table, timestamp)?, 0);
        let mut kept = RangeSet::default();
        kept.add_except(span.clone(), &self.removed);
        for span in kept.spans() {
            view.for_each_key(span, |key| count += u64::from(self.rows.get(key).is_none()))?;
        }
        self.rows.all_values(span.keys(), Direction::Forward, |_| {
            count += 1;
            true
        });
        Ok(count)
    }
}

/// The rows of a table that some edits have replaced or removed.
#[derive(Clone, Default)]
pub(crate) struct Covered {
    pub(crate) keys: SortedMap,
    /// Each with the edits that came before it.
    pub(crate) ranges: Vec<(Edits, Span)>,
    /// How many of them there were.
    pub(crate) rows: u64,
}

impl Covered {
    pub(crate) fn is_empty(&self) -> bool {
        self.keys.is_empty() && self.ranges.is_empty()
    }

    /// Whether there are as many now.
    pub(crate) fn is_as_many(&self, table: &TableState) -> Result<bool> {
        let (view, mut rows) = (View::of_table(table, Timestamp::LATEST)?, 0);
        self.keys
            .try_for_each(|row| view.contains(row.key).map(|it| rows += u64::from(it)))?;
        for (edits, span) in &self.ranges {
            rows += edits.count_in(table, Timestamp::LATEST, span)?;
        }
        Ok(rows == self.rows)
    }
}
