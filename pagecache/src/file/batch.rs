//! Images that are written together.

use super::image::{Extent, Image};
use super::space::{Placement, Space};
use crate::page::{Label, PAGE_SIZE};

/// The size of a large batch. A batch ends in padding, which at this size is under one part in 200.
pub(crate) const BATCH_BYTES: usize = 512 << 10;

/// Images laid end to end, on their way to the file.
#[derive(Default)]
pub(crate) struct ImageBatch {
    pub(super) bytes: Vec<u8>,
    /// Until the batch is placed, an image's offset is into `bytes`.
    images: Vec<Image>,
}

impl ImageBatch {
    pub(crate) fn with_capacity(images: usize) -> Self {
        Self {
            bytes: Vec::with_capacity((images + 1) * PAGE_SIZE),
            images: Vec::with_capacity(images),
        }
    }

    /// Adds the image that `encode` appends.
    pub(crate) fn push(&mut self, encode: impl FnOnce(&mut Vec<u8>) -> Label) {
        let start = self.bytes.len();
        let label = encode(&mut self.bytes);
        let extent = Extent {
            offset: start as u64,
            length: (self.bytes.len() - start) as u32,
        };
        self.images.push(Image {
            extent,
            checksum: crc32fast::hash(&self.bytes[start..]),
            label,
        });
    }

    pub(crate) fn size_bytes(&self) -> usize {
        self.bytes.len()
    }

    pub(crate) fn images(&self) -> &[Image] {
        &self.images
    }

    /// Occupies space for the images, back to back as far as each gap reaches.
    pub(crate) fn place(&mut self, space: &mut Space, placement: Placement) -> Vec<Extent> {
        let mut runs: Vec<Extent> = Vec::new();
        let mut gap = 0..0;
        for Image { extent, .. } in &mut self.images {
            match runs.last_mut() {
                Some(run) if gap.end - gap.start >= extent.length.into() => {
                    run.length += extent.length;
                }
                _ => {
                    gap = space.find_gap(extent.length, placement);
                    runs.push(Extent {
                        offset: gap.start,
                        ..*extent
                    });
                }
            }
            extent.offset = gap.start;
            gap.start = extent.end();
            space.occupy(*extent);
        }
        runs
    }
}
