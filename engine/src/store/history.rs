//! What commits have replaced, for the snapshots that do not see those commits.
//!
//! An entry says what a key held before the first change to it at one timestamp. A commit saves before
//! it changes, and a snapshot reads the table before the history, so it misses no change. Entries
//! live in trees on temporary pages, so a long reader costs disk and not memory. They are dropped a
//! tree at a time: one that has grown is *sealed*, and goes when the snapshots then open have closed.

use super::overlay::Overlay;
use crate::concurrency::{Clock, Timestamp};
use crate::error::Result;
use crate::model::limits::{MAX_KEY, MAX_LONG_KEY};
use crate::model::{Key, Span};
use crossbeam::utils::CachePadded;
use nought_coding::Compression;
use nought_indexes::{
    Direction, KeyRange, MAX_COSB_KEY, MAX_TREE_KEY, OpenClustered, RowBuffer, Store,
};
use nought_pagecache::PageCache;
use parking_lot::RwLock;
use std::hash::BuildHasher;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};

/// A smaller tree is kept, stale entries and all, since making a new one would cost more.
const SEAL_BYTES: usize = 32 << 10;

/// Keys are written in groups of this many bytes, each followed by the count of its bytes that are
/// used, or one more if the key goes on. That keeps their order when a timestamp is appended, and
/// grows even a key of zeros by only an eighth.
const GROUP: usize = 8;
const TIMESTAMP_BYTES: usize = size_of::<u64>();

const HASHES: usize = 1024;

/// The last byte of an entry's value. Before `PRESENT` stands the old value.
const ABSENT: u8 = 0;
const PRESENT: u8 = 1;

const fn longest_tree_key(key_length: usize) -> usize {
    key_length + key_length / GROUP + GROUP + 1 + TIMESTAMP_BYTES
}

// The longest entry of an index is a field that is all escapes, a zero, and a key.
const _: () = assert!(longest_tree_key(2 * MAX_KEY + 1 + MAX_KEY) <= MAX_TREE_KEY);
const _: () = assert!(longest_tree_key(MAX_LONG_KEY) <= MAX_COSB_KEY);

fn tree_key(key: &[u8], timestamp: Timestamp) -> Key {
    let mut out = Key::with_capacity(longest_tree_key(key.len()));
    let mut rest = key;
    while let Some((group, more @ [_, ..])) = rest.split_at_checked(GROUP) {
        out.extend_from_slice(group);
        out.push(GROUP as u8 + 1);
        rest = more;
    }
    out.extend_from_slice(rest);
    out.extend_from_slice(&[0; GROUP][rest.len()..]);
    out.push(rest.len() as u8);
    out.extend_from_slice(&timestamp.0.to_be_bytes());
    out
}

fn user_key(tree_key: &[u8]) -> Key {
    let mut key = Key::new();
    for group in tree_key.as_chunks::<{ GROUP + 1 }>().0 {
        key.extend_from_slice(&group[..GROUP.min(group[GROUP].into())]);
    }
    key
}

struct Tree {
    store: Box<dyn Store>,
    size_bytes: AtomicUsize,
}

#[derive(Default)]
struct Trees {
    sealed: Option<Tree>,
    open: Option<Tree>,
}

pub(crate) struct History {
    cache: Arc<PageCache>,
    open_store: OpenClustered,
    /// No entry has a later timestamp.
    newest: AtomicU64,
    /// The same for each class of keys, which spares most lookups of a short snapshot.
    newest_by_hash: OnceLock<Box<[AtomicU64; HASHES]>>,
    trees: CachePadded<RwLock<Trees>>,
}

impl History {
    pub(crate) fn new(cache: &Arc<PageCache>, open_store: OpenClustered) -> Arc<Self> {
        let (cache, newest) = (Arc::clone(cache), AtomicU64::new(Timestamp::ORIGIN.0));
        Arc::new(Self {
            cache,
            open_store,
            newest,
            newest_by_hash: OnceLock::new(),
            trees: CachePadded::default(),
        })
    }

    fn newest_like(&self, key: &[u8]) -> &AtomicU64 {
        let all = self
            .newest_by_hash
            .get_or_init(|| Box::new([const { AtomicU64::new(Timestamp::ORIGIN.0) }; HASHES]));
        &all[foldhash::fast::FixedState::default().hash_one(key) as usize % HASHES]
    }

    /// Records what `key` holds, before a commit of `timestamp`, which has locked it, changes it.
    pub(crate) fn save(
        self: &Arc<Self>,
        clock: &Clock,
        timestamp: Timestamp,
        key: &[u8],
        old: Option<&[u8]>,
    ) -> Result<()> {
        let may_be_saved = self.newest_like(key).fetch_max(timestamp.0, Release) >= timestamp.0;
        if self.newest.load(Relaxed) < timestamp.0 {
            self.newest.fetch_max(timestamp.0, Release);
        }
        let (key, value) = (
            tree_key(key, timestamp),
            old.map_or_else(|| vec![ABSENT], |old| [old, &[PRESENT]].concat()),
        );
        loop {
            let trees = self.trees.read();
            let Some(tree) = &trees.open else {
                drop(trees);
                self.open_tree()?;
                continue;
            };
            if !(may_be_saved && tree.store.get(&key, None)?) {
                tree.store.put(&key, &value)?;
            }
            let size = tree.size_bytes.fetch_add(key.len() + value.len(), Relaxed)
                + key.len()
                + value.len();
            if size >= SEAL_BYTES && trees.sealed.is_none() {
                drop(trees);
                self.seal(clock);
            }
            return Ok(());
        }
    }

