//! The image of a segment: the count of keys, and then these columns.
//!
//! 1. Shared lengths.
//! 2. Forms: 1 for a whole key that shares bytes, plus 2 for a value in a chain, plus 4 times the count
//!    of stored bytes if they are not all in the cell.
//! 3. The keys' parts of their cells.
//! 4. Values.
//! 5. The count of keys whose hashdata depends on bytes outside the segment, and for each its
//!    fingerprint times 256 plus its next byte. The other keys' hashdata is worked out again.

use super::MAX_COSB_KEY;
use super::fingerprint::Prints;
use super::pack::ROOM;
use super::segment::{
    Draft, HASH_SIZE, Hash, MAX_INLINE_KEY, MAX_INLINE_VALUE, Record, Segment, part_size,
};
use crate::page::codec::{Columns, read_integers};
use crate::rows::overflow::Stored;
use nought_coding::{Decoder, Encoder, Malformed};
use nought_pagecache::{Page, PageId};

const WHOLE: u64 = 1;
const CHAIN: u64 = 2;
const LONG_SHIFT: u32 = 2;

fn form(record: &Record<'_>) -> u64 {
    let is_copied = record.hash.is_whole() && record.hash.shared() > 0;
    let long = u64::from(record.stored > MAX_INLINE_KEY) * record.stored as u64;
    (u64::from(is_copied) * WHOLE) | (u64::from(record.value.is_chain) * CHAIN) | long << LONG_SHIFT
}

pub(super) fn encode_segment(page: &Page, encoder: &mut Encoder<'_>, columns: &mut Columns) {
    let records = Segment::new(PageId::NONE, page).records();
    let [shared, forms, outside] = &mut columns.integers;
    // The count of the key's first bytes that the cells hold.
    let mut known = 0;
    for (index, record) in records.clone().enumerate() {
        let hash = record.hash;
        shared.push(hash.shared() as u64);
        forms.push(form(&record));
        if hash.start() <= known {
            known = hash.start() + record.lead().len();
        }
        if index > 0 && hash.shared() >= known {
            outside.push(u64::from(hash.print()) << 8 | u64::from(hash.next()));
        }
    }
    encoder.varint(records.len() as u64);
    encoder.integers(shared);
    encoder.integers(forms);
    encoder.strings(records.clone().map(|record| record.part), false);
    encoder.strings(records.map(|record| record.value.bytes), false);
    encoder.varint(outside.len() as u64);
    encoder.integers(outside);
}

/// A record without its fingerprint and next byte.
fn parse<'a>(
    shared: u64,
    form: u64,
    part: &'a [u8],
    value: &'a [u8],
) -> Result<Record<'a>, Malformed> {
    let stored = match form >> LONG_SHIFT {
        0 => part.len() as u64,
        long => long,
    };
    if shared.max(stored) > MAX_COSB_KEY as u64 || value.len() > MAX_INLINE_VALUE {
        return Err(Malformed("a key or a value is too long"));
    }
    let record = Record {
        hash: Hash::new(shared as usize, 0, 0).with_whole(form & WHOLE != 0),
        stored: stored as usize,
        part,
        value: Stored::checked(value, form & CHAIN != 0)?,
    };
    if part.len() != part_size(record.stored) || record.key_length() > MAX_COSB_KEY {
        return Err(Malformed("a key has an impossible length"));
    }
    Ok(record)
}

/// Works out the hashdata of one key after another.
struct Hasher<'a> {
    /// The first bytes of the latest key, as far as the cells hold them.
    known: Vec<u8>,
    prints: Prints,
    /// The length of the latest key.
    length: Option<usize>,
    outside: &'a [u64],
}

impl Hasher<'_> {
    fn hash(&mut self, record: &Record<'_>) -> Result<Hash, Malformed> {
        let (shared, start) = (record.hash.shared(), record.hash.start());
        if start <= self.known.len() {
            self.known.truncate(start);
            self.known.extend_from_slice(record.lead());
            self.prints.keep(start);
        }
        match self.length.replace(record.key_length()) {
            None if shared == 0 => return Ok(Hash::HEAD),
            Some(previous) if shared <= previous && shared < record.key_length() => {}
            _ => return Err(Malformed("a key shares bytes that are not there")),
        }
        let (print, next) = match self.known.get(shared) {
            Some(&next) => (self.prints.of(&self.known, shared), next),
            None => match self.outside.split_off_first() {
                Some(&both) => ((both >> 8) as u32, both as u8),
                None => return Err(Malformed("a long key has no fingerprint")),
            },
        };
        Ok(Hash::new(shared, print, next).with_whole(record.hash.is_whole()))
    }
}

pub(super) fn decode_segment(
    decoder: &mut Decoder<'_>,
    page: &mut Page,
    columns: &mut Columns,
) -> Result<(), Malformed> {
    let Columns {
        integers: [shared, forms, outside],
        keys,
        values,
        ..
    } = columns;
    let count = decoder.length(ROOM / HASH_SIZE)?;
    let shared = read_integers(decoder, shared, count)?;
    let forms = read_integers(decoder, forms, count)?;
    decoder.strings(count, ROOM, keys)?;
    decoder.strings(count, ROOM, values)?;
    let outside_count = decoder.length(count)?;
    let mut hasher = Hasher {
        known: Vec::new(),
        prints: Prints::new(),
        length: None,
        outside: read_integers(decoder, outside, outside_count)?,
    };
    let mut draft = Draft::with_capacity(count, ROOM);
    for (index, (part, value)) in keys.iter().zip(values.iter()).enumerate() {
        let record = parse(shared[index], forms[index], part, value)?;
        let hash = hasher.hash(&record)?;
        draft.push(Record { hash, ..record });
    }
    if count == 0 || draft.size() > ROOM || !hasher.outside.is_empty() {
        return Err(Malformed("a segment is empty or holds too much"));
    }
    draft.write(page);
    Ok(())
}
