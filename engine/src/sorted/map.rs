//! The tree. A full node is split and the insert begun again, and an empty one is dropped.

use super::leaf::{LEAF_BYTES, Leaf};
use crate::format::{Change, ObjectId};
use crate::work;
use nought_coding::common_prefix;
use nought_indexes::{Direction, KeyRange};
use nought_pagecache::prefetch_value;
use std::ops::Range;
use std::sync::Arc;

const MOST_CHILDREN: usize = 48;

/// An entry of this size gets a leaf of its own, so that no change to a neighbour copies it.
const LARGE_ENTRY: usize = LEAF_BYTES / 2;

/// The least key of a child, with its first bytes where a search finds them without a further miss.
#[derive(Clone)]
struct Separator {
    head: u64,
    key: Arc<[u8]>,
}

#[inline]
fn head_of(key: &[u8]) -> u64 {
    let mut head = [0; size_of::<u64>()];
    let length = key.len().min(head.len());
    head[..length].copy_from_slice(&key[..length]);
    u64::from_be_bytes(head)
}

impl Separator {
    /// The shortest that is above `left` and not above `right`.
    fn between(left: &[u8], right: &[u8]) -> Self {
        let key = &right[..=common_prefix(left, right)];
        Self {
            head: head_of(key),
            key: key.into(),
        }
    }
}

#[derive(Clone)]
struct Inner {
    /// One before each child but the first.
    separators: Vec<Separator>,
    children: Vec<Node>,
    /// The count of entries below that have a value.
    values: usize,
}

impl Inner {
    fn of(separators: Vec<Separator>, children: Vec<Node>) -> Node {
        Node::Inner(Arc::new(Self {
            values: children.iter().map(Node::values).sum(),
            separators,
            children,
        }))
    }

    #[inline]
    fn route(&self, key: &[u8]) -> usize {
        let head = head_of(key);
        // A node just above the leaves is cold too. This asks for each of its cache lines at once.
        self.separators.iter().step_by(2).for_each(prefetch_value);
        self.children.iter().step_by(4).for_each(prefetch_value);
        (self.separators)
            .partition_point(|at| at.head < head || (at.head == head && *at.key <= *key))
    }
}

#[derive(Clone)]
enum Node {
    Leaf(Arc<Leaf>),
    Inner(Arc<Inner>),
}

/// One insert, over its attempts.
struct Insert<'a> {
    change: Change<'a>,
    size: usize,
    /// The [size](Change::size_bytes) of the entry that it has taken out, or zero.
    replaced: usize,
    is_done: bool,
}

/// The right half of a node that has been split.
type Split = (Separator, Node);

fn insert_in_leaf(leaf: &mut Arc<Leaf>, insert: &mut Insert<'_>, is_last: bool) -> Option<Split> {
    let (key, is_large) = (insert.change.key, insert.size > LARGE_ENTRY);
    let rank = leaf.search(key).inspect(|&rank| {
        insert.replaced = Change::size_bytes(key, leaf.get(rank).value);
        remove_from_leaf(leaf, rank);
    });
    let (rank, count) = (rank.unwrap_or_else(|rank| rank), leaf.len());
    if leaf.has_room(insert.size) {
        Arc::make_mut(leaf).insert(rank, insert.change, insert.size);
        insert.is_done = true;
        return None;
    }
    let stands_alone = is_large || count == 1;
    let (separator, right) = if rank == count && (stands_alone || is_last) {
        let empty = match stands_alone {
            true => Leaf::default(),
            false => Leaf::with_full_capacity(),
        };
        let separator = Separator::between(leaf.get(count - 1).key, key);
        (separator, Arc::new(empty))
    } else if rank == 0 && stands_alone {
        let separator = Separator::between(key, leaf.get(0).key);
        (separator, std::mem::take(leaf))
    } else {
        let at = if is_large { rank } else { count / 2 };
        let separator = Separator::between(leaf.get(at - 1).key, leaf.get(at).key);
        let right = Arc::new(leaf.part(at..count, 0));
        *leaf = Arc::new(leaf.part(0..at, 0));
        (separator, right)
    };
    Some((separator, Node::Leaf(right)))
}

