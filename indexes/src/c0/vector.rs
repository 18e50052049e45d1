//! Runs the searches with AVX2 where the processor has it, and portably elsewhere.

#![allow(unsafe_code)]

use super::list::{LANES, Lane, List};
use super::search;
use crate::bits::{Depth, KeyBits};
use std::ops::Range;

/// The instructions that C0 leaves are searched with: "avx2" or "portable".
pub fn vector_search() -> &'static str {
    #[cfg(target_arch = "x86_64")]
    if avx2::is_available() {
        return "avx2";
    }
    "portable"
}

#[inline]
pub(super) fn find(list: List<'_>, key: &KeyBits) -> usize {
    #[cfg(target_arch = "x86_64")]
    if avx2::is_available() {
        // SAFETY: the processor has the features, as just checked.
        return unsafe { avx2::find(list, key) };
    }
    search::find(list, key, portable_at_most)
}

pub(super) fn shallowest(lanes: &[Lane], positions: Range<usize>) -> usize {
    #[cfg(target_arch = "x86_64")]
    if avx2::is_available() {
        // SAFETY: the processor has the features, as just checked.
        return unsafe { avx2::shallowest(lanes, positions) };
    }
    search::shallowest(lanes, positions, portable_at_most)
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
    use super::{Depth, KeyBits, LANES, Lane, List, Range, search};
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
    pub(super) fn find(list: List<'_>, key: &KeyBits) -> usize {
        search::find(list, key, |block: &_, bound| at_most(block, bound))
    }

    #[target_feature(enable = "avx2,bmi1,bmi2")]
    pub(super) fn shallowest(lanes: &[Lane], positions: Range<usize>) -> usize {
        search::shallowest(lanes, positions, |block: &_, bound| at_most(block, bound))
    }
}
