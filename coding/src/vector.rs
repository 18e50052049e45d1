//! AVX2 or NEON, where the processor has it. All of the layer's `unsafe` is here.
#![allow(unsafe_code)]

/// Runs `work`, compiled for AVX2 as far as it is inlined, if the processor has that.
#[inline]
pub fn widest<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if avx2::is_available() {
        // SAFETY: the processor has AVX2.
        return unsafe { avx2::run(work) };
    }
    work()
}

/// Unpacks a leading part of `out` and returns its length: a multiple of eight, so that the rest
/// begins on a whole byte.
#[cfg_attr(
    not(any(target_arch = "x86_64", target_arch = "aarch64")),
    expect(unused_variables)
)]
pub fn unpack(input: &[u8], width: u32, base: u64, out: &mut [u64]) -> usize {
    #[cfg(target_arch = "x86_64")]
    if width <= super::bits::WORD_BITS && avx2::is_available() {
        // SAFETY: the processor has AVX2.
        return unsafe { avx2::unpack(input, width, base, out) };
    }
    #[cfg(target_arch = "aarch64")]
    if width <= super::bits::WORD_BITS && neon::IS_AVAILABLE {
        // SAFETY: the target has NEON.
        return unsafe { neon::unpack(input, width, base, out) };
    }
    0
}

/// Eight integers take exactly `width` bytes, so every group of eight has the same layout. Each
/// half of a vector loads the 16 bytes that hold two integers; a shuffle brings each integer's
/// eight bytes into its lane, and a shift and a mask leave its bits.
#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    #[inline]
    pub fn is_available() -> bool {
        !cfg!(feature = "portable") && is_x86_feature_detected!("avx2")
    }

    #[target_feature(enable = "avx2")]
    pub fn run<R>(work: impl FnOnce() -> R) -> R {
        work()
    }

    /// Where four integers of a group lie.
    struct Quad {
        pair_offsets: [usize; 2],
        shuffle: __m256i,
        shifts: __m256i,
    }

    impl Quad {
        #[target_feature(enable = "avx2")]
        fn new(first: usize, width: usize) -> Self {
            let [a, b, c, d] = [0, 1, 2, 3].map(|lane| ((first + lane) * width) as i64);
            let bytes_from = |offset: i64| 0x0706_0504_0302_0100 + offset * 0x0101_0101_0101_0101;
            Self {
                pair_offsets: [a as usize / 8, c as usize / 8],
                shuffle: _mm256_setr_epi64x(
                    bytes_from(0),
                    bytes_from(b / 8 - a / 8),
                    bytes_from(0),
                    bytes_from(d / 8 - c / 8),
                ),
                shifts: _mm256_setr_epi64x(a % 8, b % 8, c % 8, d % 8),
            }
        }
    }

    #[target_feature(enable = "avx2")]
    pub fn unpack(input: &[u8], width: u32, base: u64, out: &mut [u64]) -> usize {
        let mask = _mm256_set1_epi64x(crate::bits::mask(width) as i64);
        let base = _mm256_set1_epi64x(base as i64);
        let width = width as usize;
        let quads = [Quad::new(0, width), Quad::new(4, width)];
        let reach = quads[1].pair_offsets[1] + 16;
        let mut done = 0;
        for (index, group) in out.as_chunks_mut::<8>().0.iter_mut().enumerate() {
            let Some(bytes) = input.get(index * width..index * width + reach) else {
                break;
            };
            for (quad, four) in quads.iter().zip(group.as_chunks_mut::<4>().0) {
                let [low, high] = quad.pair_offsets.map(|at| bytes.as_ptr().wrapping_add(at));
                // SAFETY: `bytes` reaches 16 bytes past the last pair's offset, the largest.
                let pairs = unsafe { _mm256_loadu2_m128i(high.cast(), low.cast()) };
                let lanes = _mm256_shuffle_epi8(pairs, quad.shuffle);
                let values = _mm256_and_si256(_mm256_srlv_epi64(lanes, quad.shifts), mask);
                let values = _mm256_add_epi64(values, base);
                // SAFETY: `four` is 32 writable bytes, and the store needs no alignment.
                unsafe { _mm256_storeu_si256(four.as_mut_ptr().cast(), values) };
            }
            done += 8;
        }
        done
    }
}

/// The same method, with one pair of integers to a vector.
#[cfg(target_arch = "aarch64")]
mod neon {
    use std::arch::aarch64::*;

    pub const IS_AVAILABLE: bool = cfg!(all(
        target_feature = "neon",
        target_endian = "little",
        not(feature = "portable")
    ));

    /// Where two integers of a group lie.
    struct Pair {
        offset: usize,
        shuffle: uint8x16_t,
        /// Negative, since NEON shifts by a vector only to the left.
        shifts: int64x2_t,
    }

    impl Pair {
        #[target_feature(enable = "neon")]
        fn new(first: usize, width: usize) -> Self {
            let [a, b] = [first, first + 1].map(|index| (index * width) as i64);
            let bytes = vcreate_u8(0x0706_0504_0302_0100);
            Self {
                offset: a as usize / 8,
                shuffle: vcombine_u8(bytes, vadd_u8(bytes, vdup_n_u8((b / 8 - a / 8) as u8))),
                shifts: vcombine_s64(vdup_n_s64(-(a % 8)), vdup_n_s64(-(b % 8))),
            }
        }
    }

    #[target_feature(enable = "neon")]
    pub fn unpack(input: &[u8], width: u32, base: u64, out: &mut [u64]) -> usize {
        let (mask, base) = (vdupq_n_u64(crate::bits::mask(width)), vdupq_n_u64(base));
        let width = width as usize;
        let pairs = [0, 2, 4, 6].map(|first| Pair::new(first, width));
        let reach = pairs[3].offset + 16;
        let mut done = 0;
        for (index, group) in out.as_chunks_mut::<8>().0.iter_mut().enumerate() {
            let Some(bytes) = input.get(index * width..index * width + reach) else {
                break;
            };
            for (pair, two) in pairs.iter().zip(group.as_chunks_mut::<2>().0) {
                // SAFETY: `bytes` reaches 16 bytes past the last pair's offset, the largest.
                let loaded = unsafe { vld1q_u8(bytes.as_ptr().add(pair.offset)) };
                let lanes = vreinterpretq_u64_u8(vqtbl1q_u8(loaded, pair.shuffle));
                let values = vandq_u64(vshlq_u64(lanes, pair.shifts), mask);
                // SAFETY: `two` is two writable integers.
                unsafe { vst1q_u64(two.as_mut_ptr(), vaddq_u64(values, base)) };
            }
            done += 8;
        }
        done
    }
}
