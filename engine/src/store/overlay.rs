//! Lays changes over scanned rows: runs over a table, a history over that, or a transaction's writes
//! over both. Each source gives a buffer of its entries, and the buffers are merged.

use crate::error::Result;
use crate::format::Change;
use crate::model::{Key, Span};
use crate::sorted::SortedMap;
use crate::work;
use nought_indexes::{Direction, Progress, RowBuffer, Store};
use smallvec::SmallVec;
use std::borrow::Cow;
use std::cmp::Ordering;

/// Alone, this byte stands for no value. A value that starts with it gets another in front.
const ESCAPE: u8 = 0xff;

/// The bytes under which a tree of changes holds a value, or that there is none.
pub(super) fn encode(value: Option<&[u8]>) -> Cow<'_, [u8]> {
    match value {
        None => Cow::Borrowed(&[ESCAPE]),
        Some(value @ [ESCAPE, ..]) => Cow::Owned([&[ESCAPE], value].concat()),
        Some(value) => Cow::Borrowed(value),
    }
}

/// The opposite of [`encode`].
#[inline]
pub(crate) fn decode(stored: &[u8]) -> Option<&[u8]> {
    match stored {
        [ESCAPE] => None,
        [ESCAPE, value @ ..] | value => Some(value),
    }
}

/// Whether a tree of changes has an entry for `key`, and if so whether that has a value. The value
/// then replaces the contents of `value`.
pub(super) fn find_in(
    tree: &(impl Store + ?Sized),
    key: &[u8],
    value: Option<&mut Vec<u8>>,
) -> Result<Option<bool>> {
    let Some(value) = value else {
        let mut entry = RowBuffer::for_keys(1);
        tree.scan(Span::only(key).keys(), Direction::Forward, &mut entry)?;
        return Ok(entry.iter().next().map(|entry| decode(entry.1).is_some()));
    };
    if !tree.get(key, Some(value))? {
        return Ok(None);
    }
    let is_present = decode(value).is_some();
    if value.first() == Some(&ESCAPE) {
        value.remove(0);
    }
    Ok(Some(is_present))
}

/// A key, and its value unless it has none.
pub(super) type Entry<'a> = (&'a [u8], Option<&'a [u8]>);

pub(super) fn order(a: &[u8], b: &[u8], direction: Direction) -> Ordering {
    match direction {
        Direction::Forward => a.cmp(b),
        Direction::Backward => b.cmp(a),
    }
}

/// Entries that have been copied from one end of a span. For each key, the first source decides.
pub(super) struct Gathered {
    parts: SmallVec<[RowBuffer; 1]>,
    /// The part of the span that is accounted for.
    span: Span,
    direction: Direction,
    /// The key up to which every source has been read, unless all of the span has.
    pub(super) reached: Option<Key>,
}

impl Gathered {
    /// It will not read beyond the key `reached`.
    pub(super) fn new(span: &Span, direction: Direction, reached: Option<Key>) -> Self {
        Self {
            parts: SmallVec::new(),
            span: span.up_to(reached.as_deref(), direction),
            direction,
            reached,
        }
    }

    fn add(&mut self, part: RowBuffer, progress: Progress) {
        work::count(1 + part.len());
        if let Some(last) = part.last_key() {
            if progress == Progress::Paused {
                self.span.stop_at(last, self.direction);
                self.reached = Some(Key::from_slice(last));
            }
            self.parts.push(part);
        }
    }

    /// Fills `part`, which is empty, from a tree of changes.
    pub(super) fn add_tree(
        &mut self,
        tree: &(impl Store + ?Sized),
        mut part: RowBuffer,
    ) -> Result<()> {
        let progress = tree.scan(self.span.keys(), self.direction, &mut part)?;
        // A key outside the span could send a scan round in a circle.
        if !part.iter().all(|(key, _)| self.span.keys().contains(key)) {
            let root = tree.anchor().root;
            return Err(tree
                .pages()
                .corrupt(root, "its keys are out of order")
                .into());
        }
        self.add(part, progress);
        Ok(())
    }

    /// Fills `part` from a map, and leaves out the entries with no value unless `with_removals`.
    pub(super) fn add_map(&mut self, map: &SortedMap, with_removals: bool, mut part: RowBuffer) {
        let copy = |change: Change<'_>| {
            let has_room = !part.is_full();
            if has_room {
                let value = change
                    .value
                    .map(|value| if part.wants_values() { value } else { &[] });
                part.push(change.key, &encode(value));
            }
            has_room
        };
        let is_finished = match with_removals {
            true => map.all(self.span.keys(), self.direction, copy),
            false => map.all_values(self.span.keys(), self.direction, copy),
        };
        self.add(
            part,
            if is_finished {
                Progress::Finished
            } else {
                Progress::Paused
            },
        );
    }

    /// The deciding entry of each key up to [`Gathered::reached`], in the order of the scan.
    pub(super) fn entries(&self) -> Vec<Entry<'_>> {
        let mut entries = Vec::with_capacity(self.parts.iter().map(RowBuffer::len).sum());
        for part in &self.parts {
            let part = part.iter().take_while(|(key, _)| self.is_reached(key));
            entries.extend(part.map(|(key, stored)| (key, decode(stored))));
        }
        if self.parts.len() > 1 {
            // The sort is stable, and merges the sorted stretches that it finds.
            entries.sort_by(|a: &Entry<'_>, b| order(a.0, b.0, self.direction));
            entries.dedup_by_key(|entry| entry.0);
        }
        entries
    }

    #[inline]
    fn is_reached(&self, key: &[u8]) -> bool {
        (self.reached.as_ref()).is_none_or(|reached| order(key, reached, self.direction).is_le())
    }

    /// The count of entries up to `last` in a forward scan, with those that others hide.
    pub(super) fn count_up_to(&self, last: &[u8]) -> u64 {
        let count = |part: &RowBuffer| part.iter().take_while(|(key, _)| *key <= last).count();
        self.parts.iter().map(count).sum::<usize>() as u64
    }

    /// Corrects `rows`, which a scan of what lies beneath has given. Returns the key up to which the
    /// span is then accounted for, unless all of it is.
    pub(super) fn lay_over(self, rows: &mut RowBuffer) -> Result<Option<Key>> {
        self.lay_over_with(rows, |rows, key, value| {
            rows.push(key, value);
            Ok(())
        })
    }

    /// As [`Gathered::lay_over`], with `push` adding the row of each entry that has a value.
    #[inline]
    pub(super) fn lay_over_with(
        self,
        rows: &mut RowBuffer,
        mut push: impl FnMut(&mut RowBuffer, &[u8], &[u8]) -> Result<()>,
    ) -> Result<Option<Key>> {
        if self.parts.is_empty() {
            return Ok(self.reached);
        }
        let scanned = rows.take();
        let mut old = scanned.iter().peekable();
        let mut new = self.entries().into_iter().peekable();
        loop {
            let next = match (old.peek(), new.peek()) {
                (Some(old), Some(new)) => order(old.0, new.0, self.direction),
                (Some(old), None) if self.is_reached(old.0) => Ordering::Less,
                (_, _) => Ordering::Greater,
            };
            let key = match (old.next_if(|_| next.is_le()), new.next_if(|_| next.is_ge())) {
                (_, Some((key, value))) => {
                    value.map_or(Ok(()), |value| push(rows, key, value))?;
                    key
                }
                (Some((key, value)), None) if next.is_lt() => {
                    rows.push(key, value);
                    key
                }
                _ => return Ok(self.reached.clone()),
            };
            if rows.is_full() {
                return Ok(Some(Key::from_slice(key)));
            }
        }
    }
}
