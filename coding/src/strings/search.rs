//! Takes some strings from a column, or finds one in it, without building the others.
//!
//! On a column that [`Decoder::strings`] accepts, these agree with it. They check only what they use.

use super::read::{Strings, to_bytes};
use super::{
    Layout, MAX_INTEGER_WIDTH, NO_WIDTH, SHARES_TOO_MUCH, TOO_LONG, UNIFORM, common_prefix,
};
use crate::bytes::{Column, Prefix};
use crate::scratch::{self, room};
use crate::{Decoder, Malformed, vector};
use std::cmp::Ordering;
use std::ops::Range;

/// The most strings in a column that is searched, and the most bytes.
const MAX_SEARCHED: usize = u16::MAX as usize;

impl Decoder<'_> {
    /// Passes a column of `count` strings, and replaces the contents of `out` with the one at
    /// `index`, which is below that. The limits are those of [`Decoder::with_strings`].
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
                out.extend_from_slice(&to_bytes(value, layout, width)[..width]);
                Ok(())
            }
            Form::Array { length } => {
                Column::read(self, count * length)?.with_prefix(|mut bytes| {
                    out.extend_from_slice(&bytes.first((index + 1) * length)?[index * length..]);
                    Ok(())
                })
            }
            Form::Parts(header) => {
                header.with_parts(self, count, |mut parts| parts.copy(index, out))
            }
        }
    }

    /// Passes a column of `count` ascending strings, and returns the index of `wanted`. The limits
    /// are those of [`Decoder::with_strings`].
    pub fn find_string(&mut self, count: usize, wanted: &[u8]) -> Result<Option<usize>, Malformed> {
        self.with_strings(count, |mut column| Ok(column.search(wanted)?.ok()))
    }

    /// Passes a column of `count` strings, and lends it to `visit`. It may hold up to 65,535 strings
    /// and as many bytes.
    #[inline]
    pub fn with_strings<R>(
        &mut self,
        count: usize,
        visit: impl FnOnce(StringColumn<'_>) -> Result<R, Malformed>,
    ) -> Result<R, Malformed> {
        let visit = |opened: Opened<'_>| visit(StringColumn { count, opened });
        if count == 0 {
            return visit(Opened::Array(Prefix::Raw(&[]), 0));
        }
        match Form::read(self, count)? {
            Form::Integers { layout, width } => self.with_integers(count, |values| {
                visit(Opened::Integers(values, layout, width))
            })?,
            Form::Array { length } => Column::read(self, count * length)?
                .with_prefix(|bytes| visit(Opened::Array(bytes, length))),
            Form::Parts(header) => {
                header.with_parts(self, count, |parts| visit(Opened::Parts(parts)))
            }
        }
    }
}

/// A column whose strings are decoded as they are asked for.
pub struct StringColumn<'a> {
    count: usize,
    opened: Opened<'a>,
}

