//! A run: a B+-tree of changes that wait to be applied to a table.
//!
//! It lives on ordinary pages, so the cache bounds its memory and a checkpoint stores it. It takes
//! writes while it is *open*, and never changes once it is sealed.

use super::filter::{Filter, Probe};
use crate::error::Result;
use crate::format::StoredRun;
use crate::model::Span;
use crate::store::base::scan_all;
use crate::store::overlay::{decode, encode};
use crossbeam::utils::CachePadded;
use nought_coding::Compression;
use nought_indexes::{Anchor, BTree, Direction, Store};
use nought_pagecache::{PAGE_SIZE, PageCache};
use parking_lot::RwLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64};
use std::sync::{Arc, OnceLock};

/// What an entry takes in a page beyond its key and value.
const ENTRY_OVERHEAD: u64 = 10;

/// The memory that a change takes in a run. Pages that are filled at random end about 70% full.
pub(super) fn footprint(key: &[u8], new: Option<&[u8]>) -> u64 {
    ((key.len() + new.map_or(0, <[u8]>::len)) as u64 + ENTRY_OVERHEAD) * 10 / 7
}

/// What every write to a run changes, on one cache line.
#[derive(Default)]
struct Totals {
    /// Writers share it, so a run that has been sealed has none.
    is_open: RwLock<bool>,
    entries: AtomicU64,
    bytes: AtomicU64,
    writes: AtomicU64,
    /// The rows that the run is known to add, which the table's count includes.
    added: AtomicI64,
}

pub(super) struct Run {
    pub(super) tree: BTree,
    /// A run of an earlier open loads it when it is first probed. If none was stored, it makes one
    /// when it has been probed often enough to pay for that.
    filter: OnceLock<Filter>,
    /// It is written when the run is sealed.
    pub(super) stored_filter: OnceLock<BTree>,
    /// The count of keys that the filter was made for.
    capacity: u64,
    probes: AtomicU64,
    /// Whether every write looked up its key, so that `added` is all that the run adds.
    is_counted: AtomicBool,
    /// It was opened from a checkpoint.
    is_stored: bool,
    totals: CachePadded<Totals>,
}

impl Run {
    /// An open run for about `capacity` keys.
    pub(super) fn create(
        cache: &Arc<PageCache>,
        compression: Compression,
        capacity: u64,
    ) -> Result<Self> {
        Ok(Self {
            tree: BTree::open(cache.create(), None, compression)?,
            filter: Filter::new(cache, capacity as usize).into(),
            stored_filter: OnceLock::new(),
            capacity,
            probes: AtomicU64::new(0),
            is_counted: AtomicBool::new(true),
            is_stored: false,
            totals: CachePadded::new(Totals {
                is_open: true.into(),
                ..Totals::default()
            }),
        })
    }

    /// A stored run, which is sealed. This reads no page.
    pub(super) fn open(
        cache: &Arc<PageCache>,
        compression: Compression,
        stored: &StoredRun,
    ) -> Result<Self> {
        let pages = cache.claim(stored.anchor.owner);
        let filter = stored.filter.map(|Anchor { owner, root }| {
            BTree::open(cache.claim(owner), Some(root), Compression::Auto)
        });
        let most_bytes = pages.most_pages() * PAGE_SIZE as u64;
        // The count sizes the filter, so it is held to what the pages can have.
        let entries = stored.entries.min(most_bytes / ENTRY_OVERHEAD);
        Ok(Self {
            tree: BTree::open(pages, Some(stored.anchor.root), compression)?,
            filter: OnceLock::new(),
            stored_filter: filter.transpose()?.map(OnceLock::from).unwrap_or_default(),
            capacity: entries,
            probes: AtomicU64::new(0),
            is_counted: AtomicBool::new(false),
            is_stored: true,
            totals: CachePadded::new(Totals {
                entries: entries.into(),
                ..Totals::default()
            }),
        })
    }

    pub(super) fn stored(&self) -> StoredRun {
        StoredRun {
            anchor: self.tree.anchor(),
            entries: self.entries(),
            filter: self.stored_filter.get().map(BTree::anchor),
        }
    }

    pub(super) fn entries(&self) -> u64 {
        self.totals.entries.load(Relaxed)
    }

    pub(super) fn bytes(&self) -> u64 {
        let bytes = &self.totals.bytes;
        // A stored run is measured when it is first asked, because that reads the whole page map.
        if self.is_stored && bytes.load(Relaxed) == 0 {
            bytes.store(self.tree.pages().count() * PAGE_SIZE as u64, Relaxed);
        }
        bytes.load(Relaxed)
    }

