//! Which blocks of the data file are in use.
//!
//! A block is *live* while an image in the page map touches it, *durable* if it was live for the
//! last checkpoint, *frozen* if it is for the running one, and *pinned* if it may have been for an
//! older one that another process still reads. It is written only when it is none of these, so no
//! write can tear anything that recovery or a reader needs.

use super::image::{BLOCK, Extent};
use crate::prefetch::prefetch_value;
use std::ops::Range;

/// The state of 64 blocks, a bit each.
#[derive(Clone, Copy, Default)]
struct Group {
    live: u64,
    durable: u64,
    frozen: u64,
    pinned: u64,
    /// Written, and not given back to the file system since.
    stored: u64,
    /// As `stored`, but for certain: the blocks that were free at the open may be holes.
    allocated: u64,
}

impl Group {
    fn taken(&self) -> u64 {
        self.live | self.durable | self.frozen | self.pinned
    }
}

/// Where new images may go.
#[derive(Clone, Copy)]
pub(crate) enum Placement {
    /// In the next gap that is large enough, and if possible in one that is not a hole.
    Anywhere,
    /// In the next gap that is large enough, hole or not, so as not to keep the file from being cut.
    Early,
    /// In the next gap that is long enough for images to pack well.
    Roomy,
    /// In a gap before this block, or else at the end of the file.
    Before(usize),
}

const ROOMY_BLOCKS: usize = 16;

const REGION_BLOCKS: usize = 64;

/// A set of regions of the file.
pub(crate) struct Regions(Vec<bool>);

impl Regions {
    /// Whether `extent` starts or ends in one of them.
    pub(crate) fn touches(&self, extent: Extent) -> bool {
        let has = |block: usize| self.0.get(block / REGION_BLOCKS) == Some(&true);
        has(extent.blocks().start) || has(extent.blocks().end - 1)
    }
}

pub(crate) struct Space {
    groups: Vec<Group>,
    /// For each block of the file, the bytes of live images in it.
    bytes: Vec<u16>,
    /// Blocks before this one are not ours to manage.
    first: usize,
    /// Where the search for a gap goes on.
    cursor: usize,
    /// The same for a roomy gap, whose search must not make the other skip the small ones.
    roomy_cursor: usize,
    /// The same for a gap that is not a hole.
    allocated_cursor: usize,
    freed_since_wrap: usize,
    live_bytes: u64,
    live_blocks: usize,
    superseded_blocks: usize,
    /// Those of them that the running checkpoint will not free.
    superseded_since_freeze: usize,
    /// The blocks written since the last checkpoint, and between it and the one before.
    written_blocks: [usize; 2],
    /// Checkpoints, as their user numbers them, and their blocks in groups.
    pins: Vec<(Range<u64>, Vec<u64>)>,
}

impl Space {
    /// A file of `blocks` free blocks, of which the first `reserved` are never used.
    pub(crate) fn new(reserved: usize, blocks: usize) -> Self {
        let blocks = blocks.max(reserved);
        let mut space = Self {
            groups: Vec::new(),
            // Zeroed by the system, and only where it is touched.
            bytes: vec![0; blocks],
            first: reserved,
            cursor: reserved,
            roomy_cursor: reserved,
            allocated_cursor: reserved,
            freed_since_wrap: 0,
            live_bytes: 0,
            live_blocks: 0,
            superseded_blocks: 0,
            superseded_since_freeze: 0,
            written_blocks: [0; 2],
            pins: Vec::new(),
        };
        space.resize(blocks);
        space.groups.iter_mut().for_each(|group| group.stored = !0);
        space
    }

    /// The space for a file that is never written: nothing in it is free, and what is live stays so.
    pub(crate) fn beyond_the_end(&self) -> Self {
        Self {
            live_bytes: self.live_bytes,
            ..Self::new(self.bytes.len(), self.bytes.len())
        }
    }

    fn resize(&mut self, blocks: usize) {
        self.bytes.resize(blocks, 0);
        self.groups.resize(blocks.div_ceil(64), Group::default());
    }

    fn group(&mut self, block: usize) -> (&mut Group, u64) {
        (&mut self.groups[block / 64], 1 << (block % 64))
    }

