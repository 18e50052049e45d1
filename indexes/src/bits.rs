//! Keys as the tries see them: strings of bits, of which none is a prefix of another.
//!
//! Byte 00 is written 01 01 and byte 01 is written 01 02; the key ends with 00, and reads as zeros
//! from there on. Order is kept. Positions count from 1 at the left.

use crate::layout::common_prefix;
use smallvec::SmallVec;

/// The position of a bit, which is also the depth of the trie's node that tests it.
pub(crate) type Depth = u16;

/// A position beyond those at which any two stored keys differ.
pub(crate) const BEYOND: Depth = Depth::MAX;

/// The bits of a key, padded with zeros to whole words.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct KeyBits(SmallVec<[u8; 96]>);

impl KeyBits {
    #[inline]
    pub(crate) fn new(key: &[u8]) -> Self {
        let mut bytes = SmallVec::new();
        // Without an early exit, this compiles to vector instructions.
        if key.iter().fold(u8::MAX, |least, &byte| least.min(byte)) > 1 {
            bytes.extend_from_slice(key);
        } else {
            for &byte in key {
                if byte <= 1 {
                    bytes.push(1);
                }
                bytes.push(byte + u8::from(byte <= 1));
            }
        }
        Self::padded(bytes)
    }

    /// Takes bits as they are, as the papers' examples give them.
    #[cfg(test)]
    pub(crate) fn from_raw(bits: &[u8]) -> Self {
        Self::padded(bits.into())
    }

    #[inline]
    fn padded(mut bytes: SmallVec<[u8; 96]>) -> Self {
        let length = (bytes.len() + 1).next_multiple_of(8);
        bytes.extend_from_slice(&[0; 8]);
        bytes.truncate(length);
        Self(bytes)
    }

    /// The bytes that hold the bits, with at least one 00 at the end.
    #[inline]
    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    #[inline]
    pub(crate) fn bit(&self, position: Depth) -> bool {
        bit_of(&self.0, position)
    }

    /// The first position at which two keys differ, unless they are equal.
    #[inline]
    pub(crate) fn first_difference(&self, other: &Self) -> Option<Depth> {
        let same = common_prefix(&self.0, &other.0);
        let difference = self.0.get(same)? ^ other.0.get(same)?;
        let position = same * 8 + difference.leading_zeros() as usize + 1;
        Some(position.min(usize::from(BEYOND - 1)) as Depth)
    }

    /// The positions of the 1-bits, ascending, and then [`BEYOND`] for ever.
    #[inline]
    pub(crate) fn ones(&self) -> Ones<'_> {
        Ones {
            words: self.0.as_chunks().0,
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
        fn ones_are_the_set_bits(key in awkward_key()) {
            let bits = KeyBits::new(&key);
            let mut ones = bits.ones();
            for expected in bits.ones_between(0, 1000).chain([BEYOND, BEYOND]) {
                prop_assert_eq!(ones.next(), expected);
            }
        }
    }
}
