//! One order-preserving code for every integer and float.
//!
//! A magnitude's *rank* is twice its whole part, plus one if it has a fraction. The rank comes
//! first, so fractions fall between the right integers, and its low bit says whether more follows,
//! so no code is a prefix of another. No float from 2^55 up has a fraction, so such magnitudes go
//! without that bit, which keeps a `u64` in nine bytes.
//!
//! A negative number is its magnitude's code with every bit flipped. Because no code is a prefix
//! of another, that exactly reverses their order.

/// The tag of rank 0. Ranks below `INLINE_RANKS` are added to it.
const ZERO: u8 = 0x80;
const INLINE_RANKS: u8 = 96;
/// Plus n, the tag of an n-byte rank (n < 8) or whole magnitude (8 <= n <= 16).
const SIZED: u8 = ZERO + INLINE_RANKS - 1;
/// The tag of a float of 2^128 or more, infinity and NaN included. Its bits follow.
const HUGE: u8 = SIZED + 17;

const FIRST_UNRANKED: u128 = 1 << 55;
const FIRST_HUGE: f64 = 2.0 * (1u128 << 127) as f64;
/// Spelled out because Rust does not promise the bits of `f64::NAN`.
const NAN_BITS: u64 = 0x7FF8 << 48;

/// A fraction is written in base 128, one digit a byte, above a bit that says "more follow".
const BASE: f64 = 128.0;
/// Enough for the 52 fraction bits of a float above 1.
const MAX_DIGITS: usize = 8;

/// The exact value of any Rust number.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Number {
    /// Every integer of less than 2^128 in magnitude. Zero is not negative.
    Integer { negative: bool, magnitude: u128 },
    /// Every other float.
    Float(f64),
}

impl Number {
    pub(crate) fn integer(negative: bool, magnitude: u128) -> Self {
        Self::Integer {
            negative: negative && magnitude != 0,
            magnitude,
        }
    }

    pub(crate) fn float(value: f64) -> Self {
        if value.abs() < FIRST_HUGE && value.fract() == 0.0 {
            Self::integer(value < 0.0, value.abs() as u128)
        } else {
            Self::Float(value)
        }
    }

    pub(super) fn to_integer<T: TryFrom<u128> + TryFrom<i128>>(self) -> Option<T> {
        let Self::Integer {
            negative,
            magnitude,
        } = self
        else {
            return None;
        };
        if negative {
            T::try_from(0i128.checked_sub_unsigned(magnitude)?).ok()
        } else {
            T::try_from(magnitude).ok()
        }
    }

    /// Gives `None` rather than round.
    pub(super) fn to_f64(self) -> Option<f64> {
        match self {
            Self::Float(value) => Some(value),
            Self::Integer {
                negative,
                magnitude,
            } => {
                let rounded = magnitude as f64;
                let exact = rounded < FIRST_HUGE && rounded as u128 == magnitude;
                exact.then_some(if negative { -rounded } else { rounded })
            }
        }
    }

    /// Gives `None` rather than round.
    pub(super) fn to_f32(self) -> Option<f32> {
        let value = self.to_f64()?;
        (value.is_nan() || f64::from(value as f32) == value).then_some(value as f32)
    }

    pub(crate) fn write(self, out: &mut Vec<u8>) {
        out.extend_from_slice(self.code().as_slice());
    }

    /// Reads a number from the front of `input`, accepting only what `write` gives for it.
    pub(super) fn read(input: &mut &[u8]) -> Option<Self> {
        let negative = *input.first()? < ZERO;
        let number = Reader { input, negative }.number()?;
        *input = input.strip_prefix(number.code().as_slice())?;
        Some(number)
    }

    fn code(self) -> Code {
        let mut code = Code::default();
        let negative = match self {
            Self::Integer {
                negative,
                magnitude,
            } => {
                code.push_integer(magnitude);
                negative
            }
            Self::Float(value) => {
                code.push_float(value.abs());
                value < 0.0
            }
        };
        if negative {
            code.bytes = code.bytes.map(|byte| !byte);
        }
        code
    }
}

