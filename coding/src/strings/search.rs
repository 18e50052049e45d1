//! Takes one string from a column, or finds one in it, without building the others.
//!
//! On a column that [`Decoder::strings`] accepts, these agree with it. They check only what they use.

use super::{
    Layout, MAX_INTEGER_WIDTH, NO_WIDTH, SHARES_TOO_MUCH, TOO_LONG, UNIFORM, common_prefix,
};
use crate::bytes::Column;
use crate::scratch::{self, room};
use crate::{Decoder, Malformed, vector};
use std::cmp::Ordering;

/// The most strings in a column that is searched, and the most bytes.
const MAX_SEARCHED: usize = u16::MAX as usize;

impl Decoder<'_> {
    /// Passes a column of `count` strings, and replaces the contents of `out` with the one at
    /// `index`, which is below that. The column may hold up to 65,535 strings and as many bytes.
    pub fn string_at(
        &mut self,
        count: usize,
        index: usize,
        out: &mut Vec<u8>,
    ) -> Result<(), Malformed> {
        assert!(index < count, "no string {index} in the column");
        out.clear();
        match Form::read(self, count)? {
            Form::Integers { layout, width } => {
                let value = self.integer_at(count, index)?;
                let word = match layout {
                    Layout::BigEndian => (value << (64 - 8 * width)).to_be_bytes(),
                    _ => value.to_le_bytes(),
                };
                out.extend_from_slice(&word[..width]);
                Ok(())
            }
            Form::Array { length } => {
                let copy = |bytes: &[u8]| out.extend_from_slice(&bytes[index * length..]);
                Column::read(self, count * length)?.with_first((index + 1) * length, copy)
            }
            Form::Parts(header) => header.with_parts(self, count, |parts| parts.copy(index, out)),
        }
    }

    /// Passes a column of `count` ascending strings, and returns the index of `wanted`. The limits
    /// are those of [`Decoder::string_at`].
    pub fn find_string(&mut self, count: usize, wanted: &[u8]) -> Result<Option<usize>, Malformed> {
        if count == 0 {
            return Ok(None);
        }
        match Form::read(self, count)? {
            Form::Integers { layout, width } => self.with_integers(count, |values| {
                (wanted.len() == width).then(|| find_integer(values, layout, wanted))?
            }),
            Form::Array { length } => {
                let find = |bytes: &[u8]| find_in_array(bytes, count, length, wanted);
                Column::read(self, count * length)?.with_first(count * length, find)
            }
            Form::Parts(header) => header.with_parts(self, count, |parts| parts.find(wanted)),
        }
    }
}

/// What the start of a column says about the way to one of its strings.
enum Form {
    Integers {
        layout: Layout,
        width: usize,
    },
    /// Strings of one length, end to end.
    Array {
        length: usize,
    },
    Parts(Header),
}

struct Header {
    is_front_coded: bool,
    uniform_length: Option<usize>,
}

impl Form {
    #[inline]
    fn read(input: &mut Decoder, count: usize) -> Result<Self, Malformed> {
        if count > MAX_SEARCHED {
            return Err(TOO_LONG);
        }
        let tag = input.byte()?;
        let layout = Layout::from_byte(tag & !UNIFORM)?;
        let uniform_length = match tag & UNIFORM {
            0 => None,
            _ => Some(input.length(MAX_SEARCHED / count)?),
        };
        match (layout, uniform_length) {
            (Layout::Plain, Some(length)) => Ok(Self::Array { length }),
            (Layout::Plain | Layout::FrontCoded, _) => Ok(Self::Parts(Header {
                is_front_coded: layout == Layout::FrontCoded,
                uniform_length,
            })),
            (_, Some(width @ 1..=MAX_INTEGER_WIDTH)) => Ok(Self::Integers { layout, width }),
            _ => Err(NO_WIDTH),
        }
    }
}

