//! A table or an index as it was at one timestamp.

use super::base::reached;
use super::entry::{fields_of, split_entry, split_fields};
use super::history::History;
use super::secondary::Secondary;
use super::table::TableState;
use super::version::Version;
use crate::concurrency::Timestamp;
use crate::error::{Error, Result};
use crate::format::{IndexDefinition, ObjectId};
use crate::model::{Key, Span};
use crate::work;
use nought_indexes::{Direction, RowBuffer};
use nought_pagecache::ReadAhead;
use std::sync::Arc;
use std::sync::atomic::Ordering::Acquire;

/// How many keys have their pages read together.
const OVERLAPPED_KEYS: usize = 64;

/// A scan that finds nothing to give takes more rows each time, up to so many.
const MOST_SKIPPED: usize = 1024;

#[inline]
fn read_from(
    table: &TableState,
    version: &Version,
    timestamp: Timestamp,
    key: &[u8],
    mut value: Option<&mut Vec<u8>>,
) -> Result<bool> {
    if key.len() > table.max_key() {
        return Ok(false);
    }
    let is_present = version.read(key, value.as_deref_mut());
    table.check_valid()?;
    let history = version.history.since(timestamp);
    let was_present = history.map_or(Ok(None), |history| history.find(key, value))?;
    was_present.map_or(is_present, Ok)
}

/// Whether `key` was present at `timestamp`. If so, its value replaces the contents of `value`. It
/// spares the shared reference counts that making a view touches.
#[inline]
pub(crate) fn read_at(
    table: &TableState,
    timestamp: Timestamp,
    key: &[u8],
    value: Option<&mut Vec<u8>>,
) -> Result<bool> {
    table.with_version_at(timestamp, |version| {
        read_from(table, version, timestamp, key, value)
    })?
}

/// Whether `key` holds what it did at `timestamp`. No one changes it meanwhile.
pub(crate) fn is_key_unchanged(
    table: &TableState,
    timestamp: Timestamp,
    key: &[u8],
) -> Result<bool> {
    let Ok(version) = table.current() else {
        return Ok(false);
    };
    let mut then = Vec::new();
    let was_present = match version.history.since(timestamp) {
        _ if version.since > timestamp => Some(read_at(table, timestamp, key, Some(&mut then))?),
        Some(history) => history.find(key, Some(&mut then))?,
        None => None,
    };
    was_present.map_or(Ok(true), |was_present| {
        Ok(was_present.then_some(then) == version.get(key)?)
    })
}

/// It is right for as long as a snapshot of its timestamp is open. It keeps the cache alive, so no
/// handle holds one between calls.
pub(crate) struct View<'a> {
    table: &'a TableState,
    version: Arc<Version>,
    /// If there is one, the view's keys are its entries, and the values are those of their rows.
    pub(crate) index: Option<Arc<Secondary>>,
    timestamp: Timestamp,
}

impl<'a> View<'a> {
    pub(crate) fn of_table(table: &'a TableState, timestamp: Timestamp) -> Result<Self> {
        Ok(Self {
            table,
            version: table.version_at(timestamp)?,
            index: None,
            timestamp,
        })
    }

    /// The view of a table, or of one of its indexes.
    pub(crate) fn of(
        table: &'a TableState,
        index: Option<&IndexDefinition>,
        timestamp: Timestamp,
    ) -> Result<Self> {
        let view = Self::of_table(table, timestamp)?;
        let Some(index) = index else { return Ok(view) };
        (view.through(Some(index.id))).ok_or_else(|| no_such_index(table, index))
    }

    /// The view of the table's `index`, if it has that one. With none, the view itself.
    pub(crate) fn through(self, index: Option<ObjectId>) -> Option<Self> {
        let Some(id) = index else { return Some(self) };
        let exists = |index: &&Arc<Secondary>| {
            index.definition.id == id && index.since.load(Acquire) <= self.timestamp.0
        };
        let index = Some(Arc::clone(self.version.indexes.load().iter().find(exists)?));
        Some(Self { index, ..self })
    }

