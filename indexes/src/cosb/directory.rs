//! Keeps the directory, and the centroid tree over it, in step with the segments.
//!
//! Unused slots before the first let the array grow at its front without moving the others.

use super::array::{Entry, Paged};
use super::fork::Fork;
use super::spill::Spill;
use super::words::{self, END, FIRST, MAX_SLOTS, MOVING, STALE};
use super::{Cosb, STALE_SHARE, Slot};
use nought_pagecache::{Page, Result};
use std::ops::Range;

/// The most unused slots that may come before `count` used ones.
fn most_unused(count: usize) -> usize {
    2 * count + Entry::PER_PAGE / 2
}

impl Cosb {
    /// The slots in use, for one who will visit them all and so must not trust a damaged count.
    pub(super) fn all_slots(&self, root: &Page) -> Result<Range<Slot>> {
        let (slots, pages) = (words::slots(root), self.pages.most_pages() as usize);
        if slots.len() > pages || slots.start > most_unused(pages) {
            return Err(self.corrupt("the array is longer than its table"));
        }
        Ok(slots)
    }

    /// Puts new segments in the place of those in `window`.
    pub(super) fn install(
        &self,
        root: &mut Page,
        window: Range<Slot>,
        entries: Spill<'_, Entry>,
    ) -> Result<()> {
        self.mark_moving(root);
        let mut stale = self.replace(root, window, entries)?;
        let slots = words::slots(root);
        if slots.start > most_unused(slots.len()) {
            stale += self.replace(root, slots.start..slots.start, Spill::new(self))?;
        }
        MOVING.set(root, 0);
        self.note_stale_heads(root, stale)
    }

    /// Replaces entries, and returns the count of heads that are new, gone or in another slot.
    fn replace(
        &self,
        root: &mut Page,
        window: Range<Slot>,
        mut entries: Spill<'_, Entry>,
    ) -> Result<usize> {
        let (slots, count) = (words::slots(root), entries.len());
        let (before, after) = (slots.start..window.start, window.end..slots.end);
        let total = before.len() + count + after.len();
        let first = match (before.is_empty(), after.is_empty()) {
            (true, true) => 0,
            (true, false) => (window.end.checked_sub(count))
                .filter(|&first| first <= most_unused(total))
                .unwrap_or(total / 2),
            (false, _) => slots.start,
        };
        if first + total > MAX_SLOTS {
            return Err(self.corrupt("the array is longer than its links reach"));
        }
        let start = first + before.len();
        if start + count != after.start {
            let mut old = self.reader::<Entry>(root);
            for slot in after {
                entries.push(old.get(slot)?)?;
            }
        }
        if first + total != slots.end {
            self.resize::<Entry>(root, first + total)?;
        }
        let written = start..start + entries.len();
        self.fill(root, written, |slot| entries.get(slot - start))?;
        self.fill(root, slots.start..first, |_| Ok(Entry::default()))?;
        FIRST.set(root, first);
        END.set(root, first + total);
        self.update_forks(root, start..start + count)?;
        // A window keeps its first head.
        Ok(entries.len().max(window.len()) - usize::from(count > 0 && !window.is_empty()))
    }

    /// Works out the forks at both ends of `slots` again.
    pub(super) fn update_forks(&self, root: &Page, slots: Range<Slot>) -> Result<()> {
        let all = words::slots(root);
        for slot in [slots.start, slots.end] {
            if all.start < slot && slot < all.end {
                let entry = Entry {
                    page: self.segment_id(root, slot)?.0,
                    fork: Fork::between(&self.head(root, slot - 1)?, &self.head(root, slot)?),
                };
                self.fill(root, slot..slot + 1, |_| Ok(entry))?;
            }
        }
        Ok(())
    }

    /// Counts `changes` more against the centroid tree, and rebuilds it if they have paid for that.
    pub(super) fn note_stale_heads(&self, root: &mut Page, changes: usize) -> Result<()> {
        let stale = STALE.get(root) + changes;
        if stale > words::slots(root).len() / STALE_SHARE {
            return self.rebuild_tree(root);
        }
        STALE.set(root, stale);
        Ok(())
    }
}
