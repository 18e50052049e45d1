//! One balanced tree, and the three kinds of index that differ only in its leaves.
//!
//! In reading order: `header` opens every page, `cut` chooses where a full one is divided, `node`
//! is a sorted page of keys, and `skeleton` descends, splits, joins and scans. `btree` has nodes as
//! its leaves. `trie` adapts the skeleton to leaves that store no keys: those of `c0` and `cbtrie`.

pub(crate) mod btree;
pub(crate) mod c0;
pub(crate) mod cbtrie;
mod cut;
mod header;
pub(crate) mod node;
mod skeleton;
mod trie;
