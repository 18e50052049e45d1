//! The cache-oblivious string B-tree, after "Cache-Oblivious String B-trees" (2006).
//!
//! # Terms
//!
//! - The *array* is a packed-memory array of records in key order. It is a row of *slots*, each with
//!   one *segment*: a page whose unused end is the array's gap. The *directory* names each slot's page.
//! - A segment's *keydata* holds each key, either *whole* or without the bytes that it shares with the
//!   key before, and its value. A *run* is a whole key and the keys up to the next whole one.
//! - A segment's *hashdata* holds, for each key, the length and the fingerprint of those shared bytes,
//!   the byte after them, and where the key is in the keydata.
//! - A segment's first key is its *head*. The heads are the sampled keys. Two neighbouring heads part
//!   at a *fork*, which the directory records; the forks are the vertices of the heads' binary trie.
//! - The *centroid tree* is that trie's centroid decomposition, in van Emde Boas order.
//! - A *window* is an aligned stretch of 2^level slots. A segment that overflows or runs low has the
//!   smallest window within its level's density bounds spread evenly. If there is none, the array is
//!   spread over more slots or fewer.
//!
//! A search follows fingerprints down the centroid tree to a slot, and through that segment's hashdata
//! to one key, which it compares with the key it seeks.
//!
//! # Invariants
//!
//! 1. Keys ascend along the array, no segment is empty, and every head is whole.
//! 2. A key of length `n` starts within `2 * LOCALITY * n` key bytes of the start of its run.
//! 3. The hashdata and the forks are exact. The centroid tree describes the array as it was at most
//!    `1 / STALE_SHARE` of its segments' changes ago.
//! 4. A fingerprint only suggests. Every answer is confirmed against real keys, so a collision or a
//!    stale tree costs a logarithmic count of comparisons and nothing else.
//! 5. An operation holds a few pages and a few keys in memory. Lists as long as the array go in a
//!    `Spill`.
//! 6. The root is marked while records are between segments. If an error leaves it so, every later
//!    operation but salvage fails rather than miss a key.
//!
//! # Latching
//!
//! The root's latch guards the whole structure: readers share it, and the one writer holds it alone.
//! So no thread waits for any other page, or can reach one that is being freed. A large value is
//! written before the root is latched and freed after it is released. Readers that find the root
//! taken say so, and the next writer lets them go first, or a busy writer would starve them.
//!
//! # Departures from the paper
//!
//! - The arrays lie on pages, since the cache stores nothing else, and one key is sampled in each
//!   segment instead of one in log N. So a get reads one segment.
//! - Hashdata and keydata share their segments and are rebalanced together, which leaves no pointer
//!   between pages to mend when records move.
//! - Every head is whole, so that a segment can be read, and salvaged, by itself. Keys that share more
//!   than a page pay for it with one copy of their prefix in each segment.
//! - Suffixes and values too long to spread evenly lie on pages of their own, which rebalancing does
//!   not move.
//! - The locality constant is `2 + 2/ε`: the printed `2 + ε/2` does not give the promised size.
//!   Instead of copying prefixes, an update lets a run grow to twice its bound and then codes the
//!   segment afresh, which keeps whole keys apart.
//! - The array also grows and shrinks a segment at a time at either end, so that ordered inserts leave
//!   full pages and move next to nothing.
//! - The trie is over bits, since only a binary trie is sure to have a centroid. A node that matches
//!   also picks a side, so each fork is in the tree once, and it carries the bits that follow the fork,
//!   which mostly spares the comparison that places a key among the samples.
//! - The centroid tree is rebuilt in amortized batches, from the directory alone, instead of being kept
//!   weight-balanced in an array of its own. Meanwhile a search gallops over the heads from the slot
//!   that the tree suggests.

mod array;
mod centroid;
mod check;
mod codec;
mod decompose;
mod directory;
mod edit;
mod find;
mod fingerprint;
mod fork;
mod hashdata;
mod keydata;
mod pack;
mod rebalance;
mod scan;
mod segment;
mod spill;
#[cfg(test)]
mod tests;
mod words;

use crate::descriptor::{IndexKind, Structure};
use crate::interface::{
    Anchor, Direction, KeyRange, Progress, RowBuffer, Salvager, Shape, Source, Store,
};
use crate::page::codec::PageFormat;
use crate::page::layout::PageKind;
use crate::rows::overflow::{Chain, Stored};
use crossbeam::utils::CachePadded;
use nought_coding::Compression;
use nought_pagecache::{Access, Error, Page, PageId, Pages, ReadGuard, Result, WriteGuard};
use nought_sync::Backoff;
use segment::{MAX_INLINE_VALUE, Segment};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

