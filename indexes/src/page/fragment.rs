//! A *fragment*: a page of plain bytes, with a link to another. Fragments hold large values, the
//! ends of long keys, and what is spilled from memory.

use super::codec::{Columns, PageFormat, page_id};
use super::layout::{Link, Number, PageKind};
use nought_coding::{Compression, Decoder, Encoder, Malformed};
use nought_pagecache::{Access, PAGE_SIZE, Page, PageId, Pages, ReadGuard, Result};

pub(crate) const FRAGMENT_PAGE: PageKind = PageKind(5);
pub(crate) const FORMAT: PageFormat = PageFormat::new(FRAGMENT_PAGE, encode, decode);

const LENGTH: Number = Number(2);
const NEXT: Link = Link(4);
const HEADER: usize = 8;

/// The most bytes that a fragment holds.
pub(crate) const CAPACITY: usize = PAGE_SIZE - HEADER;

/// Puts at most [`CAPACITY`] bytes on a new page.
pub(crate) fn write(
    pages: &Pages,
    compression: Compression,
    bytes: &[u8],
    next: PageId,
) -> Result<PageId> {
    let mut page = pages.allocate()?;
    FRAGMENT_PAGE.stamp(&mut page, compression);
    LENGTH.set(&mut page, bytes.len());
    NEXT.set(&mut page, next);
    page[HEADER..][..bytes.len()].copy_from_slice(bytes);
    Ok(page.id())
}

pub(crate) fn read(pages: &Pages, id: PageId) -> Result<ReadGuard<'_>> {
    let page = pages.read(id, Access::Scan)?;
    if FRAGMENT_PAGE.matches(&page) {
        Ok(page)
    } else {
        Err(pages.corrupt(id, "it is not an overflow page"))
    }
}

pub(crate) fn bytes(page: &Page) -> &[u8] {
    &page[HEADER..][..LENGTH.get(page)]
}

pub(crate) fn next(page: &Page) -> PageId {
    NEXT.get(page)
}

fn encode(page: &Page, encoder: &mut Encoder<'_>, _: &mut Columns) {
    encoder.varint(NEXT.get(page).0.into());
    encoder.varint(LENGTH.get(page) as u64);
    encoder.bytes(bytes(page));
}

fn decode(
    decoder: &mut Decoder<'_>,
    page: &mut Page,
    _: &mut Columns,
) -> std::result::Result<(), Malformed> {
    NEXT.set(page, page_id(decoder.varint()?)?);
    let length = decoder.length(CAPACITY)?;
    LENGTH.set(page, length);
    decoder.bytes(&mut page[HEADER..][..length])
}
