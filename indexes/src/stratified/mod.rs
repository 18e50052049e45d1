//! The stratified PATRICIA index, after "Stratified Indexes: A Method for Creating Balanced Search
//! Structures".
//!
//! # Terms
//!
//! *Level 0* is one binary PATRICIA trie of all keys, cut into connected *blocks*. Each block stores
//! its *prefix*, the bits that lead to it. Its entries are rows, and *links* to the blocks that it
//! *encloses*. Each higher level is a PATRICIA trie of the prefixes of the level below, cut in the
//! same way; its entries are *out-pointers* to those blocks. The top level is one block, in the root
//! page. *The block of* a key on a level is the one with the longest prefix that the key begins with.
//!
//! A search goes down blindly in one block, and reads the block that it is pointed to. If the key
//! shares only `j` bits with that one's prefix, the nearest out-pointer above with at most `j` bits
//! is the right one. So it reads at most two blocks a level, however deep the trie is.
//!
//! # Invariants
//!
//! 1. Every level has a block with the empty prefix. A row or an out-pointer is in the block of its
//!    key or prefix.
//! 2. Every block below the top has one out-pointer to it. On level 0, every block but the outermost
//!    also has one link to it, in the block that encloses it.
//! 3. A prefix on one level is a prefix on all lower levels, so a higher block's first entry points
//!    at the block below with its own prefix, and no search falls out of a block.
//! 4. A block would fit in a page even if its prefix were as long as its greatest depth. So any
//!    subtrie can be cut off, though a prefix may take 7,169 bytes.
//!
//! # Latches
//!
//! Every operation holds the root page from start to end: for writing to split, fold or move blocks,
//! and otherwise for reading. So prefixes, links and higher levels are fixed for all other threads,
//! and nobody can reach a page that is being freed. Below the root, a higher level is latched before
//! a lower, and at most one page of level 0 is held at a time. Rows are read under that page's latch.
//! If an error stops a split or fold after it has changed a page, a search could miss keys that are
//! there, so from then on every operation fails.
//!
//! # Departures from the paper
//!
//! - The correction climbs to the nearest out-pointer of at most `j` bits. The printed loop has its
//!   condition inverted, and loses keys.
//! - A block that is cut at a node with no out-pointer has the levels below cut there too
//!   (invariant 3). Without that, keys are lost from three levels on.
//! - A block stores its whole prefix and not an increment, since it is reached from many places. The
//!   prefix is the shortest that sets it apart, which takes less room and keeps new neighbours in it.
//! - An out-pointer holds the last bits of its prefix, so the first guess is seldom wrong.
//! - Only level 0 has links, since only scans follow them. The root page is never on level 0, so
//!   that writers can share its latch.
//! - Up to 16 blocks of level 0 share a page, and keys that come in order are not split at a third
//!   to two thirds: see [`cuts`]. Pages would otherwise be as little as half full.
//! - The paper has no deletion. Here a small block is folded into the one that encloses it.

mod block;
mod check;
mod codec;
mod cuts;
mod fold;
mod leaf;
mod leaf_edit;
mod prefix;
mod reshape;
mod route;
mod scan;
mod split;
#[cfg(test)]
mod tests;
mod update;
mod upper;

use crate::bits::KeyBits;
use crate::descriptor::{IndexKind, Structure};
use crate::interface::{
    Anchor, Direction, KeyRange, MAX_TREE_KEY, Progress, RowId, RowIndex, Shape,
};
use crate::page::codec::PageFormat;
use crate::page::layout::PageKind;
use crate::rows::keys::RowKeys;
use block::{Address, Block};
use leaf::{Leaf, Target};
use nought_coding::Compression;
use nought_pagecache::{PageId, Pages, Result};
use prefix::{Bits, Prefix};
use route::Seek;
use std::sync::atomic::AtomicBool;
use upper::Out;

const LEAF_PAGE: PageKind = PageKind(7);
const UPPER_PAGE: PageKind = PageKind(8);

pub(crate) const KIND: IndexKind = IndexKind {
    name: "Stratified",
    structure: Structure::Keyless(|pages, root, compression, keys| {
        Ok(Box::new(Stratified::open(pages, root, compression, keys)?))
    }),
    max_key: MAX_TREE_KEY,
    is_single_writer: false,
    page_formats: &[
        PageFormat::new(LEAF_PAGE, codec::encode_leaf, codec::decode_leaf),
        PageFormat::new(UPPER_PAGE, codec::encode_upper, codec::decode_upper),
    ],
};

