//! What a kind of page supplies so that it can be written to the disk as an image and read back.

use super::layout::PageKind;
use nought_coding::{Decoder, Encoder, Malformed, Strings};
use nought_pagecache::{Page, PageId};

type Encode = fn(&Page, &mut Encoder<'_>, &mut Columns);
type Decode = fn(&mut Decoder<'_>, &mut Page, &mut Columns) -> Result<(), Malformed>;

/// The codec of one kind of page. It codes what follows the kind and the compression.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PageFormat {
    pub(crate) kind: PageKind,
    pub(crate) encode: Encode,
    /// Fills a page that is already stamped. It treats the image as hostile.
    pub(crate) decode: Decode,
    /// What the page map should remember of the page, for use without reading it.
    pub(crate) hint: fn(&Page) -> u8,
}

impl PageFormat {
    /// A format with no hint.
    pub(crate) const fn new(kind: PageKind, encode: Encode, decode: Decode) -> Self {
        Self {
            kind,
            encode,
            decode,
            hint: |_| 0,
        }
    }
}

/// Room for the columns of one page.
#[derive(Default)]
pub(crate) struct Columns {
    pub(crate) integers: [Vec<u64>; 3],
    pub(crate) keys: Strings,
    pub(crate) values: Strings,
}

/// Reads a column of `count` integers into `column`.
pub(crate) fn read_integers<'a>(
    decoder: &mut Decoder<'_>,
    column: &'a mut Vec<u64>,
    count: usize,
) -> Result<&'a [u64], Malformed> {
    column.resize(count, 0);
    decoder.integers(column)?;
    Ok(column)
}

pub(crate) fn page_id(number: u64) -> Result<PageId, Malformed> {
    u32::try_from(number)
        .map(PageId)
        .map_err(|_| Malformed("an impossible page id"))
}
