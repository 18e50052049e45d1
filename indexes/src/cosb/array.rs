//! Arrays of fixed-size items on pages: the directory and the centroid tree.
//!
//! The root links to an array's first pages directly, and to the others through lists of links.

use super::fork::Fork;
use super::words::{self, ARRAYS, Item, Word, item};
use super::{Cosb, DIRECTORY_PAGE, LINKS_PAGE, SEGMENT_PAGE, Slot};
use crate::page::layout::PageKind;
use nought_pagecache::{Access, Page, PageId, ReadGuard, Result};
use std::marker::PhantomData;
use std::ops::Range;

const DIRECT: usize = 500;
const LISTS: usize = 500;

item! {
    /// What the directory knows of a slot.
    Entry {
        page: u32,
        /// Where its head parts from the head before. It means nothing in the first slot.
        fork: Fork,
    }
}

/// The item of a paged array.
pub(super) trait Paged: Item {
    const KIND: PageKind;
    /// The two arrays take the root's words in turn, so that a small root has a short image.
    const WORD_OFFSET: usize;
    const PER_PAGE: usize = words::CAPACITY / Self::WORDS;
    /// In the root: the count of the array's pages.
    const PAGES: Word = Word(ARRAYS.0 + Self::WORD_OFFSET);

    /// In the root: a link to a page or to a list.
    fn link(index: usize) -> Word {
        Word(Self::PAGES.0 + 2 * (index + 1))
    }
}

impl Paged for Entry {
    const KIND: PageKind = DIRECTORY_PAGE;
    const WORD_OFFSET: usize = 0;
}

fn page_at(word: Word, page: &Page) -> PageId {
    PageId(word.get(page) as u32)
}

/// Reads items, keeping the latest page latched.
pub(super) struct Reader<'a, T> {
    cosb: &'a Cosb,
    root: &'a Page,
    latest: Option<(usize, ReadGuard<'a>)>,
    item: PhantomData<T>,
}

impl<T: Paged> Reader<'_, T> {
    #[inline(always)]
    pub(super) fn get(&mut self, index: usize) -> Result<T> {
        let (number, at) = (index / T::PER_PAGE, index % T::PER_PAGE);
        if let Some((latest, page)) = &self.latest
            && *latest == number
        {
            return Ok(words::get_item(page, at));
        }
        self.latest = None;
        let id = self.cosb.array_page::<T>(self.root, number)?;
        let page = self.cosb.read(id, T::KIND, Access::Point)?;
        Ok(words::get_item(&self.latest.insert((number, page)).1, at))
    }
}

impl Cosb {
    #[inline]
    pub(super) fn reader<'a, T: Paged>(&'a self, root: &'a Page) -> Reader<'a, T> {
        Reader {
            cosb: self,
            root,
            latest: None,
            item: PhantomData,
        }
    }

    /// The page of the segment in `slot`.
    #[inline]
    pub(super) fn segment_id(&self, root: &Page, slot: Slot) -> Result<PageId> {
        Ok(PageId(self.reader::<Entry>(root).get(slot)?.page))
    }

    #[inline]
    pub(super) fn segment(&self, root: &Page, slot: Slot, access: Access) -> Result<ReadGuard<'_>> {
        self.read(self.segment_id(root, slot)?, SEGMENT_PAGE, access)
    }

    /// For a page past the direct ones: the root's link to its list, and its link in that list.
    fn listed<T: Paged>(&self, number: usize) -> Result<(Word, Word)> {
        let listed = number - DIRECT;
        let (list, at) = (listed / words::CAPACITY, listed % words::CAPACITY);
        if list >= LISTS {
            return Err(self.corrupt("an array is longer than its links reach"));
        }
        Ok((T::link(DIRECT + list), Word(at)))
    }

    #[inline]
    fn array_page<T: Paged>(&self, root: &Page, number: usize) -> Result<PageId> {
        if number < DIRECT {
            return Ok(page_at(T::link(number), root));
        }
        let (list, link) = self.listed::<T>(number)?;
        let list = self.read(page_at(list, root), LINKS_PAGE, Access::Point)?;
        Ok(page_at(link, &list))
    }

    /// Adds the ids of an array's pages, and of its lists, to `ids`.
    pub(super) fn array_pages<T: Paged>(&self, root: &Page, ids: &mut Vec<PageId>) -> Result<()> {
        for number in 0..T::PAGES.get(root) {
            if number >= DIRECT
                && let (list, Word(0)) = self.listed::<T>(number)?
            {
                ids.push(page_at(list, root));
            }
            ids.push(self.array_page::<T>(root, number)?);
        }
        Ok(())
    }

    /// Gives an array room for exactly `length` items.
    pub(super) fn resize<T: Paged>(&self, root: &mut Page, length: usize) -> Result<()> {
        let wanted = length.div_ceil(T::PER_PAGE);
        for number in T::PAGES.get(root)..wanted {
            self.add_page::<T>(root, number)?;
            T::PAGES.set(root, number + 1);
        }
        for number in (wanted..T::PAGES.get(root)).rev() {
            self.drop_page::<T>(root, number)?;
            T::PAGES.set(root, number);
        }
        if let Some(last) = wanted.checked_sub(1) {
            let mut page = self.write(self.array_page::<T>(root, last)?, T::KIND)?;
            words::truncate::<T>(&mut page, length - last * T::PER_PAGE);
        }
        Ok(())
    }

    fn add_page<T: Paged>(&self, root: &mut Page, number: usize) -> Result<()> {
        let id = self.allocate(T::KIND)?.id().0 as usize;
        if number < DIRECT {
            T::link(number).set(root, id);
            return Ok(());
        }
        let (list, link) = self.listed::<T>(number)?;
        if link.0 == 0 {
            list.set(root, self.allocate(LINKS_PAGE)?.id().0 as usize);
        }
        let mut list = self.write(page_at(list, root), LINKS_PAGE)?;
        link.set(&mut list, id);
        Ok(())
    }

    fn drop_page<T: Paged>(&self, root: &mut Page, number: usize) -> Result<()> {
        self.free(self.array_page::<T>(root, number)?, T::KIND)?;
        if number < DIRECT {
            T::link(number).set(root, 0);
        } else if let (list, Word(0)) = self.listed::<T>(number)? {
            self.free(page_at(list, root), LINKS_PAGE)?;
            list.set(root, 0);
        }
        Ok(())
    }

    /// Sets the items in `range` to what `next` returns for each in turn.
    pub(super) fn fill<T: Paged>(
        &self,
        root: &Page,
        mut range: Range<usize>,
        mut next: impl FnMut(usize) -> Result<T>,
    ) -> Result<()> {
        #[cfg(test)]
        self.work.moved(4 * T::WORDS * range.len());
        while !range.is_empty() {
            let number = range.start / T::PER_PAGE;
            let end = range.end.min((number + 1) * T::PER_PAGE);
            let mut page = self.write(self.array_page::<T>(root, number)?, T::KIND)?;
            for index in range.start..end {
                words::set_item(&mut page, index % T::PER_PAGE, next(index)?);
            }
            range.start = end;
        }
        Ok(())
    }
}
