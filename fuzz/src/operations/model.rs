//! What a table should hold.

use nought::{Iter, Result};
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::{Bound, RangeBounds};
use std::rc::Rc;

pub type Bytes = Rc<[u8]>;
pub type Bounds = (Bound<Bytes>, Bound<Bytes>);
pub type Rows = VecDeque<(Bytes, Bytes)>;

/// A new value for a key of a table, or its removal.
pub struct Change {
    pub table: usize,
    pub key: Bytes,
    pub value: Option<Bytes>,
}

/// An index on the first bytes of the value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct IndexModel {
    /// Tells it from the table's earlier indexes.
    pub number: usize,
    pub width: usize,
    pub is_unique: bool,
}

/// Clones share their rows until one changes.
#[derive(Clone, Default)]
pub struct Model {
    pub rows: Rc<BTreeMap<Bytes, Bytes>>,
    pub index: Option<IndexModel>,
}

impl Model {
    pub fn apply(&mut self, change: &Change) {
        let rows = Rc::make_mut(&mut self.rows);
        match &change.value {
            Some(value) => rows.insert(change.key.clone(), value.clone()),
            None => rows.remove(&change.key),
        };
    }

    pub fn get(&self, key: &[u8]) -> Option<&[u8]> {
        self.rows.get(key).map(|value| &**value)
    }

    pub fn within(&self, bounds: &Bounds) -> Rows {
        let from_start = self.rows.range((bounds.0.clone(), Bound::Unbounded));
        let rows = from_start.take_while(|(key, _)| bounds.contains(*key));
        rows.map(|(key, value)| (key.clone(), value.clone()))
            .collect()
    }

    /// The rows whose fields start with `prefix`, in the order of the index.
    pub fn indexed(&self, width: usize, prefix: &[u8]) -> Rows {
        let mut rows = self.within(&(Bound::Unbounded, Bound::Unbounded));
        rows.retain(|(_, value)| {
            value
                .get(..width)
                .is_some_and(|field| field.starts_with(prefix))
        });
        rows.make_contiguous()
            .sort_by(|a, b| a.1[..width].cmp(&b.1[..width]));
        rows
    }

    pub fn repeats_a_unique_field(&self) -> bool {
        let Some(index) = self.index.filter(|index| index.is_unique) else {
            return false;
        };
        let mut seen = BTreeSet::new();
        let mut fields = self
            .rows
            .values()
            .filter_map(|value| value.get(..index.width));
        !fields.all(|field| seen.insert(field))
    }
}

/// Reads from the end that each bit of `ends` names in turn, and holds each row to `expected`.
pub fn assert_yields(mut iterator: Iter, mut expected: Rows, mut ends: u8) {
    loop {
        let (found, wanted) = match ends % 2 {
            0 => (iterator.next_ref(), expected.pop_front()),
            _ => (iterator.next_back_ref(), expected.pop_back()),
        };
        let wanted = wanted.as_ref().map(|(key, value)| (&**key, &**value));
        assert_eq!(found.map(Result::unwrap), wanted);
        if wanted.is_none() {
            return;
        }
        ends = ends.rotate_right(1);
    }
}
