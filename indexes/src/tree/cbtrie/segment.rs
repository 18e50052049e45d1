//! A segment in its page.
//!
//! ```text
//! header | edge | directory | inner nodes | marks | free | rows, the last first
//! ```
//!
//! The two planes have a bit for each node. That of the inner nodes is the bit-map inverted, so that
//! the NILs after the last node read as zeros in both. The *marks* are set for the leaves that have
//! rows. The directory has room for a quarter more blocks than it needs, and is made afresh when
//! that runs out. It is not part of the image.

use super::directory::{self, Block, Cursor};
use super::path::{Node, Path};
use super::plane::{self, Plane, Word};
use crate::interface::RowId;
use crate::page::layout::Number;
use crate::tree::header::TREE_HEADER;
use nought_pagecache::{PAGE_SIZE, Page, prefetch};
use std::ops::Range;

const EDGE_DEPTH: Number = Number(TREE_HEADER);
const NODES: Number = Number(TREE_HEADER + 2);
const ROWS: Number = Number(TREE_HEADER + 4);
const BLOCKS: Number = Number(TREE_HEADER + 6);
const EDGE: usize = 16;

const WORD: usize = size_of::<Word>();
/// What 64 nodes take.
const GROUP: usize = size_of::<Block>() * 5 / 4 + 2 * WORD;

#[derive(Clone, Copy)]
pub(super) struct Size {
    pub(super) edge_depth: usize,
    pub(super) nodes: usize,
    pub(super) rows: usize,
}

impl Size {
    /// The rounding of each part counts at its worst, so that moving nodes into the edge never
    /// makes a segment larger.
    #[inline]
    pub(super) fn bytes(self) -> usize {
        let trie = (self.edge_depth * WORD + self.nodes * GROUP) / 64 + WORD + GROUP;
        EDGE + trie + self.rows * RowId::SIZE
    }

    /// A segment that fits also has every depth and count within 16 bits.
    pub(super) fn fits(self) -> bool {
        self.bytes() <= PAGE_SIZE
    }

    #[inline]
    pub(super) fn words(self) -> usize {
        self.nodes.div_ceil(64)
    }

    #[inline]
    fn most_blocks(self) -> usize {
        self.words() * 5 / 4
    }

    /// Where the directory, the inner nodes and the marks start, and where the marks end.
    #[inline]
    fn offsets(self) -> [usize; 4] {
        let directory = EDGE + self.edge_depth.div_ceil(64) * WORD;
        let inner = directory + self.most_blocks() * size_of::<Block>();
        let plane = self.words() * WORD;
        [directory, inner, inner + plane, inner + 2 * plane]
    }
}

/// Where the rows at `positions` are.
#[inline]
fn row_bytes(positions: Range<usize>) -> Range<usize> {
    PAGE_SIZE - positions.end * RowId::SIZE..PAGE_SIZE - positions.start * RowId::SIZE
}

#[inline]
pub(super) fn row(page: &Page, position: usize) -> Option<RowId> {
    RowId::from_bytes(*page[row_bytes(position..position + 1)].first_chunk()?)
}

pub(super) struct Segment<'a> {
    size: Size,
    edge: &'a [Word],
    directory: &'a [Block],
    inner: Plane<'a>,
    marks: Plane<'a>,
}

#[inline]
pub(super) fn size(page: &Page) -> Size {
    Size {
        edge_depth: EDGE_DEPTH.get(page),
        nodes: NODES.get(page),
        rows: ROWS.get(page),
    }
}

impl<'a> Segment<'a> {
    #[inline]
    pub(super) fn new(page: &'a Page) -> Self {
        let size = size(page);
        let [directory, inner, marks, end] = size.offsets();
        Self {
            size,
            edge: page[EDGE..directory].as_chunks().0,
            directory: &page[directory..inner].as_chunks().0[..BLOCKS.get(page)],
            inner: Plane(page[inner..marks].as_chunks().0),
            marks: Plane(page[marks..end].as_chunks().0),
        }
    }

    #[inline]
    pub(super) fn size(&self) -> Size {
        self.size
    }

    #[inline]
    pub(super) fn edge(&self) -> &'a [Word] {
        self.edge
    }

    pub(super) fn path(&self) -> Path {
        Path::new(self.edge.as_flattened(), self.size.edge_depth)
    }

    #[inline]
    pub(super) fn inner(&self) -> Plane<'a> {
        self.inner
    }

    #[inline]
    pub(super) fn marks(&self) -> Plane<'a> {
        self.marks
    }

    #[inline]
    pub(super) fn node(&self, node: usize) -> Node {
        if self.marks.bit(node) {
            Node::Row
        } else if self.inner.bit(node) {
            Node::Inner
        } else {
            Node::Nil
        }
    }

    pub(super) fn nodes(&self) -> impl Iterator<Item = Node> {
        (0..self.size.nodes).map(|node| self.node(node))
    }

    /// Starts to fetch what a search reads, whose cache misses would otherwise come one by one.
    #[inline]
    pub(super) fn prefetch(&self) {
        /// A search reads little of a plane that is longer.
        const MOST_WORDS: usize = 96;
        prefetch(self.directory.as_flattened());
        if self.size.words() <= MOST_WORDS {
            self.prefetch_from(0);
        }
    }

    /// Starts to fetch the planes from `node` on.
    #[inline]
    pub(super) fn prefetch_from(&self, node: usize) {
        for plane in [self.inner, self.marks] {
            prefetch(plane.0.get(node / 64..).unwrap_or_default().as_flattened());
        }
    }

    #[inline]
    pub(super) fn cursor(&self) -> Cursor<'a> {
        Cursor::new(self.directory, [self.inner, self.marks])
    }
}

