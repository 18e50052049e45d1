//! Old values in key order: in memory while they are few, and then on temporary pages, so that a
//! long reader costs disk and not memory.

use crate::error::Result;
use crate::format::Change;
use crate::model::Span;
use crate::sorted::SortedMap;
use crate::store::overlay::{Gathered, encode, find_in};
use crate::work;
use nought_coding::Compression;
use nought_indexes::{Direction, OpenClustered, RowBuffer, Store};
use nought_pagecache::{PAGE_SIZE, PageCache};
use std::sync::Arc;

/// The entries that one step moves from a layer to another.
const MOVED_ENTRIES: usize = 256;

/// Makes the trees of layers.
pub(crate) struct Trees {
    pub(crate) cache: Arc<PageCache>,
    /// Opens a kind that takes the keys which will be saved.
    pub(crate) open: OpenClustered,
}

pub(super) enum Layer {
    /// With the size of its entries, which is at most a page's.
    Memory(SortedMap, usize),
    Paged(Box<dyn Store>),
}

impl Default for Layer {
    fn default() -> Self {
        Self::Memory(SortedMap::default(), 0)
    }
}

impl Layer {
    pub(super) fn size_bytes(&self) -> u64 {
        match self {
            Self::Memory(_, bytes) => *bytes as u64,
            Self::Paged(tree) => (tree.pages().count() + 1) * PAGE_SIZE as u64,
        }
    }

    pub(super) fn has(&self, key: &[u8]) -> Result<bool> {
        work::count(1);
        match self {
            Self::Memory(map, _) => Ok(map.get(key).is_some()),
            Self::Paged(tree) => Ok(tree.get(key, None)?),
        }
    }

    /// As [`find_in`].
    pub(super) fn find(&self, key: &[u8], value: Option<&mut Vec<u8>>) -> Result<Option<bool>> {
        match self {
            Self::Memory(map, _) => {
                let entry = map.get(key);
                if let Some((old, value)) = entry.flatten().zip(value) {
                    old.clone_into(value);
                }
                Ok(entry.map(|old| old.is_some()))
            }
            Self::Paged(tree) => find_in(&**tree, key, value),
        }
    }

    pub(super) fn add_to(&self, gathered: &mut Gathered, part: RowBuffer) -> Result<()> {
        match self {
            Self::Memory(map, _) => gathered.add_map(map, true, part),
            Self::Paged(tree) => gathered.add_tree(&**tree, part)?,
        }
        Ok(())
    }

    /// Sets an entry if that needs no more than the latches of pages, and says whether it did.
    pub(super) fn put_shared(&self, key: &[u8], old: Option<&[u8]>) -> Result<bool> {
        let Self::Paged(tree) = self else {
            return Ok(false);
        };
        tree.put(key, &encode(old))?;
        Ok(true)
    }

    pub(super) fn put(&mut self, trees: &Trees, key: &[u8], old: Option<&[u8]>) -> Result<()> {
        if let Self::Memory(map, bytes) = self {
            let grown = *bytes + Change::size_bytes(key, old);
            if grown <= PAGE_SIZE {
                *bytes = grown - map.insert(key, old);
                return Ok(());
            }
            let tree = (trees.open)(trees.cache.create_temporary(), None, Compression::Auto)?;
            map.try_for_each(|entry| tree.put(entry.key, &encode(entry.value)).map(drop))?;
            *self = Self::Paged(tree);
        }
        self.put_shared(key, old).map(drop)
    }

    /// Moves some entries to `other`, where they replace those of the same keys if this layer
    /// `is_older`. Says whether `other` then has all that this had.
    pub(super) fn move_some(
        &mut self,
        trees: &Trees,
        other: &mut Self,
        is_older: bool,
    ) -> Result<bool> {
        let mut give = |key: &[u8], old: Option<&[u8]>| match is_older || !other.has(key)? {
            true => other.put(trees, key, old),
            false => Ok(()),
        };
        let tree = match self {
            Self::Memory(map, _) => {
                return map
                    .try_for_each(|entry| give(entry.key, entry.value))
                    .map(|()| true);
            }
            Self::Paged(tree) => &**tree,
        };
        let mut first = Gathered::new(&Span::default(), Direction::Forward, None);
        first.add_tree(tree, RowBuffer::with_limit(MOVED_ENTRIES))?;
        for (key, old) in first.entries() {
            give(key, old)?;
            if first.reached.is_some() {
                tree.remove(key)?;
            }
        }
        Ok(first.reached.is_none())
    }
}
