//! Pointers to images in the data file.

use crate::page::Label;
use nought_coding::Coding;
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
    pub(crate) fn pack(self) -> Packed {
        let Extent { offset, length } = self.extent;
        Packed::new(offset, length.into(), self.label.to_bits(), self.checksum)
    }
}

impl Label {
    /// The label as the page map stores it.
    pub(crate) fn to_bits(self) -> u64 {
        u64::from(self.coding.to_byte() << 3 | self.hint)
    }

    #[inline]
    fn from_bits(bits: u64) -> Option<Self> {
        Some(Self {
            coding: Coding::from_byte(u8::try_from(bits >> 3).ok()?)?,
            hint: bits as u8 & Self::MAX_HINT,
        })
    }
}

/// An image as the page map keeps it in memory.
#[derive(Clone, Copy)]
pub(crate) struct Packed {
    /// Everything but the checksum. It is never zero.
    pub(crate) word: u64,
    pub(crate) checksum: u32,
}

impl Packed {
    #[inline]
    fn new(offset: u64, length: u64, label: u64, checksum: u32) -> Self {
        let word = (label << LENGTH_BITS | length) << OFFSET_BITS | offset;
        Self { word, checksum }
    }

    #[inline]
    pub(crate) fn from_parts(offset: u64, length: u64, label: u64, checksum: u32) -> Option<Self> {
        let is_possible = offset < MAX_FILE_SIZE
            && (1..1 << LENGTH_BITS).contains(&length)
            && Label::from_bits(label).is_some();
        is_possible.then(|| Self::new(offset, length, label, checksum))
    }

    #[inline]
    pub(crate) fn extent(self) -> Extent {
        Extent {
            offset: self.word & (MAX_FILE_SIZE - 1),
            length: (self.word >> OFFSET_BITS) as u32 & ((1 << LENGTH_BITS) - 1),
        }
    }

    #[inline]
    pub(crate) fn image(self) -> Image {
        let label = Label::from_bits(self.word >> (OFFSET_BITS + LENGTH_BITS));
        Image {
            extent: self.extent(),
            checksum: self.checksum,
            label: label.expect("only a label is packed"),
        }
    }
}
