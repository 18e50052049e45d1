//! The B+-tree: whole keys, and their values, in the leaves.

mod leaf;

use super::cut::separator_before;
use super::node::{self, Node, NodeMut};
use super::skeleton::{Builder, Fetch, Tree};
use crate::descriptor::{IndexKind, Structure};
use crate::interface::{
    Anchor, Direction, KeyRange, MAX_TREE_KEY, Progress, RowBuffer, SHORT_SCAN, Salvager, Shape,
    Source, Store, resumable,
};
use crate::page::codec::{Found, PageFormat, with_columns};
use crate::page::layout::PageKind;
use crate::rows::overflow::{Chain, Stored};
use leaf::BTreeLeaf;
use nought_coding::Compression;
use nought_pagecache::{PAGE_SIZE, PageId, Pages, Part, ReadAhead, Result, Slice};

pub(crate) const LEAF_PAGE: PageKind = PageKind(2);

pub(crate) const KIND: IndexKind = IndexKind {
    name: "BTree",
    structure: Structure::Clustered(BTree::open_boxed),
    max_key: MAX_TREE_KEY,
    is_single_writer: false,
    page_formats: &[PageFormat {
        slicing: Some(node::LEAF_SLICING),
        ..PageFormat::new(LEAF_PAGE, node::encode, node::decode)
    }],
};

#[cfg(test)]
crate::tests::suite!(KIND);

/// A key and value above this size put the value in a chain.
const MAX_INLINE: usize = PAGE_SIZE / 3 - 64;

/// A B+-tree with keys of up to [`MAX_TREE_KEY`] bytes.
pub struct BTree(Tree<BTreeLeaf>);

impl BTree {
    /// Opens the tree at `root` without reading it, or creates one if there is no root.
    pub fn open(pages: Pages, root: Option<PageId>, compression: Compression) -> Result<Self> {
        Tree::open(pages, root, compression, BTreeLeaf).map(Self)
    }

    /// As [`BTree::open`], for a caller that holds any kind of store.
    pub fn open_boxed(
        pages: Pages,
        root: Option<PageId>,
        compression: Compression,
    ) -> Result<Box<dyn Store>> {
        Ok(Box::new(Self::open(pages, root, compression)?))
    }

    #[inline]
    fn chain_for(&self, key: &[u8], value: &[u8]) -> Result<Option<Chain>> {
        let room = MAX_INLINE.saturating_sub(key.len());
        Chain::unless_fits(&self.0.pages, self.0.compression, value, room)
    }

    fn free(&self, chain: Option<Chain>) -> Result<()> {
        chain.map_or(Ok(()), |chain| chain.free(&self.0.pages))
    }

    #[inline(never)]
    fn search(&self, slice: Slice<'_>, key: &[u8], value: Option<&mut Vec<u8>>) -> Result<Found> {
        with_columns(|columns| node::search_image(slice.bytes(), LEAF_PAGE, key, value, columns))
            .map_err(self.0.pages.malformed(slice.id()))
    }

    #[inline(never)]
    fn scan_image(
        &self,
        image: &Slice<'_>,
        wanted: (KeyRange<'_>, Direction),
        out: &mut RowBuffer,
    ) -> Result<Option<Progress>> {
        with_columns(|columns| node::scan_image(image.bytes(), LEAF_PAGE, wanted, out, columns))
            .map_err(self.0.pages.malformed(image.id()))
    }

    /// Copies entries to `out` until it is full.
    #[inline(never)]
    fn copy_out(
        &self,
        node: Node<'_>,
        entries: impl Iterator<Item = usize> + Clone,
        out: &mut RowBuffer,
    ) -> Result<Progress> {
        // A line for each small cell would be asked for several times over.
        let mean_cell = node.mean_cell().clamp(1, 256);
        let wanted = entries
            .clone()
            .take(out.room())
            .step_by((48 / mean_cell).max(1));
        wanted.for_each(|index| node.prefetch_cell(index, mean_cell));
        let prefix = node.padded_prefix();
        for index in entries {
            if out.is_full() {
                return Ok(Progress::Paused);
            }
            let (cell, suffix_length, value) = node.padded_cell(index);
            let key_length = prefix.1 + suffix_length;
            if value.is_chain {
                out.push_padded([prefix, (cell, suffix_length)], key_length);
                value.complete(&self.0.pages, out)?;
            } else {
                out.push_padded(
                    [prefix, (cell, suffix_length + value.bytes.len())],
                    key_length,
                );
            }
        }
        Ok(Progress::Finished)
    }
}

impl Store for BTree {
    fn get(&self, key: &[u8], mut value: Option<&mut Vec<u8>>) -> Result<bool> {
        let position = |prefix_length| node::position_of(key, prefix_length);
        let leaf = match self.0.read_leaf_part(key, position)? {
            Part::Page(leaf) => leaf,
            Part::Slice(slice) => match self.search(slice, key, value.as_deref_mut())? {
                Found::InChain => self.0.read_leaf(key)?,
                found => return Ok(found == Found::Yes),
            },
        };
        let node = Node::new(&leaf);
        let Some(index) = node.find(key) else {
            return Ok(false);
        };
        if let Some(value) = value {
            value.clear();
            node.value(index).append_to(&self.0.pages, value)?;
        }
        Ok(true)
    }

