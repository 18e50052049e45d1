//! A keyless index on the shared tree: what the C0-tree and the CB-trie have in common.

use super::cut::{Cut, separator_before};
use super::skeleton::{Builder, Fetch, Leaf, Tree};
use crate::bits::KeyBits;
use crate::interface::{Anchor, Direction, KeyRange, Progress, RowId, RowIndex, SHORT_SCAN, Shape};
use crate::page::layout::PageKind;
use crate::rows::keys::RowKeys;
use nought_coding::{Compression, Malformed};
use nought_pagecache::{Access, Page, PageId, Pages, Part, ReadAhead, Result, WriteGuard};
use smallvec::SmallVec;
use std::marker::PhantomData;

/// Reads the key of a row.
pub(crate) trait ReadKey: Fn(RowId) -> Result<KeyBits> {}

impl<F: Fn(RowId) -> Result<KeyBits>> ReadKey for F {}

/// Where a key is, or belongs, in a leaf.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Spot<Gap> {
    /// The rows before this position have smaller keys, and the others do not.
    pub(crate) position: usize,
    /// What an insert needs to know, unless the key is there.
    pub(crate) gap: Option<Gap>,
}

/// Rows in the order of a scan.
pub(crate) type Rows = SmallVec<[RowId; SHORT_SCAN + 1]>;

/// What a scan wants of one leaf: up to `limit` rows from one end of a range.
pub(crate) struct Wanted<'a> {
    pub(crate) range: KeyRange<'a>,
    pub(crate) direction: Direction,
    pub(crate) limit: usize,
}

impl Wanted<'_> {
    /// The part of `0..count` that is in the range, given the `place` of a key.
    #[inline]
    pub(crate) fn within(
        &self,
        count: usize,
        place: impl Fn(&KeyBits) -> Result<usize>,
    ) -> Result<std::ops::Range<usize>> {
        let place = |key| place(&KeyBits::new(key));
        let start = Some(self.range.start).filter(|start| !start.is_empty());
        Ok(start.map_or(Ok(0), place)?..self.range.end.map_or(Ok(count), place)?)
    }

    /// Takes from all the `rows` of the range, which ascend.
    #[inline]
    pub(crate) fn take(&self, rows: impl DoubleEndedIterator<Item = RowId>) -> Rows {
        match self.direction {
            Direction::Forward => rows.take(self.limit).collect(),
            Direction::Backward => rows.rev().take(self.limit).collect(),
        }
    }
}

type Decoded<T> = std::result::Result<T, Malformed>;

type ScanImage = fn(&[u8], &Wanted<'_>, &dyn ReadKey) -> Decoded<Result<Rows>>;

/// How to read the image of a leaf without loading it.
pub(crate) struct ImageReader {
    /// As [`TrieLeaf::candidate`].
    pub(crate) search: fn(&[u8], &KeyBits) -> Decoded<Option<RowId>>,
    pub(crate) scan: ScanImage,
}

/// A leaf that holds a trie of its keys and, at *positions* in key order, their rows. A position
/// may hold no row.
pub(crate) trait TrieLeaf: Send + Sync + 'static {
    const KIND: PageKind;
    /// Without one, gets and scans load the leaf.
    const IMAGES: Option<ImageReader> = None;
    type Gap: Copy;

    fn clear(page: &mut Page);

    fn used_bytes(page: &Page) -> usize;

    fn positions(page: &Page) -> usize;

    fn row(page: &Page, position: usize) -> Option<RowId>;

    /// The only row that may have `key`.
    fn candidate(page: &Page, key: &KeyBits) -> Option<RowId>;

    fn locate(page: &Page, key: &KeyBits, read_key: impl ReadKey) -> Result<Spot<Self::Gap>>;

    /// As [`TrieLeaf::locate`], when an insert is likely to follow.
    #[inline]
    fn locate_for_change(
        page: &Page,
        key: &KeyBits,
        read_key: impl ReadKey,
    ) -> Result<Spot<Self::Gap>> {
        Self::locate(page, key, read_key)
    }

    fn set_row(page: &mut Page, position: usize, row: RowId);

    /// Adds a key, or returns false if there is no room. An empty leaf has room.
    fn insert(page: &mut Page, gap: Self::Gap, key: &KeyBits, row: RowId) -> bool;

    /// As `insert`, for a key after `last`, the leaf's last key.
    fn append(page: &mut Page, last: Option<&KeyBits>, key: &KeyBits, row: RowId) -> bool;

    fn remove(page: &mut Page, position: usize);

    /// Divides the leaf between two empty ones, before the row at `position`, which is not the first.
    fn split(
        page: &Page,
        position: usize,
        read_key: impl ReadKey,
        left: &mut Page,
        right: &mut Page,
    ) -> Result<()>;

    /// As [`Leaf::join`], for two leaves that are not empty.
    fn join(
        left: &Page,
        right: &Page,
        limit: usize,
        read_key: impl ReadKey,
        out: &mut Page,
    ) -> Result<bool>;

    /// Whether the leaf is as it should be for these keys, which ascend.
    fn is_valid(page: &Page, keys: &[KeyBits]) -> bool;

    /// Adds the leaf's keys and the like to `shape`.
    fn measure(page: &Page, shape: &mut Shape);
}