    /// Starts to bring in what is known of the blocks of `extent`.
    #[inline]
    pub(crate) fn prefetch(&self, extent: Extent) {
        if let Some(bytes) = self.bytes.get(extent.blocks().start) {
            prefetch_value(bytes);
            prefetch_value(&self.groups[extent.blocks().start / 64]);
        }
    }

    /// Whether `extent` is inside the file and leaves no block more than full.
    pub(crate) fn has_room_for(&self, extent: Extent) -> bool {
        let blocks = extent.blocks();
        let fits = |block| u64::from(self.bytes[block] + extent.bytes_in(block)) <= BLOCK;
        blocks.start >= self.first && blocks.end <= self.bytes.len() && blocks.clone().all(fits)
    }

    pub(crate) fn occupy(&mut self, extent: Extent) {
        if extent.blocks().end > self.bytes.len() {
            self.resize(extent.blocks().end);
        }
        let (blocks, mut fresh) = (extent.blocks(), 0);
        for (bytes, block) in self.bytes[blocks.clone()].iter_mut().zip(blocks.clone()) {
            fresh += usize::from(*bytes == 0);
            *bytes += extent.bytes_in(block);
        }
        for index in blocks.start / 64..blocks.end.div_ceil(64) {
            let before = blocks.start.saturating_sub(64 * index);
            let after = (64 * (index + 1)).saturating_sub(blocks.end);
            let bits = !0 << before & !0 >> after;
            self.groups[index].live |= bits;
            self.groups[index].stored |= bits;
            self.groups[index].allocated |= bits;
        }
        self.live_blocks += fresh;
        self.written_blocks[0] += fresh;
        self.live_bytes += u64::from(extent.length);
    }

    pub(crate) fn release(&mut self, extent: Extent) {
        if extent.blocks().start < self.first {
            return;
        }
        for block in extent.blocks() {
            self.bytes[block] -= extent.bytes_in(block);
            if self.bytes[block] == 0 {
                self.live_blocks -= 1;
                let (group, bit) = self.group(block);
                group.live &= !bit;
                if group.taken() & bit == 0 {
                    self.freed_since_wrap += 1;
                } else {
                    self.superseded_blocks += 1;
                    self.superseded_since_freeze += 1;
                }
            }
        }
        self.live_bytes -= u64::from(extent.length);
    }

    /// The first block from `from` on whose bit in `bits` is set, or the end of the file.
    fn next(&self, from: usize, bits: impl Fn(&Group) -> u64) -> usize {
        let mut mask = !0 << (from % 64);
        for (index, group) in self.groups.iter().enumerate().skip(from / 64) {
            let found = bits(group) & mask;
            if found != 0 {
                return (index * 64 + found.trailing_zeros() as usize).min(self.bytes.len());
            }
            mask = !0;
        }
        self.bytes.len()
    }

    /// The first block of the free space at the end of the file.
    fn tail(&self) -> usize {
        let last = self.groups.iter().rposition(|group| group.taken() != 0);
        let end =
            |index: usize| index * 64 + 64 - self.groups[index].taken().leading_zeros() as usize;
        last.map_or(0, end).max(self.first)
    }

    /// Finds free blocks for at least `length` bytes. The caller occupies a prefix of them before
    /// it asks again. The gap at the end of the file is endless.
    pub(crate) fn find_gap(&mut self, length: u32, placement: Placement) -> Range<u64> {
        let needed = u64::from(length).div_ceil(BLOCK) as usize;
        match placement {
            Placement::Anywhere => (self.find_allocated_blocks(needed))
                .unwrap_or_else(|| self.find_blocks(needed, usize::MAX)),
            Placement::Early => self.find_blocks(needed, usize::MAX),
            Placement::Before(limit) => self.find_blocks(needed, limit),
            Placement::Roomy => {
                std::mem::swap(&mut self.cursor, &mut self.roomy_cursor);
                let gap = self.find_blocks(needed.max(ROOMY_BLOCKS), usize::MAX);
                std::mem::swap(&mut self.cursor, &mut self.roomy_cursor);
                gap
            }
        }
    }

    /// Filling a hole takes more of the disk, and reusing a block does not.
    fn find_allocated_blocks(&mut self, needed: usize) -> Option<Range<u64>> {
        let is_free = |group: &Group| group.allocated & !group.taken();
        while self.allocated_cursor < self.bytes.len() {
            let start = self.next(self.allocated_cursor, is_free);
            let end = self.next(start, |group| !is_free(group));
            if end - start >= needed {
                self.allocated_cursor = start;
                return Some(start as u64 * BLOCK..end as u64 * BLOCK);
            }
            self.allocated_cursor = end;
        }
        None
    }

