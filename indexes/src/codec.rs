//! Codes any page: writes its kind and its compression, and leaves the rest to that kind's format.

use crate::kinds::KINDS;
use crate::page::codec::{PageFormat, with_columns};
use crate::page::fragment;
use crate::page::layout::compression_of;
use crate::page::slices::{self, SLICED};
use crate::rows::heap;
use crate::tree::node;
use nought_coding::{Compression, Decoder, Encoder, Malformed};
use nought_pagecache::{Codec, Directory, Label, Page};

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
        assert!(format.kind.0 < SLICED, "the top bit marks a sliced image");
        let previous = all[format.kind.0 as usize].replace(format);
        assert!(previous.is_none(), "two kinds of page have the same number");
        formats = rest;
    }
}

/// The codec for the pages of every structure in this crate.
#[derive(Clone, Copy, Debug)]
pub struct PageCodec;

impl Codec for PageCodec {
    fn encode(&self, page: &Page, image: &mut Vec<u8>) -> Label {
        // A page of no kind was allocated and then abandoned after an error. Nothing points at it.
        let Some(format) = FORMATS[usize::from(page[0])] else {
            image.extend_from_slice(&page[..2]);
            let coding = Encoder::new(image, compression_of(page)).finish();
            return Label { coding, hint: 0 };
        };
        Label {
            coding: with_columns(|columns| slices::encode(format, page, image, columns)),
            hint: (format.hint)(page),
        }
    }

    fn decode(&self, image: &[u8], page: &mut Page) -> Result<(), Malformed> {
        let mut decoder = Decoder::new(image);
        let header = decoder.raw(2)?;
        let format = FORMATS[usize::from(header[0] & !SLICED)]
            .ok_or(Malformed("an unknown kind of page"))?;
        let compression =
            Compression::from_byte(header[1]).ok_or(Malformed("an unknown compression"))?;
        format.kind.stamp(page, compression);
        if header[0] & SLICED != 0 {
            return with_columns(|columns| slices::decode(format, image, page, columns));
        }
        with_columns(|columns| (format.decode)(&mut decoder, page, columns))?;
        decoder.finish()
    }

    fn directory(&self, image: &[u8]) -> Option<Directory> {
        slices::directory(image)
    }
}
