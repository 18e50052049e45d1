//! The one list of the kinds of index.

use crate::descriptor::IndexKind;
use crate::tree::{btree, c0, cbtrie};
use crate::{cosb, stratified};

/// Every kind of index. A kind's position here is its number in the catalog, so add only at the end.
pub const KINDS: &[IndexKind] = &[
    c0::KIND,
    cbtrie::KIND,
    stratified::KIND,
    btree::KIND,
    cosb::KIND,
];
