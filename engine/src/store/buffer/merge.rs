//! Merges the entries of several runs at one end of a span.

use super::run::{Run, decode};
use crate::error::Result;
use crate::model::{Key, Span};
use nought_indexes::{Direction, Progress, RowBuffer, Store};
use std::cmp::Ordering;
use std::sync::Arc;

/// A key, and its new value unless it is removed.
pub(super) type Entry<'a> = (&'a [u8], Option<&'a [u8]>);

fn order(a: &[u8], b: &[u8], direction: Direction) -> Ordering {
    match direction {
        Direction::Forward => a.cmp(b),
        Direction::Backward => b.cmp(a),
    }
}

/// Entries that have been copied out of runs.
pub(super) struct Gathered {
    /// One for each run, newest first.
    parts: Vec<RowBuffer>,
    direction: Direction,
    /// The key up to which every run has been read, unless all of the span has.
    pub(super) reached: Option<Key>,
}

impl Gathered {
    /// Reads up to `limit` entries of each run, and not beyond the key `reached`.
    pub(super) fn new(
        runs: &[Arc<Run>],
        span: &Span,
        direction: Direction,
        mut reached: Option<Key>,
        limit: impl Fn(&Run) -> usize,
    ) -> Result<Self> {
        let (mut parts, mut span) = (Vec::new(), span.clone());
        for run in runs.iter().rev() {
            reached.as_ref().inspect(|key| span.stop_at(key, direction));
            let mut part = RowBuffer::with_limit(limit(run).max(1));
            if run.tree.scan(span.keys(), direction, &mut part)? == Progress::Paused {
                reached = part.last_key().map(Key::from_slice);
            }
            // A key outside the span could send a scan round in a circle.
            if !part.iter().all(|(key, _)| span.keys().contains(key)) {
                let (pages, root) = (run.tree.pages(), run.tree.anchor().root);
                return Err(pages.corrupt(root, "its keys are out of order").into());
            }
            parts.extend((!part.is_empty()).then_some(part));
        }
        Ok(Self {
            parts,
            direction,
            reached,
        })
    }

    /// The newest entry of each key up to [`Gathered::reached`], in the order of the scan.
    pub(super) fn entries(&self) -> Vec<Entry<'_>> {
        let direction = self.direction;
        let is_reached = |(key, _): &(&[u8], _)| {
            (self.reached.as_ref()).is_none_or(|reached| order(key, reached, direction).is_le())
        };
        let mut entries = Vec::with_capacity(self.parts.iter().map(RowBuffer::len).sum());
        for part in &self.parts {
            let part = part.iter().take_while(is_reached);
            entries.extend(part.map(|(key, stored)| (key, decode(stored))));
        }
        // The sort is stable, and merges the sorted stretches that it finds.
        entries.sort_by(|a: &Entry<'_>, b| order(a.0, b.0, direction));
        entries.dedup_by_key(|entry| entry.0);
        entries
    }

    /// The count of entries up to `last` in a forward scan, with those that newer ones hide.
    pub(super) fn count_up_to(&self, last: &[u8]) -> u64 {
        let count = |part: &RowBuffer| part.iter().take_while(|(key, _)| *key <= last).count();
        self.parts.iter().map(count).sum::<usize>() as u64
    }

    /// Corrects `rows`, which a scan of the table itself has given. Returns the key up to which the
    /// span is then accounted for, unless all of it is.
    pub(super) fn lay_over(self, rows: &mut RowBuffer) -> Option<Key> {
        if self.parts.is_empty() {
            return self.reached;
        }
        let direction = self.direction;
        let scanned = std::mem::replace(rows, RowBuffer::with_limit(rows.len() + rows.room()));
        let mut old = scanned.iter().peekable();
        let mut new = self.entries().into_iter().peekable();
        loop {
            let next = match (old.peek(), new.peek()) {
                (Some(old), Some(new)) => order(old.0, new.0, direction),
                (Some(_), None) => Ordering::Less,
                (None, _) => Ordering::Greater,
            };
            let old = old
                .next_if(|_| next.is_le())
                .map(|(key, value)| (key, Some(value)));
            let entry = new.next_if(|_| next.is_ge()).or(old).filter(|(key, _)| {
                (self.reached.as_ref()).is_none_or(|reached| order(key, reached, direction).is_le())
            });
            let Some((key, value)) = entry else {
                return self.reached.clone();
            };
            value.inspect(|value| rows.push(key, value));
            if rows.is_full() {
                return Some(Key::from_slice(key));
            }
        }
    }
}