#[cfg(test)]
crate::tests::suite!(KIND);

pub(crate) struct Stratified {
    pages: Pages,
    root: PageId,
    compression: Compression,
    keys: RowKeys,
    /// The most entries in a block. Only tests set a limit below what a page holds.
    max_entries: usize,
    /// Whether an error stopped a change of several pages. The root page's latch guards it.
    is_torn: AtomicBool,
}

impl Stratified {
    pub(crate) fn open(
        pages: Pages,
        root: Option<PageId>,
        compression: Compression,
        keys: RowKeys,
    ) -> Result<Self> {
        let mut index = Self {
            pages,
            root: root.unwrap_or(PageId::NONE),
            compression,
            keys,
            max_entries: usize::MAX,
            is_torn: AtomicBool::new(false),
        };
        if root.is_none() {
            index.root = index.create()?;
        }
        Ok(index)
    }

    /// Makes the two blocks of an empty index, and returns the root page.
    fn create(&self) -> Result<PageId> {
        let page = self.new_leaf_page()?;
        let leaf = Block {
            prefix: Prefix::default(),
            entries: Vec::new(),
        };
        self.add_leaf(page, &leaf)?;
        let top = Block {
            prefix: leaf.prefix,
            entries: vec![Out::entry(Bits::EMPTY, Address::whole(page))],
        };
        self.new_upper(1, &top)
    }

    /// The page of level 0 that a search for `key` tries first.
    fn first_guess(&self, key: &[u8]) -> Result<PageId> {
        let (key, root) = (KeyBits::new(key), self.read_root()?);
        let key = Bits::of(&key);
        let held = self.upper_for(&root, 1, key)?;
        let upper = held.view();
        Ok(upper.out(upper.climb(upper.find(key), key)).address.page)
    }
}

impl RowIndex for Stratified {
    fn probe(&self, key: &[u8], found: &mut dyn FnMut(RowId) -> Result<bool>) -> Result<bool> {
        let (key, root) = (KeyBits::new(key), self.read_root()?);
        let (page, address) = self.leaf_for(&root, Bits::of(&key))?;
        let leaf = Leaf::at(&page, address.slot);
        match leaf.find(Bits::of(&key)).map(|at| leaf.entry(at).target) {
            Some(Target::Row(row)) => found(row),
            _ => Ok(false),
        }
    }

    fn update(
        &self,
        key: &[u8],
        decide: &mut dyn FnMut(Option<RowId>) -> Result<Option<RowId>>,
    ) -> Result<()> {
        self.change(Seek::new(&KeyBits::new(key)), decide)
    }

    fn scan(
        &self,
        range: KeyRange<'_>,
        direction: Direction,
        limit: usize,
        visit: &mut dyn FnMut(&[RowId]) -> Result<Progress>,
    ) -> Result<Progress> {
        self.walk(range, direction, limit, &mut |_, rows| match rows {
            [] => Ok(Progress::Finished),
            _ => visit(rows),
        })
    }

    fn prefetch(&self, keys: &[&[u8]], candidate: &mut dyn FnMut(RowId)) {
        let guesses = keys.iter().filter_map(|key| self.first_guess(key).ok());
        let absent = Vec::from_iter(guesses.filter(|&page| !self.pages.prefetch(page, 0)));
        self.pages.fetch(absent);
        for key in keys {
            let _met_later = self.probe(key, &mut |row| {
                candidate(row);
                Ok(true)
            });
        }
    }

    /// Each key is compared with the one before it and appended, so hardly any row is read.
    fn build(&self, next: &mut dyn FnMut(&mut Vec<u8>) -> Result<Option<RowId>>) -> Result<()> {
        let (mut key, mut last) = (Vec::new(), None);
        while let Some(row) = next(&mut key)? {
            let bits = KeyBits::new(&key);
            let mut seek = Seek::new(&bits);
            seek.above_all = last.and_then(|last| bits.first_difference(&last));
            self.change(seek, &mut |_| Ok(Some(row)))?;
            last = Some(bits);
        }
        Ok(())
    }

    fn repack(&self, from: &[u8]) -> Result<Option<Vec<u8>>> {
        self.repack_from(from)
    }

    fn shape(&self) -> Result<Shape> {
        self.measure()
    }

    fn check(&self) -> Result<u64> {
        self.check_all()
    }

    fn anchor(&self) -> Anchor {
        Anchor {
            owner: self.pages.owner(),
            root: self.root,
        }
    }

    fn pages(&self) -> &Pages {
        &self.pages
    }
}
