//! Strings of bits in a page, a bit for each node. The first is the lowest bit of the first word,
//! and those after the last are zero.

pub(super) type Word = [u8; 8];

/// A word with its lowest `count` bits set.
#[inline]
pub(super) fn low_bits(count: usize) -> u64 {
    !u64::MAX.unbounded_shl(count as u32)
}

#[derive(Clone, Copy)]
pub(super) struct Plane<'a>(pub(super) &'a [Word]);

impl Plane<'_> {
    #[inline]
    pub(super) fn word(self, index: usize) -> u64 {
        let word = self.0.get(index);
        word.map_or(0, |&word| u64::from_le_bytes(word))
    }

    #[inline]
    pub(super) fn bit(self, at: usize) -> bool {
        self.word(at / 64) >> (at % 64) & 1 == 1
    }

    /// The 64 bits from `at` on.
    #[inline]
    pub(super) fn window(self, at: usize) -> u64 {
        self.word(at / 64) >> (at % 64) | self.word(at / 64 + 1) << 1 << (63 - at % 64)
    }

    /// The count of set bits.
    pub(super) fn count(self) -> usize {
        let words = (0..self.0.len()).map(|index| self.word(index));
        words.map(|word| word.count_ones() as usize).sum()
    }
}

pub(super) fn set(plane: &mut [Word], at: usize, bit: bool) {
    let byte = &mut plane.as_flattened_mut()[at / 8];
    *byte = *byte & !(1 << (at % 8)) | u8::from(bit) << (at % 8);
}

/// Runs `shift` on the words from bit `at` on, and then puts back the bits before `at`.
fn shift_from(plane: &mut [Word], at: usize, shift: impl FnOnce(&mut [Word])) {
    let mask = low_bits(at % 64);
    let kept = Plane(plane).word(at / 64) & mask;
    shift(&mut plane[at / 64..]);
    plane[at / 64] = (Plane(plane).word(at / 64) & !mask | kept).to_le_bytes();
}

/// Makes room for `count` bits at `at`, which the caller must then set. The plane is long enough.
pub(super) fn open(plane: &mut [Word], at: usize, count: usize) {
    shift_from(plane, at, |words| {
        let (whole, part) = (count / 64, count % 64);
        if whole > 0 {
            words.copy_within(..words.len() - whole, whole);
        }
        let mut carry = 0;
        for word in &mut words[whole..] {
            let bits = u64::from_le_bytes(*word);
            *word = (bits << part | carry).to_le_bytes();
            carry = bits >> 1 >> (63 - part);
        }
    });
}

/// Removes `count` bits at `at`.
pub(super) fn close(plane: &mut [Word], at: usize, count: usize) {
    shift_from(plane, at, |words| {
        let (length, part) = (words.len() - count / 64, count % 64);
        words.copy_within(count / 64.., 0);
        words[length..].fill([0; 8]);
        let mut carry = 0;
        for word in words[..length].iter_mut().rev() {
            let bits = u64::from_le_bytes(*word);
            *word = (bits >> part | carry).to_le_bytes();
            carry = bits << 1 << (63 - part);
        }
    });
}
