//! Reading an integer column, or one value of it.

use super::PATCHED;
use crate::invariable::{Packed, wrapping_sum};
use crate::scratch::{self, room};
use crate::transform::{Transform, unzigzag};
use crate::{Coding, Decoder, Malformed, fibonacci, invariable, patched, vector};
use std::ops::Range;

impl Decoder<'_> {
    /// Reads a column of `out.len()` integers.
    pub fn integers(&mut self, out: &mut [u64]) -> Result<(), Malformed> {
        if out.is_empty() {
            return Ok(());
        }
        let tag = self.byte()?;
        let (unpack, transform): (fn(&mut Decoder, u64, &mut [u64]) -> _, _) = match coding_of(tag)
        {
            (Some(Coding::Raw), Some(Transform::Values)) => return invariable::read(self, 0, out),
            (Some(Coding::Invariable), Some(transform)) => (invariable::read, transform),
            (Some(Coding::Fibonacci), Some(transform)) => (fibonacci::read, transform),
            (_, Some(transform)) if tag & 0xf == PATCHED => (patched::read, transform),
            _ => return Err(Malformed("an integer column has an unknown coding")),
        };
        transform.read(self, out, unpack)
    }

    /// Passes a column of `count` integers, and returns the one at `index`, which is below that.
    pub fn integer_at(&mut self, count: usize, index: usize) -> Result<u64, Malformed> {
        assert!(index < count, "no integer {index} in the column");
        let mut after = self.clone();
        let value = match after.fixed_width()? {
            Some(Fixed::Values(column)) => column.sum(&mut after, count, index..index + 1)?,
            Some(Fixed::Differences(first, column)) => {
                first.wrapping_add(column.sum(&mut after, count - 1, 0..index)?)
            }
            None => return self.with_integers(count, |values| values[index]),
        };
        *self = after;
        Ok(value)
    }

    /// Passes a column of `count` small integers, such as flags, and sums those before `index` and
    /// those from it on. Sums wrap. `index` is at most `count`.
    pub fn integer_sums(&mut self, count: usize, index: usize) -> Result<[u64; 2], Malformed> {
        if count == 0 {
            return Ok([0; 2]);
        }
        let mut after = self.clone();
        if let Some(Fixed::Values(column)) = after.fixed_width()? {
            *self = after.clone();
            let before = column.sum(&mut after, count, 0..index)?;
            let all = column.sum(self, count, 0..count)?;
            return Ok([before, all.wrapping_sub(before)]);
        }
        self.with_integers(count, |values| {
            [&values[..index], &values[index..]].map(wrapping_sum)
        })
    }

    /// Lends `visit` a column of `count` integers. Its loops may use the widest vectors.
    #[inline]
    pub fn with_integers<R>(
        &mut self,
        count: usize,
        visit: impl FnOnce(&[u64]) -> R,
    ) -> Result<R, Malformed> {
        scratch::with(&scratch::RESIDUALS, |values| {
            let values = room(values, count);
            self.integers(values)?;
            Ok(vector::widest(|| visit(values)))
        })
    }

    /// Reads the header of a column that is not empty, if its residuals have one width.
    #[inline]
    fn fixed_width(&mut self) -> Result<Option<Fixed>, Malformed> {
        let tag = self.byte()?;
        let is_patched = tag & 0xf == PATCHED;
        let residuals = |base| Residuals { base, is_patched };
        Ok(match coding_of(tag) {
            (Some(Coding::Raw), Some(Transform::Values)) => Some(Fixed::Values(residuals(0))),
            (coding, _) if coding != Some(Coding::Invariable) && !is_patched => None,
            (_, Some(Transform::Values)) => Some(Fixed::Values(residuals(self.varint()?))),
            (_, Some(Transform::Differences)) => {
                let first = self.varint()?;
                Some(Fixed::Differences(
                    first,
                    residuals(unzigzag(self.varint()?)),
                ))
            }
            _ => None,
        })
    }
}

/// The header of a column of which some residuals can be read without the others.
enum Fixed {
    Values(Residuals),
    /// With the first value.
    Differences(u64, Residuals),
}

struct Residuals {
    base: u64,
    is_patched: bool,
}

impl Residuals {
    /// Passes `count` of them, and sums a `range`, with the base. It starts at 0, or is of one.
    #[inline]
    fn sum(
        &self,
        input: &mut Decoder,
        count: usize,
        range: Range<usize>,
    ) -> Result<u64, Malformed> {
        let packed = Packed::read(input, count)?;
        let mut sum = match range.len() {
            1 => self.base.wrapping_add(packed.get(range.start)),
            length => (self.base.wrapping_mul(length as u64)).wrapping_add(packed.sum(length)),
        };
        if self.is_patched {
            patched::each_exception(input, count, |index, exception| {
                sum = sum.wrapping_add(exception * u64::from(range.contains(&index)));
            })?;
        }
        Ok(sum)
    }
}

fn coding_of(tag: u8) -> (Option<Coding>, Option<Transform>) {
    (Coding::from_byte(tag & 0xf), Transform::from_byte(tag >> 4))
}
