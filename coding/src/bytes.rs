//! Byte columns: an LZ4 block where that saves real space, and otherwise the bytes as they are.

use std::cell::RefCell;

use lz4_flex::block::{
    CompressTable, compress_into, compress_into_with_table, get_maximum_output_size,
};

use crate::compression::saves_real_space;
use crate::encoder::{put_varint, varint_size};
use crate::scratch::{self, room};
use crate::{Coding, Decoder, Encoder, Malformed, lz4};

/// LZ4 cannot save real space on fewer bytes.
const MIN_LENGTH: usize = 24;

impl Encoder<'_> {
    /// Writes bytes, compressed if that pays. The decoder must be told their length.
    pub fn bytes(&mut self, bytes: &[u8]) {
        write(self, |out| out.extend_from_slice(bytes));
    }
}

impl Decoder<'_> {
    /// Reads a column of `out.len()` bytes.
    pub fn bytes(&mut self, out: &mut [u8]) -> Result<(), Malformed> {
        match Column::read(self, out.len())? {
            Column::Raw(bytes) => out.copy_from_slice(bytes),
            Column::Lz4 { block, length } => _ = lz4::Cursor::new(block).decode(out, length)?,
        }
        Ok(())
    }
}

/// Appends a column of the bytes that `fill` appends. They are gathered in place, so that those
/// which do not compress are copied only once.
pub fn write(encoder: &mut Encoder, fill: impl FnOnce(&mut Vec<u8>)) {
    let out = &mut *encoder.out;
    let start = out.len();
    // The size of the block, where zero means that there is none.
    out.push(0);
    fill(out);
    let length = out.len() - start - 1;
    if length == 0 {
        return out.truncate(start);
    }
    if !encoder.tries_lz4 || !may_repeat([&out[start + 1..]], length) {
        return;
    }
    let saved = scratch::with(&scratch::BLOCK, |block| {
        let block = room(block, get_maximum_output_size(length));
        let size = compress(&out[start + 1..], block).unwrap_or(length);
        if !saves_real_space(size + varint_size(size as u64), length) {
            return 0;
        }
        out.truncate(start);
        put_varint(out, size as u64);
        out.extend_from_slice(&block[..size]);
        length - size
    });
    encoder.credit(Coding::Lz4, saved);
}

/// Returns the size of the block.
fn compress(bytes: &[u8], block: &mut [u8]) -> Option<usize> {
    thread_local! {
        static TABLE: RefCell<CompressTable> = RefCell::default();
    }
    // A longer input would change the table for good to a kind that finds fewer short matches.
    if bytes.len() < usize::from(u16::MAX)
        && let Ok(size) =
            TABLE.try_with(|table| compress_into_with_table(bytes, block, &mut table.borrow_mut()))
    {
        return size.ok();
    }
    compress_into(bytes, block).ok()
}

/// Whether LZ4 may shorten `strings`, which hold about `length` bytes together.
///
/// It looks for the same four bytes at two of about 3√n scattered places. Those make 4.5n pairs, so
/// one is expected to match even if only an eighth of the bytes repeat, and only once.
#[inline]
pub fn may_repeat<'a>(strings: impl IntoIterator<Item = &'a [u8]>, length: usize) -> bool {
    if length < MIN_LENGTH {
        return false;
    }
    let stride = (length.isqrt() / 3).min(32);
    let mut seen = [0u16; 1024];
    // A quadratic sequence, so that the distances between the places vary.
    let (mut scatter, mut step, mut start) = (0u32, 0u32, 0);
    for string in strings {
        while start < string.len() {
            step = step.wrapping_add(0x9e37_79b9);
            scatter = scatter.wrapping_add(step);
            let at = start + ((u64::from(scatter) * stride as u64) >> 32) as usize;
            start += stride;
            let Some(word) = string.get(at..).and_then(<[u8]>::first_chunk) else {
                continue;
            };
            let hash = u32::from_le_bytes(*word).wrapping_mul(0x9e37_79b1);
            let mark = (hash >> 6) as u16 | 1;
            if std::mem::replace(&mut seen[hash as usize >> 22], mark) == mark {
                return true;
            }
        }
        start -= string.len();
    }
    false
}

/// A column that has been found in an image, and not yet decoded.
#[derive(Clone, Copy)]
pub enum Column<'a> {
    Raw(&'a [u8]),
    Lz4 { block: &'a [u8], length: usize },
}

impl<'a> Column<'a> {
    /// Passes a column of `length` bytes.
    #[inline]
    pub fn read(input: &mut Decoder<'a>, length: usize) -> Result<Self, Malformed> {
        if length == 0 {
            return Ok(Self::Raw(&[]));
        }
        match input.length(usize::MAX)? {
            0 => input.raw(length).map(Self::Raw),
            size => input.raw(size).map(|block| Self::Lz4 { block, length }),
        }
    }

    /// Lends the column, to be decoded only as far as it is read.
    #[inline]
    pub fn with_prefix<R>(self, visit: impl FnOnce(Prefix<'_>) -> R) -> R {
        match self {
            Self::Raw(bytes) => visit(Prefix::Raw(bytes)),
            Self::Lz4 { block, length } => scratch::with(&scratch::BLOCK, |bytes| {
                visit(Prefix::Lz4(lz4::Cursor::new(block), room(bytes, length)))
            }),
        }
    }
}

/// A column, of which some leading bytes have been decoded.
pub enum Prefix<'a> {
    Raw(&'a [u8]),
    Lz4(lz4::Cursor<'a>, &'a mut [u8]),
}

impl Prefix<'_> {
    /// The first `wanted` bytes, which the column has.
    #[inline]
    pub fn first(&mut self, wanted: usize) -> Result<&[u8], Malformed> {
        /// A pause costs as much as several sequences, so it is worth decoding a little more.
        const LEAST_STEP: usize = 96;
        match self {
            Self::Raw(bytes) => Ok(&bytes[..wanted]),
            Self::Lz4(cursor, bytes) => {
                if cursor.filled < wanted {
                    let end = wanted.max(cursor.filled + LEAST_STEP).min(bytes.len());
                    *cursor = cursor.decode(bytes, end)?;
                }
                Ok(&bytes[..wanted])
            }
        }
    }
}
