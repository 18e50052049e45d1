//! The image of a page: its kind, its compression setting, and that kind's columns.

use crate::layout::{PageKind, compression_of};
use crate::{c0, cbtrie, cosb, heap, node, piece, stratified};
use nought_pagecache::coding::{Compression, Decoder, Encoder, Malformed, Strings};
use nought_pagecache::{Codec, Label, Page, PageId};
use std::cell::Cell;

/// The codec for the pages of every structure in this crate.
#[derive(Clone, Copy, Debug)]
pub struct PageCodec;

/// Room for the columns of one page.
#[derive(Default)]
pub(crate) struct Columns {
    pub(crate) integers: [Vec<u64>; 3],
    pub(crate) keys: Strings,
    pub(crate) values: Strings,
}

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

impl Codec for PageCodec {
    fn encode(&self, page: &Page, image: &mut Vec<u8>) -> Label {
        image.extend_from_slice(&page[..2]);
        let mut encoder = Encoder::new(image, compression_of(page));
        let mut hint = 0;
        with_columns(|columns| match PageKind::from_byte(page[0]) {
            Some(PageKind::Inner | PageKind::BTreeLeaf) => {
                node::encode(page, &mut encoder, columns)
            }
            Some(PageKind::C0Leaf) => c0::encode(page, &mut encoder, columns),
            Some(PageKind::CbLeaf) => cbtrie::encode(page, &mut encoder, columns),
            Some(PageKind::StratifiedLeaf) => stratified::encode_leaf(page, &mut encoder, columns),
            Some(PageKind::StratifiedUpper) => {
                stratified::encode_upper(page, &mut encoder, columns)
            }
            Some(PageKind::CosbSegment) => cosb::encode_segment(page, &mut encoder, columns),
            Some(
                PageKind::CosbRoot
                | PageKind::CosbDirectory
                | PageKind::CosbTree
                | PageKind::CosbLinks,
            ) => cosb::encode_words(page, &mut encoder, columns),
            Some(PageKind::Heap) => hint = heap::encode(page, &mut encoder, columns),
            Some(PageKind::Overflow) => piece::encode(page, &mut encoder),
            // Allocated and then abandoned after an error. Nothing points at it.
            None => {}
        });
        Label {
            coding: encoder.finish(),
            hint,
        }
    }

    fn decode(&self, image: &[u8], page: &mut Page) -> Result<(), Malformed> {
        let mut decoder = Decoder::new(image);
        let header = decoder.raw(2)?;
        let kind = PageKind::from_byte(header[0]).ok_or(Malformed("an unknown kind of page"))?;
        let compression =
            Compression::from_byte(header[1]).ok_or(Malformed("an unknown compression"))?;
        kind.stamp(page, compression);
        with_columns(|columns| match kind {
            PageKind::Inner | PageKind::BTreeLeaf => node::decode(&mut decoder, page, columns),
            PageKind::C0Leaf => c0::decode(&mut decoder, page, columns),
            PageKind::CbLeaf => cbtrie::decode(&mut decoder, page, columns),
            PageKind::StratifiedLeaf => stratified::decode_leaf(&mut decoder, page, columns),
            PageKind::StratifiedUpper => stratified::decode_upper(&mut decoder, page, columns),
            PageKind::CosbSegment => cosb::decode_segment(&mut decoder, page, columns),
            PageKind::CosbRoot
            | PageKind::CosbDirectory
            | PageKind::CosbTree
            | PageKind::CosbLinks => cosb::decode_words(&mut decoder, page, columns),
            PageKind::Heap => heap::decode(&mut decoder, page, columns),
            PageKind::Overflow => piece::decode(&mut decoder, page),
        })?;
        decoder.finish()
    }
}
