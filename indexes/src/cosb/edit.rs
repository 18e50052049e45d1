//! Inserts, replaces and removes one record.

use super::find::Place;
use super::pack::Packer;
use super::rebalance::{Changed, SPARSE_BYTES};
use super::segment::{Draft, Record, Segment};
use super::{Cosb, SEGMENT_PAGE, words};
use crate::rows::overflow::{Chain, Stored};
use nought_pagecache::{Access, PAGE_SIZE, PageId, Result, WriteGuard};
use std::ops::Range;

/// A change to one segment.
struct Edit {
    /// The records that `draft` replaces.
    range: Range<usize>,
    draft: Draft,
    /// Pages of long keys that only the replaced records need.
    garbage: Vec<PageId>,
    /// Whether a key comes or goes.
    changes_keys: bool,
}

impl Cosb {
    /// Sets or removes the value of `key`. If it had one, returns that value's chain, if any.
    pub(super) fn edit(
        &self,
        root: &mut WriteGuard<'_>,
        key: &[u8],
        value: Option<Stored<'_>>,
    ) -> Result<Option<Option<Chain>>> {
        let Some(place) = self.find(root, key, Access::Point)? else {
            if let Some(value) = value {
                let (mut packer, slots) = (Packer::new(self), words::slots(root));
                packer.push(key, value)?;
                self.install(root, slots, packer.finish()?)?;
            }
            return Ok(None);
        };
        let segment = Segment::of(&place.page);
        let old = place.index.ok().map(|index| segment.record(index));
        let old_chain = old.map(|record| record.value.chain());
        let rank = place.rank();
        let mut edit = Edit {
            range: rank..rank + usize::from(old.is_some()),
            draft: Draft::with_capacity(2, 512),
            garbage: Vec::new(),
            changes_keys: old.is_some() != value.is_some(),
        };
        match (old, value) {
            (None, None) => return Ok(None),
            (Some(old), Some(value)) => edit.draft.push(Record { value, ..old }),
            _ => {
                edit.garbage.extend(old.iter().flat_map(Record::fragments));
                self.recode_around(segment, value.map(|value| (key, value)), &mut edit)?;
            }
        }
        self.apply(root, place, edit)?;
        Ok(old_chain)
    }

    /// Drafts the `new` pair, if any, and then the key after the edit against its new neighbour.
    fn recode_around(
        &self,
        segment: Segment<'_>,
        new: Option<(&[u8], Stored<'_>)>,
        edit: &mut Edit,
    ) -> Result<()> {
        let before = edit.range.start.checked_sub(1);
        let before = before.map(|index| self.key(segment, index)).transpose()?;
        let mut previous = before.as_deref();
        if let Some((key, value)) = new {
            self.push_key(&mut edit.draft, self.hash_after(previous, key)?, key, value)?;
            previous = Some(key);
        }
        let after = edit.range.end;
        if after < segment.len() {
            let hash = self.hash_after(previous, &self.key(segment, after)?)?;
            self.push_again(&mut edit.draft, hash, (segment, after), &mut edit.garbage)?;
            edit.range.end += 1;
        }
        Ok(())
    }

    fn apply(&self, root: &mut WriteGuard<'_>, place: Place<'_>, edit: Edit) -> Result<()> {
        let (Place { slot, page, .. }, segment) = (&place, Segment::of(&place.page));
        let (slot, id, range) = (*slot, page.id(), edit.range);
        let size = segment.size_with(&range, &edit.draft);
        let is_empty = range.len() == segment.len() && edit.draft.len() == 0;
        let mut changed = Changed {
            slot,
            unstored: None,
            is_sparse: size < segment.size().min(SPARSE_BYTES) || is_empty,
            near_front: range.start < segment.len() / 2,
        };
        let slots = words::slots(root);
        let is_inner = slots.start < slot && slot + 1 < slots.end;
        let mut is_valid = !(changed.is_sparse && is_inner);
        if size > PAGE_SIZE || is_empty {
            let mut bytes = page.to_vec();
            drop(place);
            bytes.resize(size.max(PAGE_SIZE), 0);
            edit.draft.splice(&mut bytes, range.clone());
            (changed.unstored, is_valid) = (Some(bytes), false);
        } else {
            drop(place);
            let mut page = self.write(id, SEGMENT_PAGE)?;
            edit.draft.splice(&mut page[..], range.clone());
            let drafted = range.start..range.start + edit.draft.len();
            is_valid &= !edit.changes_keys
                || Segment::new(id, &page[..]).is_local(drafted, 2 * self.tuning.locality);
        }
        if !is_valid {
            self.rebalance(root, &changed)?;
        } else if edit.changes_keys && range.start == 0 {
            self.update_forks(root, slot..slot + 1)?;
            // The first head bounds no search, so the tree does not miss it.
            self.note_stale_heads(root, usize::from(slot > slots.start))?;
        }
        self.free_fragments(edit.garbage)
    }
}
