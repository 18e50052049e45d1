//! The free-space map: the pages of a heap that have room.

use super::page::CLASS_BYTES;
use nought_pagecache::{Label, PageId};
use std::collections::BTreeSet;

/// A page with room is either *listed* by its class of room, or *held*: by a writer that is filling
/// it, or by a compaction that is emptying it. Only its holder lists a held page or frees it.
#[derive(Default)]
pub(super) struct FreeSpace {
    listed: BTreeSet<(u8, PageId)>,
    held: BTreeSet<PageId>,
}

impl FreeSpace {
    /// Holds the fullest listed page that has `room`.
    pub(super) fn hold_any(&mut self, room: usize) -> Option<PageId> {
        let class = room.div_ceil(CLASS_BYTES) as u8;
        let &(_, page) = self.listed.range((class, PageId::NONE)..).next()?;
        self.hold(page);
        Some(page)
    }

    /// Holds every listed page whose class is at least `class`.
    pub(super) fn hold_all(&mut self, class: u8) -> Vec<PageId> {
        let sparse = self.listed.split_off(&(class, PageId::NONE));
        let pages = BTreeSet::from_iter(sparse.into_iter().map(|(_, page)| page));
        self.held.extend(&pages);
        Vec::from_iter(pages)
    }

    pub(super) fn hold(&mut self, page: PageId) {
        self.list(page, 0);
        self.held.insert(page);
    }

    pub(super) fn release(&mut self, page: PageId) {
        self.held.remove(&page);
    }

    pub(super) fn is_held(&self, page: PageId) -> bool {
        self.held.contains(&page)
    }

    /// Records a page's class. Class 0 is too little room to list.
    pub(super) fn list(&mut self, page: PageId, class: u8) {
        for old in 1..=Label::MAX_HINT {
            self.listed.remove(&(old, page));
        }
        if class > 0 {
            self.listed.insert((class, page));
        }
    }
}