    /// The indexes that the table had at the view's timestamp, and still has.
    pub(crate) fn definitions(&self) -> Vec<IndexDefinition> {
        let indexes = self.version.indexes.load();
        indexes
            .iter()
            .filter(|index| index.since.load(Acquire) <= self.timestamp.0)
            .map(|index| index.definition.clone())
            .collect()
    }

    /// The value of the table's `key`.
    pub(crate) fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let mut value = Vec::new();
        let is_present = read_from(
            self.table,
            &self.version,
            self.timestamp,
            key,
            Some(&mut value),
        )?;
        Ok(is_present.then_some(value))
    }

    /// Whether the table has `key`.
    pub(super) fn contains(&self, key: &[u8]) -> Result<bool> {
        read_from(self.table, &self.version, self.timestamp, key, None)
    }

    /// Shows `visit` each key of `span`, and reads no value.
    pub(super) fn for_each_key(&self, mut span: Span, mut visit: impl FnMut(&[u8])) -> Result<()> {
        let mut keys = RowBuffer::for_keys(MOST_SKIPPED);
        while !span.is_empty() {
            keys.reset(MOST_SKIPPED);
            let reached = self.scan(&span, Direction::Forward, &mut keys)?;
            keys.iter().for_each(|(key, _)| visit(key));
            span.pass_all(reached.as_deref(), Direction::Forward);
        }
        Ok(())
    }

    /// Calls `get` on each of the table's `keys`, having read their pages in overlapping groups.
    pub(crate) fn get_many<K: AsRef<[u8]>, T>(
        &self,
        keys: &[K],
        get: impl Fn(&[u8]) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut values = Vec::with_capacity(keys.len());
        for group in keys.chunks(OVERLAPPED_KEYS) {
            let _ahead = self.read_ahead(group.iter().map(K::as_ref));
            for key in group {
                values.push(get(key.as_ref())?);
            }
        }
        Ok(values)
    }

    fn read_ahead<'k>(&self, keys: impl Iterator<Item = &'k [u8]>) -> ReadAhead {
        let possible = keys.filter(|key| key.len() <= self.table.max_key());
        self.version
            .base
            .read_ahead(&Vec::from_iter(possible.take(OVERLAPPED_KEYS)))
    }

    fn history(&self) -> &History {
        (self.index.as_ref()).map_or(&self.version.history, |index| &index.history)
    }

    /// Fills `buffer` with the pairs at one end of `span`. Returns the key up to which the span is
    /// then accounted for, unless all of it is.
    #[inline]
    pub(crate) fn scan(
        &self,
        span: &Span,
        direction: Direction,
        buffer: &mut RowBuffer,
    ) -> Result<Option<Key>> {
        match self.scan_once(span, direction, buffer)? {
            Some(reached) if buffer.is_empty() => {
                let mut rest = span.clone();
                rest.pass(&reached, direction);
                self.scan_past_unseen(rest, direction, buffer)
            }
            reached => Ok(reached),
        }
    }

    /// Goes on until there is a pair to give. Its end is fixed first, since others may be adding
    /// rows that the view does not see as fast as they are passed.
    #[inline(never)]
    fn scan_past_unseen(
        &self,
        mut rest: Span,
        direction: Direction,
        buffer: &mut RowBuffer,
    ) -> Result<Option<Key>> {
        match self.last_key(&rest, direction)? {
            Some(last) if rest.keys().contains(&last) => rest.stop_at(&last, direction),
            Some(_) => {}
            None => return Ok(None),
        }
        loop {
            buffer.reset(MOST_SKIPPED.min(2 * buffer.limit()));
            match self.scan_once(&rest, direction, buffer)? {
                Some(reached) if buffer.is_empty() => rest.pass(&reached, direction),
                reached => return Ok(reached),
            }
        }
    }

    /// A key beyond which a scan of `span` in `direction` finds nothing, unless it finds nothing at all.
    pub(crate) fn last_key(&self, span: &Span, direction: Direction) -> Result<Option<Key>> {
        let back = match direction {
            Direction::Forward => Direction::Backward,
            Direction::Backward => Direction::Forward,
        };
        let mut last = RowBuffer::for_keys(1);
        let reached = self.scan_once(span, back, &mut last)?;
        let last = last.iter().next().map(|(key, _)| Key::from_slice(key));
        Ok(last.or(reached))
    }

    /// As [`View::scan`], but the buffer may be empty although the span is not accounted for.
    fn scan_once(
        &self,
        span: &Span,
        direction: Direction,
        buffer: &mut RowBuffer,
    ) -> Result<Option<Key>> {
        let scanned = match &self.index {
            Some(index) => (index.scan(span.keys(), direction, buffer))
                .inspect(|_| work::count(1 + buffer.len()))
                .map(|progress| reached(progress, buffer)),
            None => self.version.scan(span, direction, buffer),
        };
        self.table.check_valid()?;
        if let Some(index) = self.index.as_ref().filter(|index| index.is_dropped()) {
            return Err(no_such_index(self.table, &index.definition));
        }
        let mut reached = scanned?;
        let index = self.index.as_ref().filter(|_| buffer.wants_values());
        let has_rows = index.map(|index| index.is_keyless());
        if let Some(history) = self.history().since(self.timestamp) {
            let changed = history.gather((span, direction), reached, buffer)?;
            reached = match has_rows {
                Some(true) => {
                    changed.lay_over_with(buffer, |out, entry, _| self.push_row(entry, out))?
                }
                _ => changed.lay_over(buffer)?,
            };
        }
        if has_rows == Some(false) {
            self.add_values(span, &mut reached, buffer)?;
        }
        Ok(reached)
    }

    /// Adds an entry with the value of its row.
    fn push_row(&self, entry: &[u8], out: &mut RowBuffer) -> Result<()> {
        let value = self.get(split_entry(entry).1)?;
        value.inspect(|value| out.push(entry, value));
        Ok(())
    }

    /// Gives entries the values of their rows.
    fn add_values(
        &self,
        span: &Span,
        reached: &mut Option<Key>,
        buffer: &mut RowBuffer,
    ) -> Result<()> {
        let entries = buffer.take();
        let _ahead = self.read_ahead(entries.iter().map(|(entry, _)| split_entry(entry).1));
        for (index, (entry, _)) in entries.iter().enumerate() {
            self.push_row(entry, buffer)?;
            // A damaged index may give an entry outside the span, from which no scan can go on.
            if buffer.is_full() && index + 1 < entries.len() && span.keys().contains(entry) {
                *reached = Some(Key::from_slice(entry));
                break;
            }
        }
        Ok(())
    }

    /// Whether each key of `span` that the history has holds again what it did in the view.
    fn are_changes_undone(&self, mut span: Span) -> Result<bool> {
        let Some(history) = self.history().since(self.timestamp) else {
            return Ok(true);
        };
        while !span.is_empty() {
            let like = RowBuffer::with_limit(16);
            let changed = history.gather((&span, Direction::Forward), None, &like)?;
            for (key, then) in changed.entries() {
                let is_same = match &self.index {
                    None => self.version.get(key)?.as_deref() == then,
                    Some(index) => {
                        let (field, row) = split_entry(key);
                        let is_filed = |value: &Vec<u8>| {
                            let fields = fields_of(&index.definition.field, value);
                            split_fields(&fields).any(|now| now == field)
                        };
                        let then = then.map_or(Ok(None), |_| self.get(row))?;
                        self.version.get(row)?.filter(is_filed) == then
                    }
                };
                if !is_same {
                    return Ok(false);
                }
            }
            span.pass_all(changed.reached.as_deref(), Direction::Forward);
        }
        Ok(true)
    }

    /// Whether `span` holds the same pairs now as it did in the view. No one changes it meanwhile.
    pub(crate) fn is_unchanged(&self, span: &Span) -> Result<bool> {
        let Ok(version) = self.table.current() else {
            return Ok(false);
        };
        let is_dropped = self.index.as_ref().is_some_and(|index| index.is_dropped());
        if Arc::ptr_eq(&version, &self.version) && !is_dropped {
            return self.are_changes_undone(span.clone());
        }
        let index = self.index.as_ref().map(|index| index.definition.id);
        let Some(now) = Self::of_table(self.table, Timestamp::LATEST)?.through(index) else {
            return Ok(false);
        };
        let (mut then, mut now) = (
            Pairs::new(self, span.clone()),
            Pairs::new(&now, span.clone()),
        );
        loop {
            match (then.next_pair()?, now.next_pair()?) {
                (None, None) => return Ok(true),
                (then, now) if then != now => return Ok(false),
                _ => {}
            }
        }
    }
}

