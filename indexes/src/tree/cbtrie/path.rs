//! Paths from the root, and the nodes that lie along them. Depths count bits, as in [`crate::bits`].

use smallvec::SmallVec;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Node {
    Inner,
    Nil,
    Row,
}

/// Nodes in preorder.
pub(super) type Nodes = SmallVec<[Node; 128]>;

/// The label at `depth` on the way to `key`.
#[inline]
pub(super) fn bit(key: &[u8], depth: usize) -> bool {
    byte_after(key, depth - 1) >= 0x80
}

/// The eight labels below `depth` on the way to `key`.
#[inline]
pub(super) fn byte_after(key: &[u8], depth: usize) -> u8 {
    let byte = |index: usize| key.get(index).copied().unwrap_or(0);
    let pair = u16::from_be_bytes([byte(depth / 8), byte(depth / 8 + 1)]);
    (pair << (depth % 8) >> 8) as u8
}

/// Adds the nodes from depth `from` down to, but without, the one at `to`, with NILs on their left.
pub(super) fn push_descent(nodes: &mut Nodes, key: &[u8], from: usize, to: usize) {
    for depth in from + 1..=to {
        nodes.push(Node::Inner);
        if bit(key, depth) {
            nodes.push(Node::Nil);
        }
    }
}

/// Adds the NILs to the right of the way from depth `from` up to `to`.
pub(super) fn push_ascent(nodes: &mut Nodes, key: &[u8], from: usize, to: usize) {
    let zeros = (to + 1..=from).filter(|&depth| !bit(key, depth));
    nodes.extend(zeros.map(|_| Node::Nil));
}

/// The labels from the root to a node, padded with zeros to whole bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Path {
    bytes: SmallVec<[u8; 96]>,
    depth: usize,
}

impl Path {
    /// The path to the node at `depth` on the way to `key`.
    pub(super) fn new(key: &[u8], depth: usize) -> Self {
        let length = depth.div_ceil(8);
        let mut bytes = SmallVec::from_slice(&key[..key.len().min(length)]);
        bytes.resize(length, 0);
        if let Some(last) = bytes.last_mut() {
            *last &= 0xff << (length * 8 - depth);
        }
        Self { bytes, depth }
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(super) fn depth(&self) -> usize {
        self.depth
    }

    pub(super) fn push(&mut self, label: bool) {
        self.bytes.resize(self.depth / 8 + 1, 0);
        self.bytes[self.depth / 8] |= u8::from(label) << (7 - self.depth % 8);
        self.depth += 1;
    }

    pub(super) fn pop(&mut self) -> Option<bool> {
        let label = (self.depth > 0).then(|| bit(&self.bytes, self.depth))?;
        self.depth -= 1;
        self.bytes[self.depth / 8] &= !(0x80 >> (self.depth % 8));
        self.bytes.truncate(self.depth.div_ceil(8));
        Some(label)
    }

    /// Moves from `node` to the next in preorder. The path's zeros are the paper's stack.
    pub(super) fn step(&mut self, node: Node) {
        let is_leaf = node != Node::Inner;
        while is_leaf && self.pop() == Some(true) {}
        self.push(is_leaf);
    }
}
