//! Invariable coding: every integer at one width, from 0 to 64 bits.

use crate::bits::{self, WORD_BITS};
use crate::error::TRUNCATED;
use crate::{Decoder, Malformed, vector};

/// The bytes that `count` integers take.
pub fn size(count: usize, width: u32) -> usize {
    (count * width as usize).div_ceil(8)
}

/// Appends the width that `max` needs, and `values`, of which none is above it.
pub fn write(values: &[u64], max: u64, out: &mut Vec<u8>) {
    let width = bits::width_of(max);
    out.push(width as u8);
    pack(values, width, out);
}

/// Reads a width and `out.len()` integers, adding `base` to each.
pub fn read(input: &mut Decoder, base: u64, out: &mut [u64]) -> Result<(), Malformed> {
    let width = input.byte()?.into();
    let size = unpack(input.rest(), width, base, out)?;
    input.raw(size).map(drop)
}

/// Appends `values`, which all fit in `width` bits.
pub fn pack(values: &[u64], width: u32, out: &mut Vec<u8>) {
    match width {
        0 => {}
        1..=7 => pack_groups::<8>(values, width, out),
        8..=14 => pack_groups::<4>(values, width, out),
        15..=28 => pack_groups::<2>(values, width, out),
        29..=WORD_BITS => pack_groups::<1>(values, width, out),
        _ => bits::append(out, values.len() * width as usize, |writer| {
            for &value in values {
                writer.put_wide(value.into(), width);
            }
        }),
    }
}

/// Joins the `N` values that fit in a word before each store.
fn pack_groups<const N: usize>(values: &[u64], width: u32, out: &mut Vec<u8>) {
    bits::append(out, values.len() * width as usize, |writer| {
        let (groups, rest) = values.as_chunks::<N>();
        for group in groups {
            let word = group.iter().rfold(0, |word, value| word << width | value);
            writer.put(word, N as u32 * width);
        }
        for &value in rest {
            writer.put(value, width);
        }
    });
}

/// Fills `out` from the start of `input`, adding `base` to each, and returns the bytes read.
pub fn unpack(input: &[u8], width: u32, base: u64, out: &mut [u64]) -> Result<usize, Malformed> {
    if width > u64::BITS {
        return Err(Malformed("a width is over 64 bits"));
    }
    let size = size(out.len(), width);
    if size > input.len() {
        return Err(TRUNCATED);
    }
    if width == 0 {
        out.fill(base);
        return Ok(0);
    }
    let done = vector::unpack(input, width, base, out);
    let rest = &input[self::size(done, width)..];
    unpack_portably(rest, width, base, &mut out[done..]);
    Ok(size)
}

pub fn unpack_portably(input: &[u8], width: u32, base: u64, out: &mut [u64]) {
    let mask = bits::mask(width);
    for (index, value) in out.iter_mut().enumerate() {
        let bit = index * width as usize;
        let word = if width <= WORD_BITS {
            bits::word_at(input, bit)
        } else {
            bits::double_word_at(input, bit) as u64
        };
        *value = (word & mask).wrapping_add(base);
    }
}
