//! The leaf of the CB-trie, after "Compact Balanced Tries".
//!
//! A page holds a *segment* of a binary trie, in which each key has a leaf at the least depth that
//! parts it from the others, and every other leaf is NIL. A segment is
//!
//! - the *edge*: the path to its first leaf, whose length is the edge depth;
//! - the *bit-map*: the labels of the nodes after that leaf in preorder. A node is a leaf just if the
//!   next label is 1, so with a closing 1 this is also the kind of each node from the first leaf on;
//! - the rows, in key order, and which of the leaves have one.
//!
//! Between operations a segment is *canonical*: its first and last nodes have rows, and no leaf is
//! the sibling of a NIL. What lies before the edge or after the last node is NIL, and is not stored.
//!
//! Departures from the paper:
//!
//! - There, the segments are parts of one trie and their edges route between them. But two keys can
//!   share 57,000 bits, and the labels that part them then fit in no page. Here a segment is the trie
//!   of its own keys alone, under ordinary separators. A split makes the paper's cut and then
//!   collapses both cut ends; a join reads a key to grow them again. A lone key has an empty edge,
//!   and the longest edge fits in a page, so splitting always ends with room for a key.
//! - The paper counts the NILs before each pointer in a byte, which URLs overflow. Here the counts
//!   are unary, as a mark beside each node of the bit-map, so they have no limit and a row is found
//!   by counting marks.
//! - Subtries are skipped by table and by a directory of the bit-map, and a search descends
//!   up to eight levels in one step.

mod change;
mod codec;
mod directory;
mod path;
mod plane;
mod search;
mod segment;
mod skip;
#[cfg(test)]
mod tests;

use super::header::{forget_insert, note_insert};
use super::trie::{ReadKey, Spot, TrieLeaf, TrieTree};
use crate::bits::KeyBits;
use crate::descriptor::{IndexKind, Structure};
use crate::interface::{MAX_TREE_KEY, RowId, Shape};
use crate::page::codec::PageFormat;
use crate::page::layout::PageKind;
use nought_pagecache::{Page, Result};
use path::{Node, Nodes, Path, push_ascent, push_descent};
use search::{SearchEnd, find};
use segment::{Segment, SegmentMut};

pub(crate) const LEAF_PAGE: PageKind = PageKind(6);

pub(crate) const KIND: IndexKind = IndexKind {
    name: "CbTrie",
    structure: Structure::Keyless(TrieTree::<CbLeaf>::open),
    max_key: MAX_TREE_KEY,
    is_single_writer: false,
    page_formats: &[PageFormat::new(LEAF_PAGE, codec::encode, codec::decode)],
};

#[cfg(test)]
crate::tests::suite!(KIND);

pub(crate) struct CbLeaf;

/// Where an absent key belongs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Gap {
    /// The position of its row.
    position: usize,
    /// The depth of its leaf.
    depth: usize,
    place: Place,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Place {
    /// In the NIL before the edge, or alone in the segment.
    BeforeEdge,
    /// In this NIL, which may lie after the last node.
    Nil(usize),
    /// Below this leaf, which has a row.
    Below { node: usize, depth: usize },
}

impl TrieLeaf for CbLeaf {
    const KIND: PageKind = LEAF_PAGE;
    type Gap = Gap;

    fn clear(page: &mut Page) {
        SegmentMut(page).clear();
    }

    #[inline]
    fn used_bytes(page: &Page) -> usize {
        segment::size(page).bytes()
    }

    #[inline]
    fn positions(page: &Page) -> usize {
        segment::size(page).rows
    }

    #[inline]
    fn row(page: &Page, position: usize) -> Option<RowId> {
        segment::row(page, position)
    }

    #[inline]
    fn candidate(page: &Page, key: &KeyBits) -> Option<RowId> {
        let segment = Segment::new(page);
        match find(&segment, key) {
            SearchEnd::Leaf { node, position, .. } if segment.node(node) == Node::Row => {
                Self::row(page, position)
            }
            _ => None,
        }
    }

