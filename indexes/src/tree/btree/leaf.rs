//! How the B+-tree's leaves divide and join.

use super::LEAF_PAGE;
use crate::page::layout::PageKind;
use crate::tree::cut::Cut;
use crate::tree::node::{Node, Writer};
use crate::tree::skeleton::Leaf;
use nought_pagecache::{Error, Page, PageId, Result, WriteGuard};

pub(super) struct BTreeLeaf;

impl Leaf for BTreeLeaf {
    const KIND: PageKind = LEAF_PAGE;

    fn clear(page: &mut Page) {
        Writer::new(page, &[], PageId::NONE).finish();
    }

    #[inline]
    fn used_bytes(page: &Page) -> usize {
        Node::new(page).used_bytes()
    }

    fn split(
        &self,
        page: &WriteGuard<'_>,
        key: &[u8],
        left: &mut Page,
        right: &mut Page,
    ) -> Result<Vec<u8>> {
        let node = Node::new(page);
        let key_at = |index| Ok::<_, Error>(node.key(index).to_vec());
        let found = node.search(key);
        let rank = found.unwrap_or_else(|rank| rank);
        let cut = match (found, node.len()) {
            (Ok(_), _) => Cut::Middle,
            (Err(_), 1) => Cut::beside_only_key(rank),
            _ => Cut::choose(
                page,
                rank.checked_sub(1),
                (rank < node.len()).then_some(rank),
            ),
        };
        let at = if cut == Cut::Middle {
            node.middle()
        } else {
            rank
        };
        node.copy_to(0..at, PageId::NONE, left);
        node.copy_to(at..node.len(), PageId::NONE, right);
        Ok(cut.separator(&cut.sides(key, at, key_at)?))
    }

    fn join(&self, left: &Page, right: &Page, limit: usize, out: &mut Page) -> Result<bool> {
        Ok(Node::new(left).join(None, Node::new(right), limit, out))
    }
}
