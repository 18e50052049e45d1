//! Transforms, which turn the values of a column into *residuals* that are small if it suits them.
//!
//! All arithmetic wraps, so every transform is exact on every column.

use crate::{Decoder, Malformed, vector};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Transform {
    /// Each value, less the base.
    Values = 0,
    /// Each signed difference from the previous value, less the base.
    Differences = 1,
    /// Each signed difference, with 0, -1, 1, -2 ... written as 0, 1, 2, 3 ...
    Zigzag = 2,
}

impl Transform {
    pub fn from_byte(byte: u8) -> Option<Self> {
        let all = [Self::Values, Self::Differences, Self::Zigzag];
        all.get(usize::from(byte)).copied()
    }

    /// Reads a column into `out`, which is not empty. `unpack` reads residuals and adds a base.
    pub fn read(
        self,
        input: &mut Decoder,
        out: &mut [u64],
        unpack: impl FnOnce(&mut Decoder, u64, &mut [u64]) -> Result<(), Malformed>,
    ) -> Result<(), Malformed> {
        out[0] = input.varint()?;
        match self {
            Self::Values => return unpack(input, out[0], out),
            Self::Differences => {
                let base = unzigzag(input.varint()?);
                unpack(input, base, &mut out[1..])?;
            }
            Self::Zigzag => {
                unpack(input, 0, &mut out[1..])?;
                vector::widest(|| out[1..].iter_mut().for_each(|step| *step = unzigzag(*step)));
            }
        }
        let mut sum = 0u64;
        for step in out {
            sum = sum.wrapping_add(*step);
            *step = sum;
        }
        Ok(())
    }
}

#[inline(always)]
pub fn zigzag(signed: u64) -> u64 {
    (signed << 1) ^ ((signed as i64) >> 63) as u64
}

#[inline(always)]
pub fn unzigzag(folded: u64) -> u64 {
    (folded >> 1) ^ (folded & 1).wrapping_neg()
}

/// A transform fitted to a column that is not empty.
#[derive(Clone, Copy)]
pub struct Residuals<'a> {
    pub values: &'a [u64],
    pub transform: Transform,
    pub base: u64,
    /// No residual is larger.
    pub max: u64,
}

impl<'a> Residuals<'a> {
    /// Fits every transform in one pass.
    pub fn fit(values: &'a [u64]) -> [Self; 3] {
        let [min, max, min_step, max_step] = vector::widest(|| extremes(values));
        let new = |transform, base, max| Self {
            values,
            transform,
            base,
            max,
        };
        [
            new(Transform::Values, min, max - min),
            new(
                Transform::Differences,
                min_step,
                max_step.wrapping_sub(min_step),
            ),
            new(Transform::Zigzag, 0, zigzag(min_step).max(zigzag(max_step))),
        ]
    }

    /// The numbers that precede the residuals.
    pub fn header(&self) -> impl Iterator<Item = u64> {
        let (numbers, count) = match self.transform {
            Transform::Values => ([self.base, 0], 1),
            Transform::Differences => ([self.values[0], zigzag(self.base)], 2),
            Transform::Zigzag => ([self.values[0], 0], 1),
        };
        numbers.into_iter().take(count)
    }

    pub fn count(&self) -> usize {
        self.values.len() - usize::from(self.transform != Transform::Values)
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> u64 {
        let step = || self.values[index + 1].wrapping_sub(self.values[index]);
        match self.transform {
            Transform::Values => self.values[index] - self.base,
            Transform::Differences => step().wrapping_sub(self.base),
            Transform::Zigzag => zigzag(step()),
        }
    }

    /// Sets `out` to all the residuals.
    pub fn fill(self, out: &mut [u64]) {
        vector::widest(move || {
            for (index, residual) in out.iter_mut().enumerate() {
                *residual = self.get(index);
            }
        });
    }
}

/// The least and greatest value, and the least and greatest signed difference.
#[inline(always)]
fn extremes(values: &[u64]) -> [u64; 4] {
    // Vectors compare only signed numbers, and flipping the top bit carries the order over.
    const TOP: u64 = 1 << 63;
    let (mut min, mut max) = ((values[0] ^ TOP) as i64, (values[0] ^ TOP) as i64);
    let first_step = values.get(1).map_or(0, |next| next.wrapping_sub(values[0]));
    let (mut min_step, mut max_step) = (first_step as i64, first_step as i64);
    for (&previous, &value) in values.iter().zip(&values[1..]) {
        let (signed, step) = ((value ^ TOP) as i64, value.wrapping_sub(previous) as i64);
        (min, max) = (min.min(signed), max.max(signed));
        (min_step, max_step) = (min_step.min(step), max_step.max(step));
    }
    [
        min as u64 ^ TOP,
        max as u64 ^ TOP,
        min_step as u64,
        max_step as u64,
    ]
}
