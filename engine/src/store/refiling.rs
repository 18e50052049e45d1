//! What changes to rows do to the table's indexes, worked out before any is made.

use super::entry::split_fields;
use super::secondary::Secondary;
use crate::error::Result;
use nought_coding::{Decoder, put_varint};
use smallvec::SmallVec;
use std::cmp::Ordering;
use std::sync::Arc;

/// A row's [fields](super::entry::append_fields) in one index, before and after a change.
#[derive(Clone, Copy)]
pub(crate) struct Refiled<'a> {
    pub(super) old: &'a [u8],
    pub(super) new: &'a [u8],
}

/// What a change does to one field of its row.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Effect {
    Removed,
    Kept,
    Added,
}

impl<'a> Refiled<'a> {
    /// Each field that the row has before or after, in order.
    #[inline]
    pub(crate) fn fields(self) -> impl Iterator<Item = (&'a [u8], Effect)> {
        let (mut old, mut new) = (
            split_fields(self.old).peekable(),
            split_fields(self.new).peekable(),
        );
        std::iter::from_fn(move || {
            let order = match (old.peek(), new.peek()) {
                (Some(old), Some(new)) => old.cmp(new),
                (Some(_), None) => Ordering::Less,
                (None, _) => Ordering::Greater,
            };
            Some(match order {
                Ordering::Less => (old.next()?, Effect::Removed),
                Ordering::Equal => (old.next().and(new.next())?, Effect::Kept),
                Ordering::Greater => (new.next()?, Effect::Added),
            })
        })
    }
}

/// For each of a series of rows, and for each index, a [`Refiled`]. A large commit has millions, so
/// they lie end to end.
#[derive(Default)]
pub(crate) struct Refiling(Vec<u8>);

impl Refiling {
    /// Adds a row that goes to the value `new`. Its old value is read only if the indexes do not
    /// know its fields; without `read_old` it has none. `table` gives the name for an error.
    pub(crate) fn push(
        &mut self,
        (table, indexes): (impl Fn() -> String, &[Arc<Secondary>]),
        (key, new): (&[u8], Option<&[u8]>),
        read_old: Option<impl Fn() -> Result<Option<Vec<u8>>>>,
    ) -> Result<()> {
        let mut old = None;
        for index in indexes {
            let fields = |value: Option<&[u8]>| {
                value.map_or(Ok(Vec::new()), |value| index.fields(&table, key, value))
            };
            let old = match &read_old {
                None => Vec::new(),
                Some(read_old) => match (index.copies.get(key)?, &mut old) {
                    (Some(copy), _) => copy,
                    (None, Some(old)) => fields(Option::as_deref(old))?,
                    (None, unread) => fields(unread.insert(read_old()?).as_deref())?,
                },
            };
            for fields in [old, fields(new)?] {
                // Doubling would waste as much as a large commit's changes take.
                if self.0.capacity() - self.0.len() < fields.len() + 2 {
                    self.0.reserve_exact(fields.len() + 64 + self.0.len() / 4);
                }
                put_varint(&mut self.0, fields.len() as u64);
                self.0.extend_from_slice(&fields);
            }
        }
        Ok(())
    }

    /// Each row's fields, for a table with so many `indexes`.
    pub(crate) fn rows(&self, indexes: usize) -> impl Iterator<Item = SmallVec<[Refiled<'_>; 2]>> {
        let mut decoder = Decoder::new(&self.0);
        let mut fields = move || {
            let length = decoder.length(usize::MAX).ok()?;
            decoder.raw(length).ok()
        };
        std::iter::from_fn(move || {
            let mut refiled = || {
                Some(Refiled {
                    old: fields()?,
                    new: fields()?,
                })
            };
            (0..indexes).map(|_| refiled()).collect()
        })
    }
}
