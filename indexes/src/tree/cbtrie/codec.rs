//! The image of a segment: the count of nodes, the edge depth, the edge, the bit-map with its closing
//! 1, a flag for each leaf that may be NIL, and the rows.
//!
//! Two sibling leaves, *twins*, would have collapsed if either were NIL, so they need no flags.

use super::path::{self, Node, Path};
use super::plane::{Plane, Word, low_bits};
use super::search::ones_below;
use super::segment::{self, Segment, SegmentMut, Size};
use crate::page::codec::Columns;
use crate::rows::column;
use crate::tree::header::{LEVEL, forget_insert};
use nought_coding::{Decoder, Encoder, Malformed};
use nought_pagecache::Page;

/// The bits of word `index` that stand for one of `nodes`.
fn in_use(nodes: usize, index: usize) -> u64 {
    low_bits(nodes - index * 64)
}

/// The twins in word `index`, and the other leaves.
fn leaves(inner: Plane<'_>, nodes: usize, index: usize) -> (u64, u64) {
    let word = inner.word(index);
    let before = index.checked_sub(1).map_or(0, |index| inner.word(index));
    let (one_back, two_back) = (word << 1 | before >> 63, word << 2 | before >> 62);
    let has_twin = one_back & !inner.window(index * 64 + 1) | two_back & !one_back;
    let leaves = !word & in_use(nodes, index);
    (leaves & has_twin, leaves & !has_twin)
}

/// Each set bit of a word alone, from the lowest.
fn each_bit(mut word: u64) -> impl Iterator<Item = u64> {
    std::iter::from_fn(move || {
        let bit = word & word.wrapping_neg();
        word ^= bit;
        (bit != 0).then_some(bit)
    })
}

/// Turns the plane of inner nodes into the bit-map, or back.
fn inverted(plane: Plane<'_>, nodes: usize) -> Vec<Word> {
    let invert = |index| (!plane.word(index) & in_use(nodes, index)).to_le_bytes();
    (0..plane.0.len()).map(invert).collect()
}

pub(super) fn encode(page: &Page, encoder: &mut Encoder<'_>, columns: &mut Columns) {
    let segment = Segment::new(page);
    let size = segment.size();
    encoder.varint(size.nodes as u64);
    encoder.varint(size.edge_depth as u64);
    encoder.bytes(segment.path().bytes());
    let bit_map = inverted(segment.inner(), size.nodes);
    encoder.bytes(&bit_map.as_flattened()[..size.nodes.div_ceil(8)]);

    let (mut flags, mut count) = (vec![0; size.nodes.div_ceil(8)], 0);
    for index in 0..size.words() {
        let marks = segment.marks().word(index);
        for leaf in each_bit(leaves(segment.inner(), size.nodes, index).1) {
            flags[count / 8] |= u8::from(marks & leaf == 0) << (count % 8);
            count += 1;
        }
    }
    encoder.bytes(&flags[..count.div_ceil(8)]);
    let rows = (0..size.rows).filter_map(|position| segment::row(page, position));
    column::write(encoder, rows, &mut columns.integers[0]);
}

fn read_bits(decoder: &mut Decoder<'_>, count: usize) -> Result<Vec<Word>, Malformed> {
    let mut words = vec![[0; 8]; count.div_ceil(64)];
    decoder.bytes(&mut words.as_flattened_mut()[..count.div_ceil(8)])?;
    Ok(words)
}

fn read_marks(
    decoder: &mut Decoder<'_>,
    inner: Plane<'_>,
    nodes: usize,
) -> Result<Vec<Word>, Malformed> {
    let words = Vec::from_iter((0..inner.0.len()).map(|index| leaves(inner, nodes, index)));
    let counts = words.iter().map(|(_, others)| others.count_ones() as usize);
    let flags = read_bits(decoder, counts.sum())?;
    let (mut plane, mut count) = (Vec::with_capacity(words.len()), 0);
    for (mut marks, others) in words {
        let mut has_row = !Plane(&flags).window(count);
        for leaf in each_bit(others) {
            marks |= leaf * (has_row & 1);
            has_row >>= 1;
            count += 1;
        }
        plane.push(marks.to_le_bytes());
    }
    Ok(plane)
}

/// Whether the nodes are part of one trie, and collapsed at both ends. The image's form sees to it
/// that they are collapsed in between.
fn is_canonical(segment: &Segment<'_>) -> bool {
    let Size {
        edge_depth, nodes, ..
    } = segment.size();
    let has_row = |node| segment.node(node) == Node::Row;
    if nodes < 2 || edge_depth == 0 {
        return edge_depth == 0 && nodes < 2 && (0..nodes).all(has_row);
    }
    let subtries = 1 + edge_depth - ones_below(segment.edge(), 0);
    segment.cursor().skip(0, subtries) >= nodes
        && has_row(0)
        && !path::bit(segment.edge().as_flattened(), edge_depth)
        && segment.node(1) != Node::Nil
        && has_row(nodes - 1)
        && segment.node(nodes - 2) != Node::Inner
}

pub(super) fn decode(
    decoder: &mut Decoder<'_>,
    page: &mut Page,
    columns: &mut Columns,
) -> Result<(), Malformed> {
    let nodes = decoder.length(u16::MAX.into())?;
    let edge_depth = decoder.length(u16::MAX.into())?;
    let edge = Path::new(read_bits(decoder, edge_depth)?.as_flattened(), edge_depth);
    let inner = inverted(Plane(&read_bits(decoder, nodes)?), nodes);
    let marks = read_marks(decoder, Plane(&inner), nodes)?;
    let size = Size {
        edge_depth,
        nodes,
        rows: Plane(&marks).count(),
    };
    if !size.fits() {
        return Err(Malformed("a trie is larger than a page"));
    }
    let rows = column::read(decoder, size.rows, &mut columns.integers[0])?.iter();
    LEVEL.set(page, 0);
    forget_insert(page);
    SegmentMut(page).fill(&edge, nodes, [&inner, &marks]);
    SegmentMut(page).append_rows(rows);
    if !is_canonical(&Segment::new(page)) {
        return Err(Malformed("an impossible trie"));
    }
    Ok(())
}