fn remove_from_leaf(leaf: &mut Arc<Leaf>, rank: usize) {
    if leaf.live_bytes() > LARGE_ENTRY && leaf.len() == 1 {
        *leaf = Arc::default();
    } else {
        Arc::make_mut(leaf).remove(rank);
    }
}

/// Visits the numbers of `range` in `direction` for as long as `visit` asks for more.
#[inline]
fn all_in(mut range: Range<usize>, direction: Direction, visit: impl FnMut(usize) -> bool) -> bool {
    match direction {
        Direction::Forward => range.all(visit),
        Direction::Backward => range.rev().all(visit),
    }
}

impl Node {
    fn values(&self) -> usize {
        match self {
            Self::Leaf(leaf) => leaf.values,
            Self::Inner(inner) => inner.values,
        }
    }

    fn is_empty(&self) -> bool {
        match self {
            Self::Leaf(leaf) => leaf.len() == 0,
            Self::Inner(inner) => inner.children.is_empty(),
        }
    }

    fn insert(&mut self, insert: &mut Insert<'_>, is_last: bool) -> Option<Split> {
        work::count(1);
        let inner = match self {
            Self::Leaf(leaf) => return insert_in_leaf(leaf, insert, is_last),
            Self::Inner(inner) => Arc::make_mut(inner),
        };
        let at = inner.route(insert.change.key);
        let is_last = is_last && at == inner.separators.len();
        let child = &mut inner.children[at];
        inner.values -= child.values();
        let split = child.insert(insert, is_last);
        inner.values += child.values();
        let (separator, right) = split?;
        inner.values += right.values();
        inner.separators.insert(at, separator);
        inner.children.insert(at + 1, right);
        if inner.children.len() < MOST_CHILDREN {
            return None;
        }
        let half = MOST_CHILDREN / 2;
        let right = Inner::of(
            inner.separators.split_off(half),
            inner.children.split_off(half),
        );
        inner.values -= right.values();
        Some((inner.separators.pop()?, right))
    }

    fn remove(&mut self, key: &[u8]) {
        let inner = match self {
            Self::Leaf(leaf) => {
                if let Ok(rank) = leaf.search(key) {
                    remove_from_leaf(leaf, rank);
                }
                return;
            }
            Self::Inner(inner) => Arc::make_mut(inner),
        };
        let at = inner.route(key);
        let child = &mut inner.children[at];
        inner.values -= child.values();
        child.remove(key);
        inner.values += child.values();
        if child.is_empty() {
            inner.children.remove(at);
            if !inner.separators.is_empty() {
                inner.separators.remove(at.saturating_sub(1));
            }
        }
    }

    fn visit<'a>(&'a self, scan: &Scan<'_>, visit: &mut impl FnMut(Change<'a>) -> bool) -> bool {
        work::count(1);
        let KeyRange { start, end } = scan.range;
        match self {
            _ if scan.skips_removals && self.values() == 0 => true,
            Self::Leaf(leaf) => {
                let rank = |key| leaf.search(key).unwrap_or_else(|rank| rank);
                let first = if start.is_empty() { 0 } else { rank(start) };
                all_in(
                    first..end.map_or(leaf.len(), rank),
                    scan.direction,
                    |rank| {
                        let change = leaf.get(rank);
                        (scan.skips_removals && change.value.is_none()) || visit(change)
                    },
                )
            }
            Self::Inner(inner) => {
                let last = end.map_or(inner.separators.len(), |end| inner.route(end));
                all_in(inner.route(start)..last + 1, scan.direction, |at| {
                    inner.children[at].visit(scan, visit)
                })
            }
        }
    }

    fn make_records(&mut self) {
        match self {
            Self::Leaf(leaf) if leaf.is_record() => {}
            Self::Leaf(leaf) => *leaf = Arc::new(leaf.part(0..leaf.len(), 0)),
            Self::Inner(inner) => {
                (Arc::make_mut(inner).children.iter_mut()).for_each(Self::make_records)
            }
        }
    }

    fn records<'a>(&'a self, out: &mut impl Extend<&'a [u8]>) {
        match self {
            Self::Leaf(leaf) => out.extend([leaf.bytes()]),
            Self::Inner(inner) => inner.children.iter().for_each(|child| child.records(out)),
        }
    }
}

