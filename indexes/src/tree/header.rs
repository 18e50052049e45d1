//! The fields that open every page of a tree, inner node or leaf.

use crate::page::layout::Number;
use nought_pagecache::Page;

/// Leaves are on level 0.
pub(crate) const LEVEL: Number = Number(2);
/// The kind, the compression, the level, and the place of the last insert.
pub(crate) const TREE_HEADER: usize = 6;
pub(crate) const MAX_LEVEL: usize = 255;

/// One more than the position of the last insert, or zero.
const LAST_INSERT: Number = Number(4);

#[inline]
pub(crate) fn note_insert(page: &mut Page, position: usize) {
    LAST_INSERT.set(page, position + 1);
}

pub(crate) fn forget_insert(page: &mut Page) {
    LAST_INSERT.set(page, 0);
}

/// The position of the last insert, if it is known.
pub(crate) fn last_insert(page: &Page) -> Option<usize> {
    LAST_INSERT.get(page).checked_sub(1)
}
