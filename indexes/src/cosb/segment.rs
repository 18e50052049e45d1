//! The layout of a segment: a header, the hashdata, the keydata, and then the gap.
//!
//! The keydata is a cell for each key: the count of key bytes stored, those bytes, and the value. If
//! they are too many, the cell has the first few and then the ids of the pages that hold the others.

use super::fingerprint::Prints;
use crate::page::fragment;
use crate::rows::overflow::Stored;
use nought_coding::common_prefix;
use nought_pagecache::{PageId, ReadGuard, prefetch};
use std::ops::Range;

const COUNT_AT: usize = 2;
const CELL_BYTES_AT: usize = 4;
pub(super) const HEADER: usize = 8;
pub(super) const HASH_SIZE: usize = 8;

/// The most bytes of a key that a cell holds.
pub(super) const MAX_INLINE_KEY: usize = 1100;
/// The bytes of a key that stay in its cell when the others go to pages.
pub(super) const LEAD: usize = 64;
/// The longest value that a cell holds.
pub(super) const MAX_INLINE_VALUE: usize = 1536;
/// In place of a cell's one-byte count, this says that a four-byte one follows.
const WIDE_COUNT: u8 = u8::MAX;

/// One key's hashdata. From the lowest bit: the offset of its cell (16 bits), the fingerprint (16),
/// the next byte (8), whether the value is a chain, whether the key is whole, and the shared length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Hash(u64);

impl Hash {
    const OFFSET: u64 = 0xffff;
    const CHAIN: u64 = 1 << 40;
    const WHOLE: u64 = 1 << 41;

    /// The bits of a fingerprint that are kept.
    pub(super) const PRINT_BITS: u32 = 0xffff;
    pub(super) const HEAD: Self = Self(Self::WHOLE);

    /// For a key that shares `shared` bytes with the one before and goes on with `next`.
    pub(super) fn new(shared: usize, print: u32, next: u8) -> Self {
        let print = u64::from(print & Self::PRINT_BITS);
        let hash = Self((shared as u64) << 42 | u64::from(next) << 32 | print << 16);
        hash.with_whole(false)
    }

    /// For `key` after `previous`, if they are in that order.
    pub(super) fn between(previous: &[u8], key: &[u8]) -> Option<Self> {
        let shared = common_prefix(previous, key);
        let next = key
            .get(shared)
            .filter(|&next| previous.get(shared) < Some(next))?;
        Some(Self::new(shared, Prints::new().of(key, shared), *next))
    }

    /// The same key stored whole, or else with as few bytes as it can be.
    #[inline]
    pub(super) fn with_whole(self, whole: bool) -> Self {
        let whole = whole || self.shared() == 0;
        Self(self.0 & !Self::WHOLE | if whole { Self::WHOLE } else { 0 })
    }

    #[inline]
    pub(super) fn shared(self) -> usize {
        (self.0 >> 42) as usize
    }

    #[inline]
    pub(super) fn print(self) -> u32 {
        (self.0 >> 16) as u32 & Self::PRINT_BITS
    }

    #[inline]
    pub(super) fn next(self) -> u8 {
        (self.0 >> 32) as u8
    }

    #[inline]
    pub(super) fn is_whole(self) -> bool {
        self.0 & Self::WHOLE != 0
    }

    /// Where in the key its stored bytes start.
    #[inline]
    pub(super) fn start(self) -> usize {
        if self.is_whole() { 0 } else { self.shared() }
    }

    #[inline]
    fn offset(self) -> usize {
        (self.0 & Self::OFFSET) as usize
    }
}

/// The room that `stored` bytes of a key take in a cell.
#[inline]
pub(super) fn part_size(stored: usize) -> usize {
    if stored <= MAX_INLINE_KEY {
        stored
    } else {
        LEAD + 4 * (stored - LEAD).div_ceil(fragment::CAPACITY)
    }
}

/// The room that a record takes in a segment.
#[inline]
pub(super) fn record_size(stored: usize, value: Stored<'_>) -> usize {
    let count = if stored < WIDE_COUNT.into() { 1 } else { 5 };
    HASH_SIZE + count + part_size(stored) + value.bytes.len()
}

