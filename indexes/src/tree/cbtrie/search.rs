//! Finds the leaf whose path is a prefix of a key.

use super::path::byte_after;
use super::plane::{Word, low_bits};
use super::segment::Segment;
use crate::bits::KeyBits;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum SearchEnd {
    /// The NIL at this depth to the left of the edge, or the root of an empty trie.
    BeforeEdge { depth: usize },
    Leaf {
        node: usize,
        depth: usize,
        /// The count of rows before the leaf.
        position: usize,
    },
}

/// The nodes on the way down eight labels if only leaves lie to the left: an inner node for each
/// label, and after it a leaf if the label is 1.
#[derive(Clone, Copy)]
struct Descent {
    inner: u16,
    nodes: u8,
}

static DESCENTS: [Descent; 256] = {
    let mut descents = [Descent { inner: 0, nodes: 0 }; 256];
    let mut index = 0;
    while index < 256 * 8 {
        let descent = &mut descents[index / 8];
        descent.inner |= 1 << descent.nodes;
        descent.nodes += 1 + ((index / 8) >> (7 - index % 8) & 1) as u8;
        index += 1;
    }
    descents
};

#[inline]
pub(super) fn find(segment: &Segment<'_>, key: &KeyBits) -> SearchEnd {
    let (size, key) = (segment.size(), key.as_bytes());
    if size.rows == 0 {
        return SearchEnd::BeforeEdge { depth: 0 };
    }
    segment.prefetch();
    let edge = segment.edge();
    match leave_edge(edge, key.as_chunks().0) {
        Some((depth, true)) if depth <= size.edge_depth => {
            // The first leaf comes before the key, and a subtrie for each 0 below on the edge.
            let zeros = size.edge_depth - depth - ones_below(edge, depth);
            descend(segment, key, 1 + zeros, depth)
        }
        Some((depth, false)) => SearchEnd::BeforeEdge { depth },
        _ => SearchEnd::Leaf {
            node: 0,
            depth: size.edge_depth,
            position: 0,
        },
    }
}

/// The depth at which a key first differs from the padded edge, and the key's label there.
#[inline]
fn leave_edge(edge: &[Word], key: &[Word]) -> Option<(usize, bool)> {
    edge.iter().enumerate().find_map(|(index, &edge)| {
        let key = key.get(index).map_or(0, |&word| u64::from_be_bytes(word));
        let edge = u64::from_be_bytes(edge);
        let depth = index * 64 + (key ^ edge).leading_zeros() as usize + 1;
        (key != edge).then_some((depth, key > edge))
    })
}

/// The count of labels below `depth` on the edge that are 1.
#[inline]
pub(super) fn ones_below(edge: &[Word], depth: usize) -> usize {
    let (mut ones, mut passed) = (0, depth % 64);
    for &word in &edge[depth / 64..] {
        ones += (u64::from_be_bytes(word) << passed).count_ones() as usize;
        passed = 0;
    }
    ones
}

/// Follows `key` from the node at `depth` that comes after the first `subtries`.
#[inline]
fn descend(segment: &Segment<'_>, key: &[u8], subtries: usize, mut depth: usize) -> SearchEnd {
    let (inner, mut cursor) = (segment.inner(), segment.cursor());
    let mut node = cursor.skip(0, subtries);
    loop {
        let descent = DESCENTS[usize::from(byte_after(key, depth))];
        let expected = u64::from(descent.inner);
        let same = (inner.window(node) ^ expected).trailing_zeros() as usize;
        if same >= descent.nodes.into() {
            node += usize::from(descent.nodes);
            depth += 8;
            continue;
        }
        node += same;
        depth += (expected & low_bits(same)).count_ones() as usize;
        if expected >> same & 1 == 1 {
            let position = cursor.rows_before(node);
            return SearchEnd::Leaf {
                node,
                depth,
                position,
            };
        }
        // What lies to the left is more than a leaf.
        node = cursor.skip(node, 1);
    }
}