    fn find_blocks(&mut self, needed: usize, limit: usize) -> Range<u64> {
        loop {
            let start = self.next(self.cursor, |group| !group.taken());
            let end = self.next(start, Group::taken);
            if end == self.bytes.len() || start >= limit {
                // Searching again from the start pays only once a fair share has been freed.
                let worthwhile = self.freed_since_wrap > self.bytes.len() / 16 + ROOMY_BLOCKS;
                if worthwhile && end - start < needed && limit == usize::MAX {
                    self.rewind();
                    continue;
                }
                self.cursor = start;
                let start = if start >= limit { self.tail() } else { start };
                return start as u64 * BLOCK..u64::MAX;
            }
            if end - start >= needed {
                self.cursor = start;
                return start as u64 * BLOCK..end as u64 * BLOCK;
            }
            self.cursor = end;
        }
    }

    /// Makes the next search start at the front of the file.
    pub(crate) fn rewind(&mut self) {
        (self.cursor, self.roomy_cursor) = (self.first, self.first);
        (self.allocated_cursor, self.freed_since_wrap) = (self.first, 0);
    }

    /// Starts a checkpoint of everything live.
    pub(crate) fn freeze(&mut self) {
        self.superseded_since_freeze = 0;
        for group in &mut self.groups {
            group.frozen = group.live;
        }
    }

    /// Adds an occupied extent to the running checkpoint.
    pub(crate) fn freeze_also(&mut self, extent: Extent) {
        for block in extent.blocks() {
            let (group, bit) = self.group(block);
            group.frozen |= bit;
        }
    }

    /// The running checkpoint is durable, so the one before needs its blocks no more.
    pub(crate) fn commit(&mut self) {
        self.superseded_blocks = 0;
        self.written_blocks = [0, self.written_blocks[0]];
        for group in &mut self.groups {
            group.durable = std::mem::take(&mut group.frozen);
            self.superseded_blocks += (group.durable & !group.live).count_ones() as usize;
        }
        self.rewind();
    }

    /// Keeps the blocks of the last checkpoint for `checkpoints`, even once it has been replaced.
    pub(crate) fn pin_durable(&mut self, checkpoints: Range<u64>) {
        let blocks = self.groups.iter().map(|group| group.durable).collect();
        self.pin(checkpoints, blocks);
    }

    /// Keeps every block of the file for `checkpoints`.
    pub(crate) fn pin_all(&mut self, checkpoints: Range<u64>) {
        let mut blocks = vec![!0; self.bytes.len() / 64];
        blocks.push((1 << (self.bytes.len() % 64)) - 1);
        (0..self.first).for_each(|block| blocks[block / 64] &= !(1 << (block % 64)));
        self.pin(checkpoints, blocks);
    }

    fn pin(&mut self, checkpoints: Range<u64>, blocks: Vec<u64>) {
        for (group, bits) in self.groups.iter_mut().zip(&blocks) {
            group.pinned |= bits;
        }
        self.pins.push((checkpoints, blocks));
    }

    pub(crate) fn pins(&self) -> Vec<Range<u64>> {
        self.pins.iter().map(|pin| pin.0.clone()).collect()
    }

    pub(crate) fn unpin(&mut self, checkpoints: &Range<u64>) {
        self.groups.iter_mut().for_each(|group| group.pinned = 0);
        for (others, blocks) in std::mem::take(&mut self.pins) {
            if others != *checkpoints {
                self.pin(others, blocks);
            }
        }
        self.rewind();
    }

    /// The bytes that nothing but pins keeps from being reused.
    pub(crate) fn pinned_bytes(&self) -> u64 {
        if self.pins.is_empty() {
            return 0;
        }
        let kept = |group: &Group| group.pinned & !(group.live | group.durable | group.frozen);
        let blocks = self
            .groups
            .iter()
            .map(|group| u64::from(kept(group).count_ones()));
        blocks.sum::<u64>() * BLOCK
    }

    /// The free blocks at the end of the file.
    pub(crate) fn free_tail(&self) -> Range<usize> {
        self.tail()..self.bytes.len()
    }

