//! A block above level 0, which has a page to itself.
//!
//! ```text
//! header | prefix | nodes | out-pointers
//! ```
//!
//! Its entries are prefixes, each before those that extend it. These blocks seldom change, so each
//! change lays the trie out anew, with the children of each node and the parent of each entry.

use super::block::{Address, Block, Entry};
use super::prefix::{Bits, bytes_for};
use crate::bits::Depth;
use crate::page::layout::{Link, Number};
use nought_pagecache::{PAGE_SIZE, Page};

const LEVEL: Number = Number(2);
const PREFIX_LENGTH: Number = Number(4);
const COUNT: Number = Number(6);
const TOP: Number = Number(8);
const HEADER: usize = 10;

/// A node is a depth and two children. Node `i` stands between entries `i` and `i + 1`.
const NODE_BYTES: usize = 6;
/// Set in a child that is an entry and not a node.
const IS_ENTRY: usize = 1 << 15;

const OUT_BYTES: usize = 14;

/// Far above what the page ids allow.
pub(super) const MAX_LEVEL: usize = 32;

/// An out-pointer: what a block knows of a block on the level below.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Out {
    pub(super) address: Address,
    /// The length of its prefix.
    pub(super) length: Depth,
    /// The [tail](Bits::tail) of its prefix.
    pub(super) tail: u32,
}

impl Out {
    /// The only entry of a list.
    pub(super) fn entry(prefix: Bits<'_>, address: Address) -> Entry<Self> {
        let target = Self {
            address,
            length: prefix.length,
            tail: prefix.tail(),
        };
        Entry { depth: 0, target }
    }
}

/// The offset of an out-pointer, from which those of its fields follow.
#[derive(Clone, Copy)]
struct Fields(usize);

impl Fields {
    fn length(self) -> Number {
        Number(self.0)
    }

    /// The longest other entry that is a prefix of this one. It comes earlier.
    fn parent(self) -> Number {
        Number(self.0 + 2)
    }

    fn tail(self) -> std::ops::Range<usize> {
        self.0 + 4..self.0 + 8
    }

    fn page(self) -> Link {
        Link(self.0 + 8)
    }

    fn slot(self) -> Number {
        Number(self.0 + 12)
    }
}

/// Whether a block with such a prefix fits in a page.
pub(super) fn fits(prefix: Depth, entries: usize) -> bool {
    HEADER + bytes_for(prefix) + (NODE_BYTES + OUT_BYTES) * entries <= PAGE_SIZE
}

#[derive(Clone, Copy)]
pub(super) struct Upper<'a>(pub(super) &'a Page);

impl<'a> Upper<'a> {
    #[inline]
    pub(super) fn level(self) -> usize {
        LEVEL.get(self.0)
    }

    #[inline]
    pub(super) fn len(self) -> usize {
        COUNT.get(self.0)
    }

