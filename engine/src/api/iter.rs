//! Iterators. They copy rows out into buffers of growing size, so between calls they hold no latch.

use super::readable::stored_span;
use super::{Keys, Readable, Snapshot};
use crate::commit::ScannedRange;
use crate::error::{Error, Result};
use crate::format::IndexDefinition;
use crate::model::{Key, Span};
use crate::store::{OwnWrites, TableState, View, entry_span, split_entry};
use nought_indexes::{Direction, RowBuffer};
use parking_lot::Mutex;
use std::cell::Cell;
use std::fmt;
use std::iter::FusedIterator;
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

/// The first buffer is as long as the thread's last scan turned out to be, within these bounds. Each
/// further one is twice the one before.
const FIRST_BUFFER: RangeInclusive<usize> = 8..=128;
const LARGEST_BUFFER: usize = 1024;

/// Rows in order, from either end, as they were when the iterator was made.
///
/// It holds no lock, so its thread may write while it iterates. It keeps a [`Snapshot`] of its table
/// open until it has fetched its last row. After an error it yields nothing more.
#[must_use = "an iterator does nothing until it is advanced"]
pub struct Iter {
    /// What has been fetched from the front, and from the back.
    ends: [End; 2],
    /// What lies between them.
    rest: Option<Rest>,
    error: Option<Error>,
    is_index: bool,
    scanned: Option<Arc<Mutex<ScannedRange>>>,
}

struct Rest {
    span: Span,
    table: Arc<TableState>,
    index: Option<Arc<IndexDefinition>>,
    writes: Option<OwnWrites>,
    buffer_rows: usize,
    wants_values: bool,
    // Dropped last: it keeps the rows as they were and the database open.
    snapshot: Snapshot,
}

#[derive(Default)]
struct End {
    /// In the order of the scan that fetched them.
    buffer: RowBuffer,
    unread: Range<usize>,
    /// The count of rows in the buffers before.
    passed: usize,
}

thread_local! {
    /// The memory of a finished iterator, for the thread's next one.
    static SPARE: Cell<RowBuffer> = Cell::default();
    /// How many rows it gave.
    static LAST_LENGTH: Cell<usize> = const { Cell::new(0) };
}

impl Iter {
    pub(crate) fn new(snapshot: Snapshot, source: &impl Readable, span: Span) -> Self {
        Self::of_stored(snapshot, source, stored_span(source, span))
    }

    /// An iterator over a span of the keys or entries as they are stored.
    pub(super) fn of_stored(snapshot: Snapshot, source: &impl Readable, span: Span) -> Self {
        if let Err(error) = snapshot.may_read(source.table()) {
            return Self::failed(error);
        }
        let rest = Rest {
            span,
            table: Arc::clone(&source.table().state),
            index: source.index().map(|index| Arc::clone(&index.definition)),
            writes: None,
            wants_values: true,
            buffer_rows: (LAST_LENGTH.get()).clamp(*FIRST_BUFFER.start(), *FIRST_BUFFER.end()),
            snapshot,
        };
        Self {
            ends: Default::default(),
            is_index: rest.index.is_some(),
            rest: Some(rest),
            error: None,
            scanned: None,
        }
    }

    pub(crate) fn failed(error: Error) -> Self {
        Self {
            ends: Default::default(),
            rest: None,
            error: Some(error),
            is_index: false,
            scanned: None,
        }
    }

    pub(super) fn in_transaction(
        mut self,
        writes: Option<OwnWrites>,
        scanned: Arc<Mutex<ScannedRange>>,
    ) -> Self {
        if let Some(rest) = &mut self.rest {
            rest.writes = writes;
        }
        self.scanned = Some(scanned);
        self
    }

    pub(crate) fn expecting_one(mut self) -> Self {
        if let Some(rest) = &mut self.rest {
            rest.buffer_rows = 1;
        }
        self
    }

    pub(crate) fn has_any(self) -> Result<bool> {
        let mut keys = self.expecting_one().keys();
        Ok(keys.next_ref().transpose()?.is_some())
    }

    /// The row at which a scan in `direction` begins.
    pub(crate) fn into_end(self, direction: Direction) -> Result<Option<(Vec<u8>, Vec<u8>)>> {
        let mut rows = self.expecting_one();
        rows.advance(direction).map(owned).transpose()
    }

    /// The keys of the remaining rows, without reading their values. Those of an index are the
    /// rows' keys too, and not their fields.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let films = db.table("films")?;
    /// films.insert("alien", vec![0; 1 << 20])?;
    /// films.insert("brazil", vec![0; 1 << 20])?;
    /// assert_eq!(films.iter().keys().next_back().unwrap()?, b"brazil");
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn keys(mut self) -> Keys {
        self.skip_values();
        Keys(self)
    }

    /// Later rows may come with empty values.
    pub(crate) fn skip_values(&mut self) {
        if let Some(rest) = &mut self.rest {
            rest.wants_values = false;
        }
    }

