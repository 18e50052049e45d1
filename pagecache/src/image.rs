//! Pointers to images in the data file.

use crate::coding::Coding;
use crate::page::Label;
use nought_disk::BLOCK_SIZE;
use std::ops::Range;

pub(crate) const BLOCK: u64 = BLOCK_SIZE as u64;

const OFFSET_BITS: u32 = 43;
const LENGTH_BITS: u32 = 15;

/// The size that the data file cannot pass.
pub(crate) const MAX_FILE_SIZE: u64 = 1 << OFFSET_BITS;

/// A range of bytes in the data file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Extent {
    pub(crate) offset: u64,
    pub(crate) length: u32,
}

impl Extent {
    pub(crate) fn end(self) -> u64 {
        self.offset + u64::from(self.length)
    }

    pub(crate) fn blocks(self) -> Range<usize> {
        (self.offset / BLOCK) as usize..self.end().div_ceil(BLOCK) as usize
    }

    /// How many of its bytes lie in `block`, one of [`Extent::blocks`].
    pub(crate) fn bytes_in(self, block: usize) -> u16 {
        let start = block as u64 * BLOCK;
        (self.end().min(start + BLOCK) - self.offset.max(start)) as u16
    }
}

/// Where an image lies and what it must hash to. The checksum travels with the pointer, so a lost
/// or misdirected write is caught as surely as a flipped bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Image {
    pub(crate) extent: Extent,
    pub(crate) checksum: u32,
    pub(crate) label: Label,
}

impl Image {
    /// Everything but the checksum in one word, which is never zero.
    pub(crate) fn pack(self) -> u64 {
        let label = u64::from(self.label.coding.to_byte() << 3 | self.label.hint);
        (label << LENGTH_BITS | u64::from(self.extent.length)) << OFFSET_BITS | self.extent.offset
    }

    pub(crate) fn unpack(word: u64, checksum: u32) -> Option<Self> {
        let length = (word >> OFFSET_BITS) & ((1 << LENGTH_BITS) - 1);
        let label = word >> (OFFSET_BITS + LENGTH_BITS);
        Self::from_parts(word & (MAX_FILE_SIZE - 1), length, label, checksum)
    }

    /// The label as the page map stores it.
    pub(crate) fn label_bits(self) -> u64 {
        self.pack() >> (OFFSET_BITS + LENGTH_BITS)
    }

    pub(crate) fn from_parts(offset: u64, length: u64, label: u64, checksum: u32) -> Option<Self> {
        if offset >= MAX_FILE_SIZE || length == 0 || length >= 1 << LENGTH_BITS || label >= 64 {
            return None;
        }
        let label = Label {
            coding: Coding::from_byte(label as u8 >> 3)?,
            hint: label as u8 & Label::MAX_HINT,
        };
        let length = length as u32;
        Some(Self {
            extent: Extent { offset, length },
            checksum,
            label,
        })
    }
}