/// The rows at those of `positions` that have one.
fn rows<T: TrieLeaf>(
    page: &Page,
    positions: std::ops::Range<usize>,
) -> impl DoubleEndedIterator<Item = (usize, RowId)> {
    positions.filter_map(|position| Some((position, T::row(page, position)?)))
}

struct Leaves<T> {
    keys: RowKeys,
    kind: PhantomData<T>,
}

impl<T: TrieLeaf> Leaves<T> {
    #[inline]
    fn locate(&self, page: &Page, key: &KeyBits) -> Result<Spot<T::Gap>> {
        T::locate(page, key, |row| self.keys.bits(row))
    }
}

impl<T: TrieLeaf> Leaf for Leaves<T> {
    const KIND: PageKind = T::KIND;

    fn clear(page: &mut Page) {
        T::clear(page);
    }

    #[inline]
    fn used_bytes(page: &Page) -> usize {
        T::used_bytes(page)
    }

    fn split(
        &self,
        page: &WriteGuard<'_>,
        key: &[u8],
        left: &mut Page,
        right: &mut Page,
    ) -> Result<Vec<u8>> {
        let all = Vec::from_iter(rows::<T>(page, 0..T::positions(page)));
        let position = self.locate(page, &KeyBits::new(key))?.position;
        let rank = all.partition_point(|&(at, _)| at < position);
        let position_of = |rank: usize| all.get(rank).map(|&(position, _)| position);
        let cut = match (rank, all.len()) {
            (_, 0) => {
                return Err(self
                    .keys
                    .heap
                    .pages()
                    .corrupt(page.id(), "a full leaf has no rows"));
            }
            (_, 1) => Cut::beside_only_key(rank),
            _ => Cut::choose(
                page,
                rank.checked_sub(1).and_then(position_of),
                position_of(rank),
            ),
        };
        let at = if cut == Cut::Middle {
            all.len() / 2
        } else {
            rank
        };
        let sides = cut.sides(key, at, |rank| self.keys.key(all[rank].1))?;
        if sides[0] >= sides[1] {
            return Err(self.keys.misfiled(all[at.min(all.len() - 1)].1));
        }
        match position_of(at) {
            None => left.copy_from_slice(&page[..]),
            Some(_) if at == 0 => right.copy_from_slice(&page[..]),
            Some(position) => T::split(page, position, |row| self.keys.bits(row), left, right)?,
        }
        Ok(cut.separator(&sides))
    }

    fn join(&self, left: &Page, right: &Page, limit: usize, out: &mut Page) -> Result<bool> {
        match (T::positions(left), T::positions(right)) {
            (0, _) => out.copy_from_slice(right),
            (_, 0) => out.copy_from_slice(left),
            _ => return T::join(left, right, limit, |row| self.keys.bits(row), out),
        }
        Ok(true)
    }
}

