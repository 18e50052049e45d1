//! Integer columns: choosing a coding, writing it and reading it.
//!
//! A *transform* turns the values into *residuals*, which are small if it suits them, and a coding
//! packs those. All arithmetic wraps, so every transform is exact on every column.

use super::encoder::{number_size, put_number};
use super::{Coding, Compression, Decoder, Malformed};
use super::{bits, fibonacci, invariable, saves_real_space};

/// How many residuals the size of a Fibonacci column is estimated from.
const SAMPLES: usize = 24;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Transform {
    /// Each value, less the base.
    Values = 0,
    /// Each signed difference from the previous value, less the base.
    Differences = 1,
    /// Each signed difference, with 0, -1, 1, -2 ... written as 0, 1, 2, 3 ...
    Zigzag = 2,
}

fn zigzag(signed: u64) -> u64 {
    (signed << 1) ^ ((signed as i64) >> 63) as u64
}

fn unzigzag(folded: u64) -> u64 {
    (folded >> 1) ^ (folded & 1).wrapping_neg()
}

/// A transform fitted to a column.
#[derive(Clone, Copy)]
struct Residuals {
    transform: Transform,
    base: u64,
    max: u64,
}

impl Residuals {
    /// Fits every transform in one pass. `values` is not empty.
    fn fit(values: &[u64]) -> [Self; 3] {
        let (mut min, mut max, mut previous) = (values[0], values[0], values[0]);
        let first_step = values.get(1).map_or(0, |next| next.wrapping_sub(previous));
        let (mut min_step, mut max_step) = (first_step as i64, first_step as i64);
        for &value in &values[1..] {
            let step = value.wrapping_sub(previous) as i64;
            (min, max) = (min.min(value), max.max(value));
            (min_step, max_step) = (min_step.min(step), max_step.max(step));
            previous = value;
        }
        let (min_step, max_step) = (min_step as u64, max_step as u64);
        let new = |transform, base, max| Self {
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

    fn count(&self, values: &[u64]) -> usize {
        values.len() - usize::from(self.transform != Transform::Values)
    }

    #[inline]
    fn get(&self, values: &[u64], index: usize) -> u64 {
        let step = || values[index + 1].wrapping_sub(values[index]);
        match self.transform {
            Transform::Values => values[index] - self.base,
            Transform::Differences => step().wrapping_sub(self.base),
            Transform::Zigzag => zigzag(step()),
        }
    }

    /// The numbers that precede the residuals.
    fn header(&self, values: &[u64]) -> impl Iterator<Item = u64> {
        let numbers = match self.transform {
            Transform::Values => [Some(self.base), None],
            Transform::Differences => [Some(values[0]), Some(zigzag(self.base))],
            Transform::Zigzag => [Some(values[0]), None],
        };
        numbers.into_iter().flatten()
    }

    fn estimate_fibonacci(&self, values: &[u64]) -> usize {
        let count = self.count(values);
        // An odd stride does not keep step with a pattern that repeats at a power of two.
        let stride = (count / SAMPLES) | 1;
        let (mut bits, mut samples) = (0, 0);
        for index in (stride / 2..count).step_by(stride) {
            bits += fibonacci::length_bound(self.get(values, index));
            samples += 1;
        }
        (bits * count).div_ceil(8 * samples.max(1))
    }
}

/// One way to write a column.
#[derive(Clone, Copy)]
pub struct Plan {
    coding: Coding,
    residuals: Residuals,
    /// In bytes, and an estimate for Fibonacci coding.
    pub size: usize,
}

impl Plan {
    fn raw(count: usize, max: u64) -> Self {
        let width = bits::width_of(max).next_multiple_of(8).max(8);
        Self {
            coding: Coding::Raw,
            residuals: Residuals {
                transform: Transform::Values,
                base: 0,
                max: bits::mask(width),
            },
            size: 2 + invariable::size(count, width),
        }
    }

    fn new(coding: Coding, residuals: Residuals, values: &[u64]) -> Self {
        let header: usize = residuals.header(values).map(number_size).sum();
        let body = match coding {
            Coding::Fibonacci => residuals.estimate_fibonacci(values),
            _ => 1 + invariable::size(residuals.count(values), bits::width_of(residuals.max)),
        };
        let size = 1 + header + body;
        Self {
            coding,
            residuals,
            size,
        }
    }

    fn or_smaller(self, other: Self) -> Self {
        if other.size < self.size { other } else { self }
    }

    fn write(&self, values: &[u64], out: &mut Vec<u8>) {
        let Residuals {
            transform, base, ..
        } = self.residuals;
        out.push((transform as u8) << 4 | self.coding.to_byte());
        if self.coding != Coding::Raw {
            for number in self.residuals.header(values) {
                put_number(out, number);
            }
        }
        let pairs = values.iter().zip(&values[1..]);
        let steps = pairs.map(|(previous, value)| value.wrapping_sub(*previous));
        match transform {
            Transform::Values => self.pack(values.iter().map(|value| value - base), out),
            Transform::Differences => self.pack(steps.map(|step| step.wrapping_sub(base)), out),
            Transform::Zigzag => self.pack(steps.map(zigzag), out),
        }
    }

    fn pack(&self, residuals: impl ExactSizeIterator<Item = u64>, out: &mut Vec<u8>) {
        if self.coding == Coding::Fibonacci {
            fibonacci::pack(residuals, self.residuals.max, out);
        } else {
            let width = bits::width_of(self.residuals.max);
            out.push(width as u8);
            invariable::pack(residuals, width, out);
        }
    }
}

/// The plans for a column that is not empty.
pub struct Choice {
    pub best: Plan,
    /// What to write instead if the sample behind `best` proves misleading.
    fallback: Option<Plan>,
    pub raw_size: usize,
}

impl Choice {
    pub fn new(values: &[u64], compression: Compression) -> Self {
        let [plain, differences, zigzag] = Residuals::fit(values);
        let raw = Plan::raw(values.len(), plain.base + plain.max);
        let best_of = |coding| {
            Plan::new(coding, plain, values).or_smaller(Plan::new(coding, differences, values))
        };
        let fibonacci =
            || best_of(Coding::Fibonacci).or_smaller(Plan::new(Coding::Fibonacci, zigzag, values));
        let (best, fallback) = match compression {
            Compression::None => (raw, None),
            Compression::Invariable => (best_of(Coding::Invariable), None),
            Compression::Fibonacci => (fibonacci(), None),
            Compression::Auto => {
                let fast = raw.or_smaller(best_of(Coding::Invariable));
                // No Fibonacci code is under two bits.
                let hopeful = saves_real_space(values.len() / 4, fast.size);
                match hopeful.then(fibonacci) {
                    Some(slow) if saves_real_space(slow.size, fast.size) => (slow, Some(fast)),
                    _ => (fast, None),
                }
            }
        };
        Self {
            best,
            fallback,
            raw_size: raw.size,
        }
    }

    /// Appends the column and returns the coding it took.
    pub fn write(&self, values: &[u64], out: &mut Vec<u8>) -> Coding {
        let start = out.len();
        self.best.write(values, out);
        match self.fallback {
            Some(fallback) if fallback.size <= out.len() - start => {
                out.truncate(start);
                fallback.write(values, out);
                fallback.coding
            }
            _ => self.best.coding,
        }
    }
}

/// Reads a column of `out.len()` integers.
pub fn read(input: &mut Decoder, out: &mut [u64]) -> Result<(), Malformed> {
    const UNKNOWN: Malformed = Malformed("an integer column has an unknown coding");
    if out.is_empty() {
        return Ok(());
    }
    let tag = input.byte()?;
    let coding = Coding::from_byte(tag & 0xf).ok_or(UNKNOWN)?;
    match (coding, tag >> 4) {
        (Coding::Raw, 0) => unpack(input, coding, 0, out),
        (Coding::Raw | Coding::FrontCoding | Coding::Lz4, _) => Err(UNKNOWN),
        (_, transform) if transform == Transform::Values as u8 => {
            let base = input.number()?;
            unpack(input, coding, base, out)
        }
        (_, transform) if transform == Transform::Differences as u8 => {
            out[0] = input.number()?;
            let base = unzigzag(input.number()?);
            unpack(input, coding, base, &mut out[1..])?;
            accumulate(out, |step| step);
            Ok(())
        }
        (Coding::Fibonacci, transform) if transform == Transform::Zigzag as u8 => {
            out[0] = input.number()?;
            unpack(input, coding, 0, &mut out[1..])?;
            accumulate(out, unzigzag);
            Ok(())
        }
        _ => Err(UNKNOWN),
    }
}

fn unpack(
    input: &mut Decoder,
    coding: Coding,
    base: u64,
    out: &mut [u64],
) -> Result<(), Malformed> {
    let size = if coding == Coding::Fibonacci {
        fibonacci::unpack(input.rest(), base, out)?
    } else {
        let width = input.byte()?.into();
        invariable::unpack(input.rest(), width, base, out)?
    };
    input.raw(size).map(drop)
}

/// Turns a first value and the residuals after it into values.
fn accumulate(values: &mut [u64], step_of: impl Fn(u64) -> u64) {
    let mut sum = values[0];
    for value in &mut values[1..] {
        sum = sum.wrapping_add(step_of(*value));
        *value = sum;
    }
}
