//! What a transaction has written to one table, and how its scans see that.
//!
//! A scan drops the snapshot's rows whose keys the transaction has written, and merges in its values.
//! Having passed a stretch of rows that were all dropped, it notes the stretch as *shadowed*. Writes
//! are never taken back, so it stays so, and later scans leap over it.

use super::entry::{entry_of, split_entry};
use super::overlay::Gathered;
use super::table::TableState;
use super::view::View;
use crate::error::Result;
use crate::format::IndexDefinition;
use crate::model::{Key, Span};
use crate::sorted::{RangeSet, SortedMap};
use nought_indexes::{Direction, RowBuffer};
use parking_lot::Mutex;
use std::sync::{Arc, OnceLock};

/// Passing fewer rows costs less than noting them.
const LEAST_SHADOWED: usize = 4;

/// The writes to the rows of a table, or to the entries of an index.
#[derive(Default)]
struct Writes {
    pairs: SortedMap,
    shadowed: OnceLock<Arc<Mutex<RangeSet>>>,
}

impl Writes {
    /// Records that the row of `key` goes from the value `old` to `new`.
    fn refile(&mut self, index: &IndexDefinition, key: &[u8], [old, new]: [Option<&[u8]>; 2]) {
        let entry = |value| entry_of(&index.field, key, value);
        old.and_then(entry)
            .map(|entry| self.pairs.insert(&entry, None));
        new.and_then(entry)
            .map(|entry| self.pairs.insert(&entry, Some(&[])));
    }

    fn frozen(&self, rows: Option<SortedMap>) -> OwnWrites {
        let found = Arc::clone(self.shadowed.get_or_init(Arc::default));
        let shadowed = found.lock().clone();
        OwnWrites {
            pairs: self.pairs.clone(),
            rows,
            shadowed,
            found,
        }
    }
}

pub(crate) struct WriteSet {
    pub(crate) table: Arc<TableState>,
    rows: Writes,
    /// What the rows do to each index that the transaction has read since its first write.
    entries: Mutex<Vec<(Arc<IndexDefinition>, Writes)>>,
}

impl WriteSet {
    pub(crate) fn new(table: &Arc<TableState>) -> Self {
        Self {
            table: Arc::clone(table),
            rows: Writes {
                pairs: SortedMap::of_table(table.id),
                ..Writes::default()
            },
            entries: Mutex::default(),
        }
    }

    pub(crate) fn rows(&self) -> &SortedMap {
        &self.rows.pairs
    }

    /// As [`SortedMap::insert`]. `read_old` gives the snapshot's value, if an index needs it.
    pub(crate) fn write(
        &mut self,
        key: &[u8],
        new: Option<&[u8]>,
        read_old: impl FnOnce() -> Result<Option<Vec<u8>>>,
    ) -> Result<usize> {
        let entries = self.entries.get_mut();
        if !entries.is_empty() {
            let own = self.rows.pairs.get(key);
            let stored = own.map_or_else(read_old, |_| Ok(None))?;
            for (index, entries) in entries {
                entries.refile(index, key, [own.unwrap_or(stored.as_deref()), new]);
            }
        }
        Ok(self.rows.pairs.insert(key, new))
    }

    /// The writes so far, for a scan of the table or of an index. `view` is the snapshot's.
    pub(crate) fn for_scan(
        &self,
        index: Option<&Arc<IndexDefinition>>,
        view: &View<'_>,
    ) -> Result<OwnWrites> {
        let Some(index) = index else {
            return Ok(self.rows.frozen(None));
        };
        let mut known = self.entries.lock();
        let at = known.iter().position(|(known, _)| known.id == index.id);
        let at = at.unwrap_or(known.len());
        if at == known.len() {
            let mut entries = Writes::default();
            self.rows().try_for_each(|row| {
                let old = view.get(row.key);
                old.map(|old| entries.refile(index, row.key, [old.as_deref(), row.value]))
            })?;
            known.push((Arc::clone(index), entries));
        }
        Ok(known[at].1.frozen(Some(self.rows().clone())))
    }

    /// The table, having added the writes to `record` as parts of it.
    pub(crate) fn add_to<'a>(&'a mut self, record: &mut impl Extend<&'a [u8]>) -> &'a TableState {
        self.rows.pairs.add_records(record);
        &self.table
    }
}

/// A transaction's writes as they were when an iterator began.
pub(crate) struct OwnWrites {
    pairs: SortedMap,
    /// For an index, the rows that its entries stand for.
    rows: Option<SortedMap>,
    shadowed: RangeSet,
    /// Where it tells later iterators of what it finds shadowed.
    found: Arc<Mutex<RangeSet>>,
}

impl OwnWrites {
    /// As [`View::scan`], but the buffer may be empty although the span is not accounted for.
    pub(crate) fn scan(
        &self,
        view: &View<'_>,
        (span, direction): (&Span, Direction),
        buffer: &mut RowBuffer,
    ) -> Result<Option<Key>> {
        let mut rest = span.clone();
        self.shadowed.skip(&mut rest, direction);
        let reached = view.scan(&rest, direction, buffer)?;
        let covered = rest.up_to(reached.as_deref(), direction);
        if self.pairs.first(covered.keys(), direction).is_some() {
            self.drop_shadowed(covered, direction, buffer);
        }
        let (mut own, mut part) = (
            Gathered::new(span, direction, reached),
            RowBuffer::with_limit(buffer.limit()),
        );
        part.want_values(buffer.wants_values());
        own.add_map(&self.pairs, false, part);
        own.lay_over_with(buffer, |out, key, value| {
            let rows = self.rows.as_ref().filter(|_| out.wants_values());
            let row = rows.and_then(|rows| rows.get(split_entry(key).1)?);
            out.push(key, row.unwrap_or(value));
            Ok(())
        })
    }

    /// Drops the written keys from `buffer`, which has the snapshot's rows of `covered`.
    fn drop_shadowed(&self, mut covered: Span, direction: Direction, buffer: &mut RowBuffer) {
        let mut leading = None;
        let mut seen = 0;
        buffer.retain(|key| {
            let is_kept = self.pairs.get(key).is_none();
            if is_kept && leading.is_none() {
                leading = Some(seen);
                match direction {
                    Direction::Forward => covered.end = Some(Key::from_slice(key)),
                    Direction::Backward => covered.pass(key, Direction::Forward),
                }
            }
            seen += 1;
            is_kept
        });
        if leading.unwrap_or(seen) >= LEAST_SHADOWED {
            self.found.lock().add(covered);
        }
    }
}
