//! Reading an image, column by column.

use crate::Malformed;
use crate::error::TRUNCATED;

/// Reads the columns of an image in the order they were written.
///
/// The image is not trusted: any bytes give either columns of the sizes asked for or [`Malformed`].
/// After an error the contents of the output are unspecified.
#[derive(Clone, Debug)]
pub struct Decoder<'a> {
    rest: &'a [u8],
}

impl<'a> Decoder<'a> {
    /// Starts at the first column of `image`.
    pub fn new(image: &'a [u8]) -> Self {
        Self { rest: image }
    }

    /// Reads one varint.
    #[inline(always)]
    pub fn varint(&mut self) -> Result<u64, Malformed> {
        match *self.rest {
            [byte @ ..0x80, ref rest @ ..] => {
                self.rest = rest;
                Ok(byte.into())
            }
            _ => self.long_varint(),
        }
    }

    #[inline]
    fn long_varint(&mut self) -> Result<u64, Malformed> {
        let mut number = 0;
        for shift in (0..u64::BITS).step_by(7) {
            let byte = self.byte()?;
            if shift == 63 && byte > 1 {
                break;
            }
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        Err(Malformed("a number is over 64 bits"))
    }

    /// Reads one varint that is a count or a length, and so may not be above `max`.
    #[inline]
    pub fn length(&mut self, max: usize) -> Result<usize, Malformed> {
        match usize::try_from(self.varint()?) {
            Ok(length) if length <= max => Ok(length),
            _ => Err(Malformed("a length is over its limit")),
        }
    }

    /// Reads `length` bytes that were written as they are.
    #[inline]
    pub fn raw(&mut self, length: usize) -> Result<&'a [u8], Malformed> {
        self.rest.split_off(..length).ok_or(TRUNCATED)
    }

    /// Whether the whole image has been read.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    /// Checks that the whole image has been read.
    pub fn finish(self) -> Result<(), Malformed> {
        match self.rest {
            [] => Ok(()),
            _ => Err(Malformed("bytes follow the last column")),
        }
    }

    pub(super) fn byte(&mut self) -> Result<u8, Malformed> {
        self.rest.split_off_first().copied().ok_or(TRUNCATED)
    }

    /// What has not been read.
    #[inline]
    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }
}
