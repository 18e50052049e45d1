//! Strings of bits that have a length: the prefixes of blocks, and keys seen the same way.

use crate::bits::{BEYOND, Depth, KeyBits, bit_of};
use crate::interface::MAX_TREE_KEY;
use nought_coding::common_prefix;

/// The length in bits of the longest key.
pub(super) const LONGEST: Depth = 8 * (2 * MAX_TREE_KEY as Depth + 1);

/// The bytes that hold `length` bits.
#[inline]
pub(super) fn bytes_for(length: Depth) -> usize {
    usize::from(length).div_ceil(8)
}

/// The first `length` bits of `bytes`. Any further bits mean nothing.
#[derive(Clone, Copy, Debug)]
pub(super) struct Bits<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) length: Depth,
}

impl<'a> Bits<'a> {
    pub(super) const EMPTY: Self = Self {
        bytes: &[],
        length: 0,
    };

    #[inline]
    pub(super) fn of(key: &'a KeyBits) -> Self {
        let bytes = key.as_bytes();
        let length = (8 * bytes.len()).min(usize::from(BEYOND - 1)) as Depth;
        Self { bytes, length }
    }

    #[inline]
    pub(super) fn bit(self, position: Depth) -> bool {
        bit_of(self.bytes, position)
    }

    /// At most the first `length` bits.
    pub(super) fn first(self, length: Depth) -> Self {
        Self {
            bytes: self.bytes,
            length: self.length.min(length),
        }
    }

    /// All but the last bit. For a block's prefix, this leads to the enclosing block.
    pub(super) fn shortened(self) -> Self {
        self.first(self.length.saturating_sub(1))
    }

    /// The count of bits with which the two begin alike.
    #[inline]
    pub(super) fn shared(self, other: Bits<'_>) -> Depth {
        let same = common_prefix(self.bytes, other.bytes);
        let more = match (self.bytes.get(same), other.bytes.get(same)) {
            (Some(a), Some(b)) => (a ^ b).leading_zeros() as usize,
            _ => 0,
        };
        (8 * same + more).min(self.length.min(other.length).into()) as Depth
    }

    pub(super) fn extends(self, prefix: Bits<'_>) -> bool {
        self.shared(prefix) == prefix.length
    }

    /// The first position at which the two differ, unless one is a prefix of the other.
    pub(super) fn difference(self, other: Bits<'_>) -> Option<Depth> {
        let shared = self.shared(other);
        (shared < self.length.min(other.length)).then_some(shared + 1)
    }

    /// The last 25 to 32 bits, or all of them if there are fewer.
    #[inline]
    pub(super) fn tail(self) -> u32 {
        let end = bytes_for(self.length);
        let bytes = &self.bytes[end.saturating_sub(4)..end];
        let word = bytes
            .iter()
            .fold(0, |word, &byte| word << 8 | u32::from(byte));
        word >> (8 * end - usize::from(self.length))
    }

    pub(super) fn to_prefix(self) -> Prefix {
        let mut bytes = self.bytes[..bytes_for(self.length)].to_vec();
        let spare = 8 * bytes.len() - usize::from(self.length);
        if let Some(last) = bytes.last_mut() {
            *last &= u8::MAX << spare;
        }
        Prefix {
            bytes,
            length: self.length,
        }
    }
}

/// [`Bits`] that own their bytes, and have none to spare.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Prefix {
    bytes: Vec<u8>,
    length: Depth,
}

impl Prefix {
    pub(super) fn bits(&self) -> Bits<'_> {
        Bits {
            bytes: &self.bytes,
            length: self.length,
        }
    }
}
