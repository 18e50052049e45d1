//! The keys of a secondary index: the field, escaped, then a zero, then the primary key.
//!
//! Byte 00 of the field is written 01 01 and byte 01 is written 01 02, so entries sort by field and
//! then by primary key.

use crate::model::limits::MAX_KEY;
use crate::model::{Field, Key, Span, key};

/// Escapes the bytes of `out` from `start` on.
fn escape(out: &mut Vec<u8>, start: usize) {
    if out[start..]
        .iter()
        .fold(u8::MAX, |least, &byte| least.min(byte))
        <= 1
    {
        for byte in out.split_off(start) {
            match byte {
                0 | 1 => out.extend([1, byte + 1]),
                _ => out.push(byte),
            }
        }
    }
}

/// Appends a row's *fields*: each escaped and with its zero, in order and without repeats. Returns
/// the length of the longest as the row has it.
#[inline]
pub(super) fn append_fields(field: &Field, value: &[u8], out: &mut Vec<u8>) -> usize {
    let start = out.len();
    if !field.extract(value, out) {
        return 0;
    }
    if field.is_repeated() {
        return sort_elements(&out.split_off(start), out);
    }
    let length = out.len() - start;
    escape(out, start);
    out.push(0);
    length
}

fn sort_elements(tuple: &[u8], out: &mut Vec<u8>) -> usize {
    let mut elements = Vec::from_iter(key::elements(tuple));
    elements.sort_unstable();
    elements.dedup();
    for element in &elements {
        let start = out.len();
        out.extend_from_slice(element);
        escape(out, start);
        out.push(0);
    }
    let lengths = elements.iter().map(|element| element.len());
    lengths.max().unwrap_or(0)
}

pub(super) fn fields_of(field: &Field, value: &[u8]) -> Vec<u8> {
    let mut fields = Vec::new();
    append_fields(field, value, &mut fields);
    fields
}

/// Each of a row's fields, with its zero.
#[inline]
pub(super) fn split_fields(fields: &[u8]) -> impl Iterator<Item = &[u8]> {
    fields.split_inclusive(|&byte| byte == 0)
}

#[inline]
pub(crate) fn entry_of(field: &[u8], key: &[u8]) -> Key {
    let mut entry = Key::with_capacity(field.len() + key.len());
    entry.extend_from_slice(field);
    entry.extend_from_slice(key);
    entry
}

/// The entries of the row with `key` and these fields.
#[inline]
pub(super) fn entries_of(fields: &[u8], key: &[u8]) -> impl Iterator<Item = Key> {
    split_fields(fields).map(move |field| entry_of(field, key))
}

/// The escaped field with its zero, and the primary key.
#[inline]
pub(crate) fn split_entry(entry: &[u8]) -> (&[u8], &[u8]) {
    entry.split_at(
        entry
            .iter()
            .position(|&byte| byte == 0)
            .map_or(0, |zero| zero + 1),
    )
}

/// The field of an entry as its row has it.
pub(crate) fn field_of(entry: &[u8]) -> Vec<u8> {
    let mut escaped = entry.iter().copied().take_while(|&byte| byte != 0);
    let unescape = || match escaped.next()? {
        1 => escaped.next().map(|byte| byte - 1),
        byte => Some(byte),
    };
    std::iter::from_fn(unescape).collect()
}

/// The entries whose fields are in `fields`.
pub(crate) fn entry_span(fields: Span) -> Span {
    let escaped = |bound: Key| {
        let mut bound = bound.into_vec();
        escape(&mut bound, 0);
        Key::from_vec(bound)
    };
    let Span { start, end } = fields.for_keys_up_to(MAX_KEY);
    Span {
        start: escaped(start),
        end: end.map(escaped),
    }
}
