//! What a transaction has written to one table, and how its scans see that.
//!
//! A scan drops the snapshot's rows whose keys the transaction has written or removed, and merges in
//! its values. Having passed a stretch of rows that were all dropped, it notes the stretch as
//! *shadowed*. Only a rollback takes a write back, and that restores what was known with it. So the
//! stretch stays shadowed, and later scans leap over it.

use super::edits::Edits;
use super::entry::{entries_of, fields_of, split_entry};
use super::overlay::Gathered;
use super::table::TableState;
use super::view::View;
use crate::error::{Error, Result};
use crate::format::{Change, IndexDefinition};
use crate::model::{Key, Span};
use crate::sorted::{RangeSet, SortedMap};
use nought_indexes::{Direction, RowBuffer};
use parking_lot::Mutex;
use std::sync::{Arc, OnceLock};

/// Passing fewer rows costs less than noting them.
const LEAST_SHADOWED: usize = 4;

/// The shadowed keys of a table or an index. Iterators share them, and a clone has its own.
#[derive(Default)]
struct Shadowed(OnceLock<Arc<Mutex<RangeSet>>>);

impl Shadowed {
    fn shared(&self) -> &Arc<Mutex<RangeSet>> {
        self.0.get_or_init(Arc::default)
    }
}

impl Clone for Shadowed {
    fn clone(&self) -> Self {
        let copy = |set: &Arc<Mutex<RangeSet>>| Arc::new(Mutex::new(set.lock().clone())).into();
        Self(self.0.get().map(copy).unwrap_or_default())
    }
}

/// What the written rows do to the entries of an index.
#[derive(Clone)]
struct Entries {
    index: Arc<IndexDefinition>,
    pairs: SortedMap,
    shadowed: Shadowed,
}

impl Entries {
    /// Records that the row of `key` goes from the value `old` to `new`.
    fn refile(&mut self, key: &[u8], [old, new]: [Option<&[u8]>; 2]) {
        for (value, state) in [(old, None), (new, Some(&[][..]))] {
            let fields = value.map(|value| fields_of(&self.index.field, value));
            for entry in entries_of(&fields.unwrap_or_default(), key) {
                self.pairs.insert(&entry, state);
            }
        }
    }
}

pub(crate) struct WriteSet {
    pub(crate) table: Arc<TableState>,
    edits: Edits,
    shadowed: Shadowed,
    /// For each index that the transaction has read since its first write.
    entries: Mutex<Vec<Entries>>,
}

impl Clone for WriteSet {
    fn clone(&self) -> Self {
        Self {
            table: Arc::clone(&self.table),
            edits: self.edits.clone(),
            shadowed: self.shadowed.clone(),
            entries: Mutex::new(self.entries.lock().clone()),
        }
    }
}

impl WriteSet {
    pub(crate) fn new(table: &Arc<TableState>) -> Self {
        Self {
            table: Arc::clone(table),
            edits: Edits {
                rows: SortedMap::of_table(table.id),
                ..Edits::default()
            },
            shadowed: Shadowed::default(),
            entries: Mutex::default(),
        }
    }

    pub(crate) fn edits(&self) -> &Edits {
        &self.edits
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
            let own = self.edits.get(key);
            let stored = own.map_or_else(read_old, |_| Ok(None))?;
            for entries in entries {
                entries.refile(key, [own.unwrap_or(stored.as_deref()), new]);
            }
        }
        Ok(self.edits.rows.insert(key, new))
    }

    /// Removes a range. Returns the size of the writes that this undoes, and whether any key of the
    /// range had not been removed before.
    pub(crate) fn remove_range(&mut self, span: &Span) -> (usize, bool) {
        let (rows, mut undone) = (&mut self.edits.rows, 0);
        while let Some(Change { key, value, .. }) = rows.first(span.keys(), Direction::Forward) {
            undone += Change::size_bytes(key, value);
            (self.entries.get_mut().iter_mut()).for_each(|index| index.refile(key, [value, None]));
            rows.remove(&Key::from_slice(key));
        }
        self.note_shadowed(span.clone());
        (undone, self.edits.removed.add(span.clone()))
    }

    /// Notes that each of the snapshot's rows in `span` has been written or removed.
    pub(crate) fn note_shadowed(&self, span: Span) {
        self.shadowed.shared().lock().add(span);
    }

    /// The writes so far, for a scan of the table or of an index. `view` is the snapshot's.
    pub(crate) fn for_scan(
        &self,
        index: Option<&Arc<IndexDefinition>>,
        view: &View<'_>,
    ) -> Result<OwnWrites> {
        let Edits { rows, removed } = &self.edits;
        let frozen = |pairs: &SortedMap, shadowed: &Shadowed| {
            let found = Arc::clone(shadowed.shared());
            let mut shadowed = found.lock().clone();
            if removed.is_all() {
                shadowed = removed.clone();
            }
            OwnWrites {
                pairs: pairs.clone(),
                rows: index.map(|_| rows.clone()),
                removed: removed.clone(),
                shadowed,
                found,
            }
        };
        let Some(index) = index else {
            return Ok(frozen(rows, &self.shadowed));
        };
        let mut known = self.entries.lock();
        let at = known.iter().position(|known| known.index.id == index.id);
        let at = at.unwrap_or(known.len());
        if at == known.len() {
            let mut entries = Entries {
                index: Arc::clone(index),
                pairs: SortedMap::default(),
                shadowed: Shadowed::default(),
            };
            rows.try_for_each(|row| {
                let old = (!removed.contains(row.key)).then(|| view.get(row.key));
                entries.refile(row.key, [old.transpose()?.flatten().as_deref(), row.value]);
                Ok::<_, Error>(())
            })?;
            known.push(entries);
        }
        Ok(frozen(&known[at].pairs, &known[at].shadowed))
    }

    /// The table, having added the written rows to `record` as parts of it.
    pub(crate) fn add_to<'a>(&'a mut self, record: &mut impl Extend<&'a [u8]>) -> &'a TableState {
        self.edits.rows.add_records(record);
        &self.table
    }
}

/// A transaction's writes as they were when an iterator began.
pub(crate) struct OwnWrites {
    pairs: SortedMap,
    /// For an index, the rows that its entries stand for.
    rows: Option<SortedMap>,
    /// Ranges of the table's keys.
    removed: RangeSet,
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
        if !self.removed.is_empty() || self.pairs.first(covered.keys(), direction).is_some() {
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

    /// Drops the written and removed keys from `buffer`, which has the snapshot's rows of `covered`.
    fn drop_shadowed(&self, mut covered: Span, direction: Direction, buffer: &mut RowBuffer) {
        let mut leading = None;
        let mut seen = 0;
        buffer.retain(|key| {
            let row = self.rows.as_ref().map_or(key, |_| split_entry(key).1);
            let is_kept = self.pairs.get(key).is_none() && !self.removed.contains(row);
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
