//! How a keyless index learns the key of a row.

use super::heap::{Heap, Row};
use crate::bits::KeyBits;
use crate::interface::{
    Direction, KeyRange, MAX_TREE_KEY, Progress, RowBuffer, RowId, RowIndex, SHORT_SCAN, resumable,
};
use nought_pagecache::{Access, Error, Result};
use std::sync::Arc;

/// The keys of rows in a secondary index. Its methods run under latches, and their answers for a
/// row never change while the index points at it.
pub trait DerivedKeys: Send + Sync {
    /// Appends the key that a row has in the index, or returns false if it has none.
    fn derive(&self, key: &[u8], value: &[u8], out: &mut Vec<u8>) -> bool;

    /// Sets `out` to that key without the row's value, which has `length` bytes, if a copy is kept.
    fn recall(&self, key: &[u8], length: usize, out: &mut Vec<u8>) -> Result<bool>;
}

/// The rows of a heap, under their own keys or under derived ones.
#[derive(Clone)]
pub struct RowKeys {
    pub(crate) heap: Arc<Heap>,
    derive: Option<Arc<dyn DerivedKeys>>,
}

impl RowKeys {
    /// The rows under their own keys.
    pub fn primary(heap: Arc<Heap>) -> Self {
        Self { heap, derive: None }
    }

    /// The rows under the keys that `derive` gives them.
    pub fn derived(heap: Arc<Heap>, derive: Arc<dyn DerivedKeys>) -> Self {
        Self {
            heap,
            derive: Some(derive),
        }
    }

    /// The key that `keys` gives a row. It reads a large value only if there is no copy of that.
    fn derived_key(&self, keys: &dyn DerivedKeys, id: RowId, row: Row<'_>) -> Result<Vec<u8>> {
        let mut key = Vec::with_capacity(128);
        let has_key = match row.value.chain() {
            None => keys.derive(row.key, row.value.bytes, &mut key),
            Some(chain) if keys.recall(row.key, chain.length(), &mut key)? => !key.is_empty(),
            Some(_) => {
                let mut value = Vec::new();
                row.value.append_to(self.heap.pages(), &mut value)?;
                keys.derive(row.key, &value, &mut key)
            }
        };
        if !has_key || key.len() > MAX_TREE_KEY {
            return Err(self.misfiled(id));
        }
        Ok(key)
    }

    /// Lends `visit` the key of a row.
    #[inline]
    pub(crate) fn with_key<R>(&self, id: RowId, visit: impl FnOnce(&[u8]) -> R) -> Result<R> {
        self.heap.read(id, Access::Point, |row| match &self.derive {
            None => Ok(visit(row.key)),
            Some(keys) => Ok(visit(&self.derived_key(&**keys, id, row)?)),
        })
    }

    pub(crate) fn key(&self, row: RowId) -> Result<Vec<u8>> {
        self.with_key(row, <[u8]>::to_vec)
    }

    #[inline]
    pub(crate) fn bits(&self, row: RowId) -> Result<KeyBits> {
        self.with_key(row, KeyBits::new)
    }

    /// As [`RowKeys::bits`], for a scan, which goes on to read the row's page in its own way.
    #[inline]
    pub(crate) fn bits_for_scan(&self, row: RowId) -> Result<KeyBits> {
        match self.derive {
            None => self.heap.peek_key(row, KeyBits::new),
            Some(_) => self.bits(row),
        }
    }

    /// The error for a row that does not yield the key that it was filed under.
    pub(crate) fn misfiled(&self, row: RowId) -> Error {
        self.heap
            .pages()
            .corrupt(row.page, "a row does not match its place in an index")
    }

    /// Adds a row's key and value to `out`.
    pub fn push_to(&self, id: RowId, out: &mut RowBuffer) -> Result<()> {
        self.heap
            .read(id, Access::Scan, |row| self.push_row(id, row, out))
    }

    #[inline]
    fn push_row(&self, id: RowId, row: Row<'_>, out: &mut RowBuffer) -> Result<()> {
        match &self.derive {
            None if !row.value.is_chain => {
                out.push(row.key, row.value.bytes);
                return Ok(());
            }
            None => out.push(row.key, &[]),
            Some(keys) => out.push(&self.derived_key(&**keys, id, row)?, &[]),
        }
        row.value.complete(self.heap.pages(), out)
    }

    /// As [`Store::scan`](crate::Store::scan), for an index over these keys.
    pub fn scan(
        &self,
        index: &dyn RowIndex,
        range: KeyRange<'_>,
        direction: Direction,
        out: &mut RowBuffer,
    ) -> Result<Progress> {
        let is_short = out.room() <= SHORT_SCAN;
        resumable(index.pages(), index.anchor().root, range, out, |out| {
            index.scan(range, direction, out.room(), &mut |rows| {
                let is_taken = rows.is_empty()
                    || (!out.is_full()
                        && self.heap.read_each(rows, is_short, |id, row| {
                            self.push_row(id, row, out).map(|()| !out.is_full())
                        })?);
                Ok(if is_taken {
                    Progress::Finished
                } else {
                    Progress::Paused
                })
            })
        })
    }
}
