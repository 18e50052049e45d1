//! Integer columns: choosing a transform and a coding, writing them and reading them.

use crate::compression::saves_real_space;
use crate::encoder::{put_varint, varint_size};
use crate::scratch::{self, room};
use crate::transform::{Residuals, Transform};
use crate::{Coding, Compression, Decoder, Encoder, Malformed};
use crate::{bits, fibonacci, invariable};

impl Encoder<'_> {
    /// Writes a column of integers. The decoder must be told their count.
    pub fn integers(&mut self, values: &[u64]) {
        if values.is_empty() {
            return;
        }
        let start = self.out.len();
        let choice = Choice::new(values, self.compression);
        let coding = choice.write(self.out);
        let size = self.out.len() - start;
        self.credit(coding, choice.raw_size().saturating_sub(size));
    }
}

impl Decoder<'_> {
    /// Reads a column of `out.len()` integers.
    pub fn integers(&mut self, out: &mut [u64]) -> Result<(), Malformed> {
        read(self, out)
    }
}

/// How many residuals the size of a Fibonacci column is estimated from.
const SAMPLES: usize = 20;
/// How many more are looked at before it is preferred to a fixed width, or given up narrowly.
const CLOSER_SAMPLES: usize = 120;

/// One way to write a column.
#[derive(Clone, Copy)]
struct Plan<'a> {
    coding: Coding,
    residuals: Residuals<'a>,
    /// In bytes, and an estimate for Fibonacci coding.
    size: usize,
}

impl<'a> Plan<'a> {
    /// The values at the fewest whole bytes that hold the largest.
    fn raw(values: Residuals<'a>) -> Self {
        let width = bits::width_of((values.base + values.max) | 1).next_multiple_of(8);
        Self {
            coding: Coding::Raw,
            residuals: Residuals {
                base: 0,
                max: bits::mask(width),
                ..values
            },
            size: 2 + invariable::size(values.count(), width),
        }
    }

    fn invariable(residuals: Residuals<'a>) -> Self {
        let size = invariable::size(residuals.count(), bits::width_of(residuals.max));
        Self::new(Coding::Invariable, residuals, 1 + size)
    }

    fn fibonacci(residuals: Residuals<'a>, samples: usize) -> Self {
        let indexes = sample(residuals.count(), samples);
        let samples = indexes.len().max(1);
        let lengths = indexes.map(|index| fibonacci::length_bound(residuals.get(index)));
        let size = (lengths.sum::<usize>() * residuals.count()).div_ceil(8 * samples);
        Self::new(Coding::Fibonacci, residuals, size)
    }

    fn new(coding: Coding, residuals: Residuals<'a>, body_size: usize) -> Self {
        let size = 1 + residuals.header().map(varint_size).sum::<usize>() + body_size;
        Self {
            coding,
            residuals,
            size,
        }
    }

    fn or_smaller(self, other: Self) -> Self {
        if other.size < self.size { other } else { self }
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.push((self.residuals.transform as u8) << 4 | self.coding.to_byte());
        if self.coding != Coding::Raw {
            for number in self.residuals.header() {
                put_varint(out, number);
            }
        }
        scratch::with(&scratch::RESIDUALS, |residuals| {
            let residuals = room(residuals, self.residuals.count());
            self.residuals.fill(residuals);
            match self.coding {
                Coding::Fibonacci => fibonacci::pack(residuals, self.residuals.max, out),
                _ => invariable::write(residuals, self.residuals.max, out),
            }
        });
    }
}

/// About `wanted` indexes spread over `count`, and at least one unless that is zero.
fn sample(count: usize, wanted: usize) -> impl ExactSizeIterator<Item = usize> {
    // An odd stride does not keep step with a pattern that repeats at a power of two.
    let stride = count.div_ceil(wanted) | 1;
    (stride / 2..count).step_by(stride)
}

/// The plans for a column that is not empty.
pub struct Choice<'a> {
    values: Residuals<'a>,
    best: Plan<'a>,
    /// What to write instead if the sample behind `best` proves misleading.
    fallback: Option<Plan<'a>>,
}

impl<'a> Choice<'a> {
    pub fn new(values: &'a [u64], compression: Compression) -> Self {
        let [values, differences, zigzag] = Residuals::fit(values);
        let invariable = || Plan::invariable(values).or_smaller(Plan::invariable(differences));
        let fibonacci = || {
            Plan::fibonacci(values, SAMPLES)
                .or_smaller(Plan::fibonacci(differences, SAMPLES))
                .or_smaller(Plan::fibonacci(zigzag, SAMPLES))
        };
        let (best, fallback) = match compression {
            Compression::None => (Plan::raw(values), None),
            Compression::Invariable => (invariable(), None),
            Compression::Fibonacci => (fibonacci(), None),
            Compression::Auto => {
                let fast = Plan::raw(values).or_smaller(invariable());
                // No Fibonacci code is under two bits.
                let hopeful = saves_real_space(values.count() / 4, fast.size);
                let promising = hopeful.then(fibonacci).filter(|slow| slow.size < fast.size);
                match promising.map(|slow| Plan::fibonacci(slow.residuals, CLOSER_SAMPLES)) {
                    Some(slow) if saves_real_space(slow.size, fast.size) => (slow, Some(fast)),
                    _ => (fast, None),
                }
            }
        };
        Self {
            values,
            best,
            fallback,
        }
    }

    pub fn estimated_size(&self) -> usize {
        self.best.size
    }

    pub fn raw_size(&self) -> usize {
        Plan::raw(self.values).size
    }

    /// Appends the column and returns the coding it took.
    pub fn write(&self, out: &mut Vec<u8>) -> Coding {
        let start = out.len();
        self.best.write(out);
        match self.fallback {
            Some(fallback) if fallback.size <= out.len() - start => {
                out.truncate(start);
                fallback.write(out);
                fallback.coding
            }
            _ => self.best.coding,
        }
    }
}

/// Reads a column of `out.len()` integers.
fn read(input: &mut Decoder, out: &mut [u64]) -> Result<(), Malformed> {
    if out.is_empty() {
        return Ok(());
    }
    let tag = input.byte()?;
    match (Coding::from_byte(tag & 0xf), Transform::from_byte(tag >> 4)) {
        (Some(Coding::Raw), Some(Transform::Values)) => invariable::read(input, 0, out),
        (Some(Coding::Invariable), Some(transform)) => transform.read(input, out, invariable::read),
        (Some(Coding::Fibonacci), Some(transform)) => transform.read(input, out, fibonacci::read),
        _ => Err(Malformed("an integer column has an unknown coding")),
    }
}
