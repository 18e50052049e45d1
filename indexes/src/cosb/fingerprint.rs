//! Fingerprints of a key's prefixes. They are stored, so this arithmetic is part of the file format.

use smallvec::{SmallVec, smallvec};

const SEED: u64 = 0x243f_6a88_85a3_08d3;
const MULTIPLIER: u128 = 0x9e37_79b9_7f4a_7c15;

#[inline]
fn mix(word: u64) -> u64 {
    let product = u128::from(word) * MULTIPLIER;
    product as u64 ^ (product >> 64) as u64
}

/// The first eight bytes, little-endian, with zeros for those that are missing.
#[inline]
fn first_word(bytes: &[u8]) -> u64 {
    match bytes.first_chunk() {
        Some(chunk) => u64::from_le_bytes(*chunk),
        None => (bytes.iter().rev()).fold(0, |word, &byte| word << 8 | u64::from(byte)),
    }
}

/// The bits of a key from byte `at` on: a one unless the key ends there, and then 31 more.
///
/// Keys that agree before `at` have their peeks in their own order, or equal.
#[inline]
pub(super) fn peek(key: &[u8], at: usize) -> u32 {
    match &key[at..] {
        [] => 0,
        rest => 1 << 31 | (first_word(rest).swap_bytes() >> 33) as u32,
    }
}

/// The state of the hash after each word of one key, as far as it has been needed.
pub(super) struct Prints(SmallVec<[u64; 16]>);

impl Prints {
    #[inline]
    pub(super) fn new() -> Self {
        Self(smallvec![SEED])
    }

    /// The fingerprint of the first `length` bytes of `key`.
    #[inline]
    pub(super) fn of(&mut self, key: &[u8], length: usize) -> u32 {
        let (words, bytes) = (length / 8, length as u64 % 8);
        while self.0.len() <= words {
            let done = self.0.len() - 1;
            self.0
                .push(mix(self.0[done] ^ first_word(&key[8 * done..])));
        }
        let rest = first_word(&key[8 * words..]) & ((1 << (8 * bytes)) - 1);
        (mix(self.0[words] ^ rest ^ bytes << 56) >> 32) as u32
    }

    /// Prepares for another key that begins with the same `length` bytes.
    pub(super) fn keep(&mut self, length: usize) {
        self.0.truncate(length / 8 + 1);
    }
}

/// A key that is being sought.
pub(super) struct Query<'a> {
    pub(super) key: &'a [u8],
    prints: Prints,
    mask: u32,
}

impl<'a> Query<'a> {
    /// Only the bits of a fingerprint that are in `mask` count.
    #[inline]
    pub(super) fn new(key: &'a [u8], mask: u32) -> Self {
        let prints = Prints::new();
        Self { key, prints, mask }
    }

    /// Whether the key seems to begin with the `length` bytes whose fingerprint has these `bits`.
    #[inline]
    pub(super) fn seems_to_begin(&mut self, length: usize, print: u32, bits: u32) -> bool {
        length <= self.key.len()
            && (self.prints.of(self.key, length) ^ print) & bits & self.mask == 0
    }
}
