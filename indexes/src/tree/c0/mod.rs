//! The leaf of the C0-tree, after "Compact 0-Complete Trees".
//!
//! A leaf is a list of entries in key order, each a depth and a row. The *depth* of a key is the
//! first bit at which it differs from the next key, and 0 for the last. A leaf has two forms:
//!
//! - **Exact** is the paper's. Before each key stands a *dummy*, an entry with no row, for each of
//!   the key's 1-bits strictly between the previous key's depth and its own. The entries then divide
//!   all keys into intervals, and the paper's Figure 6 finds the interval of any key.
//! - **Blind** is the same list without dummies: a PATRICIA trie. Text needs several dummies a key,
//!   so a leaf that overflows while over 40% of its entries are dummies drops them.
//!
//! Departures from the paper: each leaf is a 0-complete tree of its own under ordinary separators,
//! so that it can split anywhere; a leaf's depth in the trie is the larger of its entry's and the
//! previous entry's; and deletion, which restores the form above, is ours.

mod codec;
mod image;
mod lanes;
mod list;
mod search;
#[cfg(test)]
mod tests;
mod vector;

pub use vector::vector_search;

use super::header::note_insert;
use super::trie::{ImageReader, ReadKey, Spot, TrieLeaf, TrieTree};
use crate::bits::{Depth, KeyBits};
use crate::descriptor::{IndexKind, Structure};
use crate::interface::{MAX_TREE_KEY, RowId, Shape};
use crate::page::codec::PageFormat;
use crate::page::layout::PageKind;
use list::{CAPACITY, Entry, Form, List, ListMut};
use nought_pagecache::{Page, Result};
use search::{find, locate};
use smallvec::SmallVec;

pub(crate) const LEAF_PAGE: PageKind = PageKind(3);

pub(crate) const KIND: IndexKind = IndexKind {
    name: "C0",
    structure: Structure::Keyless(TrieTree::<C0Leaf>::open),
    max_key: MAX_TREE_KEY,
    is_single_writer: false,
    page_formats: &[PageFormat::new(LEAF_PAGE, codec::encode, codec::decode)],
};

#[cfg(test)]
crate::tests::suite!(KIND);

pub(crate) struct C0Leaf;

/// Where an absent key belongs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Gap {
    /// In an empty leaf.
    First,
    /// In this dummy.
    Dummy(usize),
    /// Just before or after the key of `entry`, from which it first differs at `depth`.
    Beside {
        entry: usize,
        depth: Depth,
        after: bool,
    },
}

fn has_too_many_dummies(dummies: usize, entries: usize) -> bool {
    dummies * 5 > entries * 2
}

/// Drops the dummies of a list that is blind, or that is over `capacity` because of them.
fn without_dummies_if_needed(form: Form, entries: &mut Vec<Entry>, capacity: usize) -> Form {
    let dummies = entries.iter().filter(|entry| entry.row.is_none()).count();
    if form == Form::Exact
        && (entries.len() <= capacity || !has_too_many_dummies(dummies, entries.len()))
    {
        return Form::Exact;
    }
    entries.retain(|entry| entry.row.is_some());
    Form::Blind
}

/// Adds a key, and the dummies before it, to the end of an exact list.
fn push_key(entries: &mut Vec<Entry>, key: &KeyBits, entry: Entry) {
    let previous = entries.last().map_or(0, |entry| entry.depth);
    entries.extend(key.ones_between(previous, entry.depth).map(Entry::dummy));
    entries.push(entry);
}

fn pop_dummies(entries: &mut Vec<Entry>) {
    while entries.pop_if(|entry| entry.row.is_none()).is_some() {}
}

impl TrieLeaf for C0Leaf {
    const KIND: PageKind = LEAF_PAGE;
    const IMAGES: Option<ImageReader> = Some(ImageReader {
        search: image::search_image,
        scan: image::scan_image,
    });
    type Gap = Gap;

    fn clear(page: &mut Page) {
        ListMut(page).fill(Form::Exact, []);
    }

