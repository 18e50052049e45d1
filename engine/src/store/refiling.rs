//! What changes to rows do to the table's indexes, worked out before any is made.

use super::secondary::Secondary;
use crate::error::Result;
use crate::model::Key;
use nought_coding::{Decoder, put_varint};
use smallvec::SmallVec;
use std::sync::Arc;

/// A row's field in one index before and after a change, each [escaped](super::entry) and with its
/// zero.
#[derive(Clone, Copy)]
pub(crate) struct Refiled<'a> {
    pub(crate) old: Option<&'a [u8]>,
    pub(crate) new: Option<&'a [u8]>,
}

impl Refiled<'_> {
    pub(crate) fn has_moved(self) -> bool {
        self.old != self.new
    }

    /// The entries of the row with `key`, before and after.
    pub(crate) fn entries(self, key: &[u8]) -> [Option<Key>; 2] {
        [self.old, self.new].map(|field| {
            let mut entry = Key::from_slice(field?);
            entry.extend_from_slice(key);
            Some(entry)
        })
    }
}

/// For each of a series of rows, and for each index, a [`Refiled`]. A large commit has millions, so
/// they lie end to end.
#[derive(Default)]
pub(crate) struct Refiling(Vec<u8>);

impl Refiling {
    /// Adds a row that goes to the value `new`. Its old value is read only if the indexes do not
    /// know its entries. `table` gives the name for an error.
    pub(crate) fn push(
        &mut self,
        (table, indexes): (impl Fn() -> String, &[Arc<Secondary>]),
        (key, new): (&[u8], Option<&[u8]>),
        read_old: impl Fn() -> Result<Option<Vec<u8>>>,
    ) -> Result<()> {
        let mut old = None;
        for index in indexes {
            let entry = |value: Option<&[u8]>| {
                value.map_or(Ok(None), |value| index.entry(&table, key, value))
            };
            let old = match (index.copies.get(key)?, &mut old) {
                (Some(copy), _) => Some(copy),
                (None, Some(old)) => entry(Option::as_deref(old))?,
                (None, unread) => entry(unread.insert(read_old()?).as_deref())?,
            };
            for entry in [old, entry(new)?].map(Option::unwrap_or_default) {
                let field = &entry[..entry.len().saturating_sub(key.len())];
                // Doubling would waste as much as a large commit's changes take.
                if self.0.capacity() - self.0.len() < field.len() + 2 {
                    self.0.reserve_exact(field.len() + 64 + self.0.len() / 4);
                }
                put_varint(&mut self.0, field.len() as u64);
                self.0.extend_from_slice(field);
            }
        }
        Ok(())
    }

    /// Each row's fields, for a table with so many `indexes`.
    pub(crate) fn rows(&self, indexes: usize) -> impl Iterator<Item = SmallVec<[Refiled<'_>; 2]>> {
        let mut decoder = Decoder::new(&self.0);
        let mut field = move || {
            let length = decoder.length(usize::MAX).ok()?;
            Some(decoder.raw(length).ok().filter(|field| !field.is_empty()))
        };
        std::iter::from_fn(move || {
            let mut refiled = || {
                Some(Refiled {
                    old: field()?,
                    new: field()?,
                })
            };
            (0..indexes).map(|_| refiled()).collect()
        })
    }
}