    fn put(&self, key: &[u8], value: &[u8]) -> Result<bool> {
        let chain = self.chain_for(key, value)?;
        let value = Stored::new(value, &chain);
        let mut replaced = None;
        self.0.change(key, |leaf| {
            let node = Node::new(leaf);
            match node.search(key) {
                Ok(index) if node.has_room_to_replace(index, value.bytes.len()) => {
                    replaced = Some(node.value(index).chain());
                    NodeMut(leaf).replace(index, key, value);
                }
                Err(index) if node.has_room(key, value.bytes.len()) => {
                    NodeMut(leaf).insert(index, key, value)
                }
                _ => return Ok(false),
            }
            Ok(true)
        })?;
        self.free(replaced.flatten())?;
        Ok(replaced.is_none())
    }

    fn remove(&self, key: &[u8]) -> Result<bool> {
        let mut removed = None;
        self.0.change(key, |leaf| {
            let node = Node::new(leaf);
            if let Ok(index) = node.search(key) {
                removed = Some(node.value(index).chain());
                NodeMut(leaf).remove(index);
            }
            Ok(true)
        })?;
        self.free(removed.flatten())?;
        Ok(removed.is_some())
    }

    fn scan(
        &self,
        range: KeyRange<'_>,
        direction: Direction,
        out: &mut RowBuffer,
    ) -> Result<Progress> {
        let fetch = match out.room() {
            ..=SHORT_SCAN => Fetch::Image,
            rows => Fetch::Page {
                ahead: (rows / 128).min(16),
            },
        };
        resumable(self.pages(), self.anchor().root, range, out, |out| {
            self.0.scan(range, direction, fetch, |leaf, part, next| {
                let node = match leaf {
                    Part::Page(leaf) => Node::new(leaf),
                    Part::Slice(image) => return self.scan_image(image, (part, direction), out),
                };
                let start = if part.start.is_empty() {
                    0
                } else {
                    node.rank(part.start)
                };
                let entries = start..part.end.map_or(node.len(), |end| node.rank(end));
                if let Some(next) =
                    next.filter(|_| part.end.is_none() && out.room() > entries.len())
                {
                    let parts = node.likely_parts(out.room() - entries.len());
                    self.0.pages.prefetch_ranges(next, parts);
                }
                match direction {
                    Direction::Forward => self.copy_out(node, entries, out).map(Some),
                    Direction::Backward => self.copy_out(node, entries.rev(), out).map(Some),
                }
            })
        })
    }

    fn prefetch(&self, keys: &[&[u8]]) {
        self.0.prefetch(keys);
    }

    fn read_ahead(&self, ahead: &ReadAhead, keys: &[&[u8]]) {
        let position = |index: usize, prefix_length| node::position_of(keys[index], prefix_length);
        let leaves = self.0.leaves_of(keys);
        self.0.pages.read_ahead(ahead, &leaves, position, |_, _| {});
    }

    fn build(&self, pairs: &mut dyn Source) -> Result<()> {
        let mut builder = Builder::new(&self.0);
        while let Some((key, value)) = pairs.next()? {
            let chain = self.chain_for(key, value)?;
            let value = Stored::new(value, &chain);
            let node = Node::new(builder.leaf());
            let mut end = node.len();
            if !node.has_room(key, value.bytes.len()) {
                let separator = separator_before(&node.key(end - 1).to_vec(), key);
                builder.next_leaf(separator)?;
                end = 0;
            }
            NodeMut(builder.leaf()).insert(end, key, value);
        }
        builder.finish()
    }

    fn repack(&self, from: &[u8]) -> Result<Option<Vec<u8>>> {
        self.0.repack(from)
    }

    fn shape(&self) -> Result<Shape> {
        self.0
            .shape(|leaf, shape| shape.keys += Node::new(leaf).len() as u64)
    }

    fn check(&self) -> Result<u64> {
        let mut keys = 0;
        self.0.check(&mut |leaf, range| {
            let (node, mut chained) = (Node::new(leaf), 0);
            for index in 0..node.len() {
                let key = node.key(index).to_vec();
                let is_found = node.search(&key) == Ok(index) && node.find(&key) == Some(index);
                if !range.contains(&key) || !is_found {
                    return Err(self.0.pages.corrupt(leaf.id(), "a key is out of place"));
                }
                chained += node
                    .value(index)
                    .chain()
                    .map_or(Ok(0), |chain| chain.check(&self.0.pages))?;
            }
            keys += node.len() as u64;
            Ok(chained)
        })?;
        Ok(keys)
    }

    fn salvage(&self, visit: &mut Salvager<'_>) {
        crate::rows::salvage::each_page(&self.0.pages, LEAF_PAGE, visit, |page, found| {
            let node = Node::new(page);
            (0..node.len()).for_each(|index| found(&node.key(index).to_vec(), node.value(index)));
        });
    }

    fn anchor(&self) -> Anchor {
        self.0.anchor()
    }

    fn pages(&self) -> &Pages {
        &self.0.pages
    }
}