/// A key and its value, as a segment holds them.
#[derive(Clone, Copy)]
pub(super) struct Record<'a> {
    pub(super) hash: Hash,
    /// The count of key bytes stored.
    pub(super) stored: usize,
    /// What stands for them in the cell.
    pub(super) part: &'a [u8],
    pub(super) value: Stored<'a>,
}

impl<'a> Record<'a> {
    #[inline]
    pub(super) fn key_length(&self) -> usize {
        self.hash.start() + self.stored
    }

    #[inline]
    pub(super) fn size(&self) -> usize {
        record_size(self.stored, self.value)
    }

    /// The key bytes that are in the cell.
    #[inline]
    pub(super) fn lead(&self) -> &'a [u8] {
        if self.stored <= MAX_INLINE_KEY {
            self.part
        } else {
            &self.part[..LEAD]
        }
    }

    /// The pages that hold the other key bytes.
    #[inline]
    pub(super) fn fragments(&self) -> impl Iterator<Item = PageId> + use<'a> {
        let ids = self.part[self.lead().len()..].as_chunks().0;
        ids.iter().map(|id| PageId(u32::from_le_bytes(*id)))
    }
}

/// A segment, on its page or grown too large for it.
#[derive(Clone, Copy)]
pub(super) struct Segment<'a> {
    pub(super) id: PageId,
    hashes: &'a [[u8; HASH_SIZE]],
    cells: &'a [u8],
}

impl<'a> Segment<'a> {
    #[inline]
    pub(super) fn new(id: PageId, bytes: &'a [u8]) -> Self {
        let number = |at: usize| usize::from(u16::from_le_bytes([bytes[at], bytes[at + 1]]));
        let (hashes, rest) = bytes[HEADER..].split_at(HASH_SIZE * number(COUNT_AT));
        Self {
            id,
            hashes: hashes.as_chunks().0,
            cells: &rest[..number(CELL_BYTES_AT)],
        }
    }

    #[inline]
    pub(super) fn of(page: &'a ReadGuard<'_>) -> Self {
        Self::new(page.id(), &page[..])
    }

    #[inline]
    pub(super) fn len(self) -> usize {
        self.hashes.len()
    }

    #[inline]
    pub(super) fn prefetch_hashdata(self) {
        prefetch(self.hashes.as_flattened());
    }

    /// The bytes in use, with the header.
    pub(super) fn size(self) -> usize {
        HEADER + HASH_SIZE * self.len() + self.cells.len()
    }

    /// The size of the largest record.
    pub(super) fn largest(self) -> usize {
        let size = |index| HASH_SIZE + self.offset(index + 1) - self.offset(index);
        (0..self.len()).map(size).max().unwrap_or(0)
    }

    /// The size once `draft` has replaced the records in `range`.
    pub(super) fn size_with(self, range: &Range<usize>, draft: &Draft) -> usize {
        let cells = self.offset(range.end) - self.offset(range.start);
        self.size() - HASH_SIZE * range.len() - cells + draft.size()
    }

    #[inline]
    pub(super) fn hash(self, index: usize) -> Hash {
        Hash(u64::from_le_bytes(self.hashes[index]))
    }

    #[inline]
    fn offset(self, index: usize) -> usize {
        if index < self.len() {
            self.hash(index).offset()
        } else {
            self.cells.len()
        }
    }

