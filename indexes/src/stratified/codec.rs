//! The images of the stratified index's pages.
//!
//! Both kinds begin with their *tries*: the count of entries of each block, the length of each
//! prefix in bits, the bytes of the prefixes, and the depths less the length of their block's prefix,
//! without each block's last.
//!
//! - Level 0: a mask of the slots in use, the tries, the count of links, their positions among the
//!   page's entries, their addresses, and the rows.
//! - Above: the level, the trie, and the lengths, tails and addresses of the out-pointers.
//!
//! An address is `page * 16 + slot`.

use super::block::{Address, Block, Entry, SLOTS};
use super::leaf::{ENTRY_BYTES, IS_LINK, Leaf, Target};
use super::leaf_edit::{LeafMut, clear};
use super::prefix::{Bits, LONGEST, bytes_for};
use super::upper::{self, MAX_LEVEL, Out, Upper};
use crate::bits::Depth;
use crate::page::codec::{Columns, page_id, read_integers};
use crate::rows::column;
use nought_coding::{Decoder, Encoder, Malformed};
use nought_pagecache::{PAGE_SIZE, Page};

const MAX_ENTRIES: usize = PAGE_SIZE / ENTRY_BYTES;
const TOO_LARGE: Malformed = Malformed("blocks that do not fit in a page");

fn write(encoder: &mut Encoder<'_>, column: &mut Vec<u64>, numbers: impl Iterator<Item = u64>) {
    column.clear();
    column.extend(numbers);
    encoder.integers(column);
}

/// Reads a column in which no number is above `max`.
fn read<'a>(
    decoder: &mut Decoder<'_>,
    column: &'a mut Vec<u64>,
    count: usize,
    max: u64,
) -> Result<&'a [u64], Malformed> {
    let numbers = read_integers(decoder, column, count)?;
    if numbers.iter().any(|&number| number > max) {
        return Err(Malformed("a number is too large for a block"));
    }
    Ok(numbers)
}

fn address_number(address: Address) -> u64 {
    u64::from(address.page.0) * SLOTS as u64 + address.slot as u64
}

fn address(number: u64) -> Result<Address, Malformed> {
    Ok(Address {
        page: page_id(number / SLOTS as u64)?,
        slot: (number % SLOTS as u64) as usize,
    })
}

fn write_tries<T>(encoder: &mut Encoder<'_>, column: &mut Vec<u64>, blocks: &[Block<T>]) {
    write(
        encoder,
        column,
        blocks.iter().map(|block| block.entries.len() as u64),
    );
    let prefixes = blocks.iter().map(|block| block.prefix.bits());
    write(
        encoder,
        column,
        prefixes.clone().map(|prefix| prefix.length.into()),
    );
    encoder.bytes(&Vec::from_iter(
        prefixes.flat_map(|prefix| prefix.bytes).copied(),
    ));
    let depths = blocks.iter().flat_map(|block| {
        let (inner, length) = (
            block.entries.iter().rev().skip(1).rev(),
            block.prefix.bits().length,
        );
        inner.map(move |entry| entry.depth.saturating_sub(length).into())
    });
    write(encoder, column, depths);
}

/// Reads `count` blocks, whose entries all have the target `blank`.
fn read_tries<T: Copy>(
    decoder: &mut Decoder<'_>,
    columns: &mut Columns,
    count: usize,
    blank: T,
) -> Result<Vec<Block<T>>, Malformed> {
    let [counts, lengths, depths] = &mut columns.integers;
    let counts = read(decoder, counts, count, MAX_ENTRIES as u64)?;
    let lengths = read(decoder, lengths, count, LONGEST.into())?;
    let mut bytes = vec![
        0;
        lengths
            .iter()
            .map(|&length| bytes_for(length as Depth))
            .sum()
    ];
    decoder.bytes(&mut bytes)?;
    let inner = counts
        .iter()
        .map(|count| count.saturating_sub(1) as usize)
        .sum();
    let mut depths = read(decoder, depths, inner, LONGEST.into())?;
    let (mut bytes, mut blocks) = (&bytes[..], Vec::new());
    for (&count, &length) in counts.iter().zip(lengths) {
        let own;
        (own, depths) = depths.split_at(count.saturating_sub(1) as usize);
        if own
            .iter()
            .any(|&depth| depth == 0 || depth + length > u64::from(LONGEST) + 1)
        {
            return Err(Malformed("an impossible depth"));
        }
        let length = length as Depth;
        let entry = |depth| Entry {
            depth,
            target: blank,
        };
        let mut entries = Vec::with_capacity(count as usize);
        entries.extend(own.iter().map(|&depth| entry(depth as Depth + length)));
        entries.resize(count as usize, entry(0));
        let prefix = Bits { bytes, length }.to_prefix();
        bytes = &bytes[bytes_for(length)..];
        blocks.push(Block { prefix, entries });
    }
    Ok(blocks)
}

