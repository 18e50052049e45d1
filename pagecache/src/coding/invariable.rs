//! Invariable coding: every integer at one width, from 0 to 64 bits.

use super::bits::{self, WORD_BITS};
use super::{Malformed, TRUNCATED, vector};

/// The bytes that `count` integers take.
pub fn size(count: usize, width: u32) -> usize {
    (count * width as usize).div_ceil(8)
}

/// Appends `values`, which all fit in `width` bits.
pub fn pack(values: impl ExactSizeIterator<Item = u64>, width: u32, out: &mut Vec<u8>) {
    let total_bits = values.len() * width as usize;
    bits::append(out, total_bits, |writer| match width {
        0 => {}
        1..=WORD_BITS => values.for_each(|value| writer.put(value, width)),
        _ => values.for_each(|value| writer.put_wide(value.into(), width)),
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
