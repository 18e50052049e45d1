//! Fibonacci coding, by table in both directions.
//!
//! A positive number is one sum of the *weights* 1, 2, 3, 5, 8, ... in which no two are adjacent.
//! Its *digits* mark those weights, smallest first, and its *code* is the digits and a final 1, so
//! the first two adjacent ones in a stream end a code. Zero has no code: `x` is written as `x + 1`.
//!
//! Decoding finds the ends in a word `w` as `w & (w >> 1)`, and adds up one table entry for each
//! byte of digits.
//!
//! Encoding finds a *chunk* of 16 digits at a time, highest first. With F the Fibonacci numbers,
//! digit `i` weighs F(i + 2), and F(i + 2 + k) = F(k + 1) F(i + 2) + F(k) F(i + 1). So the digits
//! of `n`, moved up by `k` places, weigh F(k + 1) n + F(k) lower(n), where lower(n) is their weight
//! when moved down by one. That is within 0.28 φ^k of n φ^k, so a number divided by φ^k and rounded
//! is its chunk at `k` or one more, and one comparison tells which.

use crate::bits::{self, BitWriter, WORD_BITS};
use crate::error::TRUNCATED;
use crate::{Decoder, Malformed};

/// The digits of 2^64, the largest number that is coded.
const MAX_DIGITS: u32 = 92;
const CHUNK_DIGITS: usize = 16;
/// The numbers below this one have a single chunk.
const CHUNK_LIMIT: usize = fibonacci(CHUNK_DIGITS + 2) as usize;

const fn fibonacci(index: usize) -> u128 {
    let (mut current, mut next, mut step) = (0, 1, 0);
    while step < index {
        (current, next, step) = (next, current + next, step + 1);
    }
    current
}

/// The weight of `digits` when the lowest weighs F(`first`).
const fn weigh(mut digits: u32, first: usize) -> u128 {
    let mut sum = 0;
    while digits != 0 {
        sum += fibonacci(first + digits.trailing_zeros() as usize);
        digits &= digits - 1;
    }
    sum
}

#[derive(Clone, Copy)]
struct Chunk {
    digits: u16,
    lower: u16,
}

/// The chunk of every number up to the limit, of which only `lower` is used.
static CHUNKS: [Chunk; CHUNK_LIMIT + 1] = {
    let mut chunks = [Chunk {
        digits: 0,
        lower: 0,
    }; CHUNK_LIMIT + 1];
    let (mut number, mut digits) = (0, 0u32);
    while number <= CHUNK_LIMIT {
        // Digit strings without adjacent ones come in the order of their numbers.
        if digits & (digits >> 1) == 0 {
            chunks[number].digits = digits as u16;
            chunks[number].lower = weigh(digits, 1) as u16;
            number += 1;
        }
        digits += 1;
    }
    chunks
};

/// The place of a chunk above the lowest, `k` digits up.
struct Place {
    k: usize,
    /// The weight of its lowest digit: smaller numbers have no digit here or above.
    least: u64,
    /// F(k + 1) and F(k).
    factors: [u64; 2],
    /// 2^64 / φ^k.
    reciprocal: u64,
}

const fn place(chunk: usize) -> Place {
    let k = chunk * CHUNK_DIGITS;
    let power = fibonacci(k) as f64 * std::f64::consts::GOLDEN_RATIO + fibonacci(k - 1) as f64;
    Place {
        k,
        least: fibonacci(k + 2) as u64,
        factors: [fibonacci(k + 1) as u64, fibonacci(k) as u64],
        reciprocal: (u64::MAX as f64 / power) as u64,
    }
}

const PLACES: [Place; 5] = [place(1), place(2), place(3), place(4), place(5)];

impl Place {
    /// Takes this place's chunk out of `number`, which has no higher digit.
    #[inline]
    fn take(&self, number: &mut u64) -> u16 {
        let weight = |chunk: usize| {
            let high = (chunk as u64).wrapping_mul(self.factors[0]);
            high.wrapping_add(u64::from(CHUNKS[chunk].lower) * self.factors[1])
        };
        let scaled = u128::from(*number) * u128::from(self.reciprocal);
        let guess = ((scaled + (1 << 63)) >> 64) as usize;
        // The guess weighs within 2^63 of the number, so the sign is right even if it wraps.
        let too_high = (number.wrapping_sub(weight(guess)) as i64) < 0;
        let chunk = guess - usize::from(too_high);
        *number -= weight(chunk);
        CHUNKS[chunk].digits
    }
}

/// The digits of `value + 1`.
fn digits_of(value: u64) -> u128 {
    // 2^64 does not fit, but has the same highest chunk as its predecessor.
    let (mut number, mut carry) = (value.saturating_add(1), u64::from(value == u64::MAX));
    let mut digits = 0;
    for place in PLACES.iter().rev() {
        if number >= place.least {
            digits |= u128::from(place.take(&mut number)) << place.k;
            number += std::mem::take(&mut carry);
        }
    }
    digits | u128::from(CHUNKS[number as usize].digits)
}