struct Scan<'a> {
    range: KeyRange<'a>,
    direction: Direction,
    skips_removals: bool,
}

/// Keys in order, each with a value or, as for a removal, with none.
#[derive(Clone)]
pub(crate) struct SortedMap {
    /// The table that its records name.
    table: ObjectId,
    root: Option<Node>,
}

impl Default for SortedMap {
    fn default() -> Self {
        Self::of_table(ObjectId(0))
    }
}

impl SortedMap {
    pub(crate) fn of_table(table: ObjectId) -> Self {
        Self { table, root: None }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.root.is_none()
    }

    /// The count of entries that have a value.
    pub(crate) fn values(&self) -> usize {
        self.root.as_ref().map_or(0, Node::values)
    }

    /// The entry of `key`, if it has one.
    #[inline]
    pub(crate) fn get(&self, key: &[u8]) -> Option<Option<&[u8]>> {
        let mut node = self.root.as_ref()?;
        loop {
            work::count(1);
            match node {
                Node::Inner(inner) => node = &inner.children[inner.route(key)],
                Node::Leaf(leaf) => return Some(leaf.get(leaf.search(key).ok()?).value),
            }
        }
    }

    /// Sets the entry of `key`, and returns the [size](Change::size_bytes) of the old one, or zero.
    pub(crate) fn insert(&mut self, key: &[u8], value: Option<&[u8]>) -> usize {
        let table = self.table;
        let change = Change { table, key, value };
        let mut insert = Insert {
            change,
            size: change.encoded_bytes(),
            replaced: 0,
            is_done: false,
        };
        let root = self.root.get_or_insert_with(|| Node::Leaf(Arc::default()));
        while !insert.is_done {
            if let Some((separator, right)) = root.insert(&mut insert, true) {
                *root = Inner::of(vec![separator], vec![root.clone(), right]);
            }
        }
        insert.replaced
    }

    /// Takes out the entry of `key`.
    pub(crate) fn remove(&mut self, key: &[u8]) {
        self.root.take_if(|root| {
            root.remove(key);
            root.is_empty()
        });
    }

