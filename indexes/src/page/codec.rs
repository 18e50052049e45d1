//! What a kind of page supplies so that it can be written to the disk as an image and read back.

use super::layout::PageKind;
use nought_coding::{Decoder, Encoder, Malformed, Strings};
use nought_pagecache::{Page, PageId};
use std::cell::Cell;
use std::ops::Range;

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
    pub(crate) slicing: Option<Slicing>,
}

/// How a page that is a list of entries is cut into [slices](super::slices).
#[derive(Clone, Copy, Debug)]
pub(crate) struct Slicing {
    /// The count of entries.
    pub(crate) len: fn(&Page) -> usize,
    /// The position of an entry. No later entry has a lower one.
    pub(crate) position: fn(&Page, usize) -> u32,
    /// The bytes of a key that its position leaves out.
    pub(crate) prefix_length: fn(&Page) -> usize,
    /// The bytes of the keys and values, if these are long and a sample of them shows no repeat.
    pub(crate) incompressible_bytes: fn(&Page) -> Option<usize>,
    /// Codes some entries as if the page had no others.
    pub(crate) encode: fn(&Page, Range<usize>, &mut Encoder<'_>, &mut Columns),
    /// As [`PageFormat::decode`], but adds the entries after those that the page has.
    pub(crate) append: Decode,
}

impl PageFormat {
    /// A format with no hint and no slices.
    pub(crate) const fn new(kind: PageKind, encode: Encode, decode: Decode) -> Self {
        Self {
            kind,
            encode,
            decode,
            hint: |_| 0,
            slicing: None,
        }
    }
}

/// Room for the columns of one page.
#[derive(Default)]
pub(crate) struct Columns {
    pub(crate) integers: [Vec<u64>; 3],
    pub(crate) keys: Strings,
    pub(crate) values: Strings,
    /// The one key that a get takes from an image.
    pub(crate) key: Vec<u8>,
}

impl Columns {
    pub(crate) fn clear(&mut self) {
        self.integers.iter_mut().for_each(Vec::clear);
    }
}

/// Lends this thread's columns, cleared.
pub(crate) fn with_columns<R>(work: impl FnOnce(&mut Columns) -> R) -> R {
    thread_local!(static SPARE: Cell<Option<Box<Columns>>> = const { Cell::new(None) });
    let mut columns = SPARE
        .try_with(Cell::take)
        .ok()
        .flatten()
        .unwrap_or_default();
    columns.clear();
    let result = work(&mut columns);
    let _thread_is_ending = SPARE.try_with(|spare| spare.set(Some(columns)));
    result
}

/// Whether the search of an image found its key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Found {
    No,
    /// The value has been copied, if it was wanted.
    Yes,
    /// The value is wanted, and on other pages. They are read under the latch of the loaded page: a
    /// slice is latched exclusively, so a damaged chain could make its reader wait for itself.
    InChain,
}

/// Starts to read an image, or a slice of one, that should be of `kind`.
pub(crate) fn open_image(image: &[u8], kind: PageKind) -> Result<Decoder<'_>, Malformed> {
    match image {
        [first, _compression, rest @ ..] if *first == kind.0 => Ok(Decoder::new(rest)),
        _ => Err(Malformed("it is not the kind of page that is expected")),
    }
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