impl Header {
    fn with_parts<R>(
        &self,
        input: &mut Decoder,
        count: usize,
        visit: impl FnOnce(Parts) -> Result<R, Malformed>,
    ) -> Result<R, Malformed> {
        scratch::with(&scratch::NUMBERS, |numbers| {
            let (shared, lengths) = room(numbers, 2 * count).split_at_mut(count);
            let shared = if self.is_front_coded { shared } else { &mut [] };
            input.integers(shared)?;
            match self.uniform_length {
                None => input.integers(lengths)?,
                Some(whole) => (lengths.iter_mut().zip(&*shared))
                    .for_each(|(length, &shared)| *length = (whole as u64).wrapping_sub(shared)),
            }
            let total = vector::widest(|| checked_total(shared, lengths)).ok_or(TOO_LONG)?;
            visit(Parts {
                shared,
                lengths,
                total,
                bytes: Column::read(input, total)?,
            })
        })
    }
}

/// The sum of `lengths`, unless that or any of the numbers is over the limit.
#[inline(always)]
fn checked_total(shared: &[u64], lengths: &[u64]) -> Option<usize> {
    let bits = |values: &[u64]| values.iter().fold(0, |all, value| all | value);
    let are_short = bits(shared) | bits(lengths) <= MAX_SEARCHED as u64;
    are_short
        .then(|| sum(lengths))
        .filter(|&total| total <= MAX_SEARCHED)
}

#[inline(always)]
fn sum(lengths: &[u64]) -> usize {
    lengths.iter().sum::<u64>() as usize
}

/// Strings as the bytes that each shares with the one before, and the lengths of their rests.
struct Parts<'a> {
    /// Empty unless the column is front coded.
    shared: &'a [u64],
    lengths: &'a [u64],
    total: usize,
    bytes: Column<'a>,
}

impl Parts<'_> {
    #[inline]
    fn shared(&self, index: usize) -> usize {
        self.shared.get(index).map_or(0, |&shared| shared as usize)
    }

    /// Builds a string from its end: each string before it supplies what the later ones share.
    fn copy(&self, index: usize, out: &mut Vec<u8>) -> Result<(), Malformed> {
        let mut missing = self.shared(index) + self.lengths[index] as usize;
        out.resize(missing, 0);
        let fill = |mut bytes: &[u8]| {
            for (earlier, &length) in self.lengths[..=index].iter().enumerate().rev() {
                let (shared, rest);
                (bytes, rest) = bytes.split_at(bytes.len() - length as usize);
                shared = self.shared(earlier);
                if shared < missing {
                    out[shared..missing].copy_from_slice(rest.get(..missing - shared)?);
                    missing = shared;
                }
                if missing == 0 {
                    return Some(());
                }
            }
            None
        };
        let filled = self.bytes.with_first(sum(&self.lengths[..=index]), fill)?;
        filled.ok_or(SHARES_TOO_MUCH)
    }

    /// A string that shares more with the one before than that one did with `wanted` is smaller too,
    /// so only a few are compared.
    fn find(&self, wanted: &[u8]) -> Result<Option<usize>, Malformed> {
        self.bytes.with_first(self.total, |bytes| {
            let (mut matched, mut end) = (0, 0);
            for (index, &length) in self.lengths.iter().enumerate() {
                end += length as usize;
                let shared = self.shared(index);
                if shared <= matched {
                    let (rest, wanted) = (&bytes[end - length as usize..end], &wanted[shared..]);
                    let same = common_prefix(rest, wanted);
                    match rest.get(same).cmp(&wanted.get(same)) {
                        Ordering::Less => matched = shared + same,
                        Ordering::Equal => return Some(index),
                        Ordering::Greater => return None,
                    }
                }
            }
            None
        })
    }
}

fn find_integer(values: &[u64], layout: Layout, wanted: &[u8]) -> Option<usize> {
    let append = |value: u64, &byte: &u8| value << 8 | u64::from(byte);
    if layout == Layout::BigEndian {
        return values.binary_search(&wanted.iter().fold(0, append)).ok();
    }
    let wanted = wanted.iter().rfold(0, append);
    values.iter().position(|&value| value == wanted)
}

fn find_in_array(bytes: &[u8], count: usize, length: usize, wanted: &[u8]) -> Option<usize> {
    let (mut low, mut high) = (0, count);
    while low < high {
        let middle = (low + high) / 2;
        let string = &bytes[middle * length..][..length];
        let same = common_prefix(string, wanted);
        match string.get(same).cmp(&wanted.get(same)) {
            Ordering::Less => low = middle + 1,
            Ordering::Equal => return Some(middle),
            Ordering::Greater => high = middle,
        }
    }
    None
}
