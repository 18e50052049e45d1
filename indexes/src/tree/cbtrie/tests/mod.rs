mod model;
mod paper;
mod size;

use super::path::{self, Node, Nodes, push_descent};
use super::segment::Segment;
use super::{CbLeaf, Gap, LEAF_PAGE};
use crate::bits::KeyBits;
use crate::interface::RowId;
use crate::page::layout::scratch_page;
use crate::tree::trie::{Spot, TrieLeaf};
use nought_coding::Compression;
use nought_pagecache::{PAGE_SIZE, Page, PageId, Result};
use std::cell::RefCell;

/// Rows that are indexes into a list of keys.
#[derive(Default)]
struct Rows(RefCell<Vec<KeyBits>>);

fn empty_leaf() -> Box<Page> {
    let mut page = scratch_page();
    LEAF_PAGE.stamp(&mut page, Compression::Auto);
    CbLeaf::clear(&mut page);
    page
}

impl Rows {
    fn key(&self, row: RowId) -> Result<KeyBits> {
        let keys = self.0.borrow();
        Ok(keys[(row.page.0 as usize - 1) % keys.len()].clone())
    }

    fn locate(&self, page: &Page, key: &KeyBits) -> Spot<Gap> {
        CbLeaf::locate(page, key, |row| self.key(row)).unwrap()
    }

    /// Says whether the key was absent and had room.
    fn insert(&self, page: &mut Page, key: &KeyBits) -> bool {
        let Some(gap) = self.locate(page, key).gap else {
            return false;
        };
        self.0.borrow_mut().push(key.clone());
        let row = RowId {
            page: PageId(self.0.borrow().len() as u32),
            slot: 0,
        };
        CbLeaf::insert(page, gap, key, row)
    }

    fn split(&self, page: &Page, position: usize) -> [Box<Page>; 2] {
        let (mut left, mut right) = (empty_leaf(), empty_leaf());
        CbLeaf::split(page, position, |row| self.key(row), &mut left, &mut right).unwrap();
        [left, right]
    }

    fn join(&self, left: &Page, right: &Page) -> Option<Box<Page>> {
        let mut out = empty_leaf();
        let fits = CbLeaf::join(left, right, PAGE_SIZE, |row| self.key(row), &mut out);
        fits.unwrap().then_some(out)
    }
}

/// The nodes from the root on, with those that the edge stands for.
fn whole_trie(page: &Page) -> Vec<Node> {
    let (segment, mut nodes) = (Segment::new(page), Nodes::new());
    let edge = segment.path();
    push_descent(&mut nodes, edge.bytes(), 0, edge.depth());
    nodes.into_iter().chain(segment.nodes()).collect()
}

fn digits(bits: impl Iterator<Item = bool>) -> String {
    bits.map(|bit| if bit { '1' } else { '0' }).collect()
}

fn edge(page: &Page) -> String {
    let edge = Segment::new(page).path();
    digits((1..=edge.depth()).map(|depth| path::bit(edge.bytes(), depth)))
}