    /// Forgets the free blocks at the end of the file, and returns the size left.
    pub(crate) fn cut_tail(&mut self) -> u64 {
        let tail = self.tail();
        self.resize(tail);
        self.cursor = self.cursor.min(tail);
        self.roomy_cursor = self.roomy_cursor.min(tail);
        tail as u64 * BLOCK
    }

    /// The runs of free blocks that the file system still stores.
    pub(crate) fn idle_runs(&self) -> Vec<Range<usize>> {
        let idle = |group: &Group| group.stored & !group.taken();
        let mut runs = Vec::new();
        let mut start = self.next(self.first, idle);
        while start < self.bytes.len() {
            let end = self.next(start, |group| !idle(group));
            runs.push(start..end);
            start = self.next(end, idle);
        }
        runs
    }

    /// Keeps a run of blocks from being written while it is discarded, if it is still free. No
    /// checkpoint is running, so the frozen bits are free to use.
    pub(crate) fn begin_discard(&mut self, run: Range<usize>) -> bool {
        let free = run.end <= self.bytes.len() && self.next(run.start, Group::taken) >= run.end;
        for block in run.filter(|_| free) {
            let (group, bit) = self.group(block);
            group.frozen |= bit;
        }
        free
    }

    pub(crate) fn end_discard(&mut self, run: Range<usize>) {
        for block in run {
            let (group, bit) = self.group(block);
            group.frozen &= !bit;
            group.stored &= !bit;
            group.allocated &= !bit;
        }
    }

    /// The sparsest of the regions whose live blocks are under `percent` full, with up to about
    /// `most_bytes` of images in all. Whole regions are judged, since moving one image away from a gap
    /// only widens the gap.
    pub(crate) fn sparsest_regions(&self, percent: u64, most_bytes: u64) -> Regions {
        let mut sparse = Vec::new();
        for (index, region) in self.bytes.chunks(REGION_BLOCKS).enumerate() {
            let live: u64 = region.iter().map(|&bytes| u64::from(bytes)).sum();
            let held = region.iter().filter(|&&bytes| bytes > 0).count() as u64 * BLOCK;
            if live * 100 < held * percent {
                sparse.push((live * 1000 / held, index, live));
            }
        }
        sparse.sort_unstable();
        let mut chosen = vec![false; self.bytes.len().div_ceil(REGION_BLOCKS)];
        let mut total = 0;
        for (_, index, live) in sparse {
            chosen[index] = total < most_bytes;
            total += live;
        }
        Regions(chosen)
    }

    /// The offset up to which the file is so full that packing it would gain nothing.
    pub(crate) fn dense_prefix(&self) -> u64 {
        const STRETCH: usize = 256;
        let is_dense = |stretch: &&[u16]| {
            let live: u64 = stretch.iter().map(|&bytes| u64::from(bytes)).sum();
            live * 100 >= STRETCH as u64 * BLOCK * 98
        };
        let stretches = self.bytes[self.first..].chunks(STRETCH);
        (self.first + stretches.take_while(is_dense).count() * STRETCH) as u64 * BLOCK
    }

    pub(crate) fn live_bytes(&self) -> u64 {
        self.live_bytes
    }

    pub(crate) fn live_block_bytes(&self) -> u64 {
        self.live_blocks as u64 * BLOCK
    }

    /// The bytes that only a checkpoint keeps from being reused.
    pub(crate) fn superseded_bytes(&self) -> u64 {
        self.superseded_blocks as u64 * BLOCK
    }

    pub(crate) fn superseded_since_freeze(&self) -> u64 {
        self.superseded_since_freeze as u64 * BLOCK
    }

    /// The bytes that were written between the last two checkpoints.
    pub(crate) fn turnover_bytes(&self) -> u64 {
        self.written_blocks[1] as u64 * BLOCK
    }

    pub(crate) fn file_bytes(&self) -> u64 {
        self.bytes.len() as u64 * BLOCK
    }

    /// Whether exactly these extents are live.
    pub(crate) fn holds_exactly(&self, extents: impl Iterator<Item = Extent>) -> bool {
        let mut expected = Self::new(self.first, self.bytes.len());
        for extent in extents.filter(|extent| extent.blocks().start >= self.first) {
            if !expected.has_room_for(extent) {
                return false;
            }
            expected.occupy(extent);
        }
        expected.bytes == self.bytes
    }
}