/// Changes the parts of a segment one at a time. The caller sees to it that each result fits.
pub(super) struct SegmentMut<'a>(pub(super) &'a mut Page);

impl SegmentMut<'_> {
    pub(super) fn clear(&mut self) {
        self.0[TREE_HEADER..EDGE].fill(0);
    }

    pub(super) fn copy_from(&mut self, page: &Page) {
        self.0[TREE_HEADER..].copy_from_slice(&page[TREE_HEADER..]);
    }

    /// Makes a segment of these nodes, as yet without rows.
    pub(super) fn fill(&mut self, edge: &Path, nodes: usize, planes: [&[Word]; 2]) {
        self.clear();
        self.set_edge(edge);
        NODES.set(self.0, nodes);
        for (plane, words) in self.planes().into_iter().zip(planes) {
            plane.copy_from_slice(words);
        }
        self.summarise(0..0, 0..nodes);
    }

    pub(super) fn set_edge(&mut self, edge: &Path) {
        let [old_start, .., old_end] = size(self.0).offsets();
        EDGE_DEPTH.set(self.0, edge.depth());
        let [start, ..] = size(self.0).offsets();
        if start != old_start {
            self.0.copy_within(old_start..old_end, start);
        }
        let (bytes, padding) = self.0[EDGE..start].split_at_mut(edge.bytes().len());
        bytes.copy_from_slice(edge.bytes());
        padding.fill(0);
    }

    /// Replaces the nodes in `old`.
    pub(super) fn splice(&mut self, old: Range<usize>, new: &[Node]) {
        let (count, end) = (NODES.get(self.0), old.start + new.len());
        let mut cursor = Segment::new(self.0).cursor();
        // Whole blocks around the change, which takes in the last one if it is at the end.
        let (first, start) = cursor.seek(old.start.min(count.saturating_sub(1)));
        let (last, stop) = cursor.seek_past(old.end);
        if end > old.end {
            self.resize(count + end - old.end);
            for plane in self.planes() {
                plane::open(plane, old.end, end - old.end);
            }
        } else if end < old.end {
            for plane in self.planes() {
                plane::close(plane, end, old.end - end);
            }
            self.resize(count + end - old.end);
        }
        let [inner, marks] = self.planes();
        for (at, &node) in (old.start..).zip(new) {
            plane::set(inner, at, node == Node::Inner);
            plane::set(marks, at, node == Node::Row);
        }
        self.summarise(first..last, start..stop + end - old.end);
    }

    fn planes(&mut self) -> [&mut [Word]; 2] {
        let [_, inner, marks, end] = size(self.0).offsets();
        let (inner, marks) = self.0[inner..end].split_at_mut(marks - inner);
        [inner.as_chunks_mut().0, marks.as_chunks_mut().0]
    }

    /// Adds NILs to the end of the planes, or takes them away.
    fn resize(&mut self, nodes: usize) {
        let [_, old_inner, old_marks, old_end] = size(self.0).offsets();
        NODES.set(self.0, nodes);
        let [_, inner, marks, end] = size(self.0).offsets();
        let kept = (marks - inner).min(old_marks - old_inner);
        if end > old_end {
            self.0.copy_within(old_marks..old_end, marks);
            self.0.copy_within(old_inner..old_marks, inner);
            self.0[inner + kept..marks].fill(0);
            self.0[marks + kept..end].fill(0);
        } else if end < old_end {
            self.0.copy_within(old_inner..old_inner + kept, inner);
            self.0.copy_within(old_marks..old_marks + kept, marks);
        }
    }

    /// Replaces the blocks `old` of the directory by blocks for `nodes`.
    fn summarise(&mut self, mut old: Range<usize>, mut nodes: Range<usize>) {
        let (size, mut count) = (size(self.0), BLOCKS.get(self.0));
        if count.max(count - old.len() + nodes.len().div_ceil(64)) > size.most_blocks() {
            (old, nodes, count) = (0..0, 0..size.nodes, 0);
        }
        let new = old.start..old.start + nodes.len().div_ceil(64);
        BLOCKS.set(self.0, count - old.len() + new.len());
        let [directory, inner, marks, end] = size.offsets();
        let (blocks, planes) = self.0[directory..end].split_at_mut(inner - directory);
        let blocks = blocks.as_chunks_mut().0;
        blocks.copy_within(old.end..count, new.end);
        let planes: [_; 2] = planes.split_at(marks - inner).into();
        let planes = planes.map(|plane| Plane(plane.as_chunks().0));
        directory::fill(&mut blocks[new], nodes, planes);
    }

    #[inline]
    pub(super) fn set_row(&mut self, position: usize, row: RowId) {
        self.0[row_bytes(position..position + 1)].copy_from_slice(&row.to_bytes());
    }

    pub(super) fn insert_row(&mut self, position: usize, row: RowId) {
        let later = row_bytes(position..ROWS.get(self.0));
        self.0.copy_within(later.clone(), later.start - RowId::SIZE);
        ROWS.add(self.0, 1);
        self.set_row(position, row);
    }

    pub(super) fn append_rows(&mut self, rows: impl Iterator<Item = RowId>) {
        let mut count = ROWS.get(self.0);
        for row in rows {
            self.set_row(count, row);
            count += 1;
        }
        ROWS.set(self.0, count);
    }

    pub(super) fn remove_rows(&mut self, positions: Range<usize>) {
        let later = row_bytes(positions.end..ROWS.get(self.0));
        let start = later.start + positions.len() * RowId::SIZE;
        self.0.copy_within(later, start);
        ROWS.subtract(self.0, positions.len());
    }
}