/// A number's bytes. The longest are a tag and a `u128`.
#[derive(Default)]
struct Code {
    bytes: [u8; 17],
    len: usize,
}

impl Code {
    fn as_slice(&self) -> &[u8] {
        &self.bytes[..self.len]
    }

    fn push(&mut self, bytes: &[u8]) {
        self.bytes[self.len..][..bytes.len()].copy_from_slice(bytes);
        self.len += bytes.len();
    }

    fn push_integer(&mut self, magnitude: u128) {
        if magnitude < FIRST_UNRANKED {
            self.push_rank(2 * magnitude);
        } else {
            self.push_sized(magnitude, 8);
        }
    }

    fn push_rank(&mut self, rank: u128) {
        if rank < u128::from(INLINE_RANKS) {
            self.push(&[ZERO + rank as u8]);
        } else {
            self.push_sized(rank, 1);
        }
    }

    fn push_sized(&mut self, value: u128, min_len: usize) {
        let len = (16 - value.leading_zeros() as usize / 8).max(min_len);
        self.push(&[SIZED + len as u8]);
        self.push(&value.to_be_bytes()[16 - len..]);
    }

    fn push_float(&mut self, magnitude: f64) {
        if magnitude.is_nan() {
            self.push(&[HUGE]);
            self.push(&NAN_BITS.to_be_bytes());
        } else if magnitude >= FIRST_HUGE {
            self.push(&[HUGE]);
            self.push(&magnitude.to_be_bytes());
        } else if magnitude < 1.0 {
            // In digits, the smallest floats would take over 150 bytes.
            self.push_rank(1);
            self.push(&magnitude.to_be_bytes());
        } else {
            self.push_rank(u128::from(2 * magnitude as u64 + 1));
            self.push_fraction(magnitude.fract());
        }
    }

    /// Every step is exact: it scales by a power of two, or drops leading bits.
    fn push_fraction(&mut self, mut fraction: f64) {
        while fraction != 0.0 {
            let digit = (fraction * BASE) as u8;
            fraction = fraction * BASE - f64::from(digit);
            self.push(&[2 * digit + u8::from(fraction != 0.0)]);
        }
    }
}

/// Finds the only number that the input could be the code of. `Number::read` checks that it is.
struct Reader<'a> {
    input: &'a [u8],
    negative: bool,
}

impl Reader<'_> {
    fn number(&mut self) -> Option<Number> {
        let rank = match self.byte()? {
            tag @ ZERO..=SIZED => u128::from(tag - ZERO),
            tag @ ..HUGE if tag < SIZED + 8 => self.unsigned(tag - SIZED)?,
            tag @ ..HUGE => {
                return Some(Number::integer(self.negative, self.unsigned(tag - SIZED)?));
            }
            HUGE => return self.float_bits(),
            _ => return None,
        };
        if rank % 2 == 0 {
            Some(Number::integer(self.negative, rank / 2))
        } else if rank == 1 {
            self.float_bits()
        } else {
            let magnitude = (rank / 2) as f64 + self.fraction()?;
            Some(self.signed(magnitude))
        }
    }

    fn byte(&mut self) -> Option<u8> {
        let byte = *self.input.split_off_first()?;
        Some(if self.negative { !byte } else { byte })
    }

    fn unsigned(&mut self, len: u8) -> Option<u128> {
        let mut value = 0;
        for _ in 0..len {
            value = (value << 8) | u128::from(self.byte()?);
        }
        Some(value)
    }

    fn float_bits(&mut self) -> Option<Number> {
        let magnitude = f64::from_bits(self.unsigned(8)? as u64);
        Some(self.signed(magnitude))
    }

    fn fraction(&mut self) -> Option<f64> {
        let mut fraction = 0.0;
        let mut weight = 1.0;
        for _ in 0..MAX_DIGITS {
            let byte = self.byte()?;
            weight /= BASE;
            fraction += f64::from(byte / 2) * weight;
            if byte % 2 == 0 {
                return Some(fraction);
            }
        }
        None
    }

    fn signed(&self, magnitude: f64) -> Number {
        Number::float(if self.negative { -magnitude } else { magnitude })
    }
}