    #[inline]
    fn locate(page: &Page, key: &KeyBits, read_key: impl ReadKey) -> Result<Spot<Gap>> {
        let absent = |position, depth, place| Spot {
            position,
            gap: Some(Gap {
                position,
                depth,
                place,
            }),
        };
        let segment = Segment::new(page);
        let (node, depth, position) = match find(&segment, key) {
            SearchEnd::BeforeEdge { depth } => return Ok(absent(0, depth, Place::BeforeEdge)),
            SearchEnd::Leaf {
                node,
                depth,
                position,
            } => (node, depth, position),
        };
        let row = (segment.node(node) == Node::Row).then(|| Self::row(page, position));
        let Some(row) = row.flatten() else {
            return Ok(absent(position, depth, Place::Nil(node)));
        };
        // What an insert will shift arrives while the row is read.
        segment.prefetch_from(node);
        let Some(difference) = key.first_difference(&read_key(row)?) else {
            return Ok(Spot {
                position,
                gap: None,
            });
        };
        // The keys part below the leaf, unless the row is misfiled. Even then the trie stays whole.
        let parting = usize::from(difference).max(depth + 1);
        let position = position + usize::from(path::bit(key.as_bytes(), parting));
        Ok(absent(position, parting, Place::Below { node, depth }))
    }

    fn set_row(page: &mut Page, position: usize, row: RowId) {
        SegmentMut(page).set_row(position, row);
    }

    fn insert(page: &mut Page, gap: Gap, key: &KeyBits, row: RowId) -> bool {
        let fits = change::insert(page, gap, key.as_bytes(), row);
        if fits {
            note_insert(page, gap.position);
        }
        fits
    }

    fn append(page: &mut Page, last: Option<&KeyBits>, key: &KeyBits, row: RowId) -> bool {
        let spot = Self::locate(page, key, |_| Ok(last.cloned().unwrap_or_default()));
        let gap = spot.ok().and_then(|spot| spot.gap);
        gap.is_some_and(|gap| Self::insert(page, gap, key, row))
    }

    fn remove(page: &mut Page, position: usize) {
        change::remove(page, position);
        forget_insert(page);
    }

    fn split(
        page: &Page,
        position: usize,
        _read_key: impl ReadKey,
        left: &mut Page,
        right: &mut Page,
    ) -> Result<()> {
        SegmentMut(left).copy_from(page);
        change::keep_before(left, position);
        change::collapse_end(left);
        SegmentMut(right).copy_from(page);
        change::keep_from(right, position);
        change::collapse_edge(right);
        Ok(())
    }

    fn join(
        left: &Page,
        right: &Page,
        limit: usize,
        read_key: impl ReadKey,
        out: &mut Page,
    ) -> Result<bool> {
        let count = Self::positions(left);
        let may_fit = Self::used_bytes(left) + Self::positions(right) * RowId::SIZE <= limit;
        let Some(first) = Self::row(right, 0).filter(|_| may_fit) else {
            return Ok(false);
        };
        let key = read_key(first)?;
        let gap = Self::locate(left, &key, read_key)?.gap;
        let Some(gap) = gap.filter(|gap| gap.position == count) else {
            return Ok(false);
        };
        SegmentMut(out).copy_from(left);
        Ok(change::insert(out, gap, key.as_bytes(), first)
            && change::extend(out, key.as_bytes(), gap.depth, right)
            && Self::used_bytes(out) <= limit)
    }

    fn is_valid(page: &Page, keys: &[KeyBits]) -> bool {
        let (mut edge, mut nodes, mut above) = (Path::new(&[], 0), Nodes::new(), 0);
        for (index, key) in keys.iter().enumerate() {
            let next = keys.get(index + 1);
            let below = next.and_then(|next| key.first_difference(next));
            let below = below.map_or(0, usize::from);
            let (key, depth) = (key.as_bytes(), above.max(below));
            match index {
                0 => edge = Path::new(key, depth),
                _ => push_descent(&mut nodes, key, above, depth),
            }
            nodes.push(Node::Row);
            if next.is_some() {
                push_ascent(&mut nodes, key, depth, below);
            }
            above = below;
        }
        let segment = Segment::new(page);
        segment.size().rows == keys.len() && segment.path() == edge && segment.nodes().eq(nodes)
    }

    fn measure(page: &Page, shape: &mut Shape) {
        let segment = Segment::new(page);
        let size = segment.size();
        shape.keys += size.rows as u64;
        shape.dummies += (size.nodes - segment.inner().count() - size.rows) as u64;
        shape.bitmap_bits += size.nodes.saturating_sub(1) as u64;
    }
}