/// The last field of a variant is the length of every string.
enum Opened<'a> {
    Integers(&'a [u64], Layout, usize),
    Array(Prefix<'a>, usize),
    Parts(Parts<'a>),
}

impl StringColumn<'_> {
    /// In strings that ascend, the index of `wanted`, or else the count of those below it.
    #[inline]
    pub fn search(&mut self, wanted: &[u8]) -> Result<Result<usize, usize>, Malformed> {
        match &mut self.opened {
            &mut Opened::Integers(values, layout, width) => {
                // Padded with zeros, strings compare as their words do, and then by their lengths.
                let mut word = [0; 8];
                word.iter_mut()
                    .zip(wanted)
                    .for_each(|(to, from)| *to = *from);
                let wanted = (u64::from_be_bytes(word), wanted.len());
                let word_of = |value| u64::from_be_bytes(to_bytes(value, layout, width));
                Ok(values.binary_search_by_key(&wanted, |&value| (word_of(value), width)))
            }
            Opened::Array(bytes, length) => {
                let bytes = bytes.first(self.count * *length)?;
                Ok(search_array(bytes, self.count, *length, wanted))
            }
            Opened::Parts(parts) => parts.search(wanted),
        }
    }

    /// Replaces the contents of `out` with the strings at `indexes`, which the column has. They may
    /// not hold more than `max_total_bytes` together.
    pub fn take(
        self,
        Range { start, end }: Range<usize>,
        max_total_bytes: usize,
        out: &mut Strings,
    ) -> Result<(), Malformed> {
        assert!(end <= self.count, "no string {end} in the column");
        out.clear();
        match self.opened {
            _ if start >= end => {}
            Opened::Integers(values, layout, width) => {
                out.set_integers(&values[start..end], layout, width);
            }
            Opened::Array(mut bytes, length) => {
                out.set_array(&bytes.first(end * length)?[start * length..], end - start);
            }
            Opened::Parts(mut parts) => {
                parts.copy(start, out.first_part())?;
                let later = start + 1..end;
                let shared = later.clone().map(|index| shared_at(parts.shared, index));
                let bytes = parts.bytes.first(sum(&parts.lengths[..end]))?;
                let rests = &bytes[sum(&parts.lengths[..=start])..];
                out.set_parts(shared, &parts.lengths[later], rests, max_total_bytes)?;
            }
        }
        (out.bytes().len() <= max_total_bytes)
            .then_some(())
            .ok_or(TOO_LONG)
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
            Column::read(input, total)?.with_prefix(|bytes| {
                visit(Parts {
                    shared,
                    lengths,
                    bytes,
                })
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
    bytes: Prefix<'a>,
}

#[inline]
fn shared_at(shared: &[u64], index: usize) -> usize {
    shared.get(index).map_or(0, |&shared| shared as usize)
}

impl Parts<'_> {
    /// Builds a string from its end: each string before it supplies what the later ones share.
    fn copy(&mut self, index: usize, out: &mut Vec<u8>) -> Result<(), Malformed> {
        let mut missing = shared_at(self.shared, index) + self.lengths[index] as usize;
        out.resize(missing, 0);
        let lengths = &self.lengths[..=index];
        let mut bytes = self.bytes.first(vector::widest(|| sum(lengths)))?;
        for (earlier, &length) in lengths.iter().enumerate().rev() {
            let (shared, rest);
            (bytes, rest) = bytes.split_at(bytes.len() - length as usize);
            shared = shared_at(self.shared, earlier);
            if shared < missing {
                let part = rest.get(..missing - shared).ok_or(SHARES_TOO_MUCH)?;
                out[shared..missing].copy_from_slice(part);
                missing = shared;
            }
            if missing == 0 {
                return Ok(());
            }
        }
        Err(SHARES_TOO_MUCH)
    }

    /// A string that shares more with the one before than that one did with `wanted` is smaller too,
    /// so only a few are compared.
    fn search(&mut self, wanted: &[u8]) -> Result<Result<usize, usize>, Malformed> {
        let (mut matched, mut end) = (0, 0);
        for (index, &length) in self.lengths.iter().enumerate() {
            end += length as usize;
            let shared = shared_at(self.shared, index);
            if shared <= matched {
                let rest = &self.bytes.first(end)?[end - length as usize..];
                let same = common_prefix(rest, &wanted[shared..]);
                match rest.get(same).cmp(&wanted.get(shared + same)) {
                    Ordering::Less => matched = shared + same,
                    Ordering::Equal => return Ok(Ok(index)),
                    Ordering::Greater => return Ok(Err(index)),
                }
            }
        }
        Ok(Err(self.lengths.len()))
    }
}

fn search_array(bytes: &[u8], count: usize, length: usize, wanted: &[u8]) -> Result<usize, usize> {
    let (mut low, mut high) = (0, count);
    while low < high {
        let middle = (low + high) / 2;
        let string = &bytes[middle * length..][..length];
        let same = common_prefix(string, wanted);
        match string.get(same).cmp(&wanted.get(same)) {
            Ordering::Less => low = middle + 1,
            Ordering::Equal => return Ok(middle),
            Ordering::Greater => high = middle,
        }
    }
    Err(low)
}