    #[inline]
    pub(super) fn prefix(self) -> Bits<'a> {
        Bits {
            bytes: &self.0[HEADER..self.node(0)],
            length: PREFIX_LENGTH.get(self.0) as Depth,
        }
    }

    #[inline]
    fn node(self, index: usize) -> usize {
        HEADER + PREFIX_LENGTH.get(self.0).div_ceil(8) + NODE_BYTES * index
    }

    #[inline]
    fn fields(self, position: usize) -> Fields {
        Fields(self.node(self.len()) + OUT_BYTES * position)
    }

    #[inline]
    pub(super) fn out(self, position: usize) -> Out {
        let (fields, mut tail) = (self.fields(position), [0; 4]);
        tail.copy_from_slice(&self.0[fields.tail()]);
        Out {
            address: Address {
                page: fields.page().get(self.0),
                slot: fields.slot().get(self.0),
            },
            length: fields.length().get(self.0) as Depth,
            tail: u32::from_le_bytes(tail),
        }
    }

    /// The blind search. It ends at an entry that no other extends, and that shares the most with
    /// `key`. Every entry that is a prefix of `key` is a prefix of that one.
    #[inline]
    pub(super) fn find(self, key: Bits<'_>) -> usize {
        let nodes = self.0[self.node(0)..].as_chunks::<NODE_BYTES>().0;
        let mut next = TOP.get(self.0);
        while next & IS_ENTRY == 0 {
            let [a, b, c, d, e, f] = nodes[next];
            let is_one = key.bit(Depth::from_le_bytes([a, b]));
            let (zero, one) = (u16::from_le_bytes([c, d]), u16::from_le_bytes([e, f]));
            next = std::hint::select_unpredictable(is_one, one, zero).into();
        }
        next ^ IS_ENTRY
    }

    /// Climbs from an entry to the nearest that may be a prefix of `key`, going by its length and
    /// its tail.
    #[inline]
    pub(super) fn climb(self, mut position: usize, key: Bits<'_>) -> usize {
        while position > 0 {
            let out = self.out(position);
            if out.length <= key.length && key.first(out.length).tail() == out.tail {
                break;
            }
            position = self.fields(position).parent().get(self.0);
        }
        position
    }

    pub(super) fn to_block(self) -> Block<Out> {
        let entry = |position| Entry {
            depth: Number(self.node(position)).get(self.0) as Depth,
            target: self.out(position),
        };
        Block {
            prefix: self.prefix().to_prefix(),
            entries: (0..self.len()).map(entry).collect(),
        }
    }
}

/// Replaces the block in `page`, or returns false if this one is impossible.
#[must_use]
pub(super) fn store(page: &mut Page, level: usize, block: &Block<Out>) -> bool {
    let (prefix, entries) = (block.prefix.bits(), &block.entries);
    if entries.is_empty()
        || !fits(prefix.length, entries.len())
        || !(1..=MAX_LEVEL).contains(&level)
    {
        return false;
    }
    LEVEL.set(page, level);
    PREFIX_LENGTH.set(page, prefix.length.into());
    COUNT.set(page, entries.len());
    page[HEADER..][..prefix.bytes.len()].copy_from_slice(prefix.bytes);
    store_nodes(page, entries);
    store_out_pointers(page, entries);
    true
}

fn store_nodes(page: &mut Page, entries: &[Entry<Out>]) {
    let mut children =
        Vec::from_iter((0..entries.len()).map(|at| [at | IS_ENTRY, (at + 1) | IS_ENTRY]));
    let mut path: Vec<usize> = Vec::new();
    for (node, entry) in entries[..entries.len() - 1].iter().enumerate() {
        while let Some(deeper) = path.pop_if(|above| entries[*above].depth > entry.depth) {
            children[node][0] = deeper;
        }
        if let Some(&above) = path.last() {
            children[above][1] = node;
        }
        path.push(node);
    }
    TOP.set(page, path.first().copied().unwrap_or(IS_ENTRY));
    for (node, (entry, [zero, one])) in entries.iter().zip(children).enumerate() {
        // The search passes an entry that others extend, and may climb back to it.
        let is_extended = entry.target.length < entry.depth;
        let offset = Upper(page).node(node);
        Number(offset).set(page, entry.depth.into());
        Number(offset + 2).set(page, if is_extended { one } else { zero });
        Number(offset + 4).set(page, one);
    }
}

fn store_out_pointers(page: &mut Page, entries: &[Entry<Out>]) {
    let mut parent = 0;
    for (position, &Entry { depth, target: out }) in entries.iter().enumerate() {
        let fields = Upper(page).fields(position);
        fields.length().set(page, out.length.into());
        fields.parent().set(page, parent);
        page[fields.tail()].copy_from_slice(&out.tail.to_le_bytes());
        fields.page().set(page, out.address.page);
        fields.slot().set(page, out.address.slot);
        parent = position;
        while parent > 0 && entries[parent].target.length >= depth {
            parent = Upper(page).fields(parent).parent().get(page);
        }
    }
}
