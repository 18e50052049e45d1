//! The directory divides the nodes into *blocks* of at most 64, and sums up each.
//!
//! Blocks are not tied to the words of the planes, so a splice redoes only those that it touches.

use super::plane::{Plane, low_bits};
use super::skip::{end_in_word, peak};
use std::ops::Range;

/// A block's count of nodes, its largest lead, its lead at the end, and its count of rows.
pub(super) type Block = [u8; 4];

/// The lead among the first `count` nodes of a word.
#[inline]
fn lead(inner: u64, count: usize) -> isize {
    count as isize - 2 * (inner & low_bits(count)).count_ones() as isize
}

/// Divides `nodes` evenly among `blocks`.
pub(super) fn fill(blocks: &mut [Block], nodes: Range<usize>, [inner, marks]: [Plane<'_>; 2]) {
    let (mut start, count) = (nodes.start, blocks.len());
    for (index, block) in blocks.iter_mut().enumerate() {
        let length = (nodes.end - start) / (count - index);
        let rows = (marks.window(start) & low_bits(length)).count_ones();
        // Inner nodes after the block leave its peak as it is.
        let word = inner.window(start) | !low_bits(length);
        *block = [
            length as u8,
            peak(word),
            lead(word, length) as u8,
            rows as u8,
        ];
        start += length;
    }
}

/// A place between two blocks. It moves only forwards, so a search reads the directory once.
pub(super) struct Cursor<'a> {
    inner: Plane<'a>,
    marks: Plane<'a>,
    blocks: &'a [Block],
    /// The counts of blocks, nodes and rows before the place.
    index: usize,
    start: usize,
    rows: usize,
}

impl<'a> Cursor<'a> {
    #[inline]
    pub(super) fn new(blocks: &'a [Block], [inner, marks]: [Plane<'a>; 2]) -> Self {
        Self {
            inner,
            marks,
            blocks,
            index: 0,
            start: 0,
            rows: 0,
        }
    }

    #[inline]
    fn pass_while(&mut self, mut passes: impl FnMut(&Self, Block) -> bool) {
        while let Some(&block @ [length, _, _, rows]) = self.blocks.get(self.index)
            && passes(self, block)
        {
            self.index += 1;
            self.start += usize::from(length);
            self.rows += usize::from(rows);
        }
    }

    /// Passes the blocks that lie wholly before `node`. Returns the next block and its first node.
    #[inline]
    pub(super) fn seek(&mut self, node: usize) -> (usize, usize) {
        self.pass_while(|cursor, [length, ..]| cursor.start + usize::from(length) <= node);
        (self.index, self.start)
    }

    /// As [`Cursor::seek`], but passes every block that has a node before `node`.
    pub(super) fn seek_past(&mut self, node: usize) -> (usize, usize) {
        self.pass_while(|cursor, _| cursor.start < node);
        (self.index, self.start)
    }

    /// The node after the `count` subtries that start at `node`. There is at least one.
    #[inline]
    pub(super) fn skip(&mut self, node: usize, count: usize) -> usize {
        let near = self.inner.window(node);
        if let Some(length) = end_in_word(near, count as isize) {
            return node + length;
        }
        // This is within the word just read, or else past the last node.
        let from = self.seek(node + 64).1.max(node);
        let mut wanted = count as isize - lead(near, from - node);
        self.pass_while(|_, [_, peak, lead, _]| {
            let passes = wanted > peak.into();
            if passes {
                wanted -= isize::from(lead as i8);
            }
            passes
        });
        // After the last block there are only leaves.
        let start = self.start.max(node);
        start + end_in_word(self.inner.window(start), wanted).unwrap_or(wanted as usize)
    }

    #[inline]
    pub(super) fn rows_before(&mut self, node: usize) -> usize {
        self.seek(node);
        let rest = self.marks.window(self.start) & low_bits(node - self.start);
        self.rows + rest.count_ones() as usize
    }

    /// The leaf that has the row at `position`.
    pub(super) fn node_of(&mut self, position: usize) -> usize {
        self.pass_while(|cursor, [.., rows]| cursor.rows + usize::from(rows) <= position);
        let marks = self.marks.window(self.start);
        let marks = (self.rows..position).fold(marks, |marks, _| marks & (marks - 1));
        self.start + marks.trailing_zeros() as usize
    }
}
