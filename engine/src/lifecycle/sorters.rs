//! The sorters of the loads under way. Closing the database takes them back from their loaders,
//! which would otherwise keep the cache and its files alive.

use crate::error::{Error, Result};
use nought_disk::Process;
use nought_indexes::Sorter;
use parking_lot::Mutex;
use std::sync::{Arc, Weak};

type Slot = Mutex<Option<Sorter>>;

/// The list is gone once the database is closed.
pub(crate) struct Sorters(Mutex<Option<Vec<Weak<Slot>>>>);

impl Default for Sorters {
    fn default() -> Self {
        Self(Mutex::new(Some(Vec::new())))
    }
}

impl Sorters {
    pub(crate) fn lend(&self, sorter: Sorter) -> Result<LentSorter> {
        let mut lent = self.0.lock();
        let lent = lent.as_mut().ok_or(Error::Closed)?;
        let slot = Arc::new(Mutex::new(Some(sorter)));
        lent.retain(|slot| slot.strong_count() > 0);
        lent.push(Arc::downgrade(&slot));
        let opener = Process::current();
        Ok(LentSorter { slot, opener })
    }

    pub(super) fn take_back(&self) {
        let lent = self.0.lock().take().unwrap_or_default();
        for slot in lent.iter().filter_map(Weak::upgrade) {
            slot.lock().take();
        }
    }
}

pub(crate) struct LentSorter {
    slot: Arc<Slot>,
    opener: Process,
}

impl LentSorter {
    pub(crate) fn push(&self, key: &[u8], value: &[u8]) -> nought_pagecache::Result<()> {
        let mut sorter = self.slot.lock();
        let sorter = sorter.as_mut().ok_or(nought_pagecache::Error::Closed)?;
        sorter.push(key, value)
    }

    pub(crate) fn take(&self) -> Result<Sorter> {
        self.slot.lock().take().ok_or(Error::Closed)
    }
}

impl Drop for LentSorter {
    fn drop(&mut self) {
        // Dropping the sorter frees pages, which a forked child must not touch.
        if !self.opener.is_current() {
            std::mem::forget(Arc::clone(&self.slot));
        }
    }
}
