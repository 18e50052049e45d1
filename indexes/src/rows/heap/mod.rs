//! The rows of a table whose indexes store no keys.
//!
//! A row is reached only under the latch of an index that points at it, which keeps it from being
//! freed. A thread latches one heap page at a time. Each thread appends to a page of its own, so
//! writers share no append point. Locks are taken in this order: a target, a page, `free_space`.

mod free_space;
mod image;
mod page;
mod read;
mod sort;

pub(crate) use page::{FORMAT, Row};
pub(crate) use sort::are_scattered;

use super::heap::page::HEAP_PAGE;
use super::overflow::{Chain, Stored};
use crate::interface::{RowId, Salvager};
use crossbeam::utils::CachePadded;
use free_space::FreeSpace;
use nought_coding::Compression;
use nought_pagecache::{Access, Error, PAGE_SIZE, Page, PageId, Pages, Result, WriteGuard};
use nought_sync::thread_index;
use parking_lot::Mutex;
use std::sync::LazyLock;
use std::sync::atomic::AtomicUsize;

/// A key and value above this size put the value in a chain.
const MAX_INLINE: usize = PAGE_SIZE / 2 - 16;

/// How many pages are being filled at once, at most.
const TARGETS: usize = 16;

/// One more takes the rows that are being sorted.
const SORTED_TARGET: usize = TARGETS;

/// A page with a quarter of its bytes free is worth emptying.
const SPARSE_CLASS: u8 = 2;

/// Rows in no order, on slotted pages.
pub struct Heap {
    pages: Pages,
    compression: Compression,
    targets: [CachePadded<Mutex<Option<PageId>>>; TARGETS + 1],
    /// Listed when it is first needed, because that reads the whole page map.
    free_space: LazyLock<Mutex<FreeSpace>, Box<dyn FnOnce() -> Mutex<FreeSpace> + Send>>,
    /// The typical size of a row, or zero. It only aims prefetches.
    typical_row: CachePadded<AtomicUsize>,
}

impl Heap {
    /// Opens the heap on `pages`, reading none of them.
    pub fn open(pages: Pages, compression: Compression) -> Self {
        let hints = pages.hints_later();
        let list_free_space = move || {
            let mut free_space = FreeSpace::default();
            for (id, class) in hints().into_iter().filter(|&(_, class)| class > 0) {
                free_space.list(id, class);
            }
            Mutex::new(free_space)
        };
        Self {
            pages,
            compression,
            targets: Default::default(),
            free_space: LazyLock::new(Box::new(list_free_space)),
            typical_row: CachePadded::default(),
        }
    }

    /// The pages of the heap.
    pub fn pages(&self) -> &Pages {
        &self.pages
    }

    #[inline]
    fn offset_of(&self, page: &Page, row: RowId) -> Result<usize> {
        let offset = HEAP_PAGE
            .matches(page)
            .then(|| page::row_offset(page, row.slot.into()));
        offset
            .flatten()
            .ok_or_else(|| self.pages.corrupt(row.page, page::MISSING_ROW))
    }

    /// Writes `value` to a chain if it is too large to stay beside `key`.
    #[inline]
    pub(crate) fn chain_for(&self, key: &[u8], value: &[u8]) -> Result<Option<Chain>> {
        Chain::unless_fits(
            &self.pages,
            self.compression,
            value,
            MAX_INLINE.saturating_sub(key.len()),
        )
    }

    pub(crate) fn insert(&self, key: &[u8], value: Stored<'_>) -> Result<RowId> {
        let row = Row { key, value };
        let mut target = self.targets[thread_index() % TARGETS].lock();
        loop {
            let mut page = match *target {
                Some(id) => self.write(id)?,
                None => self.hold_page(row.room_needed())?,
            };
            if page::room(&page) >= row.room_needed() {
                *target = Some(page.id());
                let slot = page::insert(&mut page, row) as u16;
                return Ok(RowId {
                    page: page.id(),
                    slot,
                });
            }
            *target = None;
            self.sample_row_size(&page);
            self.release(page);
        }
    }

