//! The ordered structures that live on cached pages, and the codecs of those pages.
//!
//! This crate is internal to nought and makes no promise of stability: use the `nought` crate.
//!
//! A [`Store`] maps keys to values. A clustered index is one by itself; a [`HeapTable`] makes
//! one of a [`Heap`] of rows and a keyless index. Nothing here knows of logs, commits or files.
//!
//! Latches are taken in this order: primary index, secondary index, heap, overflow pages; within a
//! tree, parent before child and left before right.

// Modules, in reading order. Each uses only those above it.
//
// bits         keys as the tries see them: strings of bits
// page/        how a page is laid out, and what its codec supplies
// interface/   what every kind of index offers
// rows/        rows outside an index: the heap, large values, the sorter
// descriptor   what the rest of the program needs to know of a kind
// tree/        one tree, whose leaves make three kinds: btree/, c0/ and cbtrie/
// stratified/  the stratified PATRICIA index
// cosb/        the cache-oblivious string B-tree
// kinds        the one list of the kinds
// codec        codes any page, by the formats of the listed kinds

mod bits;
mod codec;
mod cosb;
mod descriptor;
mod interface;
mod kinds;
mod page;
mod rows;
mod stratified;
#[cfg(test)]
mod testing;
#[cfg(test)]
mod tests;
mod tree;

pub use codec::PageCodec;
pub use cosb::MAX_COSB_KEY;
pub use descriptor::{IndexKind, OpenClustered, OpenKeyless, Structure};
pub use interface::{
    Anchor, Direction, KeyRange, MAX_TREE_KEY, Progress, RowBuffer, RowId, RowIndex, Salvager,
    Shape, Source, Store,
};
pub use kinds::KINDS;
pub use rows::heap::Heap;
pub use rows::heap_table::{HeapTable, Placed};
pub use rows::keys::{DerivedKeys, RowKeys};
pub use rows::sorter::{Sorted, Sorter};
pub use tree::btree::BTree;
pub use tree::c0::vector_search;
