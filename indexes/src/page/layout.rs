//! What all pages have in common, and named access to their fields.
//!
//! These layouts exist only in memory. What reaches the disk is each page kind's image.

use nought_coding::Compression;
use nought_pagecache::{PAGE_SIZE, Page, PageId};

/// What a page holds. It is the first byte of the page and of its image.
///
/// Each structure numbers its own kinds of page. Two with one number do not compile.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PageKind(pub(crate) u8);

impl PageKind {
    #[inline]
    pub(crate) fn matches(self, page: &Page) -> bool {
        page[0] == self.0
    }

    /// Starts a page of this kind.
    pub(crate) fn stamp(self, page: &mut Page, compression: Compression) {
        (page[0], page[1]) = (self.0, compression.to_byte());
    }
}

/// How a page asks to be coded.
pub(crate) fn compression_of(page: &Page) -> Compression {
    Compression::from_byte(page[1]).unwrap_or_default()
}

/// A page outside the cache.
pub(crate) fn scratch_page() -> Box<Page> {
    Box::new([0; PAGE_SIZE])
}

/// A 16-bit number at a fixed offset.
#[derive(Clone, Copy)]
pub(crate) struct Number(pub(crate) usize);

impl Number {
    #[inline]
    pub(crate) fn get(self, page: &Page) -> usize {
        u16::from_le_bytes([page[self.0], page[self.0 + 1]]).into()
    }

    #[inline]
    pub(crate) fn set(self, page: &mut Page, value: usize) {
        debug_assert!(value <= u16::MAX.into());
        page[self.0..self.0 + 2].copy_from_slice(&(value as u16).to_le_bytes());
    }

    #[inline]
    pub(crate) fn add(self, page: &mut Page, amount: usize) {
        self.set(page, self.get(page) + amount);
    }

    #[inline]
    pub(crate) fn subtract(self, page: &mut Page, amount: usize) {
        self.set(page, self.get(page) - amount);
    }
}

/// A page id at a fixed offset.
#[derive(Clone, Copy)]
pub(crate) struct Link(pub(crate) usize);

impl Link {
    #[inline]
    pub(crate) fn get(self, page: &Page) -> PageId {
        let bytes = &page[self.0..self.0 + 4];
        PageId(u32::from_le_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]))
    }

    pub(crate) fn set(self, page: &mut Page, id: PageId) {
        page[self.0..self.0 + 4].copy_from_slice(&id.0.to_le_bytes());
    }
}
