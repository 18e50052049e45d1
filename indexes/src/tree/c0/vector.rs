//! Compares many depths at once: with AVX2 where the processor has it, and portably elsewhere.

#![allow(unsafe_code)]

use crate::bits::Depth;

/// The count of depths that are compared at once, and the most that a leaf's directory holds.
pub(super) const LANES: usize = 32;

/// A depth as a page holds it.
pub(super) type Lane = [u8; 2];

/// Gives a bit for each depth of a block that is at most a bound, the first in the lowest bit.
pub(super) trait AtMost: Fn(&[Lane; LANES], Depth) -> u32 + Copy {}

impl<F: Fn(&[Lane; LANES], Depth) -> u32 + Copy> AtMost for F {}

/// A search that is written once, and compiled for each way of comparing.
pub(super) trait Kernel {
    /// Mark it `#[inline(always)]`, so that it is compiled with the features of its caller.
    fn run(self, at_most: impl AtMost) -> usize;
}

/// The instructions that C0 leaves are searched with: "avx2" or "portable".
pub fn vector_search() -> &'static str {
    #[cfg(target_arch = "x86_64")]
    if avx2::is_available() {
        return "avx2";
    }
    "portable"
}

#[inline]
pub(super) fn run(kernel: impl Kernel) -> usize {
    #[cfg(target_arch = "x86_64")]
    if avx2::is_available() {
        // SAFETY: the processor has the features, as just checked.
        return unsafe { avx2::run(kernel) };
    }
    kernel.run(portable_at_most)
}

#[inline]
pub(super) fn portable_at_most(block: &[Lane; LANES], bound: Depth) -> u32 {
    let bit = |(index, &lane)| u32::from(Depth::from_le_bytes(lane) <= bound) << index;
    block
        .iter()
        .enumerate()
        .map(bit)
        .fold(0, |mask, bit: u32| mask | bit)
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use super::{Depth, Kernel, LANES, Lane};
    use std::arch::x86_64::{
        __m256i, _mm256_cmpeq_epi16, _mm256_loadu_si256, _mm256_min_epu16, _mm256_movemask_epi8,
        _mm256_packs_epi16, _mm256_permute4x64_epi64, _mm256_set1_epi16,
    };

    #[inline]
    pub(super) fn is_available() -> bool {
        !cfg!(feature = "portable")
            && is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
    }

    #[inline]
    #[target_feature(enable = "avx2,bmi1,bmi2")]
    fn at_most(block: &[Lane; LANES], bound: Depth) -> u32 {
        let start = block.as_ptr().cast::<__m256i>();
        // SAFETY: the block is 64 bytes long, and these loads need no alignment.
        let halves = unsafe { [_mm256_loadu_si256(start), _mm256_loadu_si256(start.add(1))] };
        let bound = _mm256_set1_epi16(bound.cast_signed());
        let low = _mm256_cmpeq_epi16(_mm256_min_epu16(halves[0], bound), halves[0]);
        let high = _mm256_cmpeq_epi16(_mm256_min_epu16(halves[1], bound), halves[1]);
        // Packing interleaves the quarters of its inputs, and the permutation undoes that.
        let bytes = _mm256_permute4x64_epi64::<0b11_01_10_00>(_mm256_packs_epi16(low, high));
        _mm256_movemask_epi8(bytes).cast_unsigned()
    }

    #[target_feature(enable = "avx2,bmi1,bmi2")]
    pub(super) fn run(kernel: impl Kernel) -> usize {
        kernel.run(|block: &_, bound| at_most(block, bound))
    }
}
