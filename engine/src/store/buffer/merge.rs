//! Gathers the entries of several runs at one end of a span.

use super::run::Run;
use crate::error::Result;
use crate::model::{Key, Span};
use crate::store::overlay::Gathered;
use nought_indexes::{Direction, RowBuffer, Store};
use nought_pagecache::PageCache;
use std::sync::Arc;

/// The most to copy out of all the runs at once. It does not count against the cache, so it is kept
/// small beside it.
fn gathered_bytes(cache: &PageCache) -> usize {
    (cache.size_bytes() / 16).clamp(256 << 10, 2 << 20) as usize
}

/// Reads up to `limit` entries of each run, and not beyond the key `reached`.
pub(super) fn gather(
    runs: &[Arc<Run>],
    (span, direction): (&Span, Direction),
    reached: Option<Key>,
    wants_values: bool,
    limit: impl Fn(&Run) -> usize,
) -> Result<Gathered> {
    let mut gathered = Gathered::new(span, direction, reached);
    for run in runs.iter().rev() {
        let bytes = gathered_bytes(run.tree.pages().cache()) / runs.len();
        let mut part = RowBuffer::with_limits(limit(run).max(1), bytes);
        part.want_values(wants_values);
        gathered.add_tree(&run.tree, part)?;
    }
    Ok(gathered)
}

#[cfg(test)]
mod tests {
    use super::super::filter::Probe;
    use super::*;
    use crate::Db;
    use crate::store::overlay::order;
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
            let gathered = gather(runs, (&span, direction), reached, true, |_| limit);
            let reached = gathered.unwrap().lay_over(&mut rows).unwrap();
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
