//! Decodes an LZ4 block, or only its beginning.
//!
//! `lz4_flex` writes the blocks, but its decoder cannot stop early, and a get needs only the bytes up
//! to its own row. A block is a list of *sequences*: a token with two lengths, literal bytes, and the
//! distance of a match to copy. The last sequence has no match.

use crate::{Malformed, vector};

const BAD_BLOCK: Malformed = Malformed("an LZ4 block does not yield its column");

const MIN_MATCH: usize = 4;
/// A length of this much in a token goes on in the bytes that follow.
const EXTENDED: usize = 15;

/// A short sequence is copied as this many literals and this long a match, whatever its lengths.
const SHORT_LITERALS: usize = 16;
const SHORT_MATCH: usize = 64;
/// The token, the literals, the distance and one more byte of length.
const SHORT_SEQUENCE: usize = 1 + SHORT_LITERALS + 3;

/// A block whose first `filled` bytes have been decoded.
#[derive(Clone, Copy)]
pub struct Cursor<'a> {
    rest: &'a [u8],
    pub filled: usize,
}

impl<'a> Cursor<'a> {
    pub fn new(block: &'a [u8]) -> Self {
        Self {
            rest: block,
            filled: 0,
        }
    }

    /// Goes on until at least the first `wanted` bytes of `out` are filled. If that is all of them,
    /// the block must yield exactly so many.
    pub fn decode(self, out: &mut [u8], wanted: usize) -> Result<Self, Malformed> {
        let (rest, filled) = vector::widest(
            #[inline(always)]
            || sequences(self.rest, out, self.filled, wanted),
        )?;
        Ok(Self { rest, filled })
    }
}

#[inline(always)]
fn sequences<'a>(
    mut block: &'a [u8],
    out: &mut [u8],
    mut filled: usize,
    wanted: usize,
) -> Result<(&'a [u8], usize), Malformed> {
    loop {
        (block, filled) = short_sequences(block, out, filled, wanted);
        if filled >= wanted && wanted < out.len() {
            return Ok((block, filled));
        }
        let token = usize::from(next(&mut block)?);
        let count = length(&mut block, token >> 4)?;
        let literals = block.split_off(..count).ok_or(BAD_BLOCK)?;
        let place = out[filled..].get_mut(..count).ok_or(BAD_BLOCK)?;
        place.copy_from_slice(literals);
        filled += count;
        if block.is_empty() {
            return (filled == out.len())
                .then_some((block, filled))
                .ok_or(BAD_BLOCK);
        }
        let distance = usize::from(u16::from_le_bytes([next(&mut block)?, next(&mut block)?]));
        let count = MIN_MATCH + length(&mut block, token & 0xf)?;
        copy_match(out, filled, distance, count)?;
        filled += count;
    }
}

/// Decodes sequences for as long as they are short and far from both ends. Copies of a fixed size
/// need no branch on the lengths, which a processor cannot predict.
#[inline(always)]
fn short_sequences<'a>(
    block: &'a [u8],
    out: &mut [u8],
    mut filled: usize,
    wanted: usize,
) -> (&'a [u8], usize) {
    let end = wanted.min(out.len().saturating_sub(SHORT_LITERALS + SHORT_MATCH));
    let mut at = 0;
    while filled < end
        && let Some(bytes) = block[at..].first_chunk::<SHORT_SEQUENCE>()
    {
        let (literals, nibble) = (usize::from(bytes[0] >> 4), usize::from(bytes[0] & 0xf));
        let distance = usize::from(u16::from_le_bytes([
            bytes[1 + literals],
            bytes[2 + literals],
        ]));
        let extra = usize::from(nibble == EXTENDED);
        let count = MIN_MATCH + nibble + extra * usize::from(bytes[3 + literals]);
        let start = filled + literals;
        if literals == EXTENDED || count > SHORT_MATCH || distance < count || distance > start {
            break;
        }
        out[filled..][..SHORT_LITERALS].copy_from_slice(&bytes[1..][..SHORT_LITERALS]);
        out.copy_within(start - distance..start - distance + SHORT_MATCH, start);
        (at, filled) = (at + 3 + literals + extra, start + count);
    }
    (&block[at..], filled)
}

#[inline]
fn next(block: &mut &[u8]) -> Result<u8, Malformed> {
    block.split_off_first().copied().ok_or(BAD_BLOCK)
}

#[inline]
fn length(block: &mut &[u8], nibble: usize) -> Result<usize, Malformed> {
    let (mut length, mut goes_on) = (nibble, nibble == EXTENDED);
    while goes_on {
        let byte = next(block)?;
        length = length.checked_add(byte.into()).ok_or(BAD_BLOCK)?;
        goes_on = byte == u8::MAX;
    }
    Ok(length)
}

/// A match that is longer than its distance repeats itself, and so is copied in doubling parts.
#[inline]
fn copy_match(out: &mut [u8], at: usize, distance: usize, count: usize) -> Result<(), Malformed> {
    if distance == 0 || distance > at || count > out.len() - at {
        return Err(BAD_BLOCK);
    }
    let (from, mut done) = (at - distance, 0);
    while done < count {
        let part = (count - done).min(distance + done);
        out.copy_within(from..from + part, at + done);
        done += part;
    }
    Ok(())
}