    #[inline]
    fn used_bytes(page: &Page) -> usize {
        list::size_bytes(List(page).len())
    }

    #[inline]
    fn positions(page: &Page) -> usize {
        List(page).len()
    }

    #[inline]
    fn row(page: &Page, position: usize) -> Option<RowId> {
        List(page).row(position)
    }

    #[inline]
    fn candidate(page: &Page, key: &KeyBits) -> Option<RowId> {
        let list = List(page);
        (list.len() > 0).then(|| list.row(find(list, key)))?
    }

    #[inline]
    fn locate(page: &Page, key: &KeyBits, read_key: impl ReadKey) -> Result<Spot<Gap>> {
        locate(List(page), key, |_, row| read_key(row))
    }

    /// The entries that an insert will move are fetched while the neighbour's key is.
    #[inline]
    fn locate_for_change(page: &Page, key: &KeyBits, read_key: impl ReadKey) -> Result<Spot<Gap>> {
        let list = List(page);
        locate(list, key, |entry, row| {
            list.prefetch(entry..list.len());
            read_key(row)
        })
    }

    fn set_row(page: &mut Page, position: usize, row: RowId) {
        ListMut(page).set_row(position, Some(row));
    }

    fn insert(page: &mut Page, gap: Gap, key: &KeyBits, row: RowId) -> bool {
        let position = match gap {
            Gap::First => {
                ListMut(page).fill(
                    Form::Exact,
                    [Entry {
                        depth: 0,
                        row: Some(row),
                    }],
                );
                0
            }
            Gap::Dummy(position) => {
                ListMut(page).set_row(position, Some(row));
                position
            }
            Gap::Beside {
                entry,
                depth,
                after,
            } => match insert_beside(page, entry, depth, after, key, row) {
                Some(position) => position,
                None => return false,
            },
        };
        note_insert(page, position);
        true
    }

    fn append(page: &mut Page, last: Option<&KeyBits>, key: &KeyBits, row: RowId) -> bool {
        let gap = match last.and_then(|last| last.first_difference(key)) {
            Some(depth) => Gap::Beside {
                entry: List(page).len() - 1,
                depth,
                after: true,
            },
            None => Gap::First,
        };
        Self::insert(page, gap, key, row)
    }

    fn remove(page: &mut Page, position: usize) {
        let list = List(page);
        let depth = list.depth(position);
        let previous = list.depth_before(position);
        if list.len() == 1 {
            return Self::clear(page);
        }
        // Of the two depths around the key, the smaller now parts its neighbours.
        let survivor = if depth < previous {
            ListMut(page).remove(position - 1..position, position..position + 1);
            position - 1
        } else if list.form() == Form::Blind {
            return ListMut(page).remove(position..position + 1, position..position + 1);
        } else {
            ListMut(page).set_row(position, None);
            position + 1
        };
        let list = List(page);
        let is_needless =
            |&at: &usize| list.row(at).is_none() && list.depth(at) >= list.depth(survivor);
        if let Some(first) = (0..survivor).rev().take_while(is_needless).last() {
            ListMut(page).remove(first..survivor, first..survivor);
        }
    }

    fn split(
        page: &Page,
        position: usize,
        read_key: impl ReadKey,
        left: &mut Page,
        right: &mut Page,
    ) -> Result<()> {
        let list = List(page);
        let mut entries = Vec::from_iter(list.entries(0..position));
        pop_dummies(&mut entries);
        let last = entries.pop().map(|last| Entry { depth: 0, ..last });
        pop_dummies(&mut entries);
        ListMut(left).fill(list.form(), entries.drain(..).chain(last));

        let first = list.entry(position);
        match first.row {
            Some(row) if list.form() == Form::Exact => {
                push_key(&mut entries, &read_key(row)?, first)
            }
            _ => entries.push(first),
        }
        entries.extend(list.entries(position + 1..list.len()));
        let form = if entries.len() > CAPACITY {
            Form::Blind
        } else {
            list.form()
        };
        let form = without_dummies_if_needed(form, &mut entries, CAPACITY);
        ListMut(right).fill(form, entries);
        Ok(())
    }