/// The bits in the code for `value`, or for a large value up to two more.
#[inline]
pub fn length_bound(value: u64) -> usize {
    if value < CHUNK_LIMIT as u64 - 1 {
        bits::width_of(CHUNKS[value as usize + 1].digits.into()) as usize + 1
    } else {
        // A bit is worth 1.4404 digits.
        (bits::width_of(value) as usize * 369 + 172) / 256 + 1
    }
}

#[inline]
fn put(writer: &mut BitWriter, value: u64) {
    let digits = if value < CHUNK_LIMIT as u64 - 1 {
        u64::from(CHUNKS[value as usize + 1].digits)
    } else if value < PLACES[1].least - 1 {
        let mut number = value + 1;
        let high = PLACES[0].take(&mut number);
        u64::from(high) << CHUNK_DIGITS | u64::from(CHUNKS[number as usize].digits)
    } else {
        let digits = digits_of(value);
        let count = u128::BITS - digits.leading_zeros();
        return writer.put_wide(digits | 1 << count, count + 1);
    };
    let count = bits::width_of(digits);
    writer.put(digits | 1 << count, count + 1);
}

/// Appends the codes for `values`, of which none is above `max`.
pub fn pack(values: &[u64], max: u64, out: &mut Vec<u8>) {
    bits::append(out, values.len() * length_bound(max), |writer| {
        for &value in values {
            put(writer, value);
        }
    });
}

/// The weight of each byte of digits, in each of the places within a word.
static BYTE_WEIGHTS: [[u64; 256]; 8] = {
    let mut weights = [[0; 256]; 8];
    let mut entry = 0;
    while entry < 8 * 256 {
        let (place, byte) = (entry / 256, entry % 256);
        if byte & (byte >> 1) == 0 {
            weights[place][byte] = weigh(byte as u32, 8 * place + 2) as u64;
        }
        entry += 1;
    }
    weights
};

#[inline]
fn weigh_word(digits: u64) -> u64 {
    let byte = |place: usize| BYTE_WEIGHTS[place][usize::from((digits >> (8 * place)) as u8)];
    let low = byte(0) + byte(1) + byte(2);
    if digits >> 24 == 0 {
        low
    } else {
        low + byte(3) + byte(4) + byte(5) + byte(6) + byte(7)
    }
}

/// The value and length of the code at `bit`, which may be longer than a word.
fn long_code(input: &[u8], bit: usize) -> Result<(u64, usize), Malformed> {
    const TOO_LARGE: Malformed = Malformed("a Fibonacci code is over 64 bits");
    // Digit 48 + i weighs F(48) F(i + 3) + F(47) F(i + 2).
    const FACTORS: [u128; 2] = [fibonacci(48), fibonacci(47)];
    let window = bits::double_word_at(input, bit);
    let count = (window & (window >> 1)).trailing_zeros() + 1;
    if count > MAX_DIGITS {
        let cut_short = input.len() * 8 <= bit + MAX_DIGITS as usize;
        return Err(if cut_short { TRUNCATED } else { TOO_LARGE });
    }
    let digits = window & ((1 << count) - 1);
    let (low, high) = (digits as u64 & bits::mask(48), (digits >> 48) as u64);
    let number = u128::from(weigh_word(low))
        + FACTORS[0] * u128::from(weigh_word(high << 1))
        + FACTORS[1] * u128::from(weigh_word(high));
    let value = u64::try_from(number - 1).map_err(|_| TOO_LARGE)?;
    Ok((value, count as usize + 1))
}

/// Fills `out` from the start of `input`, adding `base` to each, and returns the bytes read.
pub fn unpack(input: &[u8], base: u64, out: &mut [u64]) -> Result<usize, Malformed> {
    let (mut bit, mut word, mut ends) = (0, 0, 0u64);
    for value in out {
        if ends == 0 {
            word = bits::word_at(input, bit) & bits::mask(WORD_BITS);
            ends = word & (word >> 1);
            if ends == 0 {
                let (long, length) = long_code(input, bit)?;
                *value = long.wrapping_add(base);
                bit += length;
                continue;
            }
        }
        let digits = word & (ends ^ (ends - 1));
        *value = (weigh_word(digits) - 1).wrapping_add(base);
        let length = ends.trailing_zeros() + 2;
        word >>= length;
        ends >>= length;
        bit += length as usize;
    }
    Ok(bit.div_ceil(8))
}

/// Reads `out.len()` codes, adding `base` to each.
pub fn read(input: &mut Decoder, base: u64, out: &mut [u64]) -> Result<(), Malformed> {
    let size = unpack(input.rest(), base, out)?;
    input.raw(size).map(drop)
}