fn no_such_index(table: &TableState, index: &IndexDefinition) -> Error {
    Error::NoSuchIndex {
        table: table.name(),
        index: index.name.clone(),
    }
}

/// The pairs of a span of a view, ascending.
pub(crate) struct Pairs<'a> {
    view: &'a View<'a>,
    rest: Span,
    buffer: RowBuffer,
    given: usize,
}

impl<'a> Pairs<'a> {
    pub(crate) fn new(view: &'a View<'a>, span: Span) -> Self {
        Self {
            view,
            rest: span,
            buffer: RowBuffer::default(),
            given: 0,
        }
    }

    /// The pair that [`Pairs::next_pair`] will give.
    pub(crate) fn peek(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        while self.given == self.buffer.len() {
            if self.rest.is_empty() {
                return Ok(None);
            }
            self.buffer.reset((2 * self.given).clamp(16, 1024));
            self.given = 0;
            let reached = (self.view).scan(&self.rest, Direction::Forward, &mut self.buffer)?;
            self.rest.pass_all(reached.as_deref(), Direction::Forward);
        }
        Ok(Some(self.buffer.get(self.given)))
    }

    pub(crate) fn next_pair(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        Ok(self.peek()?.is_some().then(|| self.take()))
    }

    /// Passes the pair that [`Pairs::peek`] has shown.
    pub(super) fn take(&mut self) -> (&[u8], &[u8]) {
        self.given += 1;
        self.buffer.get(self.given - 1)
    }
}