pub(super) fn encode_leaf(page: &Page, encoder: &mut Encoder<'_>, columns: &mut Columns) {
    let [column, positions, addresses] = &mut columns.integers;
    encoder.varint(Leaf::all(page).map(|(slot, _)| 1 << slot).sum());
    let blocks = Vec::from_iter(Leaf::all(page).map(|(_, leaf)| leaf.to_block()));
    write_tries(encoder, column, &blocks);
    let mut rows = Vec::with_capacity(MAX_ENTRIES);
    for (position, entry) in (0..).zip(blocks.iter().flat_map(|block| &block.entries)) {
        match entry.target {
            Target::Row(row) => rows.push(row),
            Target::Link(link) => {
                positions.push(position);
                addresses.push(address_number(link));
            }
        }
    }
    encoder.varint(positions.len() as u64);
    encoder.integers(positions);
    encoder.integers(addresses);
    column::write(encoder, rows.iter().copied(), column);
}

pub(super) fn decode_leaf(
    decoder: &mut Decoder<'_>,
    page: &mut Page,
    columns: &mut Columns,
) -> Result<(), Malformed> {
    let mask = decoder.length((1 << SLOTS) - 1)?;
    let blank = Target::Link(address(0)?);
    let mut blocks = read_tries(decoder, columns, mask.count_ones() as usize, blank)?;
    let total = blocks.iter().map(|block| block.entries.len()).sum();
    let [rows, positions, addresses] = &mut columns.integers;
    let count = decoder.length(total)?;
    let positions = read_integers(decoder, positions, count)?;
    let mut links = positions
        .iter()
        .zip(read_integers(decoder, addresses, count)?)
        .peekable();
    let mut rows = column::read(decoder, total - count, rows)?.iter();
    for (position, entry) in (0..).zip(blocks.iter_mut().flat_map(|block| &mut block.entries)) {
        entry.target = match links.next_if(|(at, _)| **at == position) {
            Some((_, &number)) => Target::Link(address(number)?),
            None => {
                let row = rows.next().filter(|row| row.slot < IS_LINK);
                Target::Row(row.ok_or(Malformed("an impossible row or link"))?)
            }
        };
    }
    clear(page);
    for (slot, block) in (0..SLOTS).filter(|slot| mask >> slot & 1 == 1).zip(&blocks) {
        if !LeafMut::at(page, slot).store(block) {
            return Err(TOO_LARGE);
        }
    }
    Ok(())
}

pub(super) fn encode_upper(page: &Page, encoder: &mut Encoder<'_>, columns: &mut Columns) {
    let (column, blocks) = (&mut columns.integers[0], [Upper(page).to_block()]);
    encoder.varint(Upper(page).level() as u64);
    write_tries(encoder, column, &blocks);
    let outs = blocks[0].entries.iter().map(|entry| entry.target);
    write(encoder, column, outs.clone().map(|out| out.length.into()));
    write(encoder, column, outs.clone().map(|out| out.tail.into()));
    write(encoder, column, outs.map(|out| address_number(out.address)));
}

pub(super) fn decode_upper(
    decoder: &mut Decoder<'_>,
    page: &mut Page,
    columns: &mut Columns,
) -> Result<(), Malformed> {
    let level = decoder.length(MAX_LEVEL)?;
    let blank = Out::entry(Bits::EMPTY, address(0)?).target;
    let mut block = read_tries(decoder, columns, 1, blank)?.remove(0);
    let ([lengths, tails, addresses], count) = (&mut columns.integers, block.entries.len());
    let lengths = read(decoder, lengths, count, LONGEST.into())?;
    let tails = read(decoder, tails, count, u32::MAX.into())?;
    let addresses = read_integers(decoder, addresses, count)?;
    for (position, entry) in block.entries.iter_mut().enumerate() {
        entry.target = Out {
            address: address(addresses[position])?,
            length: lengths[position] as Depth,
            tail: tails[position] as u32,
        };
    }
    upper::store(page, level, &block)
        .then_some(())
        .ok_or(TOO_LARGE)
}
