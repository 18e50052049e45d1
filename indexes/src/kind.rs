//! The kinds of index, and how to make or open one.

use crate::btree::BTree;
use crate::c0::C0Leaf;
use crate::cbtrie::CbLeaf;
use crate::cosb::Cosb;
use crate::interface::{RowIndex, Store};
use crate::row_keys::RowKeys;
use crate::stratified::Stratified;
use crate::trie_tree::TrieTree;
use nought_pagecache::coding::Compression;
use nought_pagecache::{PageId, Pages, Result};

/// The indexes that point at rows in a heap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keyless {
    /// The compact 0-complete tree.
    C0,
    /// The compact balanced trie.
    CbTrie,
    /// The stratified PATRICIA index.
    Stratified,
}

impl Keyless {
    /// Opens the index at `root` without reading it, or creates one if there is no root.
    pub fn open(
        self,
        pages: Pages,
        root: Option<PageId>,
        compression: Compression,
        keys: RowKeys,
    ) -> Result<Box<dyn RowIndex>> {
        Ok(match self {
            Self::C0 => Box::new(TrieTree::<C0Leaf>::open(pages, root, compression, keys)?),
            Self::CbTrie => Box::new(TrieTree::<CbLeaf>::open(pages, root, compression, keys)?),
            Self::Stratified => Box::new(Stratified::open(pages, root, compression, keys)?),
        })
    }
}

/// The indexes that hold their rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Clustered {
    /// The B+-tree.
    BTree,
    /// The cache-oblivious string B-tree.
    Cosb,
}

impl Clustered {
    /// Opens the store at `root` without reading it, or creates one if there is no root.
    pub fn open(
        self,
        pages: Pages,
        root: Option<PageId>,
        compression: Compression,
    ) -> Result<Box<dyn Store>> {
        Ok(match self {
            Self::BTree => Box::new(BTree::open(pages, root, compression)?),
            Self::Cosb => Box::new(Cosb::open(pages, root, compression)?),
        })
    }
}
