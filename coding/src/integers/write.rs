//! Choosing a transform and a coding for an integer column, and writing it.

use super::PATCHED;
use crate::compression::saves_real_space;
use crate::encoder::{put_varint, varint_size};
use crate::patched::Window;
use crate::scratch::{self, room};
use crate::transform::Residuals;
use crate::{Coding, Compression, Encoder, bits, fibonacci, invariable};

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

/// How many residuals the size of a Fibonacci column is estimated from.
const SAMPLES: usize = 20;
/// How many more are looked at before it is preferred to a fixed width, or given up narrowly.
const CLOSER_SAMPLES: usize = 120;
/// How many choose the window of a column with exceptions.
const WINDOW_SAMPLES: usize = 24;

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
        write_header(self.residuals, self.coding.to_byte(), out);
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

fn write_header(residuals: Residuals<'_>, coding: u8, out: &mut Vec<u8>) {
    out.push((residuals.transform as u8) << 4 | coding);
    if coding != Coding::Raw.to_byte() {
        residuals
            .header()
            .for_each(|number| put_varint(out, number));
    }
}

/// Appends one of `candidates` with exceptions, unless that takes more than `most_bytes`.
fn write_patched(candidates: [Residuals<'_>; 2], most_bytes: usize, out: &mut Vec<u8>) -> bool {
    let fit = |residuals: Residuals<'_>| {
        let mut values = [0; WINDOW_SAMPLES];
        let indexes = sample(residuals.count(), WINDOW_SAMPLES);
        let values = &mut values[..indexes.len()];
        (values.iter_mut().zip(indexes)).for_each(|(value, index)| *value = residuals.get(index));
        values.sort_unstable();
        let (window, bits) = Window::for_sample(values, residuals.count(), residuals.max);
        (window, bits * WINDOW_SAMPLES / values.len())
    };
    let fits = candidates.map(fit);
    let best = usize::from(fits[1].1 < fits[0].1);
    scratch::with(&scratch::RESIDUALS, |residuals| {
        let residuals = room(residuals, candidates[best].count());
        candidates[best].fill(residuals);
        let (window, size) = fits[best].0.refined(residuals);
        let moved = Residuals {
            base: candidates[best].base.wrapping_add(window.start),
            ..candidates[best]
        };
        let is_small = Plan::new(Coding::Invariable, moved, size).size <= most_bytes;
        if is_small {
            write_header(moved, PATCHED, out);
            window.write(residuals, out);
        }
        is_small
    })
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
    differences: Residuals<'a>,
    best: Plan<'a>,
    /// Where Fibonacci coding is a choice, what to write instead if its sample proves misleading.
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
            differences,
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
        let (start, candidates) = (out.len(), [self.values, self.differences]);
        if let Some(fast) = self.fallback {
            // Fibonacci codes are several times slower to read, so they must save a third.
            let most_bytes = self.best.size * 3 / 2;
            let is_long = self.differences.count() > 0;
            if is_long && write_patched(candidates, most_bytes.min(fast.size), out) {
                return Coding::Invariable;
            } else if fast.size <= most_bytes {
                fast.write(out);
                return fast.coding;
            }
        }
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