#[cfg(test)]
mod tests {
    use crate::{Db, Field, IndexOptions, Kind};

    #[test]
    fn a_scan_ends_although_a_large_row_is_filed_out_of_order() {
        let directory = tempfile::tempdir().unwrap();
        let db = Db::open(directory.path()).unwrap();
        let table = db.table("t").unwrap();
        let options = IndexOptions::new(Field::bytes(..5)).kind(Kind::BTree);
        let index = table.create_index("i", options).unwrap();
        // A search tells these apart only by their last bytes, which the page holds once.
        for field in ["....b", "....c", "....d", "....e", "....g", "zzzzz"] {
            table.insert(field, field).unwrap();
        }
        // This row fills a buffer, so the scan goes on from its entry.
        table.insert("large", "....f".repeat(100_000)).unwrap();

        let state = db.engine().unwrap().catalog.named("t").unwrap();
        let secondary = state.current().unwrap().indexes.load()[0].clone();
        let leaf = secondary.stored().anchor.root;
        let refile = |letter: u8| {
            let mut page = secondary.pages().write(leaf).unwrap();
            let key = page.windows(6).position(|bytes| bytes == b"\0large");
            page[key.unwrap() - 1] = letter;
        };
        refile(b'a');
        let given = index.iter().take(100).count();
        refile(b'f');
        assert!((7..100).contains(&given), "{given}");
    }
}
