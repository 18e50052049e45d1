//! The directory of a sliced image as it is cached, with a checksum for each slice.

use crate::file::{Extent, Image};
use crate::page::{Directory, MAX_SLICES};
use std::ops::Range;

/// The length of the prefix (2 bytes), and where the first slice starts (2).
const HEADER: usize = 4;
/// The first position (4 bytes), the checksum (4), and where the slice ends (2), or zeros for none.
const SLICE: usize = 10;
const ENTRY: usize = HEADER + MAX_SLICES * SLICE;

/// The stored form of one page's directory.
pub(crate) struct Entry(pub(crate) [u8; ENTRY]);

/// One slice of an image.
pub(crate) struct Located {
    pub(crate) first_position: u32,
    pub(crate) bytes: Range<usize>,
    checksum: u32,
}

impl Located {
    pub(crate) fn whole(image: Image) -> Self {
        Self {
            first_position: 0,
            bytes: 0..image.extent.length as usize,
            checksum: image.checksum,
        }
    }

    /// Where the slice is in the file, and what it must hash to.
    pub(crate) fn within(&self, image: Image) -> Image {
        let extent = Extent {
            offset: image.extent.offset + self.bytes.start as u64,
            length: self.bytes.len() as u32,
        };
        Image {
            extent,
            checksum: self.checksum,
            ..image
        }
    }
}

fn short(bytes: &[u8], at: usize) -> usize {
    u16::from_le_bytes([bytes[at], bytes[at + 1]]).into()
}

fn word(bytes: &[u8], at: usize) -> u32 {
    u32::from_le_bytes([bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]])
}

impl Entry {
    /// The entry for an image that has matched its own checksum.
    pub(crate) fn new(directory: &Directory, image: &[u8]) -> Self {
        let mut entry = [0; ENTRY];
        entry[..2].copy_from_slice(&directory.prefix_length.to_le_bytes());
        entry[2..HEADER].copy_from_slice(&(directory.slices[0].1.start as u16).to_le_bytes());
        let places = entry[HEADER..].as_chunks_mut::<SLICE>().0;
        for (place, (first, bytes)) in places.iter_mut().zip(&directory.slices) {
            place[..4].copy_from_slice(&first.to_le_bytes());
            place[4..8].copy_from_slice(&crc32fast::hash(&image[bytes.clone()]).to_le_bytes());
            place[8..].copy_from_slice(&(bytes.end as u16).to_le_bytes());
        }
        Self(entry)
    }

    pub(crate) fn from_bytes(cached: &[u8]) -> Self {
        Self(cached.try_into().expect("it was cached as an entry"))
    }

    /// The slice that holds a position, which `position` derives from the length of the prefix.
    pub(crate) fn locate(&self, position: impl FnOnce(usize) -> u32) -> Located {
        let position = position(short(&self.0, 0));
        let slices = self.0[HEADER..].as_chunks::<SLICE>().0;
        let is_reached =
            |slice: &&[u8; SLICE]| (short(*slice, 8) > 0) & (word(*slice, 0) <= position);
        let index = slices[1..].iter().filter(is_reached).count();
        // Each slice starts where the two bytes before its record say.
        let start = short(&self.0, HEADER + index * SLICE - 2);
        Located {
            first_position: word(&slices[index], 0),
            bytes: start..short(&slices[index], 8),
            checksum: word(&slices[index], 4),
        }
    }
}