    pub(super) fn writes(&self) -> u64 {
        self.totals.writes.load(Relaxed)
    }

    pub(super) fn added(&self) -> i64 {
        self.totals.added.load(Relaxed)
    }

    pub(super) fn is_counted(&self) -> bool {
        self.is_counted.load(Relaxed)
    }

    pub(super) fn is_full(&self, most_bytes: u64) -> bool {
        self.bytes() >= most_bytes || self.entries() >= self.capacity
    }

    /// Records how many rows the run really adds, and returns how far off it was.
    pub(super) fn set_counted(&self, added: i64) -> i64 {
        self.is_counted.store(true, Relaxed);
        added - self.totals.added.swap(added, Relaxed)
    }

    /// Waits for its writers, and says whether it was open.
    pub(super) fn seal(&self) -> bool {
        std::mem::take(&mut *self.totals.is_open.write())
    }

    /// Stores the filter of a run that has just been sealed, so that a later open need not read it all.
    pub(super) fn store_filter(&self) -> Result<()> {
        if let Some(filter) = self.filter.get() {
            let tree = filter.store(self.tree.pages().cache())?;
            self.stored_filter.get_or_init(|| tree);
        }
        Ok(())
    }

    /// Checks its tree, and that its stored filter passes every key.
    pub(super) fn check(&self) -> Result<()> {
        self.tree.check()?;
        let Some(tree) = self.stored_filter.get() else {
            return Ok(());
        };
        tree.check()?;
        let filter = Filter::load(tree)?;
        self.for_each(Span::default(), |key, _| {
            match filter.may_have(Probe::of(key)) {
                true => Ok(()),
                false => Err(tree
                    .pages()
                    .corrupt(tree.anchor().root, "a filter lacks a key")
                    .into()),
            }
        })
    }

    /// Enters a change that adds so many rows, if that is known. Returns the count of the run's
    /// writes, or `None` if it is sealed.
    #[inline]
    pub(super) fn write(
        &self,
        probe: Probe,
        key: &[u8],
        new: Option<&[u8]>,
        added: Option<i64>,
    ) -> Result<Option<u64>> {
        let totals = &*self.totals;
        let is_open = totals.is_open.read();
        let Some(filter) = self.filter.get().filter(|_| *is_open) else {
            return Ok(None);
        };
        filter.add(probe);
        if self.tree.put(key, &encode(new))? {
            totals.entries.fetch_add(1, Relaxed);
            totals.bytes.fetch_add(footprint(key, new), Relaxed);
        }
        match added {
            Some(0) => {}
            Some(added) => drop(totals.added.fetch_add(added, Relaxed)),
            None if self.is_counted() => self.is_counted.store(false, Relaxed),
            None => {}
        }
        Ok(Some(totals.writes.fetch_add(1, Relaxed) + 1))
    }

    #[inline]
    pub(super) fn may_have(&self, probe: Probe) -> bool {
        match self.filter.get() {
            Some(filter) => filter.may_have(probe),
            None => {
                self.note_unfiltered_probe();
                true
            }
        }
    }

    #[cold]
    fn note_unfiltered_probe(&self) {
        let probes = self.probes.fetch_add(1, Relaxed);
        // A filter that cannot be read is as good as none.
        if let (0, Some(tree)) = (probes, self.stored_filter.get())
            && let Ok(filter) = Filter::load(tree)
        {
            self.filter.get_or_init(|| filter);
        } else if probes == self.bytes() / PAGE_SIZE as u64 {
            self.make_filter();
        }
    }

    fn make_filter(&self) {
        let filter = Filter::new(self.tree.pages().cache(), self.capacity as usize);
        let scanned = self.for_each(Span::default(), |key, _| {
            filter.add(Probe::of(key));
            Ok(())
        });
        // A run that cannot be read stays unfiltered, so the gets that need it meet the damage.
        if scanned.is_ok() {
            self.filter.get_or_init(|| filter);
        }
    }

    /// Visits the entries of `span` in order.
    pub(super) fn for_each(
        &self,
        span: Span,
        mut visit: impl FnMut(&[u8], Option<&[u8]>) -> Result<()>,
    ) -> Result<()> {
        scan_all(
            span,
            |range, out| Ok(self.tree.scan(range, Direction::Forward, out)?),
            |key, stored| visit(key, decode(stored)),
        )
    }
}