    fn scan<'a>(&'a self, scan: &Scan<'_>, mut visit: impl FnMut(Change<'a>) -> bool) -> bool {
        (self.root.as_ref()).is_none_or(|root| root.visit(scan, &mut visit))
    }

    /// Shows `visit` the entries of `range` until it returns false, and says whether it never did.
    pub(crate) fn all<'a>(
        &'a self,
        range: KeyRange<'_>,
        direction: Direction,
        visit: impl FnMut(Change<'a>) -> bool,
    ) -> bool {
        let scan = Scan {
            range,
            direction,
            skips_removals: false,
        };
        self.scan(&scan, visit)
    }

    /// As [`SortedMap::all`], for the entries that have values. It leaps over those that do not.
    pub(crate) fn all_values<'a>(
        &'a self,
        range: KeyRange<'_>,
        direction: Direction,
        visit: impl FnMut(Change<'a>) -> bool,
    ) -> bool {
        let scan = Scan {
            range,
            direction,
            skips_removals: true,
        };
        self.scan(&scan, visit)
    }

    /// Shows `visit` every entry, until it fails.
    pub(crate) fn try_for_each<'a, E>(
        &'a self,
        mut visit: impl FnMut(Change<'a>) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut outcome = Ok(());
        self.all(KeyRange::ALL, Direction::Forward, |change| {
            outcome = visit(change);
            outcome.is_ok()
        });
        outcome
    }

    /// The entry at one end of `range`.
    pub(crate) fn first(&self, range: KeyRange<'_>, direction: Direction) -> Option<Change<'_>> {
        let mut first = None;
        if range.is_empty() {
            return None;
        }
        self.all(range, direction, |change| first.replace(change).is_some());
        first
    }

    /// Adds the entries to `out` as the parts of a log record, in key order but for a few.
    pub(crate) fn add_records<'a>(&'a mut self, out: &mut impl Extend<&'a [u8]>) {
        if let Some(root) = &mut self.root {
            root.make_records();
            root.records(out);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::ChangeParts;
    use rand::{Rng, SeedableRng, rngs::SmallRng};
    use std::collections::BTreeMap;

    type Model = BTreeMap<Vec<u8>, Option<Vec<u8>>>;

    /// Short keys that are prefixes of each other, and long ones with the same head.
    fn some_key(random: &mut SmallRng) -> Vec<u8> {
        let mut key = vec![0; [0, 0, 9][random.random_range(0..3)]];
        key.extend((0..random.random_range(0..7)).map(|_| random.random_range(0..4u8)));
        key
    }

    fn owned(change: Change<'_>) -> (Vec<u8>, Option<Vec<u8>>) {
        (change.key.into(), change.value.map(Vec::from))
    }

    fn assert_same(map: &SortedMap, model: &Model, random: &mut SmallRng) {
        let (start, end) = (
            some_key(random),
            Some(some_key(random)).filter(|end| end.len() > 1),
        );
        let range = KeyRange {
            start: &start,
            end: end.as_deref(),
        };
        assert_eq!(map.get(&start), model.get(&start).map(Option::as_deref));
        let mut expected = Vec::from_iter(model.clone());
        expected.retain(|(key, _)| range.contains(key));
        let (mut forward, mut backward) = (Vec::new(), Vec::new());
        let add = |list: &mut Vec<_>, change| {
            list.push(owned(change));
            true
        };
        assert!(map.all(range, Direction::Forward, |change| add(
            &mut forward,
            change
        )));
        assert!(forward == expected);
        map.all_values(range, Direction::Backward, |change| {
            add(&mut backward, change)
        });
        expected.retain(|(_, value)| value.is_some());
        assert!(backward.iter().rev().eq(&expected));
        let (mut copy, mut parts) = (map.clone(), Vec::new());
        copy.add_records(&mut parts);
        let mut logged = Vec::from_iter(ChangeParts(&parts).iter().map(owned));
        logged.sort();
        assert!(logged.into_iter().eq(model.clone()));
    }

    #[test]
    fn a_map_and_each_of_its_clones_follow_a_model() {
        for seed in 0..6 {
            let mut random = SmallRng::seed_from_u64(seed);
            let (mut map, mut model) = (SortedMap::of_table(ObjectId(seed << 5)), Model::new());
            let mut clones = Vec::new();
            for step in 0..12_000 {
                let key = some_key(&mut random);
                let longest =
                    [1, 20, 400, 400, 400, 3000, 9000][random.random_range(0..2 + seed as usize)];
                let value = vec![step as u8; random.random_range(0..longest)];
                if random.random_ratio(1, 5) || step > 9000 {
                    let key = model
                        .range(key.clone()..)
                        .next()
                        .map_or(key, |(key, _)| key.clone());
                    map.remove(&key);
                    model.remove(&key);
                } else {
                    let value = random.random_ratio(2, 3).then_some(value);
                    let replaced = map.insert(&key, value.as_deref());
                    let size = |old: Option<Vec<u8>>| Change::size_bytes(&key, old.as_deref());
                    assert_eq!(replaced, model.insert(key.clone(), value).map_or(0, size));
                }
                assert_eq!(map.is_empty(), model.is_empty());
                if step % 1000 == 999 {
                    clones.push((map.clone(), model.clone()));
                }
            }
            for (map, model) in &clones {
                (0..3).for_each(|_| assert_same(map, model, &mut random));
            }
        }
    }
}
