//! Merges the entries of several runs at one end of a span.

use super::run::{Run, decode};
use crate::error::Result;
use crate::model::{Key, Span};
use nought_indexes::{Direction, Progress, RowBuffer, Store};
use nought_pagecache::PageCache;
use std::cmp::Ordering;
use std::sync::Arc;

/// The most to copy out of all the runs at once. It does not count against the cache, so it is kept
/// small beside it.
fn gathered_bytes(cache: &PageCache) -> usize {
    (cache.size_bytes() / 16).clamp(256 << 10, 2 << 20) as usize
}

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
            let bytes = gathered_bytes(run.tree.pages().cache()) / runs.len();
            let mut part = RowBuffer::with_limits(limit(run).max(1), bytes);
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

#[cfg(test)]
mod tests {
    use super::super::filter::Probe;
    use super::*;
    use crate::Db;
    use nought_coding::Compression;
    use proptest::collection::{btree_map, vec};
    use proptest::prelude::*;
    use std::collections::BTreeMap;

    type Rows = BTreeMap<Vec<u8>, Vec<u8>>;

    /// Strings that repeat, that are prefixes of each other, and that start with a run's escape.
    fn bytes() -> impl Strategy<Value = Vec<u8>> {
        vec(prop::sample::select(vec![0, 1, 0xff]), 0..4)
    }

    fn within(rows: &Rows, span: &Span, direction: Direction) -> Vec<(Vec<u8>, Vec<u8>)> {
        let mut rows = Vec::from_iter(rows.clone());
        rows.retain(|(key, _)| span.keys().contains(key));
        rows.sort_by(|a, b| order(&a.0, &b.0, direction));
        rows
    }

    /// Scans `table` beneath `runs`, in buffers of `limit` rows.
    fn scan(
        table: &Rows,
        runs: &[Arc<Run>],
        mut span: Span,
        direction: Direction,
        limit: usize,
    ) -> Vec<(Vec<u8>, Vec<u8>)> {
        let mut found = Vec::new();
        while !span.is_empty() {
            let mut rows = RowBuffer::with_limit(limit);
            for (key, value) in within(table, &span, direction).iter().take(limit) {
                rows.push(key, value);
            }
            let reached = rows.last_key().filter(|_| rows.is_full()).map(Key::from);
            let gathered = Gathered::new(runs, &span, direction, reached, |_| limit);
            let reached = gathered.unwrap().lay_over(&mut rows);
            assert!(rows.len() <= limit);
            found.extend(rows.iter().map(|(key, value)| (key.into(), value.into())));
            span.pass_all(reached.as_deref(), direction);
        }
        found
    }

    #[test]
    fn a_scan_gives_the_newest_value_of_each_key_once() {
        let directory = tempfile::tempdir().unwrap();
        let db = Db::open(directory.path()).unwrap();
        let cache = Arc::clone(db.engine().unwrap().cache());
        proptest!(|(
            table in btree_map(bytes(), bytes(), 0..20),
            changes in vec(btree_map(bytes(), prop::option::of(bytes()), 0..20), 0..5),
            (start, end) in (bytes(), prop::option::of(bytes())),
            limit in 1..8usize,
        )| {
            let (mut runs, mut expected) = (Vec::new(), table.clone());
            for changes in changes {
                let run = Run::create(&cache, Compression::Auto, 20).unwrap();
                for (key, new) in changes {
                    run.write(Probe::of(&key), &key, new.as_deref(), None).unwrap();
                    expected.remove(&key);
                    expected.extend(new.map(|value| (key, value)));
                }
                runs.push(Arc::new(run));
            }
            let part = Span { start: start.into(), end: end.map(Key::from) };
            for span in [part, Span::default()] {
                for direction in [Direction::Forward, Direction::Backward] {
                    let found = scan(&table, &runs, span.clone(), direction, limit);
                    prop_assert_eq!(found, within(&expected, &span, direction));
                }
            }
        });
    }
}
