//! What every kind of index offers.

mod row_buffer;
mod row_id;

pub use row_buffer::RowBuffer;
pub use row_id::RowId;

use nought_pagecache::{Owner, PageId, Pages, ReadAhead, Result};

/// The longest key that a tree or trie takes. Two fit in a page.
pub const MAX_TREE_KEY: usize = 3584;

/// Where a stored structure is found. It never changes while the structure lives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Anchor {
    /// The owner of its pages.
    pub owner: Owner,
    /// The page from which the others are reached.
    pub root: PageId,
}

/// The order in which a scan goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// From the smallest key up.
    Forward,
    /// From the largest key down.
    Backward,
}

/// The keys from `start` up to but not including `end`. It is empty if inverted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct KeyRange<'a> {
    /// The smallest key in the range.
    pub start: &'a [u8],
    /// The smallest key after the range, if there is one.
    pub end: Option<&'a [u8]>,
}

impl KeyRange<'_> {
    /// Every key.
    pub const ALL: Self = Self {
        start: &[],
        end: None,
    };

    /// Whether no key can be in the range.
    pub fn is_empty(&self) -> bool {
        self.end.is_some_and(|end| end <= self.start)
    }

    /// Whether `key` is in the range.
    pub fn contains(&self, key: &[u8]) -> bool {
        self.start <= key && self.end.is_none_or(|end| key < end)
    }
}

/// Why a scan stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// It reached a limit. The range may hold more.
    Paused,
    /// It reached the end of the range.
    Finished,
}

/// A scan that wants at most this many rows reads images in place of absent pages.
pub(crate) const SHORT_SCAN: usize = 128;

/// Runs a scan of `range` in the index at `root`. A paused scan is resumed from its last key, so it
/// might never end if a damaged page gave one outside the range.
#[inline]
pub(crate) fn resumable(
    pages: &Pages,
    root: PageId,
    range: KeyRange<'_>,
    out: &mut RowBuffer,
    scan: impl FnOnce(&mut RowBuffer) -> Result<Progress>,
) -> Result<Progress> {
    let before = out.len();
    let progress = scan(out)?;
    let last = out
        .last_key()
        .filter(|_| progress == Progress::Paused && out.len() > before);
    if last.is_some_and(|last| !range.contains(last)) {
        return Err(pages.corrupt(root, "the keys of its index are out of order"));
    }
    Ok(progress)
}

/// Pairs in ascending order of their keys, no two alike.
pub trait Source {
    /// Lends the next key and value.
    fn next(&mut self) -> Result<Option<(&[u8], &[u8])>>;
}

/// The form of an index.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Shape {
    /// The count of levels, with the leaves.
    pub height: u32,
    /// The count of pages on the lowest level.
    pub leaves: u64,
    /// The bytes in use in those pages.
    pub used_bytes: u64,
    /// The count of keys.
    pub keys: u64,
    /// Entries that stand for no key: a C0-tree's dummies, a CB-trie's NIL leaves.
    pub dummies: u64,
    /// The length of a CB-trie's bit-maps.
    pub bitmap_bits: u64,
}

/// Receives what a damaged structure still holds: a key and its value, or the reason for a loss.
pub type Salvager<'a> = dyn FnMut(Result<(&[u8], &[u8])>) + 'a;

/// An ordered map from keys to values, for many threads at once.
///
/// The caller sees to it that no two threads change one key at the same time. Each operation on
/// one key is then atomic, and a scan returns every key that no one changes while it runs. An error
/// from a change may leave that change half made.
pub trait Store: Send + Sync {
    /// Whether `key` is present. If so, its value replaces the contents of `value`.
    fn get(&self, key: &[u8], value: Option<&mut Vec<u8>>) -> Result<bool>;

    /// Sets the value of `key`, and says whether the key is new.
    fn put(&self, key: &[u8], value: &[u8]) -> Result<bool>;

    /// Removes `key`, and says whether it was present.
    fn remove(&self, key: &[u8]) -> Result<bool>;

    /// Adds the pairs at one end of `range` to `out`, in the order of the scan, until
    /// [`RowBuffer::is_full`].
    fn scan(
        &self,
        range: KeyRange<'_>,
        direction: Direction,
        out: &mut RowBuffer,
    ) -> Result<Progress>;

    /// Starts to bring in what operations on `keys` will need, with overlapping reads.
    fn prefetch(&self, keys: &[&[u8]]);

