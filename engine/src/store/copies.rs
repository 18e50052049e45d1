//! Copies of the entries that large rows have in one index, so that neither a comparison with such a
//! row nor its removal reads its value.
//!
//! A large row's copy is written before the row, and removed after it. A row with no copy, as in an
//! index of format 1, is read.

use super::entry::append_fields;
use crate::error::Result;
use crate::model::Field;
use nought_coding::Compression;
use nought_indexes::{Anchor, BTree, DerivedKeys, Store};
use nought_pagecache::PageCache;
use std::sync::{Arc, OnceLock};

/// A longer value is large. Reading a shorter one costs little more than reading a copy would.
const LARGE_VALUE: usize = 16 << 10;

pub(super) fn is_large(value: &[u8]) -> bool {
    value.len() > LARGE_VALUE
}

pub(super) struct Copies {
    field: Field,
    /// Maps a row's key to its fields and then the key, or to nothing if it has no field. With one
    /// field, that is its entry. The tree comes with the first copy.
    tree: OnceLock<BTree>,
}

impl Copies {
    pub(super) fn open(
        cache: &Arc<PageCache>,
        field: Field,
        anchor: Option<Anchor>,
    ) -> Result<Self> {
        let open =
            |Anchor { owner, root }| BTree::open(cache.claim(owner), Some(root), Compression::Auto);
        let tree = anchor.map(open).transpose()?;
        Ok(Self {
            field,
            tree: tree.map(OnceLock::from).unwrap_or_default(),
        })
    }

    pub(super) fn tree(&self) -> Option<&BTree> {
        self.tree.get()
    }

    /// The fields of a row, if they have been copied.
    pub(super) fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let mut fields = Vec::new();
        let is_copied = self.recall(key, usize::MAX, &mut fields)?;
        fields.truncate(fields.len().saturating_sub(key.len()));
        Ok(is_copied.then_some(fields))
    }

    pub(super) fn put(&self, cache: &Arc<PageCache>, key: &[u8], fields: &[u8]) -> Result<()> {
        let tree = match self.tree() {
            Some(tree) => tree,
            None => {
                let new = BTree::open(cache.create(), None, Compression::Auto)?;
                self.tree.get_or_init(|| new)
            }
        };
        let tail = if fields.is_empty() { &[] } else { key };
        tree.put(key, &[fields, tail].concat())?;
        Ok(())
    }

    #[inline]
    pub(super) fn remove(&self, key: &[u8]) -> Result<()> {
        // Looked for first, so that writers of small rows share the tree's latches.
        if let Some(tree) = self.tree()
            && tree.get(key, None)?
        {
            tree.remove(key)?;
        }
        Ok(())
    }
}

impl DerivedKeys for Copies {
    fn derive(&self, key: &[u8], value: &[u8], out: &mut Vec<u8>) -> bool {
        let start = out.len();
        append_fields(&self.field, value, out);
        let has_field = out.len() > start;
        if has_field {
            out.extend_from_slice(key);
        }
        has_field
    }

    fn recall(
        &self,
        key: &[u8],
        length: usize,
        out: &mut Vec<u8>,
    ) -> nought_pagecache::Result<bool> {
        let tree = self.tree().filter(|_| length > LARGE_VALUE);
        tree.map_or(Ok(false), |tree| tree.get(key, Some(out)))
    }
}
