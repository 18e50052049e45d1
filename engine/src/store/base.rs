//! The rows of a table, in a heap or in the pages of their index, and ways to pass over rows.

use crate::error::Result;
use crate::format::RowChanges;
use crate::model::{Key, Span};
use crate::work;
use nought_indexes::{
    Direction, Heap, HeapTable, KeyRange, Progress, RowBuffer, RowId, Source, Store,
};
use nought_pagecache::{Pages, ReadAhead};

/// The table itself, beneath its write buffer.
pub(crate) enum Base {
    Heap(HeapTable),
    Clustered(Box<dyn Store>),
}

impl Base {
    #[inline]
    pub(crate) fn store(&self) -> &dyn Store {
        match self {
            Self::Heap(table) => table,
            Self::Clustered(store) => &**store,
        }
    }

    pub(crate) fn heap(&self) -> Option<&Heap> {
        match self {
            Self::Heap(table) => Some(table.heap()),
            Self::Clustered(_) => None,
        }
    }

    /// Makes all at once the reads that gets of `keys` will need, for as long as the result lives.
    pub(crate) fn read_ahead(&self, keys: &[&[u8]]) -> ReadAhead {
        let ahead = ReadAhead::default();
        if self.store().pages().cache().has_absent_pages() {
            self.store().read_ahead(&ahead, keys);
        }
        ahead
    }

    /// Reads the pages that operations on `keys` will need, all at once.
    #[inline]
    pub(crate) fn prefetch(&self, keys: &[&[u8]]) {
        if self.store().pages().cache().has_absent_pages() {
            self.store().prefetch(keys);
        }
    }

    /// The pages of the rows and of their primary index.
    pub(crate) fn pages(&self) -> impl Iterator<Item = &Pages> {
        (self.heap().map(Heap::pages).into_iter()).chain([self.store().pages()])
    }

    /// Sets or removes a key, and returns the count of rows that this added.
    #[inline]
    pub(crate) fn write(&self, key: &[u8], new: Option<&[u8]>) -> Result<i64> {
        Ok(match new {
            Some(value) => self.store().put(key, value)?.into(),
            None => -i64::from(self.store().remove(key)?),
        })
    }

    /// Fills `rows` from one end of `span`, and returns their last key unless the span has ended.
    #[inline]
    pub(crate) fn scan(
        &self,
        span: &Span,
        direction: Direction,
        rows: &mut RowBuffer,
    ) -> Result<Option<Key>> {
        let progress = self.store().scan(span.keys(), direction, rows)?;
        work::count(1 + rows.len());
        Ok(reached(progress, rows))
    }

    /// Visits every row in whatever order is fastest. No writer runs meanwhile.
    pub(crate) fn for_each(
        &self,
        mut visit: impl FnMut(Option<RowId>, &[u8], &[u8]) -> Result<()>,
    ) -> Result<()> {
        match self {
            Self::Heap(table) => table
                .heap()
                .for_each_row(|row, key, value| visit(Some(row), key, value)),
            Self::Clustered(store) => scan_all(
                Span::default(),
                |range, out| Ok(store.scan(range, Direction::Forward, out)?),
                |key, value| visit(None, key, value),
            ),
        }
    }
}

/// The key at which a scan has paused.
#[inline]
pub(super) fn reached(progress: Progress, rows: &RowBuffer) -> Option<Key> {
    let last = rows.last_key().filter(|_| progress == Progress::Paused);
    last.map(Key::from_slice)
}

/// Visits all that `scan` finds in `span`, a buffer at a time and under no latch.
pub(crate) fn scan_all(
    mut span: Span,
    scan: impl Fn(KeyRange<'_>, &mut RowBuffer) -> Result<Progress>,
    mut visit: impl FnMut(&[u8], &[u8]) -> Result<()>,
) -> Result<()> {
    let mut buffer = RowBuffer::default();
    loop {
        buffer.reset(1024);
        let progress = scan(span.keys(), &mut buffer)?;
        buffer
            .iter()
            .try_for_each(|(key, value)| visit(key, value))?;
        match buffer.last_key() {
            Some(last) if progress == Progress::Paused => span.pass(last, Direction::Forward),
            _ => return Ok(()),
        }
    }
}

/// No pairs.
pub(crate) struct NoRows;

impl Source for NoRows {
    fn next(&mut self) -> nought_pagecache::Result<Option<(&[u8], &[u8])>> {
        Ok(None)
    }
}

/// The rows of a record, which ascend.
pub(crate) struct Logged<'a>(pub(crate) RowChanges<'a>);

impl Source for Logged<'_> {
    fn next(&mut self) -> nought_pagecache::Result<Option<(&[u8], &[u8])>> {
        Ok(self
            .0
            .pop_first()
            .map(|row| (row.key, row.value.unwrap_or_default())))
    }
}

/// Counts the pairs that have been taken from it.
pub(crate) struct Counted<'a> {
    pub(crate) rows: &'a mut dyn Source,
    pub(crate) count: u64,
}

impl Source for Counted<'_> {
    fn next(&mut self) -> nought_pagecache::Result<Option<(&[u8], &[u8])>> {
        Ok(self.rows.next()?.inspect(|_| self.count += 1))
    }
}
