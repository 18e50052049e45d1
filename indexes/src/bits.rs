//! Keys as the tries see them: strings of bits, of which none is a prefix of another.
//!
//! Byte 00 is written 01 01 and byte 01 is written 01 02; the key ends with 00, and reads as zeros
//! from there on. Order is kept. Positions count from 1 at the left.

use smallvec::SmallVec;
use std::hint::select_unpredictable;

/// The position of a bit, which is also the depth of the trie's node that tests it.
pub(crate) type Depth = u16;

/// A position beyond those at which any two stored keys differ.
pub(crate) const BEYOND: Depth = Depth::MAX;

/// The bits of a key, padded with zeros to whole words.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct KeyBits(SmallVec<[[u8; 8]; 12]>);

/// Whether a word has a byte 00 or 01.
#[inline]
fn needs_escape(word: u64) -> bool {
    const ONES: u64 = u64::MAX / 0xff;
    word.wrapping_sub(2 * ONES) & !word & (0x80 * ONES) != 0
}

impl KeyBits {
    /// Escapes a key. It works a word at a time, since every comparison with a row starts here.
    #[inline]
    pub(crate) fn new(key: &[u8]) -> Self {
        let mut words = SmallVec::new();
        let mut rest = key;
        while let Some((word, more)) = rest.split_first_chunk()
            && !needs_escape(u64::from_le_bytes(*word))
        {
            words.push(*word);
            rest = more;
        }
        // The lowest `used` bits of `pending` are not yet in a word.
        let (mut pending, mut used) = (0u128, 0);
        for &byte in rest {
            let (code, width) =
                select_unpredictable(byte <= 1, (0x101 + u16::from(byte), 16), (byte.into(), 8));
            (pending, used) = (pending << width | u128::from(code), used + width);
            if used >= 64 {
                used -= 64;
                words.push(((pending >> used) as u64).to_be_bytes());
            }
        }
        words.push(((pending << (64 - used)) as u64).to_be_bytes());
        Self(words)
    }

    /// Takes bits as they are, as the papers' examples give them.
    #[cfg(test)]
    pub(crate) fn from_raw(bits: &[u8]) -> Self {
        let mut words = SmallVec::from_elem([0; 8], bits.len() / 8 + 1);
        words.as_flattened_mut()[..bits.len()].copy_from_slice(bits);
        Self(words)
    }

    /// The bytes that hold the bits, with at least one 00 at the end.
    #[inline]
    pub(crate) fn as_bytes(&self) -> &[u8] {
        self.0.as_flattened()
    }

    #[inline]
    pub(crate) fn bit(&self, position: Depth) -> bool {
        bit_of(self.as_bytes(), position)
    }

    /// The first position at which two keys differ, unless they are equal.
    #[inline]
    pub(crate) fn first_difference(&self, other: &Self) -> Option<Depth> {
        let differences = self
            .0
            .iter()
            .zip(&other.0)
            .map(|(a, b)| u64::from_be_bytes(*a) ^ u64::from_be_bytes(*b));
        let (word, difference) = differences
            .enumerate()
            .find(|&(_, difference)| difference != 0)?;
        let position = word * 64 + difference.leading_zeros() as usize + 1;
        Some(position.min(usize::from(BEYOND - 1)) as Depth)
    }

    /// The positions of the 1-bits, ascending, and then [`BEYOND`] for ever.
    #[inline]
    pub(crate) fn ones(&self) -> Ones<'_> {
        Ones {
            words: &self.0,
            word: 0,
            end: 0,
        }
    }

    /// The positions of the 1-bits strictly between two positions.
    pub(crate) fn ones_between(&self, after: Depth, before: Depth) -> impl Iterator<Item = Depth> {
        (after.saturating_add(1)..before).filter(|&position| self.bit(position))
    }
}

/// The bit at `position` of [`KeyBits::as_bytes`].
#[inline]
pub(crate) fn bit_of(bytes: &[u8], position: Depth) -> bool {
    let index = usize::from(position).wrapping_sub(1);
    bytes
        .get(index / 8)
        .is_some_and(|byte| byte << (index % 8) >= 0x80)
}

#[derive(Clone, Copy)]
pub(crate) struct Ones<'a> {
    words: &'a [[u8; 8]],
    /// The bits not yet given out of the word that ends at position `end`, reversed.
    word: u64,
    end: usize,
}

impl Ones<'_> {
    #[inline]
    pub(crate) fn next(&mut self) -> Depth {
        while self.word == 0 {
            let Some((word, rest)) = self.words.split_first() else {
                return BEYOND;
            };
            (self.word, self.words) = (u64::from_be_bytes(*word).reverse_bits(), rest);
            self.end += 64;
        }
        let position = self.end - 63 + self.word.trailing_zeros() as usize;
        self.word &= self.word - 1;
        position.min(BEYOND.into()) as Depth
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn awkward_key() -> impl Strategy<Value = Vec<u8>> {
        prop::collection::vec(prop::sample::select(vec![0, 1, 2, 0x80, 0xff]), 0..20)
    }

    proptest! {
        #[test]
        fn the_first_difference_orders_keys_as_bytes_do(a in awkward_key(), b in awkward_key()) {
            let (bits_a, bits_b) = (KeyBits::new(&a), KeyBits::new(&b));
            let order = match bits_a.first_difference(&bits_b) {
                Some(position) => bits_a.bit(position).cmp(&bits_b.bit(position)),
                None => std::cmp::Ordering::Equal,
            };
            prop_assert_eq!(order, a.cmp(&b));
        }

        #[test]
        fn low_bytes_are_escaped_and_a_zero_ends_the_key(key in awkward_key(), plain in 0..20usize) {
            let key = [vec![b'a'; plain], key].concat();
            let escaped = key.iter().flat_map(|&byte| if byte <= 1 { vec![1, byte + 1] } else { vec![byte] });
            prop_assert_eq!(KeyBits::new(&key), KeyBits::from_raw(&Vec::from_iter(escaped)));
        }

        #[test]
        fn ones_are_the_set_bits(key in awkward_key()) {
            let bits = KeyBits::new(&key);
            let mut ones = bits.ones();
            for expected in bits.ones_between(0, 1000).chain([BEYOND, BEYOND]) {
                prop_assert_eq!(ones.next(), expected);
            }
        }
    }
}