pub(crate) struct TrieTree<T>(Tree<Leaves<T>>);

impl<T: TrieLeaf> TrieTree<T> {
    pub(crate) fn open(
        pages: Pages,
        root: Option<PageId>,
        compression: Compression,
        keys: RowKeys,
    ) -> Result<Box<dyn RowIndex>> {
        let tree = Tree::open(
            pages,
            root,
            compression,
            Leaves {
                keys,
                kind: PhantomData,
            },
        )?;
        Ok(Box::new(Self(tree)))
    }

    /// The row that `key` may have in the leaf `id`, if that is resident and still a leaf.
    fn resident_candidate(&self, id: PageId, key: &[u8]) -> Option<RowId> {
        let leaf = self.0.pages.try_read(id, Access::Scan)?;
        (T::KIND.matches(&leaf)).then(|| T::candidate(&leaf, &KeyBits::new(key)))?
    }
}

impl<T: TrieLeaf> RowIndex for TrieTree<T> {
    fn probe(&self, key: &[u8], found: &mut dyn FnMut(RowId) -> Result<bool>) -> Result<bool> {
        let bits = KeyBits::new(key);
        let Some(images) = T::IMAGES else {
            let leaf = self.0.read_leaf(key)?;
            return T::candidate(&leaf, &bits).map_or(Ok(false), found);
        };
        match self.0.read_leaf_part(key, |_| 0)? {
            Part::Page(leaf) => T::candidate(&leaf, &bits).map_or(Ok(false), found),
            Part::Slice(leaf) => (images.search)(leaf.bytes(), &bits)
                .map_err(self.0.pages.malformed(leaf.id()))?
                .map_or(Ok(false), found),
        }
    }

    fn update(
        &self,
        key: &[u8],
        decide: &mut dyn FnMut(Option<RowId>) -> Result<Option<RowId>>,
    ) -> Result<()> {
        let bits = KeyBits::new(key);
        let mut decided = None;
        self.0.change(key, |leaf| {
            let Spot { position, gap } =
                T::locate_for_change(leaf, &bits, |row| self.0.leaf.keys.bits(row))?;
            let old = gap.is_none().then(|| T::row(leaf, position)).flatten();
            let new = match decided {
                Some(new) => new,
                None => *decided.insert(decide(old)?),
            };
            match (gap, new) {
                (Some(gap), Some(row)) => return Ok(T::insert(leaf, gap, &bits, row)),
                (None, Some(row)) if old != new => T::set_row(leaf, position, row),
                (None, None) => T::remove(leaf, position),
                _ => {}
            }
            Ok(true)
        })
    }

    fn scan(
        &self,
        range: KeyRange<'_>,
        direction: Direction,
        mut limit: usize,
        visit: &mut dyn FnMut(&[RowId]) -> Result<Progress>,
    ) -> Result<Progress> {
        let fetch = match T::IMAGES {
            Some(_) if limit <= SHORT_SCAN => Fetch::Image,
            _ => Fetch::Page { ahead: 0 },
        };
        let read_key = |row| self.0.leaf.keys.bits_for_scan(row);
        self.0.scan(range, direction, fetch, |leaf, range, _| {
            let wanted = Wanted {
                range,
                direction,
                // One more than is wanted shows whether the range goes on.
                limit: limit.saturating_add(1),
            };
            let mut run = match (leaf, T::IMAGES) {
                (Part::Page(leaf), _) => {
                    let position = |key: &KeyBits| Ok(T::locate(leaf, key, read_key)?.position);
                    let found = rows::<T>(leaf, wanted.within(T::positions(leaf), position)?);
                    wanted.take(found.map(|(_, row)| row))
                }
                (Part::Slice(leaf), Some(images)) => {
                    (images.scan)(leaf.bytes(), &wanted, &read_key)
                        .map_err(self.0.pages.malformed(leaf.id()))??
                }
                (Part::Slice(_), None) => return Ok(None),
            };
            let has_more = run.len() > limit;
            run.truncate(limit);
            limit -= run.len();
            let progress = visit(&run)?;
            Ok(Some(if has_more { Progress::Paused } else { progress }))
        })
    }

