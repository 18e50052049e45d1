//! Invariable coding: every integer at one width, from 0 to 64 bits.

use crate::bits::{self, WORD_BITS};
use crate::error::TRUNCATED;
use crate::scratch::{self, room};
use crate::{Decoder, Malformed, vector};

const TOO_WIDE: Malformed = Malformed("a width is over 64 bits");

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

/// Integers at one width, any of which can be read without the others.
pub struct Packed<'a> {
    width: u32,
    bytes: &'a [u8],
}

impl<'a> Packed<'a> {
    /// Passes a width and `count` integers.
    #[inline]
    pub fn read(input: &mut Decoder<'a>, count: usize) -> Result<Self, Malformed> {
        let width @ ..=u64::BITS = input.byte()?.into() else {
            return Err(TOO_WIDE);
        };
        let bytes = input.rest();
        input.raw(size(count, width))?;
        Ok(Self { width, bytes })
    }

    #[inline]
    pub fn get(&self, index: usize) -> u64 {
        word_at(self.bytes, index * self.width as usize, self.width) & bits::mask(self.width)
    }

    /// Fills `out` with those from `first` on, which is a multiple of eight.
    pub fn unpack_from(&self, first: usize, out: &mut [u64]) {
        unpack_widely(&self.bytes[size(first, self.width)..], self.width, 0, out);
    }

    /// The sum of the first `count`, which wraps.
    pub fn sum(&self, count: usize) -> u64 {
        if self.width <= 1 {
            let end = count * self.width as usize;
            let ones = |start: usize| {
                let mask = bits::mask((end - start).min(64) as u32);
                u64::from((bits::word_at(self.bytes, start) & mask).count_ones())
            };
            return (0..end).step_by(64).map(ones).sum();
        }
        scratch::with(&scratch::RESIDUALS, |values| {
            let values = room(values, count);
            self.unpack_from(0, values);
            vector::widest(|| wrapping_sum(values))
        })
    }
}

#[inline(always)]
pub fn wrapping_sum(values: &[u64]) -> u64 {
    values.iter().copied().fold(0, u64::wrapping_add)
}

/// At least `width` bits of the stream from `bit`.
#[inline]
fn word_at(input: &[u8], bit: usize, width: u32) -> u64 {
    if width <= WORD_BITS {
        bits::word_at(input, bit)
    } else {
        bits::double_word_at(input, bit) as u64
    }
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
        return Err(TOO_WIDE);
    }
    let size = size(out.len(), width);
    if size > input.len() {
        return Err(TRUNCATED);
    }
    unpack_widely(input, width, base, out);
    Ok(size)
}

/// As [`unpack`], when `input` is known to be long enough.
fn unpack_widely(input: &[u8], width: u32, base: u64, out: &mut [u64]) {
    if width == 0 {
        return vector::widest(|| out.fill(base));
    }
    let done = vector::unpack(input, width, base, out);
    unpack_portably(&input[size(done, width)..], width, base, &mut out[done..]);
}

pub fn unpack_portably(input: &[u8], width: u32, base: u64, out: &mut [u64]) {
    let mask = bits::mask(width);
    for (index, value) in out.iter_mut().enumerate() {
        let word = word_at(input, index * width as usize, width);
        *value = (word & mask).wrapping_add(base);
    }
}
