//! Chooses what leaves a full page of level 0.
//!
//! One block to a page cannot fill pages. Keys that count up make a complete trie, whose subtries
//! all have sizes of one series of doublings, and the best division of it leaves each block at the
//! largest of those that fits: as little as half a page. So a run of keys in order sends *several*
//! of the subtries that it has finished with to one new page.

use super::block::{Block, SLOTS};
use super::leaf::{ENTRY_BYTES, Leaf, PAGE_HEADER, Target, size_bytes, used_bytes};
use nought_pagecache::{PAGE_SIZE, Page};
use std::cmp::Reverse;
use std::ops::Range;

/// More blocks in a page with only this much room would cost more above than they save.
const SPARE_BYTES: usize = PAGE_SIZE / 20;

pub(super) enum Remedy {
    /// The block in this slot is split.
    Split(usize),
    /// The blocks in these slots move whole.
    Move(Vec<usize>),
}

/// How to take between a third and two thirds out of a page.
pub(super) fn remedy_for(page: &Page) -> Remedy {
    let mut blocks = Vec::from_iter(Leaf::all(page));
    blocks.sort_by_key(|(_, leaf)| Reverse(leaf.size_bytes()));
    let (slot, largest) = blocks[0];
    if blocks.len() == 1 || 3 * ENTRY_BYTES * largest.len() > 2 * PAGE_SIZE {
        return Remedy::Split(slot);
    }
    let (mut slots, mut moved) = (Vec::new(), 0);
    for (slot, leaf) in &blocks[..blocks.len() - 1] {
        if 3 * moved < used_bytes(page) {
            slots.push(*slot);
            moved += leaf.size_bytes();
        }
    }
    Remedy::Move(slots)
}

/// The subtries to cut from a block, for a new key at `position`. They fit in one page.
pub(super) fn choose(
    block: &Block<Target>,
    position: Option<usize>,
    last_insert: Option<usize>,
) -> Vec<Range<usize>> {
    let lopsided = position.zip(last_insert).and_then(|(position, last)| {
        let finished = match position.checked_sub(last)? {
            0 => last + 1..block.entries.len(),
            1 => 0..last,
            _ => return None,
        };
        behind_run(block, finished).or_else(|| Some(vec![around_run(block, last)?]))
    });
    lopsided.unwrap_or_else(|| Vec::from_iter(block.middle()))
}

/// The largest subtries within `finished` that fill a page, if they are most of the block.
fn behind_run(block: &Block<Target>, finished: Range<usize>) -> Option<Vec<Range<usize>>> {
    let mut subtries = block.subtries();
    subtries.retain(|subtrie| finished.start <= subtrie.start && subtrie.end <= finished.end);
    subtries.sort_by_key(|subtrie| Reverse(subtrie.len()));
    let (mut chosen, mut room) = (Vec::<Range<usize>>::new(), PAGE_SIZE - PAGE_HEADER);
    for subtrie in subtries {
        if chosen.len() == SLOTS || room <= SPARE_BYTES {
            break;
        }
        let size = size_bytes(block.stem(&subtrie), subtrie.len());
        let is_apart =
            |other: &Range<usize>| other.end <= subtrie.start || subtrie.end <= other.start;
        if size <= room && chosen.iter().all(is_apart) {
            room -= size;
            chosen.push(subtrie);
        }
    }
    let moved: usize = chosen.iter().map(Range::len).sum();
    (3 * moved > 2 * block.entries.len()).then_some(chosen)
}

/// A small subtrie that holds the last insert. A run that goes ever deeper leaves only crumbs behind
/// it, so there it is the run that moves on, and the old page that stays full.
fn around_run(block: &Block<Target>, last: usize) -> Option<Range<usize>> {
    let count = block.entries.len();
    let suits = |subtrie: &Range<usize>| {
        subtrie.contains(&last) && (count / 32..=count / 12).contains(&subtrie.len())
    };
    block.subtries().into_iter().find(suits)
}
