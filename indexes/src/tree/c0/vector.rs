//! Compares many depths at once: with AVX2 or NEON where the processor has it, and portably elsewhere.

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

/// The instructions that C0 leaves are searched with: "avx2", "neon" or "portable".
pub fn vector_search() -> &'static str {
    #[cfg(target_arch = "x86_64")]
    if avx2::is_available() {
        return "avx2";
    }
    #[cfg(target_arch = "aarch64")]
    if neon::IS_AVAILABLE {
        return "neon";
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
    #[cfg(target_arch = "aarch64")]
    if neon::IS_AVAILABLE {
        // SAFETY: the target has NEON.
        return unsafe { neon::run(kernel) };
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

#[cfg(target_arch = "aarch64")]
mod neon {
    use super::{Depth, Kernel, LANES, Lane};
    use std::arch::aarch64::{
        uint8x16_t, vandq_u8, vcleq_u16, vdupq_n_u16, vdupq_n_u64, vgetq_lane_u32, vld1q_u8_x4,
        vpaddq_u8, vreinterpretq_u8_u16, vreinterpretq_u8_u64, vreinterpretq_u16_u8,
        vreinterpretq_u32_u8, vuzp1q_u8,
    };

    pub(super) const IS_AVAILABLE: bool = cfg!(all(
        target_feature = "neon",
        target_endian = "little",
        not(feature = "portable")
    ));

    #[inline]
    #[target_feature(enable = "neon")]
    fn at_most(block: &[Lane; LANES], bound: Depth) -> u32 {
        // SAFETY: the block is 64 bytes long, and a load of bytes needs no alignment.
        let quarters = unsafe { vld1q_u8_x4(block.as_ptr().cast()) };
        let bound = vdupq_n_u16(bound);
        let compare =
            |lanes: uint8x16_t| vreinterpretq_u8_u16(vcleq_u16(vreinterpretq_u16_u8(lanes), bound));
        let low = vuzp1q_u8(compare(quarters.0), compare(quarters.1));
        let high = vuzp1q_u8(compare(quarters.2), compare(quarters.3));
        // No instruction gathers a bit from each byte. So each keeps the bit for its place among
        // eight, and three rounds of adding neighbours bring each eight together.
        let places = vreinterpretq_u8_u64(vdupq_n_u64(0x8040_2010_0804_0201));
        let twos = vpaddq_u8(vandq_u8(low, places), vandq_u8(high, places));
        let fours = vpaddq_u8(twos, twos);
        vgetq_lane_u32::<0>(vreinterpretq_u32_u8(vpaddq_u8(fours, fours)))
    }

    #[inline]
    #[target_feature(enable = "neon")]
    pub(super) fn run(kernel: impl Kernel) -> usize {
        kernel.run(|block: &_, bound| at_most(block, bound))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{Rng, SeedableRng, rngs::SmallRng};

    struct Compare<'a>(&'a [Lane; LANES], Depth);

    impl Kernel for Compare<'_> {
        fn run(self, at_most: impl AtMost) -> usize {
            at_most(self.0, self.1) as usize
        }
    }

    #[test]
    fn vector_and_portable_comparisons_agree_at_every_alignment() {
        let mut random = SmallRng::seed_from_u64(0);
        let edges = [0, 1, 0xff, 0x100, 0x7fff, 0x8000, 0xfffe, 0xffff];
        let mut depth = || match random.random_range(..2 * edges.len()) {
            index if index < edges.len() => edges[index],
            _ => random.random::<Depth>(),
        };
        for start in (0..16).cycle().take(4000) {
            let mut bytes = vec![0; start];
            bytes.extend((0..LANES).flat_map(|_| depth().to_le_bytes()));
            let (block, bound) = (bytes[start..].as_chunks().0.try_into().unwrap(), depth());
            assert_eq!(
                run(Compare(block, bound)),
                portable_at_most(block, bound) as usize
            );
        }
    }

    #[test]
    #[cfg(all(target_arch = "aarch64", not(feature = "portable")))]
    fn arm_searches_with_neon() {
        assert_eq!(vector_search(), "neon");
    }
}
