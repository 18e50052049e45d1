//! A store made of a heap and a keyless index.

use super::heap::{Heap, are_scattered};
use super::keys::RowKeys;
use super::overflow::Stored;
use crate::interface::{
    Anchor, Direction, KeyRange, Progress, RowBuffer, RowId, RowIndex, Salvager, Shape, Source,
    Store,
};
use nought_pagecache::{Pages, ReadAhead, Result};
use smallvec::SmallVec;
use std::sync::Arc;

/// Rows in a heap, found through a keyless index of their keys.
pub struct HeapTable {
    index: Box<dyn RowIndex>,
    keys: RowKeys,
}

/// Where a row was put.
#[derive(Clone, Copy, Debug)]
pub struct Placed {
    /// The row's place now.
    pub row: RowId,
    /// The place that the key had before, if any.
    pub before: Option<RowId>,
}

impl Placed {
    /// The old row, if the new one is elsewhere. The caller removes it from the heap once no other
    /// index points at it.
    pub fn left_behind(self) -> Option<RowId> {
        self.before.filter(|&before| before != self.row)
    }
}

impl HeapTable {
    /// Joins a heap to the index of its [primary keys](RowKeys::primary).
    pub fn new(heap: Arc<Heap>, index: Box<dyn RowIndex>) -> Self {
        Self {
            index,
            keys: RowKeys::primary(heap),
        }
    }

    /// The rows.
    pub fn heap(&self) -> &Arc<Heap> {
        &self.keys.heap
    }

    /// The index of primary keys.
    pub fn index(&self) -> &dyn RowIndex {
        &*self.index
    }

    /// The rows under their primary keys.
    pub fn keys(&self) -> &RowKeys {
        &self.keys
    }

    /// Puts the rows of the leaf for `key` on pages of their own, in key order, if they are far from
    /// that for a heap of about `rows_per_page`. Only the primary index may point at them.
    pub fn sort_leaf(&self, key: &[u8], rows_per_page: f64) -> Result<()> {
        self.index.move_leaf(key, &mut |rows| {
            if are_scattered(rows, rows_per_page) {
                self.heap().append_sorted(rows)?;
            }
            Ok(())
        })
    }

    /// Sets the value of `key`, leaving any old row that it [replaces](Placed::left_behind).
    pub fn place(&self, key: &[u8], value: &[u8]) -> Result<Placed> {
        let heap = self.heap();
        let chain = heap.chain_for(key, value)?;
        let value = Stored::new(value, &chain);
        let mut placed = None;
        self.index.update(key, &mut |before| {
            let row = match before {
                Some(row) if heap.replace(row, key, value)? => row,
                _ => heap.insert(key, value)?,
            };
            placed = Some(Placed { row, before });
            Ok(Some(row))
        })?;
        Ok(placed.expect("an update decides once"))
    }
}

impl Store for HeapTable {
    fn get(&self, key: &[u8], mut value: Option<&mut Vec<u8>>) -> Result<bool> {
        let heap = self.heap();
        self.index
            .probe(key, &mut |row| heap.get(row, key, value.as_deref_mut()))
    }

    fn put(&self, key: &[u8], value: &[u8]) -> Result<bool> {
        let placed = self.place(key, value)?;
        placed
            .left_behind()
            .map_or(Ok(()), |row| self.heap().remove(row))?;
        Ok(placed.before.is_none())
    }

    fn remove(&self, key: &[u8]) -> Result<bool> {
        let mut removed = None;
        self.index.update(key, &mut |row| {
            removed = row;
            Ok(None)
        })?;
        removed.map_or(Ok(()), |row| self.heap().remove(row))?;
        Ok(removed.is_some())
    }

    fn scan(
        &self,
        range: KeyRange<'_>,
        direction: Direction,
        out: &mut RowBuffer,
    ) -> Result<Progress> {
        self.keys.scan(&*self.index, range, direction, out)
    }

    fn prefetch(&self, keys: &[&[u8]]) {
        let mut rows = SmallVec::<[RowId; 64]>::new();
        self.index.prefetch(keys, &mut |row| rows.push(row));
        self.heap().prefetch(&rows);
    }

    fn read_ahead(&self, ahead: &ReadAhead, keys: &[&[u8]]) {
        let mut rows = SmallVec::<[RowId; 64]>::new();
        self.index
            .read_ahead(ahead, keys, &mut |row| rows.push(row));
        self.heap().read_ahead(ahead, &rows);
    }

    fn build(&self, pairs: &mut dyn Source) -> Result<()> {
        self.index.build(&mut |next_key| {
            let Some((key, value)) = pairs.next()? else {
                return Ok(None);
            };
            key.clone_into(next_key);
            let chain = self.heap().chain_for(key, value)?;
            self.heap()
                .insert(key, Stored::new(value, &chain))
                .map(Some)
        })
    }

    fn repack(&self, from: &[u8]) -> Result<Option<Vec<u8>>> {
        self.index.repack(from)
    }

    fn shape(&self) -> Result<Shape> {
        self.index.shape()
    }

    fn check(&self) -> Result<u64> {
        // The index's keys are distinct, so equal counts mean that it reaches every row.
        let (keys, rows) = (self.index.check()?, self.heap().check()?);
        if keys != rows {
            return Err(self.pages().corrupt(
                self.anchor().root,
                "the index lacks some of the heap's rows",
            ));
        }
        Ok(keys)
    }

    fn salvage(&self, visit: &mut Salvager<'_>) {
        self.heap().salvage(visit);
    }

    fn anchor(&self) -> Anchor {
        self.index.anchor()
    }

    fn pages(&self) -> &Pages {
        self.index.pages()
    }
}
