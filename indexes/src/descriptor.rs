//! What the rest of the program needs to know of a kind of index.

use crate::interface::{RowIndex, Store};
use crate::page::codec::PageFormat;
use crate::rows::keys::RowKeys;
use nought_coding::Compression;
use nought_pagecache::{PageId, Pages, Result};

/// Describes a kind of index. Each kind's folder exports one, and [`KINDS`](crate::KINDS) lists them.
#[derive(Clone, Copy, Debug)]
pub struct IndexKind {
    /// The name that users know it by.
    pub name: &'static str,
    /// Where it keeps its rows, and how it is opened.
    pub structure: Structure,
    /// The longest key that it takes. A heap, and so a keyless index, takes no more than
    /// [`MAX_TREE_KEY`](crate::MAX_TREE_KEY).
    pub max_key: usize,
    /// Whether its writers take turns, so that a second writing thread gains nothing.
    pub is_single_writer: bool,
    /// The kinds of page that it alone has.
    pub(crate) page_formats: &'static [PageFormat],
}

/// Where a kind keeps its rows.
#[derive(Clone, Copy, Debug)]
pub enum Structure {
    /// In a heap. The index points at them, and stores no keys.
    Keyless(OpenKeyless),
    /// In the index's own pages.
    Clustered(OpenClustered),
}

/// Opens the index at a root page without reading it, or creates one if there is no root.
pub type OpenKeyless = fn(Pages, Option<PageId>, Compression, RowKeys) -> Result<Box<dyn RowIndex>>;

/// Opens the store at a root page without reading it, or creates one if there is no root.
pub type OpenClustered = fn(Pages, Option<PageId>, Compression) -> Result<Box<dyn Store>>;
