//! Invariable coding with *exceptions*: a width that suits most integers, and a list of the others.
//!
//! Fibonacci coding wins where a few integers are far larger than the rest, but each of its codes
//! must be decoded before the next can be found. This is about as small there, and unpacks in vectors.

use crate::encoder::{put_varint, varint_size};
use crate::invariable::{self, Packed};
use crate::transform::{unzigzag, zigzag};
use crate::{Decoder, Malformed, bits, vector};

/// So many exceptions are unpacked at a time.
const GROUP: usize = 64;

/// The residuals that need no exception: from `start`, as many as fit in `width` bits.
#[derive(Clone, Copy)]
pub struct Window {
    pub start: u64,
    width: u32,
}

impl Window {
    /// The window that suits a sorted `sample`, and the bits that it would take for the sample.
    /// The column has `count` residuals, and none above `max`.
    pub fn for_sample(sample: &[u64], count: usize, max: u64) -> (Self, usize) {
        let exception_bits = (bits::width_of(count as u64) + bits::width_of(max) + 1) as usize;
        let spread = sample[sample.len() - 1] - sample[0];
        let with_width = |width| {
            let (mut low, mut best) = (0, 0..=0);
            for (high, &residual) in sample.iter().enumerate() {
                low += usize::from(residual - sample[low] > bits::mask(width));
                if high - low > best.end() - best.start() {
                    best = low..=high;
                }
            }
            let (least, most) = (sample[*best.start()], sample[*best.end()]);
            let start = least.saturating_sub((bits::mask(width) - (most - least)) / 2);
            let exceptions = sample.len() - best.count();
            let size = sample.len() * width as usize + exceptions * exception_bits;
            (Self { start, width }, size)
        };
        let windows = (0..=bits::width_of(spread).min(63)).map(with_width);
        windows.min_by_key(|&(_, size)| size).expect("width 0")
    }

    /// A sample misses what is rare, so twice the window may be better. Returns the better of the
    /// two for all the `residuals`, and the bytes that it takes.
    pub fn refined(self, residuals: &[u64]) -> (Self, usize) {
        let wider = Self {
            start: self.start.saturating_sub((1 << self.width) / 2),
            width: self.width + 1,
        };
        let [narrow, wide] = [self, wider].map(|window| (window, window.size(residuals)));
        if wide.1 <= narrow.1 { wide } else { narrow }
    }

    fn size(self, residuals: &[u64]) -> usize {
        let (mut exceptions, mut all_bits, mask) = (0, 0, bits::mask(self.width));
        vector::widest(|| {
            for &residual in residuals {
                let offset = residual.wrapping_sub(self.start);
                exceptions += usize::from(offset & !mask != 0);
                all_bits |= zigzag(offset);
            }
        });
        let index_width = bits::width_of(residuals.len() as u64);
        3 + varint_size(exceptions as u64)
            + invariable::size(residuals.len(), self.width)
            + invariable::size(exceptions, index_width)
            + invariable::size(exceptions, bits::width_of(all_bits))
    }

    /// Appends `residuals` less the window's start, and spoils them.
    pub fn write(self, residuals: &mut [u64], out: &mut Vec<u8>) {
        let (mut indexes, mut exceptions, mask) = (Vec::new(), Vec::new(), bits::mask(self.width));
        for (index, residual) in residuals.iter_mut().enumerate() {
            *residual = residual.wrapping_sub(self.start);
            if *residual > mask {
                indexes.push(index as u64);
                exceptions.push(zigzag(std::mem::take(residual)));
            }
        }
        invariable::write(residuals, mask, out);
        put_varint(out, indexes.len() as u64);
        for list in [indexes, exceptions] {
            invariable::write(&list, list.iter().copied().max().unwrap_or(0), out);
        }
    }
}

/// Passes the exceptions among `count` integers, and shows `visit` the index and the value of each.
#[inline]
pub fn each_exception(
    input: &mut Decoder,
    count: usize,
    mut visit: impl FnMut(usize, u64),
) -> Result<(), Malformed> {
    let total = input.length(count)?;
    let (indexes, exceptions) = (Packed::read(input, total)?, Packed::read(input, total)?);
    let (mut index_group, mut exception_group) = ([0; GROUP], [0; GROUP]);
    let mut least = 0;
    for first in (0..total).step_by(GROUP) {
        let size = GROUP.min(total - first);
        indexes.unpack_from(first, &mut index_group[..size]);
        exceptions.unpack_from(first, &mut exception_group[..size]);
        for (&index, &exception) in index_group[..size].iter().zip(&exception_group) {
            if !(least..count as u64).contains(&index) {
                return Err(Malformed("an exception is out of place"));
            }
            least = index + 1;
            visit(index as usize, unzigzag(exception));
        }
    }
    Ok(())
}

/// Reads `out.len()` integers, adding `base` to each.
pub fn read(input: &mut Decoder, base: u64, out: &mut [u64]) -> Result<(), Malformed> {
    invariable::read(input, base, out)?;
    each_exception(input, out.len(), |index, exception| {
        out[index] = out[index].wrapping_add(exception);
    })
}