    fn join(
        left: &Page,
        right: &Page,
        limit: usize,
        read_key: impl ReadKey,
        out: &mut Page,
    ) -> Result<bool> {
        let (left, right, capacity) = (List(left), List(right), list::capacity(limit));
        if left.keys() + right.keys() > capacity {
            return Ok(false);
        }
        let mut entries = Vec::from_iter(left.entries(0..left.len() - 1));
        let mut rest = right.entries(0..right.len());
        let (Some(last), Some(first)) = (
            left.row(left.len() - 1),
            rest.clone().find_map(|entry| entry.row),
        ) else {
            return Ok(false);
        };
        let last_key = read_key(last)?;
        let Some(depth) = last_key.first_difference(&read_key(first)?) else {
            return Ok(false);
        };
        push_key(
            &mut entries,
            &last_key,
            Entry {
                depth,
                row: Some(last),
            },
        );
        entries.extend(
            rest.by_ref()
                .skip_while(|entry| entry.row.is_none() && entry.depth <= depth),
        );
        let form = if left.form() == right.form() {
            left.form()
        } else {
            Form::Blind
        };
        let form = without_dummies_if_needed(form, &mut entries, capacity);
        let fits = entries.len() <= capacity;
        if fits {
            ListMut(out).fill(form, entries);
        }
        Ok(fits)
    }

    fn is_valid(page: &Page, keys: &[KeyBits]) -> bool {
        let list = List(page);
        let rows = list.entries(0..list.len()).filter_map(|entry| entry.row);
        let mut expected = Vec::new();
        for ((index, key), row) in keys.iter().enumerate().zip(rows) {
            let depth = keys
                .get(index + 1)
                .and_then(|next| key.first_difference(next));
            let entry = Entry {
                depth: depth.unwrap_or(0),
                row: Some(row),
            };
            match list.form() {
                Form::Exact => push_key(&mut expected, key, entry),
                Form::Blind => expected.push(entry),
            }
        }
        list.keys() == keys.len() && list.entries(0..list.len()).eq(expected)
    }

    fn measure(page: &Page, shape: &mut Shape) {
        let list = List(page);
        shape.keys += list.keys() as u64;
        shape.dummies += (list.len() - list.keys()) as u64;
    }
}

/// Before `entry` go the dummies that the two keys need, and then the smaller key at `depth`. The
/// entry keeps its depth and takes the larger key. Returns the new key's position.
fn insert_beside(
    page: &mut Page,
    mut entry: usize,
    depth: Depth,
    after: bool,
    key: &KeyBits,
    row: RowId,
) -> Option<usize> {
    let list = List(page);
    let mut depths = SmallVec::<[Depth; 16]>::new();
    if list.form() == Form::Exact {
        depths.extend(key.ones_between(list.depth(entry).max(list.depth_before(entry)), depth));
    }
    if list.len() + depths.len() >= CAPACITY {
        let dummies = list.len() - list.keys() + depths.len();
        if !has_too_many_dummies(dummies, list.len() + depths.len() + 1) || list.keys() == CAPACITY
        {
            return None;
        }
        entry = list
            .entries(0..entry)
            .filter(|entry| entry.row.is_some())
            .count();
        let keys = Vec::from_iter(
            list.entries(0..list.len())
                .filter(|entry| entry.row.is_some()),
        );
        ListMut(page).fill(Form::Blind, keys);
        depths.clear();
    }
    let smaller = entry + depths.len();
    depths.push(depth);
    let neighbour = List(page).row(entry);
    let mut list = ListMut(page);
    list.insert_dummies(entry, &depths);
    if after {
        list.set_row(smaller, neighbour);
    }
    let position = smaller + usize::from(after);
    list.set_row(position, Some(row));
    Some(position)
}
