//! Integer columns: choosing a transform and a coding, writing them and reading them.

use crate::compression::saves_real_space;
use crate::encoder::{put_varint, varint_size};
use crate::scratch::{self, room};
use crate::transform::{Residuals, Transform};
use crate::{Coding, Compression, Decoder, Encoder, Malformed};
use crate::{bits, fibonacci, invariable, vector};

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

    /// Passes a column of `count` integers, and returns the one at `index`, which is below that.
    pub fn integer_at(&mut self, count: usize, index: usize) -> Result<u64, Malformed> {
        assert!(index < count, "no integer {index} in the column");
        match Packed::read(self, count)? {
            Some(packed) => Ok(packed.get(index)),
            None => self.with_integers(count, |values| values[index]),
        }
    }

    /// Passes a column of `count` small integers, such as flags, and sums those before `index` and
    /// those from it on. Sums wrap. `index` is at most `count`.
    pub fn integer_sums(&mut self, count: usize, index: usize) -> Result<[u64; 2], Malformed> {
        if count == 0 {
            return Ok([0; 2]);
        }
        let mut after = self.clone();
        if let Some(packed) = Packed::read(&mut after, count)?
            && let Some([before, all]) = packed
                .sum_bits(index)
                .zip(packed.sum_bits(count))
                .map(<[_; 2]>::from)
        {
            *self = after;
            return Ok([before, all.wrapping_sub(before)]);
        }
        let sum = |values: &[u64]| values.iter().copied().fold(0, u64::wrapping_add);
        self.with_integers(count, |values| {
            [&values[..index], &values[index..]].map(sum)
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
            read(self, values)?;
            Ok(vector::widest(|| visit(values)))
        })
    }
}

/// A column of values at one width, any of which can be read without the others.
struct Packed<'a> {
    base: u64,
    width: u32,
    bytes: &'a [u8],
}

impl<'a> Packed<'a> {
    /// Passes a column that is not empty, if it is of this kind.
    #[inline]
    fn read(input: &mut Decoder<'a>, count: usize) -> Result<Option<Self>, Malformed> {
        let mut after = input.clone();
        let base = match coding_of(after.byte()?) {
            (Some(Coding::Raw), Some(Transform::Values)) => 0,
            (Some(Coding::Invariable), Some(Transform::Values)) => after.varint()?,
            _ => return Ok(None),
        };
        let width @ ..=u64::BITS = after.byte()?.into() else {
            return Ok(None);
        };
        let bytes = after.raw(invariable::size(count, width))?;
        *input = after;
        Ok(Some(Self { base, width, bytes }))
    }

    fn get(&self, index: usize) -> u64 {
        let word = bits::double_word_at(self.bytes, index * self.width as usize) as u64;
        (word & bits::mask(self.width)).wrapping_add(self.base)
    }

    /// The sum of the first `count` values, if each takes one bit at most.
    fn sum_bits(&self, count: usize) -> Option<u64> {
        let end = count * (self.width <= 1).then_some(self.width as usize)?;
        let ones = |start: usize| {
            let word = bits::word_at(self.bytes, start) & bits::mask((end - start).min(64) as u32);
            u64::from(word.count_ones())
        };
        let ones: u64 = (0..end).step_by(64).map(ones).sum();
        Some(self.base.wrapping_mul(count as u64).wrapping_add(ones))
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

fn coding_of(tag: u8) -> (Option<Coding>, Option<Transform>) {
    (Coding::from_byte(tag & 0xf), Transform::from_byte(tag >> 4))
}

/// Reads a column of `out.len()` integers.
fn read(input: &mut Decoder, out: &mut [u64]) -> Result<(), Malformed> {
    if out.is_empty() {
        return Ok(());
    }
    match coding_of(input.byte()?) {
        (Some(Coding::Raw), Some(Transform::Values)) => invariable::read(input, 0, out),
        (Some(Coding::Invariable), Some(transform)) => transform.read(input, out, invariable::read),
        (Some(Coding::Fibonacci), Some(transform)) => transform.read(input, out, fibonacci::read),
        _ => Err(Malformed("an integer column has an unknown coding")),
    }
}
