//! The image of a page as *slices*: a directory, and then the images of runs of its entries.
//!
//! A get reads one slice and searches it. Each slice is coded as a whole page is, so one decoder and
//! one search serve both. LZ4 gains too little within a slice, so an image that it shortens stays
//! whole: that is short to read anyway, and is decoded only as far as the row.

use super::codec::{Columns, PageFormat, Slicing, open_image};
use super::layout::compression_of;
use nought_coding::{Coding, Encoder, Malformed, may_repeat};
use nought_pagecache::{Directory, MAX_IMAGE, MAX_SLICES, Page};
use smallvec::SmallVec;

/// Added to the kind at the start of a sliced image.
pub(crate) const SLICED: u8 = 0x80;

const SLICE_BYTES: usize = 1000;

/// The kind, the compression, the length of the prefix (2 bytes), and the count of slices.
const HEADER: usize = 5;
/// For each slice, its first position (4 bytes) and its length (2).
const RECORD: usize = 6;

const BAD_DIRECTORY: Malformed = Malformed("the slices do not match their directory");

/// A shorter image is not cut.
const MIN_SLICED: usize = 3 * SLICE_BYTES;

/// Shorter rows may shrink in other ways than by LZ4, such as by being taken as integers.
const MIN_INCOMPRESSIBLE_ROW: usize = 24;

/// A page with more entries takes too long to code a second time.
const MAX_RECODED: usize = 128;

/// For [`Slicing::incompressible_bytes`], given about the bytes that `strings` hold.
#[inline]
pub(crate) fn incompressible_bytes<'a>(
    rows: usize,
    bytes: usize,
    strings: impl Iterator<Item = &'a [u8]>,
) -> Option<usize> {
    let are_long = bytes >= MIN_SLICED.max(rows * MIN_INCOMPRESSIBLE_ROW);
    (are_long && !may_repeat(strings, bytes)).then_some(bytes)
}

/// Appends the image of `page`, sliced if that pays, and returns its coding.
pub(crate) fn encode(
    format: &PageFormat,
    page: &Page,
    image: &mut Vec<u8>,
    columns: &mut Columns,
) -> Coding {
    // This spares the commonest sliced pages from being coded twice.
    if let Some(slicing) = &format.slicing
        && let Some(bytes) = (slicing.incompressible_bytes)(page)
        && let Some(coding) = append_slices(slicing, page, bytes, image, columns)
    {
        return coding;
    }
    let start = image.len();
    image.extend_from_slice(&page[..2]);
    let mut encoder = Encoder::new(image, compression_of(page));
    columns.clear();
    (format.encode)(page, &mut encoder, columns);
    let (bytes, saved) = (encoder.position() - start, encoder.saved_by(Coding::Lz4));
    let whole = encoder.finish();
    if let Some(slicing) = &format.slicing
        && bytes >= MIN_SLICED
        && saved <= bytes / 16
        && (slicing.len)(page) <= MAX_RECODED
        && let Some(coding) = append_slices(slicing, page, bytes, image, columns)
    {
        image.drain(start..start + bytes);
        return coding;
    }
    whole
}

/// The entries at which slices start, and then the count of all. A position is in one slice only.
fn cuts(slicing: &Slicing, page: &Page, slices: usize) -> SmallVec<[usize; MAX_SLICES + 1]> {
    let (count, mut cuts) = ((slicing.len)(page), SmallVec::from_elem(0, 1));
    let starts_position =
        |&at: &usize| (slicing.position)(page, at - 1) < (slicing.position)(page, at);
    for slice in 1..slices {
        let earliest = (slice * count / slices).max(cuts[cuts.len() - 1] + 1);
        cuts.extend((earliest..count).find(starts_position));
    }
    cuts.push(count);
    cuts
}