    fn prefetch(&self, keys: &[&[u8]], candidate: &mut dyn FnMut(RowId)) {
        for (key, id) in keys.iter().zip(self.0.prefetch(keys)) {
            self.resident_candidate(id, key).map(&mut *candidate);
        }
    }

    fn read_ahead(&self, ahead: &ReadAhead, keys: &[&[u8]], candidate: &mut dyn FnMut(RowId)) {
        let Some(images) = T::IMAGES else {
            return self.prefetch(keys, candidate);
        };
        let leaves = self.0.leaves_of(keys);
        let search = |index: usize, image: &[u8]| {
            if let Ok(Some(row)) = (images.search)(image, &KeyBits::new(keys[index])) {
                candidate(row);
            }
        };
        self.0.pages.read_ahead(ahead, &leaves, |_, _| 0, search);
        for (key, id) in keys.iter().zip(leaves) {
            self.resident_candidate(id, key).map(&mut *candidate);
        }
    }

    fn build(&self, next: &mut dyn FnMut(&mut Vec<u8>) -> Result<Option<RowId>>) -> Result<()> {
        let mut builder = Builder::new(&self.0);
        let (mut key, mut last_key, mut last_bits) = (Vec::new(), Vec::new(), None);
        while let Some(row) = next(&mut key)? {
            let bits = KeyBits::new(&key);
            if !T::append(builder.leaf(), last_bits.as_ref(), &bits, row) {
                builder.next_leaf(separator_before(&last_key, &key))?;
                let appended = T::append(builder.leaf(), None, &bits, row);
                assert!(appended, "an empty leaf has room");
            }
            std::mem::swap(&mut key, &mut last_key);
            last_bits = Some(bits);
        }
        builder.finish()
    }

    fn leaf_end(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        self.0.leaf_end(key)
    }

    fn move_leaf(
        &self,
        key: &[u8],
        relocate: &mut dyn FnMut(&mut [RowId]) -> Result<()>,
    ) -> Result<()> {
        self.0.change(key, |leaf| {
            let old = Vec::from_iter(rows::<T>(leaf, 0..T::positions(leaf)));
            let mut new = Vec::from_iter(old.iter().map(|&(_, row)| row));
            relocate(&mut new)?;
            for ((position, old), new) in old.into_iter().zip(new) {
                if old != new {
                    T::set_row(leaf, position, new);
                }
            }
            Ok(true)
        })
    }

    fn repack(&self, from: &[u8]) -> Result<Option<Vec<u8>>> {
        self.0.repack(from)
    }

    fn shape(&self) -> Result<Shape> {
        self.0.shape(T::measure)
    }

    fn check(&self) -> Result<u64> {
        let mut count = 0;
        self.0.check(&mut |leaf, range| {
            let rows = Vec::from_iter(rows::<T>(leaf, 0..T::positions(leaf)).map(|(_, row)| row));
            let mut keys = Vec::new();
            for group in rows.chunks(32) {
                self.0.leaf.keys.heap.prefetch(group);
                for &row in group {
                    keys.push(self.0.leaf.keys.key(row)?);
                }
            }
            let bits = Vec::from_iter(keys.iter().map(|key| KeyBits::new(key)));
            let in_place =
                keys.is_sorted_by(|a, b| a < b) && keys.iter().all(|key| range.contains(key));
            let is_found = |(key, &row)| T::candidate(leaf, key) == Some(row);
            if !in_place || !T::is_valid(leaf, &bits) || !bits.iter().zip(&rows).all(is_found) {
                return Err(self
                    .0
                    .pages
                    .corrupt(leaf.id(), "the leaf does not match the keys of its rows"));
            }
            count += rows.len() as u64;
            Ok(0)
        })?;
        Ok(count)
    }

    fn anchor(&self) -> Anchor {
        self.0.anchor()
    }

    fn pages(&self) -> &Pages {
        &self.0.pages
    }
}