    /// As [`Store::prefetch`], when this thread will only [get](Store::get) the keys, while `ahead`
    /// lives. It may read less than whole pages.
    fn read_ahead(&self, _ahead: &ReadAhead, keys: &[&[u8]]) {
        self.prefetch(keys);
    }

    /// Fills an empty store, which no other thread uses yet, with full pages.
    fn build(&self, pairs: &mut dyn Source) -> Result<()>;

    /// Joins sparse pages from the key `from` on, for a short while, and returns where to go on.
    /// Readers run meanwhile, but no writer.
    fn repack(&self, from: &[u8]) -> Result<Option<Vec<u8>>>;

    /// The pages in the order in which the file should hold them, if the kind cares.
    fn file_order(&self) -> Result<Vec<PageId>> {
        Ok(Vec::new())
    }

    /// Measures the index, reading all of it.
    fn shape(&self) -> Result<Shape>;

    /// Checks every invariant, and that no page has leaked, and returns the count of keys. No
    /// writer runs meanwhile.
    fn check(&self) -> Result<u64>;

    /// Visits every pair that can still be read, in any order, trusting as few pages as it can.
    fn salvage(&self, visit: &mut Salvager<'_>);

    /// Where the index is found.
    fn anchor(&self) -> Anchor;

    /// The pages of the index, which for some kinds hold the rows too.
    fn pages(&self) -> &Pages;
}

/// An ordered map from keys to rows that stores no keys: it reads them from the rows.
///
/// So a row must yield the key that it was filed under for as long as the index points at it. The
/// callbacks run under the index's latch, which keeps their rows from being freed. Otherwise the
/// rules of [`Store`] apply.
pub trait RowIndex: Send + Sync {
    /// Calls `found` with the only row that may have `key`, and returns its answer, or false.
    fn probe(&self, key: &[u8], found: &mut dyn FnMut(RowId) -> Result<bool>) -> Result<bool>;

    /// Calls `decide` once with the row that has `key`, and files the row that it returns.
    fn update(
        &self,
        key: &[u8],
        decide: &mut dyn FnMut(Option<RowId>) -> Result<Option<RowId>>,
    ) -> Result<()>;

    /// Hands `visit` runs of the rows at one end of `range`, in the order of the scan, until it has
    /// had `limit` rows or answers `Paused`.
    fn scan(
        &self,
        range: KeyRange<'_>,
        direction: Direction,
        limit: usize,
        visit: &mut dyn FnMut(&[RowId]) -> Result<Progress>,
    ) -> Result<Progress>;

    /// Brings in the pages of the index that `keys` lead to, and reports the rows that they may have.
    /// It is only a hint: the rows may be gone by then.
    fn prefetch(&self, keys: &[&[u8]], candidate: &mut dyn FnMut(RowId));

    /// As [`RowIndex::prefetch`], for [`Store::read_ahead`].
    fn read_ahead(&self, _ahead: &ReadAhead, keys: &[&[u8]], candidate: &mut dyn FnMut(RowId)) {
        self.prefetch(keys, candidate);
    }

    /// Fills an empty index from `next`, which replaces its argument with the next key, ascending,
    /// and returns that key's row.
    fn build(&self, next: &mut dyn FnMut(&mut Vec<u8>) -> Result<Option<RowId>>) -> Result<()>;

    /// The first key after the leaf that `key` belongs in, unless that is the last leaf, or the kind
    /// cannot [move rows](RowIndex::move_leaf).
    fn leaf_end(&self, _key: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(None)
    }

    /// Hands `relocate` the rows of the leaf that `key` belongs in, in key order, and files the
    /// places that it leaves in their stead. No one else uses the leaf meanwhile.
    fn move_leaf(
        &self,
        _key: &[u8],
        _relocate: &mut dyn FnMut(&mut [RowId]) -> Result<()>,
    ) -> Result<()> {
        Ok(())
    }

    /// As [`Store::repack`].
    fn repack(&self, from: &[u8]) -> Result<Option<Vec<u8>>>;

    /// As [`Store::shape`].
    fn shape(&self) -> Result<Shape>;

    /// As [`Store::check`]. It reads the key of every row.
    fn check(&self) -> Result<u64>;

    /// Where the index is found.
    fn anchor(&self) -> Anchor;

    /// The pages of the index.
    fn pages(&self) -> &Pages;
}
