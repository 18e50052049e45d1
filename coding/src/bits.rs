//! Bit streams. The first bit of a stream is the lowest bit of its first byte.

/// The most bits that fit in a word beside the seven that a stream may be short of a whole byte.
pub const WORD_BITS: u32 = 56;

/// The bits needed to write `value`.
pub fn width_of(value: u64) -> u32 {
    u64::BITS - value.leading_zeros()
}

/// The largest value of `width` bits.
pub fn mask(width: u32) -> u64 {
    u64::MAX.checked_shr(u64::BITS - width).unwrap_or(0)
}

/// The stream from `bit` to the end of the eighth byte, with zeros past the end of `bytes`.
#[inline]
pub fn word_at(bytes: &[u8], bit: usize) -> u64 {
    let word = match bytes
        .get(bit / 8..bit / 8 + 8)
        .and_then(<[u8]>::first_chunk)
    {
        Some(word) => u64::from_le_bytes(*word),
        None => last_word(bytes, bit / 8),
    };
    word >> (bit % 8)
}

#[cold]
fn last_word(bytes: &[u8], start: usize) -> u64 {
    let rest = bytes.get(start..).unwrap_or_default();
    let push = |word, &byte| word << 8 | u64::from(byte);
    rest.iter().rev().fold(0, push)
}

/// Twice [`WORD_BITS`] of the stream from `bit`, or more.
#[inline]
pub fn double_word_at(bytes: &[u8], bit: usize) -> u128 {
    let high = word_at(bytes, bit + WORD_BITS as usize);
    u128::from(word_at(bytes, bit)) | u128::from(high) << WORD_BITS
}

/// Appends the stream that `write` puts, of `max_bits` at most, padded to a whole byte with zeros.
#[inline(always)]
pub fn append(out: &mut Vec<u8>, max_bits: usize, write: impl FnOnce(&mut BitWriter)) {
    let start = out.len();
    out.resize(start + max_bits / 8 + 8, 0);
    let mut writer = BitWriter {
        out,
        position: start,
        pending: 0,
        pending_bits: 0,
    };
    write(&mut writer);
    let end = writer.position + usize::from(writer.pending_bits > 0);
    out.truncate(end);
}

/// Stores a whole word at every step, which costs less than asking whether one is full.
pub struct BitWriter<'a> {
    out: &'a mut [u8],
    position: usize,
    pending: u64,
    pending_bits: u32,
}

impl BitWriter<'_> {
    /// Puts `bits`, which fit in `width`, itself at most [`WORD_BITS`].
    #[inline]
    pub fn put(&mut self, bits: u64, width: u32) {
        let word = self.pending | bits << self.pending_bits;
        let filled = self.pending_bits + width;
        self.out[self.position..self.position + 8].copy_from_slice(&word.to_le_bytes());
        self.position += filled as usize / 8;
        self.pending = word >> (filled & !7);
        self.pending_bits = filled % 8;
    }

    /// Puts `bits`, which fit in `width`, itself at most twice [`WORD_BITS`].
    #[inline]
    pub fn put_wide(&mut self, bits: u128, width: u32) {
        self.put(bits as u64 & mask(WORD_BITS), width.min(WORD_BITS));
        if width > WORD_BITS {
            self.put((bits >> WORD_BITS) as u64, width - WORD_BITS);
        }
    }
}
