//! Pages that decode and yet are wrong. Operations on them may fail, but must end.

use crate::page::layout::PageKind;
use crate::rows::overflow::Stored;
use crate::testing::{Listed, cache, new_store};
use crate::tree::node::{Key, Node, Writer};
use crate::tree::{btree, c0, cbtrie};
use crate::{Direction, KeyRange, Progress, RowBuffer, Store};
use nought_coding::Compression::Auto;
use nought_pagecache::{Access, Error, Page, PageId};

fn copy_of(store: &dyn Store, id: PageId) -> Page {
    *store.pages().read(id, Access::Scan).unwrap()
}

fn pages_of(store: &dyn Store, kind: PageKind) -> Vec<PageId> {
    let ids = store.pages().ids();
    ids.filter(|&id| kind.matches(&copy_of(store, id)))
        .collect()
}

#[test]
fn a_scan_that_would_go_round_for_ever_fails() {
    let cache = cache(256);
    let pairs = Vec::from_iter((0..9000u32).map(|key| (key.to_be_bytes().to_vec(), Vec::new())));
    for (store, leaf) in [
        (new_store(btree::KIND, &cache, Auto), btree::LEAF_PAGE),
        (new_store(c0::KIND, &cache, Auto), c0::LEAF_PAGE),
        (new_store(cbtrie::KIND, &cache, Auto), cbtrie::LEAF_PAGE),
    ] {
        store.build(&mut Listed(&pairs)).unwrap();
        let leaves = pages_of(&*store, leaf);
        *store.pages().write(leaves[2]).unwrap() = copy_of(&*store, leaves[0]);
        let mut start = Vec::new();
        let error = loop {
            let (range, mut buffer) = (
                KeyRange {
                    start: &start,
                    end: None,
                },
                RowBuffer::with_limit(7),
            );
            match store.scan(range, Direction::Forward, &mut buffer) {
                Ok(progress) => assert_eq!(progress, Progress::Paused),
                Err(error) => break error,
            }
            let last = buffer.last_key().unwrap();
            assert!(range.contains(last), "{leaf:?}");
            start = [last, &[0]].concat();
        };
        assert!(matches!(error, Error::Corrupt(_)));
    }
}

#[test]
fn a_split_ends_when_its_separator_belongs_under_another_parent() {
    // Leaves of two keys, under full parents of three leaves.
    let key = |number: u8| [&[number.div_ceil(2); 3000][..], &[number]].concat();
    let pairs = Vec::from_iter((0..18).map(|number| (key(number), Vec::new())));
    let store = new_store(btree::KIND, &cache(64), Auto);
    store.build(&mut Listed(&pairs)).unwrap();
    let is_under_second_parent =
        |&id: &PageId| Node::new(&copy_of(&*store, id)).key(0).to_vec() == key(6);
    let leaves = pages_of(&*store, btree::LEAF_PAGE);
    let id = leaves.into_iter().find(is_under_second_parent).unwrap();
    let mut leaf = store.pages().write(id).unwrap();
    let mut writer = Writer::new(&mut leaf, &[], PageId::NONE);
    for last in [1, 2] {
        writer.push(Key(&[0; 3000], &[last]), Stored::inline(&[]));
    }
    writer.finish();
    drop(leaf);
    assert!(store.put(&key(6), &[]).unwrap());
    assert!(store.check().is_err());
}