/// Appends a sliced image and returns its coding, unless it would take a twelfth more than the
/// `whole_bytes` of an image in one part.
fn append_slices(
    slicing: &Slicing,
    page: &Page,
    whole_bytes: usize,
    image: &mut Vec<u8>,
    columns: &mut Columns,
) -> Option<Coding> {
    let start = image.len();
    let wanted = (whole_bytes + SLICE_BYTES / 2) / SLICE_BYTES;
    let cuts = cuts(slicing, page, wanted.min(MAX_SLICES));
    let count = Some(cuts.len() - 1).filter(|&count| count > 1)?;
    image.extend_from_slice(&[page[0] | SLICED, page[1]]);
    image.extend_from_slice(&((slicing.prefix_length)(page) as u16).to_le_bytes());
    image.push(count as u8);
    image.resize(start + HEADER + count * RECORD, 0);
    let mut directory = [[0; RECORD]; MAX_SLICES];
    let mut encoder = Encoder::without_lz4(image, compression_of(page));
    for (record, cut) in directory.iter_mut().zip(cuts.windows(2)) {
        let before = encoder.position();
        encoder.raw(&page[..2]);
        columns.clear();
        (slicing.encode)(page, cut[0]..cut[1], &mut encoder, columns);
        let first = if cut[0] == 0 {
            0
        } else {
            (slicing.position)(page, cut[0])
        };
        record[..4].copy_from_slice(&first.to_le_bytes());
        record[4..].copy_from_slice(&((encoder.position() - before) as u16).to_le_bytes());
    }
    let coding = encoder.finish();
    if image.len() - start > MAX_IMAGE.min(whole_bytes * 13 / 12) {
        image.truncate(start);
        return None;
    }
    image[start + HEADER..][..count * RECORD].copy_from_slice(directory[..count].as_flattened());
    Some(coding)
}

/// The directory of an image, if that is sliced and its slices fill it.
pub(crate) fn directory(image: &[u8]) -> Option<Directory> {
    let (&[kind, _, low, high, count], rest) = image.split_first_chunk::<HEADER>()?;
    let count = usize::from(count);
    if kind & SLICED == 0 || !(2..=MAX_SLICES).contains(&count) {
        return None;
    }
    let mut directory = Directory {
        prefix_length: u16::from_le_bytes([low, high]),
        slices: SmallVec::new(),
    };
    let mut start = HEADER + count * RECORD;
    for &[a, b, c, d, low, high] in rest.as_chunks().0.get(..count)? {
        let first = u32::from_le_bytes([a, b, c, d]);
        let end = start + usize::from(u16::from_le_bytes([low, high]));
        let ascends = (directory.slices.last()).map_or(first == 0, |(last, _)| *last < first);
        if !ascends || end == start {
            return None;
        }
        directory.slices.push((first, start..end));
        start = end;
    }
    (start == image.len() && start <= MAX_IMAGE).then_some(directory)
}

/// The first position and the bytes of each slice. An image that is not sliced is its own one slice.
pub(crate) fn slices_of(image: &[u8]) -> SmallVec<[(u32, &[u8]); MAX_SLICES]> {
    let Some(Directory { slices, .. }) = directory(image) else {
        return SmallVec::from_elem((0, image), 1);
    };
    let with_bytes = |(first, bytes)| (first, &image[bytes]);
    slices.into_iter().map(with_bytes).collect()
}

/// Fills a stamped page with the entries of each slice in turn. It accepts the image only if the
/// directory leads to each entry, so a get finds just what the page holds.
pub(crate) fn decode(
    format: &PageFormat,
    image: &[u8],
    page: &mut Page,
    columns: &mut Columns,
) -> Result<(), Malformed> {
    let (slicing, directory) = format.slicing.zip(directory(image)).ok_or(BAD_DIRECTORY)?;
    let mut entries = 0;
    for (first, bytes) in directory.slices {
        let mut decoder = open_image(&image[bytes], format.kind)?;
        let decode = if entries == 0 {
            format.decode
        } else {
            slicing.append
        };
        columns.clear();
        decode(&mut decoder, page, columns)?;
        decoder.finish()?;
        let (start, position) = (entries, |entry| (slicing.position)(page, entry));
        entries = (slicing.len)(page);
        if entries == start
            || (start > 0 && (position(start) != first || position(start - 1) >= first))
        {
            return Err(BAD_DIRECTORY);
        }
    }
    let is_right = (slicing.prefix_length)(page) == directory.prefix_length.into();
    is_right.then_some(()).ok_or(BAD_DIRECTORY)
}
