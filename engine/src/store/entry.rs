//! The keys of a secondary index: the field, escaped, then a zero, then the primary key.
//!
//! Byte 00 of the field is written 01 01 and byte 01 is written 01 02, so entries sort by field and
//! then by primary key.

use crate::model::limits::MAX_KEY;
use crate::model::{Field, Key, Span};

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

/// Appends a row's entry, and returns the length of its field, unless the row has none.
pub(crate) fn append_entry(
    field: &Field,
    key: &[u8],
    value: &[u8],
    out: &mut Vec<u8>,
) -> Option<usize> {
    let start = out.len();
    let length = field.extract(value, out).then(|| out.len() - start)?;
    escape(out, start);
    out.push(0);
    out.extend_from_slice(key);
    Some(length)
}

pub(crate) fn entry_of(field: &Field, key: &[u8], value: &[u8]) -> Option<Vec<u8>> {
    let mut entry = Vec::new();
    append_entry(field, key, value, &mut entry).map(|_| entry)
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
