//! The ordered structures that live on cached pages, and the codecs of those pages.
//!
//! This crate is internal to nought and makes no promise of stability: use the `nought` crate.
//!
//! A [`Store`] maps keys to values. A clustered index is one by itself; a [`HeapTable`] makes
//! one of a [`Heap`] of rows and a keyless index. Nothing here knows of logs, commits or files.
//!
//! Latches are taken in this order: primary index, secondary index, heap, overflow pages; within a
//! tree, parent before child and left before right.

mod bits;
mod btree;
mod c0;
mod cbtrie;
mod codec;
mod cosb;
#[cfg(test)]
mod damage_tests;
mod heap;
mod heap_table;
mod interface;
mod kind;
mod kinds;
mod layout;
mod node;
mod overflow;
mod piece;
mod row_buffer;
mod row_column;
mod row_keys;
mod salvage;
mod sorter;
mod stratified;
#[cfg(test)]
mod testing;
#[cfg(test)]
mod tests;
mod tree;
mod trie_tree;

pub use btree::BTree;
pub use c0::vector_search;
pub use codec::PageCodec;
pub use cosb::MAX_COSB_KEY;
pub use heap::{Heap, RowId};
pub use heap_table::{HeapTable, Placed};
pub use interface::{
    Anchor, Direction, KeyRange, MAX_TREE_KEY, Progress, RowIndex, Salvager, Shape, Source, Store,
};
pub use kind::{IndexKind, OpenClustered, OpenKeyless, Structure};
pub use kinds::KINDS;
pub use row_buffer::RowBuffer;
pub use row_keys::{DeriveKey, RowKeys};
pub use sorter::{Sorted, Sorter};
