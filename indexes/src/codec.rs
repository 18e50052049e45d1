//! Codes any page: writes its kind and its compression, and leaves the rest to that kind's format.

use crate::kinds::KINDS;
use crate::page::codec::{Columns, PageFormat};
use crate::page::fragment;
use crate::page::layout::compression_of;
use crate::rows::heap;
use crate::tree::node;
use nought_coding::{Compression, Decoder, Encoder, Malformed};
use nought_pagecache::{Codec, Label, Page};
use std::cell::Cell;

/// The pages that several kinds of index share.
const SHARED: &[PageFormat] = &[node::INNER_FORMAT, heap::FORMAT, fragment::FORMAT];

/// A format for each value of a page's first byte.
type Formats = [Option<&'static PageFormat>; 256];

static FORMATS: Formats = {
    let (mut all, mut index) = ([None; 256], 0);
    register(&mut all, SHARED);
    while index < KINDS.len() {
        register(&mut all, KINDS[index].page_formats);
        index += 1;
    }
    all
};

const fn register(all: &mut Formats, mut formats: &'static [PageFormat]) {
    while let [format, rest @ ..] = formats {
        let previous = all[format.kind.0 as usize].replace(format);
        assert!(previous.is_none(), "two kinds of page have the same number");
        formats = rest;
    }
}

/// The codec for the pages of every structure in this crate.
#[derive(Clone, Copy, Debug)]
pub struct PageCodec;

fn with_columns<R>(work: impl FnOnce(&mut Columns) -> R) -> R {
    thread_local!(static SPARE: Cell<Option<Box<Columns>>> = const { Cell::new(None) });
    let mut columns = SPARE
        .try_with(Cell::take)
        .ok()
        .flatten()
        .unwrap_or_default();
    columns.integers.iter_mut().for_each(Vec::clear);
    let result = work(&mut columns);
    let _thread_is_ending = SPARE.try_with(|spare| spare.set(Some(columns)));
    result
}

impl Codec for PageCodec {
    fn encode(&self, page: &Page, image: &mut Vec<u8>) -> Label {
        image.extend_from_slice(&page[..2]);
        let mut encoder = Encoder::new(image, compression_of(page));
        let mut hint = 0;
        // A page of no kind was allocated and then abandoned after an error. Nothing points at it.
        if let Some(format) = FORMATS[usize::from(page[0])] {
            with_columns(|columns| (format.encode)(page, &mut encoder, columns));
            hint = (format.hint)(page);
        }
        Label {
            coding: encoder.finish(),
            hint,
        }
    }

    fn decode(&self, image: &[u8], page: &mut Page) -> Result<(), Malformed> {
        let mut decoder = Decoder::new(image);
        let header = decoder.raw(2)?;
        let format = FORMATS[usize::from(header[0])].ok_or(Malformed("an unknown kind of page"))?;
        let compression =
            Compression::from_byte(header[1]).ok_or(Malformed("an unknown compression"))?;
        format.kind.stamp(page, compression);
        with_columns(|columns| (format.decode)(&mut decoder, page, columns))?;
        decoder.finish()
    }
}
