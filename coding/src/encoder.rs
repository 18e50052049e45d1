//! Writing an image, column by column.

use crate::{Coding, Compression, bits};

/// Appends columns to an image. A [`Decoder`](super::Decoder) reads them in the same order.
#[derive(Debug)]
pub struct Encoder<'a> {
    pub(super) out: &'a mut Vec<u8>,
    pub(super) compression: Compression,
    pub(super) tries_lz4: bool,
    /// The bytes that each coding has saved.
    pub(super) saved: [usize; Coding::ALL.len()],
}

impl<'a> Encoder<'a> {
    /// Starts an image after whatever `out` holds.
    pub fn new(out: &'a mut Vec<u8>, compression: Compression) -> Self {
        Self {
            out,
            compression,
            tries_lz4: compression != Compression::None,
            saved: Default::default(),
        }
    }

    /// As [`Encoder::new`], for bytes that are known not to compress.
    pub fn without_lz4(out: &'a mut Vec<u8>, compression: Compression) -> Self {
        Self {
            tries_lz4: false,
            ..Self::new(out, compression)
        }
    }

    /// The length of the buffer that the image is appended to.
    pub fn position(&self) -> usize {
        self.out.len()
    }

    /// The bytes that `coding` has saved so far.
    pub fn saved_by(&self, coding: Coding) -> usize {
        self.saved[coding as usize]
    }

    /// Writes one number as a varint, in one to ten bytes.
    pub fn varint(&mut self, number: u64) {
        put_varint(self.out, number);
    }

    /// Writes bytes as they are. The decoder must be told their length.
    pub fn raw(&mut self, bytes: &[u8]) {
        self.out.extend_from_slice(bytes);
    }

    /// Ends the image and returns the coding to count it under: the forced one if there is one,
    /// and otherwise the one that saved the most bytes.
    pub fn finish(self) -> Coding {
        match self.compression {
            Compression::None => Coding::Raw,
            Compression::Fibonacci => Coding::Fibonacci,
            Compression::Invariable => Coding::Invariable,
            Compression::Auto => {
                // The last of equals wins, so this is `Raw` when nothing was saved.
                let codings = Coding::ALL.into_iter().rev();
                let best = codings.max_by_key(|&coding| self.saved[coding as usize]);
                best.unwrap_or(Coding::Raw)
            }
        }
    }

    pub(super) fn credit(&mut self, coding: Coding, saved_bytes: usize) {
        self.saved[coding as usize] += saved_bytes;
    }
}

/// Appends a number as [`Decoder::varint`](super::Decoder::varint) reads it.
#[inline]
pub fn put_varint(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

pub fn varint_size(number: u64) -> usize {
    bits::width_of(number | 1).div_ceil(7) as usize
}