const ROOT_PAGE: PageKind = PageKind(10);
const SEGMENT_PAGE: PageKind = PageKind(11);
const DIRECTORY_PAGE: PageKind = PageKind(12);
const TREE_PAGE: PageKind = PageKind(13);
const LINKS_PAGE: PageKind = PageKind(14);

pub(crate) const KIND: IndexKind = IndexKind {
    name: "Cosb",
    structure: Structure::Clustered(|pages, root, compression| {
        Ok(Box::new(Cosb::open(pages, root, compression)?))
    }),
    max_key: MAX_COSB_KEY,
    is_single_writer: true,
    page_formats: &[
        words::format::<u32>(ROOT_PAGE),
        PageFormat::new(SEGMENT_PAGE, codec::encode_segment, codec::decode_segment),
        words::format::<array::Entry>(DIRECTORY_PAGE),
        words::format::<centroid::Node>(TREE_PAGE),
        words::format::<u32>(LINKS_PAGE),
    ],
};

#[cfg(test)]
crate::tests::suite!(KIND);

/// The longest key that a cache-oblivious string B-tree takes: 1.25 MiB.
pub const MAX_COSB_KEY: usize = 5 << 18;

/// A key is stored whole when its run is already this many times its length.
const LOCALITY: usize = 10;

/// The centroid tree is rebuilt when one segment in this many has changed.
const STALE_SHARE: usize = 32;

/// How many times a writer backs off for waiting readers: too few to sleep.
const MAX_BACKOFFS: usize = 80;

/// A position in the array.
type Slot = usize;

/// Constants that tests vary.
#[derive(Clone, Copy)]
struct Tuning {
    locality: usize,
    /// The bits of a fingerprint that a search heeds.
    print_mask: u32,
    /// The pages' worth of a `Spill` that stay in memory.
    spill_chunks: usize,
}

impl Tuning {
    const STANDARD: Self = Self {
        locality: LOCALITY,
        print_mask: u32::MAX,
        spill_chunks: 1024,
    };
}

/// A cache-oblivious string B-tree with keys of up to [`MAX_COSB_KEY`] bytes.
pub(crate) struct Cosb {
    pages: Pages,
    root: PageId,
    compression: Compression,
    tuning: Tuning,
    /// Whether the root has been marked since it was opened, and so a mark is no damage. The root's
    /// latch orders it.
    has_marked: AtomicBool,
    /// The count of readers that are waiting for the root. It is only a hint.
    waiting: CachePadded<AtomicUsize>,
    #[cfg(test)]
    work: tests::Work,
}

impl Cosb {
    /// Opens the structure at `root` without reading it, or creates one if there is no root.
    pub(crate) fn open(
        pages: Pages,
        root: Option<PageId>,
        compression: Compression,
    ) -> Result<Self> {
        let root = match root {
            Some(root) => root,
            None => {
                let mut page = pages.allocate()?;
                ROOT_PAGE.stamp(&mut page, compression);
                page.id()
            }
        };
        Ok(Self {
            pages,
            root,
            compression,
            tuning: Tuning::STANDARD,
            has_marked: AtomicBool::new(false),
            waiting: CachePadded::default(),
            #[cfg(test)]
            work: tests::Work::default(),
        })
    }