    #[inline(always)]
    pub(super) fn record(self, index: usize) -> Record<'a> {
        let hash = self.hash(index);
        let cell = &self.cells[hash.offset()..self.offset(index + 1)];
        let (stored, rest) = match *cell {
            [WIDE_COUNT, a, b, c, d, ref rest @ ..] => (u32::from_le_bytes([a, b, c, d]), rest),
            _ => (cell[0].into(), &cell[1..]),
        };
        let (part, bytes) = rest.split_at(part_size(stored as usize));
        let is_chain = hash.0 & Hash::CHAIN != 0;
        Record {
            hash: Hash(hash.0 & !(Hash::OFFSET | Hash::CHAIN)),
            stored: stored as usize,
            part,
            value: Stored { bytes, is_chain },
        }
    }

    pub(super) fn records(self) -> impl ExactSizeIterator<Item = Record<'a>> + Clone {
        (0..self.len()).map(move |index| self.record(index))
    }

    /// Whether every key in the runs that meet `range` starts within `limit` times its length of the
    /// start of its run.
    pub(super) fn is_local(self, range: Range<usize>, limit: usize) -> bool {
        let is_whole = |index: &usize| self.hash(*index).is_whole();
        let start = (0..range.start).rfind(is_whole).unwrap_or(0);
        let end = (range.end..self.len()).find(is_whole).unwrap_or(self.len());
        let mut run = 0;
        for index in start..end {
            let record = self.record(index);
            if record.hash.is_whole() {
                run = 0;
            } else if run > limit * record.key_length() {
                return false;
            }
            run += record.part.len();
        }
        true
    }
}

/// Records on their way into a segment.
pub(super) struct Draft {
    hashes: Vec<Hash>,
    cells: Vec<u8>,
}

impl Draft {
    pub(super) fn with_capacity(records: usize, cell_bytes: usize) -> Self {
        Self {
            hashes: Vec::with_capacity(records),
            cells: Vec::with_capacity(cell_bytes),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.hashes.len()
    }

    pub(super) fn size(&self) -> usize {
        HASH_SIZE * self.len() + self.cells.len()
    }

    pub(super) fn clear(&mut self) {
        self.hashes.clear();
        self.cells.clear();
    }

    #[inline]
    pub(super) fn push(&mut self, record: Record<'_>) {
        let chain = u64::from(record.value.is_chain) * Hash::CHAIN;
        let offset = self.cells.len() as u64;
        self.hashes.push(Hash(record.hash.0 | chain | offset));
        if record.stored < WIDE_COUNT.into() {
            self.cells.push(record.stored as u8);
        } else {
            self.cells.push(WIDE_COUNT);
            self.cells.extend((record.stored as u32).to_le_bytes());
        }
        self.cells.extend_from_slice(record.part);
        self.cells.extend_from_slice(record.value.bytes);
    }

    /// Makes a segment of these records alone in `bytes`, which has room.
    pub(super) fn write(&self, bytes: &mut [u8]) {
        bytes[COUNT_AT..HEADER].fill(0);
        self.splice(bytes, 0..0);
    }

    /// Replaces the records in `range` of the segment in `bytes`, which has room.
    pub(super) fn splice(&self, bytes: &mut [u8], range: Range<usize>) {
        let old = Segment::new(PageId::NONE, bytes);
        let (from, to, end) = (old.offset(range.start), old.offset(range.end), old.size());
        let count = old.len() - range.len() + self.len();
        let cell_bytes = old.cells.len() - (to - from) + self.cells.len();
        let hash_at = |index: usize| HEADER + HASH_SIZE * index;
        let (old_cells, cells) = (hash_at(old.len()), hash_at(count));
        let after = range.start + self.len();

        // The later hashes with the earlier cells, and the later cells. Neither may land on the other.
        let mut moves = [
            (hash_at(range.end)..old_cells + from, hash_at(after)),
            (old_cells + to..end, cells + from + self.cells.len()),
        ];
        if cells > old_cells {
            moves.reverse();
        }
        for (source, target) in moves {
            if source.start != target {
                bytes.copy_within(source, target);
            }
        }
        bytes[cells + from..][..self.cells.len()].copy_from_slice(&self.cells);

        let hashes = bytes[HEADER..cells].as_chunks_mut().0;
        for (place, hash) in hashes[range.start..].iter_mut().zip(&self.hashes) {
            *place = (hash.0 + from as u64).to_le_bytes();
        }
        let (added, removed) = (self.cells.len() as u64, (to - from) as u64);
        for place in &mut hashes[after..] {
            *place = (u64::from_le_bytes(*place) - removed + added).to_le_bytes();
        }
        for (at, number) in [(COUNT_AT, count), (CELL_BYTES_AT, cell_bytes)] {
            bytes[at..at + 2].copy_from_slice(&(number as u16).to_le_bytes());
        }
    }
}
