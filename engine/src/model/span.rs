//! Ranges of keys, all turned into one form: from a start up to but not including an end.

use nought_indexes::{Direction, KeyRange};
use smallvec::SmallVec;
use std::ops::{Bound, RangeBounds};

pub(crate) type Key = SmallVec<[u8; 40]>;

/// The smallest key after `key`.
pub(crate) fn successor(key: &[u8]) -> Key {
    let mut next = Key::with_capacity(key.len() + 1);
    next.extend_from_slice(key);
    next.push(0);
    next
}

/// A [`KeyRange`] that owns its bounds. The default is every key.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Span {
    pub(crate) start: Key,
    pub(crate) end: Option<Key>,
}

impl From<KeyRange<'_>> for Span {
    fn from(KeyRange { start, end }: KeyRange<'_>) -> Self {
        Self {
            start: Key::from_slice(start),
            end: end.map(Key::from_slice),
        }
    }
}

impl Span {
    pub(crate) fn new<K: AsRef<[u8]>>(range: &impl RangeBounds<K>) -> Self {
        let start = match range.start_bound() {
            Bound::Included(key) => Key::from_slice(key.as_ref()),
            Bound::Excluded(key) => successor(key.as_ref()),
            Bound::Unbounded => Key::new(),
        };
        let end = match range.end_bound() {
            Bound::Included(key) => Some(successor(key.as_ref())),
            Bound::Excluded(key) => Some(Key::from_slice(key.as_ref())),
            Bound::Unbounded => None,
        };
        Self { start, end }
    }

    pub(crate) fn only(key: &[u8]) -> Self {
        Self {
            start: Key::from_slice(key),
            end: Some(successor(key)),
        }
    }

    pub(crate) fn prefix(prefix: &[u8]) -> Self {
        let end = prefix
            .iter()
            .rposition(|&byte| byte != u8::MAX)
            .map(|last| {
                let mut end = Key::from_slice(&prefix[..=last]);
                end[last] += 1;
                end
            });
        Self {
            start: Key::from_slice(prefix),
            end,
        }
    }

    /// The keys that `other` has too.
    pub(crate) fn within(&self, other: &Self) -> Self {
        Self {
            start: (&self.start).max(&other.start).clone(),
            end: self.end.iter().chain(&other.end).min().cloned(),
        }
    }

    pub(crate) fn to_bounds(&self) -> (Bound<Vec<u8>>, Bound<Vec<u8>>) {
        let end = self.end.as_ref().map(|end| end.to_vec());
        (
            Bound::Included(self.start.to_vec()),
            end.map_or(Bound::Unbounded, Bound::Excluded),
        )
    }

    /// Cuts the bounds to a length that still tells all keys of up to `longest` bytes apart.
    pub(crate) fn for_keys_up_to(mut self, longest: usize) -> Self {
        self.start.truncate(longest + 1);
        self.end
            .iter_mut()
            .for_each(|end| end.truncate(longest + 1));
        self
    }

    pub(crate) fn keys(&self) -> KeyRange<'_> {
        KeyRange {
            start: &self.start,
            end: self.end.as_deref(),
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.keys().is_empty()
    }

    pub(crate) fn make_empty(&mut self) {
        self.end = Some(Key::new());
    }

    /// Leaves out `key` and all that a scan in `direction` meets before it.
    pub(crate) fn pass(&mut self, key: &[u8], direction: Direction) {
        match direction {
            Direction::Forward => self.start = successor(key),
            Direction::Backward => self.end = Some(Key::from_slice(key)),
        }
    }

    /// Leaves out what a scan has accounted for: the keys up to `reached`, or else all.
    pub(crate) fn pass_all(&mut self, reached: Option<&[u8]>, direction: Direction) {
        match reached {
            Some(key) => self.pass(key, direction),
            None => self.make_empty(),
        }
    }

    /// The part that a scan has accounted for: the keys up to `reached`, or else all.
    pub(crate) fn up_to(&self, reached: Option<&[u8]>, direction: Direction) -> Self {
        let mut part = self.clone();
        reached.inspect(|key| part.stop_at(key, direction));
        part
    }

    /// Leaves out all that a scan in `direction` meets after `key`.
    pub(crate) fn stop_at(&mut self, key: &[u8], direction: Direction) {
        match direction {
            Direction::Forward => self.end = Some(successor(key)),
            Direction::Backward => self.start = Key::from_slice(key),
        }
    }
}
