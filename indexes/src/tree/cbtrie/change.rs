//! Insertion, deletion, cutting and merging, each as a splice of the nodes and a move of the edge.

use super::path::{Node, Nodes, Path, push_ascent, push_descent};
use super::segment::{self, Segment, SegmentMut, Size};
use super::{Gap, Place};
use crate::interface::RowId;
use nought_pagecache::Page;
use std::ops::Range;

/// What an insert does to the trie.
struct Growth {
    edge: Option<Path>,
    old: Range<usize>,
    new: Nodes,
}

fn growth(segment: &Segment<'_>, gap: Gap, key: &[u8]) -> Growth {
    let size = segment.size();
    let (mut edge, mut new) = (None, Nodes::new());
    let old = match gap.place {
        Place::BeforeEdge => {
            edge = Some(Path::new(key, gap.depth));
            new.push(Node::Row);
            let old_edge = segment.edge().as_flattened();
            push_descent(&mut new, old_edge, gap.depth, size.edge_depth);
            0..0
        }
        Place::Nil(node) => {
            new.resize(node.saturating_sub(size.nodes), Node::Nil);
            new.push(Node::Row);
            node.min(size.nodes)..size.nodes.min(node + 1)
        }
        Place::Below { node, depth } => {
            let parent = gap.depth - 1;
            if node == 0 {
                edge.insert(Path::new(key, parent)).push(false);
            } else {
                push_descent(&mut new, key, depth, parent);
                new.push(Node::Inner);
            }
            new.extend([Node::Row; 2]);
            if node + 1 < size.nodes {
                push_ascent(&mut new, key, parent, depth);
            }
            node..node + 1
        }
    };
    Growth { edge, old, new }
}

/// Adds a key, or returns false if there is no room.
pub(super) fn insert(page: &mut Page, gap: Gap, key: &[u8], row: RowId) -> bool {
    let size = segment::size(page);
    let Growth { edge, old, new } = growth(&Segment::new(page), gap, key);
    let grown = Size {
        edge_depth: edge.as_ref().map_or(size.edge_depth, Path::depth),
        nodes: size.nodes + new.len() - old.len(),
        rows: size.rows + 1,
    };
    if !grown.fits() {
        return false;
    }
    let mut segment = SegmentMut(page);
    // The edge goes first, as it alone may shrink.
    if let Some(edge) = edge {
        segment.set_edge(&edge);
    }
    segment.splice(old, &new);
    segment.insert_row(gap.position, row);
    true
}

/// Merges the rest of `right` into a segment that ends with its first key, whose leaf is at `depth`.
/// Returns false if there is no room, or if the key is not on the edge of `right`.
pub(super) fn extend(page: &mut Page, key: &[u8], depth: usize, right: &Page) -> bool {
    let (size, rest) = (segment::size(page), Segment::new(right));
    let Size {
        edge_depth, rows, ..
    } = rest.size();
    let mut new = Nodes::new();
    push_descent(&mut new, key, depth, edge_depth);
    new.push(Node::Row);
    if rows > 1 {
        push_ascent(&mut new, key, depth, edge_depth);
    }
    new.extend(rest.nodes().skip(1));
    let merged = Size {
        nodes: size.nodes - 1 + new.len(),
        rows: size.rows - 1 + rows,
        ..size
    };
    if !merged.fits() || Path::new(key, edge_depth) != rest.path() {
        return false;
    }
    let mut segment = SegmentMut(page);
    segment.splice(size.nodes - 1..size.nodes, &new);
    segment.append_rows((1..rows).filter_map(|position| segment::row(right, position)));
    true
}

pub(super) fn remove(page: &mut Page, position: usize) {
    let segment = Segment::new(page);
    let rows = segment.size().rows;
    if rows == 1 {
        SegmentMut(page).clear();
    } else if position == 0 {
        keep_from(page, 1);
        collapse_edge(page);
    } else if position == rows - 1 {
        keep_before(page, position);
        collapse_end(page);
    } else {
        let node = segment.cursor().node_of(position);
        let mut neighbours = [node - 1, node + 1].into_iter();
        let sibling = neighbours.find(|&at| segment.node(at) == Node::Row);
        SegmentMut(page).splice(node..node + 1, &[Node::Nil]);
        SegmentMut(page).remove_rows(position..position + 1);
        if let Some(sibling) = sibling {
            collapse(page, sibling);
        }
    }
}

/// The left half of a cut before the row at `position`.
pub(super) fn keep_before(page: &mut Page, position: usize) {
    let segment = Segment::new(page);
    let (size, node) = (segment.size(), segment.cursor().node_of(position));
    SegmentMut(page).splice(node..size.nodes, &[]);
    SegmentMut(page).remove_rows(position..size.rows);
}

/// The right half of a cut before the row at `position`, whose path becomes the edge.
pub(super) fn keep_from(page: &mut Page, position: usize) {
    let segment = Segment::new(page);
    let (mut edge, first) = (segment.path(), segment.cursor().node_of(position));
    let mut node = 0;
    while node < first {
        // A subtrie that ends before the cut moves the path as a leaf does.
        let end = segment.cursor().skip(node, 1);
        edge.step(if end <= first { Node::Nil } else { Node::Inner });
        node = if end <= first { end } else { node + 1 };
    }
    let mut segment = SegmentMut(page);
    segment.splice(0..first, &[]);
    segment.remove_rows(0..position);
    segment.set_edge(&edge);
}

/// Drops the nodes after the last row, and collapses that row's leaf.
pub(super) fn collapse_end(page: &mut Page) {
    let segment = Segment::new(page);
    let size = segment.size();
    let last = segment.cursor().node_of(size.rows - 1);
    SegmentMut(page).splice(last + 1..size.nodes, &[]);
    collapse(page, last);
}

/// Puts the leaf `node` in its parent's place for as long as its sibling is NIL.
fn collapse(page: &mut Page, node: usize) {
    if node == 0 {
        return collapse_edge(page);
    }
    let segment = Segment::new(page);
    let (mut start, mut end) = (node, node + 1);
    // The first node has a row, so the climb stops short of it.
    loop {
        match segment.node(start - 1) {
            Node::Inner if segment.node(end) == Node::Nil => (start, end) = (start - 1, end + 1),
            Node::Nil if segment.node(start - 2) == Node::Inner => start -= 2,
            _ => break,
        }
    }
    let end = end.min(segment.size().nodes);
    SegmentMut(page).splice(start..end, &[Node::Row]);
}

/// As [`collapse`], for the first leaf, whose ancestors are the edge.
pub(super) fn collapse_edge(page: &mut Page) {
    let segment = Segment::new(page);
    let (mut edge, mut end) = (segment.path(), 1);
    while let Some(label) = edge.pop() {
        if !label && segment.node(end) != Node::Nil {
            edge.push(label);
            break;
        }
        end += usize::from(!label);
    }
    let end = end.min(segment.size().nodes);
    SegmentMut(page).splice(1..end, &[]);
    SegmentMut(page).set_edge(&edge);
}