    /// Skips the rows at the front whose keys, or for an index whose fields, are less than `key`. It
    /// never goes back. In a transaction, what it skips does not count as read.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let words = db.table("words")?;
    /// for word in ["ant", "moth", "wasp"] {
    ///     words.insert(word, "")?;
    /// }
    /// let mut rows = words.iter();
    /// rows.seek("m");
    /// assert_eq!(rows.next().unwrap()?.0, b"moth");
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn seek(&mut self, key: impl AsRef<[u8]>) {
        let mut from = Span {
            start: Key::from_slice(key.as_ref()),
            end: None,
        };
        if self.is_index {
            from = entry_span(from);
        } else if let Some(rest) = &self.rest {
            from = from.for_keys_up_to(rest.table.max_key());
        }
        let [front, back] = &mut self.ends;
        let is_skipped = |end: &End, index| end.buffer.get(index).0 < &from.start[..];
        while !front.unread.is_empty() && is_skipped(front, front.unread.start) {
            front.unread.start += 1;
        }
        while !back.unread.is_empty() && is_skipped(back, back.unread.end - 1) {
            back.unread.end -= 1;
        }
        if let Some(scanned) = &self.scanned {
            scanned.lock().note_seek(&from.start);
        }
        if let Some(rest) = (self.rest.as_mut()).filter(|rest| rest.span.start < from.start) {
            rest.span.start = from.start;
            // What follows one seek is often another.
            rest.buffer_rows = *FIRST_BUFFER.start();
        }
    }

    /// Lends the next key and value, without allocating for them.
    #[inline(always)]
    pub fn next_ref(&mut self) -> Option<Result<(&[u8], &[u8])>> {
        self.advance(Direction::Forward)
    }

    /// Lends the next key and value from the back, without allocating for them.
    #[inline(always)]
    pub fn next_back_ref(&mut self) -> Option<Result<(&[u8], &[u8])>> {
        self.advance(Direction::Backward)
    }

    #[inline(always)]
    pub(crate) fn advance(&mut self, direction: Direction) -> Option<Result<(&[u8], &[u8])>> {
        let near = usize::from(direction == Direction::Backward);
        let (end, index) = match self.ends[near].unread.next() {
            Some(index) => (near, index),
            None => match self.refill(near, direction)? {
                Ok(place) => place,
                Err(error) => return Some(Err(*error)),
            },
        };
        let (key, value) = self.ends[end].buffer.get(index);
        if let Some(scanned) = &self.scanned {
            note(scanned, direction, Some(key));
        }
        Some(Ok((
            if self.is_index {
                split_entry(key).1
            } else {
                key
            },
            value,
        )))
    }

    /// Finds the next row once its end has run dry: further in, or else in the other end.
    #[inline(never)]
    fn refill(
        &mut self,
        near: usize,
        direction: Direction,
    ) -> Option<Result<(usize, usize), Box<Error>>> {
        while let Some(rest) = &mut self.rest {
            let end = &mut self.ends[near];
            end.passed += end.buffer.len();
            match rest.fetch(direction, &mut end.buffer) {
                Ok(has_more) => {
                    end.unread = 0..end.buffer.len();
                    self.rest.take_if(|_| !has_more);
                    if let Some(index) = end.unread.next() {
                        return Some(Ok((near, index)));
                    }
                }
                Err(error) => (self.error, self.rest) = (Some(error), None),
            }
        }
        if let Some(error) = self.error.take() {
            (self.ends[1 - near].unread, self.scanned) = (0..0, None);
            return Some(Err(Box::new(error)));
        }
        let index = self.ends[1 - near].unread.next_back();
        if let (None, Some(scanned)) = (index, &self.scanned) {
            note(scanned, direction, None);
        }
        Some(Ok((1 - near, index?)))
    }
}

/// Out of line, to keep the step from row to row small enough to inline.
#[inline(never)]
fn note(scanned: &Mutex<ScannedRange>, direction: Direction, key: Option<&[u8]>) {
    scanned.lock().note(direction, key);
}

impl Rest {
    /// Takes a buffer from one end, and says whether anything may be left.
    fn fetch(&mut self, direction: Direction, buffer: &mut RowBuffer) -> Result<bool> {
        self.snapshot.db().health().check_open()?;
        if buffer.capacity_bytes() == 0 {
            *buffer = SPARE.try_with(Cell::take).unwrap_or_default();
        }
        buffer.reset(self.buffer_rows);
        buffer.want_values(self.wants_values);
        self.buffer_rows = LARGEST_BUFFER.min(2 * self.buffer_rows);
        let view = View::of(
            &self.table,
            self.index.as_deref(),
            self.snapshot.timestamp(),
        )?;
        let reached = match &self.writes {
            Some(writes) => writes.scan(&view, (&self.span, direction), buffer)?,
            None => view.scan(&self.span, direction, buffer)?,
        };
        Ok(reached
            .inspect(|key| self.span.pass(key, direction))
            .is_some())
    }
}

impl Drop for End {
    fn drop(&mut self) {
        const KEPT_BYTES: usize = 128 << 10;
        if !self.buffer.is_empty() {
            LAST_LENGTH.set(self.passed + self.unread.start);
        }
        if (1..=KEPT_BYTES).contains(&self.buffer.capacity_bytes()) {
            let _thread_is_ending =
                SPARE.try_with(|spare| spare.set(std::mem::take(&mut self.buffer)));
        }
    }
}

fn owned(pair: Result<(&[u8], &[u8])>) -> Result<(Vec<u8>, Vec<u8>)> {
    pair.map(|(key, value)| (key.to_vec(), value.to_vec()))
}

impl Iterator for Iter {
    type Item = Result<(Vec<u8>, Vec<u8>)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_ref().map(owned)
    }
}

impl DoubleEndedIterator for Iter {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.next_back_ref().map(owned)
    }
}

impl FusedIterator for Iter {}

impl fmt::Debug for Iter {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Iter").finish_non_exhaustive()
    }
}