    fn open_tree(&self) -> Result<()> {
        let store = (self.open_store)(self.cache.create_temporary(), None, Compression::Auto)?;
        self.trees.write().open.get_or_insert(Tree {
            store,
            size_bytes: AtomicUsize::new(0),
        });
        Ok(())
    }

    fn seal(self: &Arc<Self>, clock: &Clock) {
        let mut trees = self.trees.write();
        let has_grown = |tree: &mut Tree| *tree.size_bytes.get_mut() >= SEAL_BYTES;
        if trees.sealed.is_none() && trees.open.as_mut().is_some_and(has_grown) {
            trees.sealed = trees.open.take();
            drop(trees);
            let history = Arc::downgrade(self);
            clock.defer(move |clock| {
                if let Some(history) = history.upgrade() {
                    let sealed = history.trees.write().sealed.take();
                    drop(sealed);
                    history.seal(clock);
                }
            });
        }
    }

    /// The history as a snapshot needs it, unless nothing has changed since the snapshot's timestamp.
    #[inline]
    pub(crate) fn since(&self, timestamp: Timestamp) -> Option<Since<'_>> {
        (self.newest.load(Acquire) > timestamp.0).then_some(Since {
            history: self,
            timestamp,
        })
    }
}

/// The changes after a timestamp, seen as what they replaced.
pub(crate) struct Since<'a> {
    history: &'a History,
    timestamp: Timestamp,
}

impl Since<'_> {
    /// Hands `visit` the first entry of `range` in each tree, older first, until it returns true.
    fn first_entries(
        &self,
        range: KeyRange<'_>,
        direction: Direction,
        mut visit: impl FnMut(&[u8], &[u8]) -> bool,
    ) -> Result<()> {
        let trees = self.history.trees.read();
        let mut first = RowBuffer::default();
        for tree in trees.sealed.iter().chain(&trees.open) {
            first.reset(1);
            tree.store.scan(range, direction, &mut first)?;
            if first.iter().any(|(key, value)| visit(key, value)) {
                break;
            }
        }
        Ok(())
    }

    /// Whether any key of `span` has changed.
    pub(crate) fn touches(&self, span: &Span) -> Result<bool> {
        let mut rest = span.clone();
        while let Some(key) = self.first_key(&rest, Direction::Forward)? {
            if self.value(&key)?.is_some() {
                return Ok(true);
            }
            rest.pass(&key, Direction::Forward);
        }
        Ok(false)
    }
}

impl Overlay for Since<'_> {
    fn first_key(&self, span: &Span, direction: Direction) -> Result<Option<Key>> {
        let bound = |key: &Key| tree_key(key, Timestamp::ORIGIN);
        let span = Span {
            start: bound(&span.start),
            end: span.end.as_ref().map(bound),
        };
        let mut first: Option<Key> = None;
        self.first_entries(span.keys(), direction, |key, _| {
            let key = user_key(key);
            if first
                .as_ref()
                .is_none_or(|first| (key < *first) == (direction == Direction::Forward))
            {
                first = Some(key);
            }
            false
        })?;
        Ok(first)
    }

    fn value(&self, key: &[u8]) -> Result<Option<Option<Vec<u8>>>> {
        if self.history.newest_like(key).load(Acquire) <= self.timestamp.0 {
            return Ok(None);
        }
        let (start, end) = (
            tree_key(key, Timestamp(self.timestamp.0 + 1)),
            tree_key(key, Timestamp::LATEST),
        );
        let mut found = None;
        self.first_entries(
            KeyRange {
                start: &start,
                end: Some(&end),
            },
            Direction::Forward,
            |_, value| {
                found = Some(value.strip_suffix(&[PRESENT]).map(Vec::from));
                true
            },
        )?;
        Ok(found)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn awkward_key() -> impl Strategy<Value = Vec<u8>> {
        prop::collection::vec(prop::sample::select(vec![0, 0, 0, 8, 9, 0xff]), 0..27)
    }

    proptest! {
        #[test]
        fn tree_keys_sort_by_key_and_then_by_timestamp(a in awkward_key(), b in awkward_key(), timestamps: (u64, u64)) {
            let keys = (tree_key(&a, Timestamp(timestamps.0)), tree_key(&b, Timestamp(timestamps.1)));
            prop_assert_eq!(keys.0.cmp(&keys.1), (&a, timestamps.0).cmp(&(&b, timestamps.1)));
            prop_assert_eq!(&user_key(&keys.0)[..], &a[..]);
        }
    }
}
