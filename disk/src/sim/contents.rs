//! The bytes of a simulated file, in blocks that copies share.

use crate::BLOCK_SIZE;
use std::ops::Range;
use std::sync::Arc;

const BLOCK: u64 = BLOCK_SIZE as u64;

#[derive(Clone, Default)]
pub(super) struct Contents {
    /// Blocks may lie beyond the size, as data does whose file has not yet grown on the disk.
    pub size: u64,
    /// `None` is a hole, which reads as zeros and takes no space.
    blocks: Vec<Option<Arc<[u8; BLOCK_SIZE]>>>,
}

/// The indexes of the blocks that a range of bytes touches.
fn blocks_of(range: &Range<u64>) -> Range<usize> {
    (range.start / BLOCK) as usize..range.end.div_ceil(BLOCK) as usize
}

impl Contents {
    fn block(&self, index: usize) -> Option<&Arc<[u8; BLOCK_SIZE]>> {
        self.blocks.get(index)?.as_ref()
    }

    fn slot(&mut self, index: usize) -> &mut Option<Arc<[u8; BLOCK_SIZE]>> {
        if self.blocks.len() <= index {
            self.blocks.resize(index + 1, None);
        }
        &mut self.blocks[index]
    }

    /// Fills all of `buffer`, whatever the size.
    pub fn read(&self, mut offset: u64, mut buffer: &mut [u8]) {
        while !buffer.is_empty() {
            let within = (offset % BLOCK) as usize;
            let (part, rest) = buffer.split_at_mut(buffer.len().min(BLOCK_SIZE - within));
            match self.block((offset / BLOCK) as usize) {
                Some(block) => part.copy_from_slice(&block[within..][..part.len()]),
                None => part.fill(0),
            }
            offset += part.len() as u64;
            buffer = rest;
        }
    }

    /// Stores `bytes`, and leaves the size alone.
    pub fn write(&mut self, mut offset: u64, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let within = (offset % BLOCK) as usize;
            let (part, rest) = bytes.split_at(bytes.len().min(BLOCK_SIZE - within));
            let slot = self.slot((offset / BLOCK) as usize);
            let block = slot.get_or_insert_with(|| Arc::new([0; BLOCK_SIZE]));
            Arc::make_mut(block)[within..][..part.len()].copy_from_slice(part);
            offset += part.len() as u64;
            bytes = rest;
        }
    }

    /// Sets the size, and drops whatever lies beyond it.
    pub fn set_size(&mut self, size: u64) {
        self.size = size;
        self.blocks.truncate(size.div_ceil(BLOCK) as usize);
        let within = (size % BLOCK) as usize;
        if let Some(Some(block)) = self.blocks.get_mut((size / BLOCK) as usize)
            && block[within..] != [0; BLOCK_SIZE][within..]
        {
            Arc::make_mut(block)[within..].fill(0);
        }
    }

    /// Makes holes of the blocks that lie wholly in `range`.
    pub fn discard(&mut self, range: &Range<u64>) {
        let blocks = self.blocks.iter_mut().take((range.end / BLOCK) as usize);
        for block in blocks.skip(range.start.div_ceil(BLOCK) as usize) {
            *block = None;
        }
    }

    /// Takes from `other` every block that `range` touches.
    pub fn share(&mut self, other: &Self, range: &Range<u64>) {
        for index in blocks_of(range) {
            *self.slot(index) = other.block(index).cloned();
        }
    }

    /// How many bytes at the start of `range` can be written without growth or a new block.
    pub fn room(&self, range: &Range<u64>) -> u64 {
        let hole = blocks_of(range).find(|&index| self.block(index).is_none());
        let end = hole.map_or(range.end, |index| index as u64 * BLOCK);
        end.min(self.size).saturating_sub(range.start)
    }

    pub fn allocated_bytes(&self) -> u64 {
        self.blocks.iter().flatten().count() as u64 * BLOCK
    }
}