    #[inline]
    fn read_root(&self) -> Result<ReadGuard<'_>> {
        let root = match self.pages.try_read(self.root, Access::Point) {
            Some(root) => root,
            None => self.wait_for_root()?,
        };
        self.check_root(&root)?;
        Ok(root)
    }

    #[cold]
    fn wait_for_root(&self) -> Result<ReadGuard<'_>> {
        self.waiting.fetch_add(1, Relaxed);
        let root = self.pages.read(self.root, Access::Point);
        self.waiting.fetch_sub(1, Relaxed);
        root
    }

    fn write_root(&self) -> Result<WriteGuard<'_>> {
        let mut backoff = Backoff::default();
        for _turn in 0..MAX_BACKOFFS {
            if self.waiting.load(Relaxed) == 0 {
                break;
            }
            backoff.wait();
        }
        let root = self.pages.write(self.root)?;
        self.check_root(&root)?;
        Ok(root)
    }

    #[inline]
    fn check_root(&self, root: &Page) -> Result<()> {
        if ROOT_PAGE.matches(root) && words::MOVING.get(root) == 0 {
            Ok(())
        } else if ROOT_PAGE.matches(root) && self.has_marked.load(Relaxed) {
            Err(Error::HalfChanged)
        } else {
            Err(self.corrupt("it is not the root of a complete packed array"))
        }
    }

    /// Says that records are about to be between segments.
    fn mark_moving(&self, root: &mut Page) {
        self.has_marked.store(true, Relaxed);
        words::MOVING.set(root, 1);
    }

    /// Reads a page under the root's latch.
    #[inline]
    fn read(&self, id: PageId, kind: PageKind, access: Access) -> Result<ReadGuard<'_>> {
        if id != self.root {
            let page = self.pages.read(id, access)?;
            if kind.matches(&page) {
                return Ok(page);
            }
        }
        Err(self.pages.corrupt(id, "it is of the wrong kind"))
    }

    /// Latches a page for writing under the root's latch.
    fn write(&self, id: PageId, kind: PageKind) -> Result<WriteGuard<'_>> {
        if id != self.root {
            let page = self.pages.write(id)?;
            if kind.matches(&page) {
                return Ok(page);
            }
        }
        Err(self.pages.corrupt(id, "it is of the wrong kind"))
    }

    fn allocate(&self, kind: PageKind) -> Result<WriteGuard<'_>> {
        let mut page = self.pages.allocate()?;
        kind.stamp(&mut page, self.compression);
        Ok(page)
    }

    fn free(&self, id: PageId, kind: PageKind) -> Result<()> {
        self.pages.free(self.write(id, kind)?);
        Ok(())
    }

    #[cold]
    fn corrupt(&self, reason: &str) -> nought_pagecache::Error {
        self.pages.corrupt(self.root, reason)
    }

    /// Moves `value` to a chain if it is large. Refuses a key that no image could hold.
    fn chain_for(&self, key: &[u8], value: &[u8]) -> Result<Option<Chain>> {
        if key.len() > MAX_COSB_KEY {
            return Err(self.corrupt("a key is over the limit"));
        }
        Chain::unless_fits(&self.pages, self.compression, value, MAX_INLINE_VALUE)
    }

    /// Sets or removes a value, and says whether there was one before.
    fn change(&self, key: &[u8], value: Option<Stored<'_>>) -> Result<bool> {
        let old = self.edit(&mut self.write_root()?, key, value)?;
        if let Some(Some(chain)) = old {
            chain.free(&self.pages)?;
        }
        Ok(old.is_some())
    }
}

impl Store for Cosb {
    fn get(&self, key: &[u8], value: Option<&mut Vec<u8>>) -> Result<bool> {
        let root = self.read_root()?;
        let Some(place) = self.find(&root, key, Access::Point)? else {
            return Ok(false);
        };
        if let (Ok(index), Some(value)) = (place.index, value) {
            value.clear();
            let record = Segment::of(&place.page).record(index);
            record.value.append_to(&self.pages, value)?;
        }
        Ok(place.index.is_ok())
    }

    fn put(&self, key: &[u8], value: &[u8]) -> Result<bool> {
        let chain = self.chain_for(key, value)?;
        Ok(!self.change(key, Some(Stored::new(value, &chain)))?)
    }

    fn remove(&self, key: &[u8]) -> Result<bool> {
        self.change(key, None)
    }

    fn scan(
        &self,
        range: KeyRange<'_>,
        direction: Direction,
        out: &mut RowBuffer,
    ) -> Result<Progress> {
        if range.is_empty() {
            return Ok(Progress::Finished);
        }
        let root = self.read_root()?;
        match direction {
            Direction::Forward => self.scan_forward(&root, range, out),
            Direction::Backward => self.scan_backward(&root, range, out),
        }
    }

    fn prefetch(&self, keys: &[&[u8]]) {
        if let Ok(root) = self.read_root() {
            let likely = |key: &&[u8]| self.likely_page(&root, key).ok()?;
            self.pages
                .fetch(Vec::from_iter(keys.iter().filter_map(likely)));
        }
    }

    fn build(&self, pairs: &mut dyn Source) -> Result<()> {
        let mut packer = pack::Packer::new(self);
        while let Some((key, value)) = pairs.next()? {
            let chain = self.chain_for(key, value)?;
            packer.push(key, Stored::new(value, &chain))?;
        }
        let mut root = self.write_root()?;
        let slots = words::slots(&root);
        self.install(&mut root, slots, packer.finish()?)
    }

    fn repack(&self, from: &[u8]) -> Result<Option<Vec<u8>>> {
        self.repack_from(&mut *self.write_root()?, from)
    }

    fn file_order(&self) -> Result<Vec<PageId>> {
        self.pages_in_order(&*self.read_root()?)
    }

    fn shape(&self) -> Result<Shape> {
        self.measure(&*self.read_root()?)
    }

    fn check(&self) -> Result<u64> {
        self.check_all(&*self.read_root()?)
    }

    fn salvage(&self, visit: &mut Salvager<'_>) {
        self.salvage_segments(visit);
    }

    fn anchor(&self) -> Anchor {
        Anchor {
            owner: self.pages.owner(),
            root: self.root,
        }
    }

    fn pages(&self) -> &Pages {
        &self.pages
    }
}
