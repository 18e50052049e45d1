//! The image of a node: level, count, prefix, suffixes, and then children or values.

use super::{ENTRY_OVERHEAD, HEADER, INNER_PAGE, Key, Node, Writer, compare};
use crate::interface::MAX_TREE_KEY;
use crate::page::codec::{Columns, page_id, read_integers};
use crate::rows::overflow::Stored;
use crate::tree::header::{LEVEL, MAX_LEVEL};
use nought_coding::{Decoder, Encoder, Malformed};
use nought_pagecache::{PAGE_SIZE, Page, PageId};

pub(crate) fn encode(page: &Page, encoder: &mut Encoder<'_>, columns: &mut Columns) {
    let node = Node::new(page);
    let entries = 0..node.len();
    for number in [LEVEL.get(page), node.len(), node.prefix.len()] {
        encoder.varint(number as u64);
    }
    encoder.raw(node.prefix);
    encoder.strings(entries.clone().map(|index| node.suffix(index)), true);
    let column = &mut columns.integers[0];
    if INNER_PAGE.matches(page) {
        column.extend((0..=node.len()).map(|index| u64::from(node.child(index).0)));
    } else {
        encoder.strings(entries.clone().map(|index| node.value(index).bytes), false);
        let chains = entries.filter(|&index| node.value(index).is_chain);
        column.extend(chains.map(|index| index as u64));
        encoder.varint(column.len() as u64);
    }
    encoder.integers(column);
}

pub(crate) fn decode(
    decoder: &mut Decoder<'_>,
    page: &mut Page,
    columns: &mut Columns,
) -> Result<(), Malformed> {
    let Columns {
        integers: [column, ..],
        keys,
        values,
    } = columns;
    let is_inner = INNER_PAGE.matches(page);
    let level = decoder.length(MAX_LEVEL)?;
    if is_inner != (level > 0) {
        return Err(Malformed("a node is on the wrong level"));
    }
    LEVEL.set(page, level);
    let count = decoder.length(PAGE_SIZE / ENTRY_OVERHEAD)?;
    let prefix_length = decoder.length(MAX_TREE_KEY)?;
    let prefix = decoder.raw(prefix_length)?;
    decoder.strings(count, PAGE_SIZE, keys)?;
    let value_bytes = if is_inner {
        4 * count
    } else {
        decoder.strings(count, PAGE_SIZE, values)?;
        values.bytes().len()
    };
    if HEADER + prefix.len() + count * ENTRY_OVERHEAD + keys.bytes().len() + value_bytes > PAGE_SIZE
    {
        return Err(Malformed("a node is larger than a page"));
    }
    // Before any slot is made, since a slot could not hold a greater length.
    if keys
        .iter()
        .any(|suffix| prefix.len() + suffix.len() > MAX_TREE_KEY)
    {
        return Err(Malformed("a node's key is too long"));
    }
    if is_inner {
        let children = read_integers(decoder, column, count + 1)?;
        let mut writer = Writer::new(page, prefix, page_id(children[0])?);
        for (suffix, &child) in keys.iter().zip(&children[1..]) {
            writer.push_suffix(
                Key(&[], suffix),
                Stored::inline(&page_id(child)?.0.to_le_bytes()),
            );
        }
        writer.finish();
    } else {
        let chains = decoder.length(count)?;
        let mut chains = read_integers(decoder, column, chains)?
            .iter()
            .copied()
            .peekable();
        let mut writer = Writer::new(page, prefix, PageId::NONE);
        for (index, (suffix, value)) in keys.iter().zip(values.iter()).enumerate() {
            let is_chain = chains.next_if_eq(&(index as u64)).is_some();
            writer.push_suffix(Key(&[], suffix), Stored::checked(value, is_chain)?);
        }
        writer.finish();
        if chains.next().is_some() {
            return Err(Malformed("a large value belongs to no key"));
        }
    }
    check_order(Node::new(page))
}

fn check_order(node: Node<'_>) -> Result<(), Malformed> {
    for index in 1..node.len() {
        let ascends = node.slot(index - 1).head() < node.slot(index).head()
            || compare(node.suffix(index - 1), node.suffix(index)).is_lt();
        if !ascends {
            return Err(Malformed("a node's keys are out of order"));
        }
    }
    Ok(())
}