    fn write(&self, id: PageId) -> Result<WriteGuard<'_>> {
        let page = self.pages.write(id)?;
        if HEAP_PAGE.matches(&page) {
            Ok(page)
        } else {
            Err(self.pages.corrupt(id, "it is not a page of rows"))
        }
    }

    #[inline(never)]
    fn hold_page(&self, room: usize) -> Result<WriteGuard<'_>> {
        let listed = self.free_space.lock().hold_any(room);
        listed.map_or_else(|| self.hold_new_page(), |id| self.write(id))
    }

    fn hold_new_page(&self) -> Result<WriteGuard<'_>> {
        let mut page = self.pages.allocate()?;
        HEAP_PAGE.stamp(&mut page, self.compression);
        page::clear(&mut page);
        self.free_space.lock().hold(page.id());
        Ok(page)
    }

    fn release(&self, page: WriteGuard<'_>) {
        self.free_space.lock().release(page.id());
        self.relist(page);
    }

    /// Lists a page by its room or frees it if it is empty, unless it is held.
    fn relist(&self, page: WriteGuard<'_>) {
        let mut free_space = self.free_space.lock();
        if free_space.is_held(page.id()) {
            return;
        }
        let is_empty = page::is_empty(&page);
        free_space.list(page.id(), if is_empty { 0 } else { page::class(&page) });
        drop(free_space);
        if is_empty {
            self.pages.free(page);
        }
    }

    /// Makes one change to a row's page, and frees the chain of the row's old value if `change` says so.
    fn change(
        &self,
        row: RowId,
        change: impl FnOnce(&mut WriteGuard<'_>, usize) -> bool,
    ) -> Result<bool> {
        let mut page = self.pages.write(row.page)?;
        let offset = self.offset_of(&page, row)?;
        let (class, chain) = (
            page::class(&page),
            page::row_at(&page, offset).value.chain(),
        );
        let value_is_gone = change(&mut page, offset);
        if page::class(&page) != class || page::is_empty(&page) {
            self.relist(page);
        } else {
            drop(page);
        }
        chain
            .filter(|_| value_is_gone)
            .map_or(Ok(()), |chain| chain.free(&self.pages))?;
        Ok(value_is_gone)
    }

    /// Gives a row a new value where it is, if its page has room.
    pub(crate) fn replace(&self, id: RowId, key: &[u8], value: Stored<'_>) -> Result<bool> {
        let row = Row { key, value };
        self.change(id, |page, offset| {
            let fits = page::has_room_to_replace(page, offset, row);
            if fits {
                page::replace(page, id.slot.into(), offset, row);
            }
            fits
        })
    }

    /// Frees a row that no index points at any more.
    pub fn remove(&self, row: RowId) -> Result<()> {
        self.remove_row(row, true)
    }

    /// Frees a row whose value, chain and all, has passed to a copy of it.
    pub fn remove_moved(&self, row: RowId) -> Result<()> {
        self.remove_row(row, false)
    }

    fn remove_row(&self, row: RowId, with_chain: bool) -> Result<()> {
        let remove = |page: &mut WriteGuard<'_>, offset| {
            page::remove(page, row.slot.into(), offset);
            with_chain
        };
        self.change(row, remove).map(drop)
    }

    /// Sets the sparse pages aside for compaction: they get no new rows, and stay allocated, until
    /// each is [returned](Heap::return_page). No writer runs during this call.
    pub fn take_sparse_pages(&self) -> Result<Vec<PageId>> {
        for target in &self.targets {
            if let Some(id) = target.lock().take() {
                self.return_page(id)?;
            }
        }
        Ok(self.free_space.lock().hold_all(SPARSE_CLASS))
    }

    /// Gives back a page that was set aside, freeing it if it is now empty.
    pub fn return_page(&self, id: PageId) -> Result<()> {
        self.write(id).map(|page| self.release(page))
    }

    /// The rows of a page that is set aside, unless they are so large that no page holds more.
    pub fn rows_to_move(&self, id: PageId) -> Result<Vec<RowId>> {
        let page = self.write(id)?;
        if page::rows(&page).all(|(_, row)| row.room_needed() > page::room(&page)) {
            return Ok(Vec::new());
        }
        Ok(page::rows(&page)
            .map(|(slot, _)| RowId {
                page: id,
                slot: slot as u16,
            })
            .collect())
    }

    /// Copies a row to another page. The two share any chain.
    pub fn copy_row(&self, row: RowId) -> Result<RowId> {
        let copy = |row: Row<'_>| {
            Ok((
                row.key.to_vec(),
                row.value.bytes.to_vec(),
                row.value.is_chain,
            ))
        };
        let (key, bytes, is_chain) = self.read(row, Access::Scan, copy)?;
        self.insert(
            &key,
            Stored {
                bytes: &bytes,
                is_chain,
            },
        )
    }

    /// Visits every row, in the order of the pages and under no latch. No writer runs meanwhile.
    pub fn for_each_row<E: From<Error>>(
        &self,
        mut visit: impl FnMut(RowId, &[u8], &[u8]) -> std::result::Result<(), E>,
    ) -> std::result::Result<(), E> {
        let mut value = Vec::new();
        for id in self.pages.ids() {
            let page = Box::new(*self.pages.read(id, Access::Scan)?);
            let rows = HEAP_PAGE.matches(&page).then(|| page::rows(&page));
            for (slot, row) in rows.into_iter().flatten() {
                value.clear();
                row.value.append_to(&self.pages, &mut value)?;
                visit(
                    RowId {
                        page: id,
                        slot: slot as u16,
                    },
                    row.key,
                    &value,
                )?;
            }
        }
        Ok(())
    }

    /// Checks that no page has leaked, and returns the count of rows.
    pub(crate) fn check(&self) -> Result<u64> {
        let (mut rows, mut reached, mut last) = (0, 0, PageId::NONE);
        for id in self.pages.ids() {
            let page = self.pages.read(id, Access::Scan)?;
            last = id;
            if HEAP_PAGE.matches(&page) {
                reached += 1;
                for (_, row) in page::rows(&page) {
                    rows += 1;
                    reached += row
                        .value
                        .chain()
                        .map_or(Ok(0), |chain| chain.check(&self.pages))?;
                }
            }
        }
        if reached != self.pages.count() {
            return Err(self
                .pages
                .corrupt(last, "the heap owns pages that no row reaches"));
        }
        Ok(rows)
    }

    pub(crate) fn salvage(&self, visit: &mut Salvager<'_>) {
        crate::rows::salvage::each_page(&self.pages, HEAP_PAGE, visit, |page, found| {
            page::rows(page).for_each(|(_, row)| found(row.key, row.value));
        });
    }
}
