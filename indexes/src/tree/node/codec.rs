//! The image of a node: level, count, prefix, suffixes, and then children or values.

use super::slot::head_of;
use super::{ENTRY_OVERHEAD, FIRST_CHILD, HEADER, INNER_PAGE, Key, Node, Writer, compare};
use crate::interface::MAX_TREE_KEY;
use crate::page::codec::{Columns, Slicing, page_id, read_integers};
use crate::page::slices;
use crate::rows::overflow::Stored;
use crate::tree::header::{LEVEL, MAX_LEVEL};
use nought_coding::{Decoder, Encoder, Malformed};
use nought_pagecache::{PAGE_SIZE, Page, PageId};
use std::ops::Range;

pub(super) const KEY_TOO_LONG: Malformed = Malformed("a node's key is too long");

/// The position of an entry is the head of its suffix.
pub(crate) const LEAF_SLICING: Slicing = Slicing {
    len: |page| Node::new(page).len(),
    position: |page, index| Node::new(page).slot(index).head(),
    prefix_length: |page| Node::new(page).prefix.len(),
    incompressible_bytes,
    encode: encode_entries,
    append,
};

fn incompressible_bytes(page: &Page) -> Option<usize> {
    let node = Node::new(page);
    let bytes = node.used_bytes() - HEADER - node.len() * ENTRY_OVERHEAD;
    let cells = (0..node.len()).map(|index| &node.padded_cell(index).0[..node.cell_length(index)]);
    slices::incompressible_bytes(node.len(), bytes, cells)
}

/// The position that `key` has in a leaf, if it begins with the leaf's prefix.
pub(crate) fn position_of(key: &[u8], prefix_length: usize) -> u32 {
    head_of(key.get(prefix_length..).unwrap_or_default())
}

pub(crate) fn encode(page: &Page, encoder: &mut Encoder<'_>, columns: &mut Columns) {
    encode_entries(page, 0..Node::new(page).len(), encoder, columns);
}

/// Only a leaf is coded in parts.
fn encode_entries(
    page: &Page,
    entries: Range<usize>,
    encoder: &mut Encoder<'_>,
    columns: &mut Columns,
) {
    let node = Node::new(page);
    for number in [LEVEL.get(page), entries.len(), node.prefix.len()] {
        encoder.varint(number as u64);
    }
    encoder.raw(node.prefix);
    encoder.strings(entries.clone().map(|index| node.suffix(index)), true);
    let column = &mut columns.integers[0];
    if INNER_PAGE.matches(page) {
        column.extend((0..=node.len()).map(|index| u64::from(node.child(index).0)));
    } else {
        encoder.strings(entries.clone().map(|index| node.value(index).bytes), false);
        let chains = entries.clone().filter(|&index| node.value(index).is_chain);
        column.extend(chains.map(|index| (index - entries.start) as u64));
        encoder.varint(column.len() as u64);
    }
    encoder.integers(column);
}

/// What comes before the columns.
pub(super) struct Start<'a> {
    level: usize,
    pub(super) count: usize,
    pub(super) prefix: &'a [u8],
}

impl<'a> Start<'a> {
    pub(super) fn read(decoder: &mut Decoder<'a>, is_inner: bool) -> Result<Self, Malformed> {
        let level = decoder.length(MAX_LEVEL)?;
        if is_inner != (level > 0) {
            return Err(Malformed("a node is on the wrong level"));
        }
        let count = decoder.length(PAGE_SIZE / ENTRY_OVERHEAD)?;
        let prefix_length = decoder.length(MAX_TREE_KEY)?;
        let prefix = decoder.raw(prefix_length)?;
        Ok(Self {
            level,
            count,
            prefix,
        })
    }
}

pub(crate) fn decode(
    decoder: &mut Decoder<'_>,
    page: &mut Page,
    columns: &mut Columns,
) -> Result<(), Malformed> {
    let start = Start::read(decoder, INNER_PAGE.matches(page))?;
    LEVEL.set(page, start.level);
    Writer::new(page, start.prefix, PageId::NONE).finish();
    add_entries(decoder, start.count, page, columns)
}

fn append(
    decoder: &mut Decoder<'_>,
    page: &mut Page,
    columns: &mut Columns,
) -> Result<(), Malformed> {
    let start = Start::read(decoder, false)?;
    if start.prefix != Node::new(page).prefix {
        return Err(Malformed("the slices of a leaf differ in their prefix"));
    }
    add_entries(decoder, start.count, page, columns)
}

/// Reads the columns of `count` entries, and adds those after the node's own.
fn add_entries(
    decoder: &mut Decoder<'_>,
    count: usize,
    page: &mut Page,
    columns: &mut Columns,
) -> Result<(), Malformed> {
    let Columns {
        integers: [column, ..],
        keys,
        values,
        ..
    } = columns;
    let (node, is_inner) = (Node::new(page), INNER_PAGE.matches(page));
    decoder.strings(count, PAGE_SIZE, keys)?;
    let value_bytes = if is_inner {
        4 * count
    } else {
        decoder.strings(count, PAGE_SIZE, values)?;
        values.bytes().len()
    };
    if node.used_bytes() + count * ENTRY_OVERHEAD + keys.bytes().len() + value_bytes > PAGE_SIZE {
        return Err(Malformed("a node is larger than a page"));
    }
    // Before any slot is made, since a slot could not hold a greater length.
    if keys
        .iter()
        .any(|suffix| node.prefix.len() + suffix.len() > MAX_TREE_KEY)
    {
        return Err(KEY_TOO_LONG);
    }
    let first_added = node.len();
    if is_inner {
        let children = read_integers(decoder, column, count + 1)?;
        FIRST_CHILD.set(page, page_id(children[0])?);
        let mut writer = Writer::resume(page);
        for (suffix, &child) in keys.iter().zip(&children[1..]) {
            writer.push_suffix(
                Key(&[], suffix),
                Stored::inline(&page_id(child)?.0.to_le_bytes()),
            );
        }
        writer.finish();
    } else {
        let mut chains = read_chains(decoder, count, column)?
            .iter()
            .copied()
            .peekable();
        let mut writer = Writer::resume(page);
        for (index, (suffix, value)) in keys.iter().zip(values.iter()).enumerate() {
            let is_chain = chains.next_if_eq(&(index as u64)).is_some();
            writer.push_suffix(Key(&[], suffix), Stored::checked(value, is_chain)?);
        }
        writer.finish();
        if chains.next().is_some() {
            return Err(Malformed("a large value belongs to no key"));
        }
    }
    check_order(Node::new(page), first_added)
}

/// Reads the indexes of those of `count` values that are in chains.
pub(super) fn read_chains<'a>(
    decoder: &mut Decoder<'_>,
    count: usize,
    column: &'a mut Vec<u64>,
) -> Result<&'a [u64], Malformed> {
    let chains = decoder.length(count)?;
    read_integers(decoder, column, chains)
}

/// Checks that each key from `first` on is above the one before.
fn check_order(node: Node<'_>, first: usize) -> Result<(), Malformed> {
    for index in first.max(1)..node.len() {
        let ascends = node.slot(index - 1).head() < node.slot(index).head()
            || compare(node.suffix(index - 1), node.suffix(index)).is_lt();
        if !ascends {
            return Err(Malformed("a node's keys are out of order"));
        }
    }
    Ok(())
}
