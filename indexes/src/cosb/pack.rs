//! Codes records in order into new segments, with locality-preserving front compression.

use super::array::Entry;
use super::fork::Fork;
use super::segment::{Draft, HASH_SIZE, HEADER, Hash, Segment, part_size, record_size};
use super::spill::Spill;
use super::{Cosb, SEGMENT_PAGE};
use crate::rows::overflow::Stored;
use nought_pagecache::{PAGE_SIZE, PageId, Result};

/// The bytes of records that a segment has room for.
pub(super) const ROOM: usize = PAGE_SIZE - HEADER;

/// How far a segment is filled when no insert is expected. The rest absorbs a few all the same.
pub(super) const FULL_BYTES: usize = ROOM * 94 / 100;

/// The amount of records in some segments.
#[derive(Clone, Copy, Default)]
pub(super) struct Load {
    pub(super) records: usize,
    pub(super) bytes: usize,
    /// The size of the largest record.
    pub(super) largest: usize,
}

impl Load {
    pub(super) fn add(&mut self, segment: Segment<'_>) {
        self.records += segment.len();
        self.bytes += segment.size() - HEADER;
        self.largest = self.largest.max(segment.largest());
    }
}

/// Where the gaps go.
#[derive(Clone, Copy)]
pub(super) enum Spacing {
    /// Evenly over this many segments.
    Even(usize),
    /// In the last segment.
    AtBack,
    /// In the first segment, of two.
    AtFront,
}

pub(super) struct Packer<'a> {
    cosb: &'a Cosb,
    spacing: Spacing,
    /// What is expected and has not yet come.
    coming: Load,
    /// The open segment, and the size that its records had where they came from.
    draft: Draft,
    taken_bytes: usize,
    /// The key bytes in its last run.
    run: usize,
    /// The last key that was pushed, or that ended a segment taken.
    previous: Option<Vec<u8>>,
    /// The closed segments, and the head of the last.
    entries: Spill<'a, Entry>,
    head: Vec<u8>,
}

impl<'a> Packer<'a> {
    /// A packer that fills its segments.
    pub(super) fn new(cosb: &'a Cosb) -> Self {
        Self::spacing(cosb, Spacing::AtBack, Load::default())
    }

    pub(super) fn spacing(cosb: &'a Cosb, spacing: Spacing, coming: Load) -> Self {
        Self {
            cosb,
            spacing,
            coming,
            draft: Draft::with_capacity(ROOM / HASH_SIZE, ROOM),
            taken_bytes: 0,
            run: 0,
            previous: None,
            entries: Spill::new(cosb),
            head: Vec::new(),
        }
    }

    /// The count of segments so far.
    pub(super) fn segments(&self) -> usize {
        self.entries.len() + usize::from(self.draft.len() > 0)
    }

    /// Adds a new pair.
    pub(super) fn push(&mut self, key: &[u8], value: Stored<'_>) -> Result<()> {
        let hash = self.cosb.hash_after(self.previous.as_deref(), key)?;
        let size = record_size(key.len() - hash.start(), value);
        let hash = self.make_room(hash, key.len(), value, size)?;
        key.clone_into(self.previous.get_or_insert_default());
        self.cosb.push_key(&mut self.draft, hash, key, value)
    }

    /// Adds the records of a segment, and returns the pages of long keys that it alone needs.
    pub(super) fn take(&mut self, segment: Segment<'_>) -> Result<Vec<PageId>> {
        let (cosb, mut garbage) = (self.cosb, Vec::new());
        for index in 0..segment.len() {
            let record = segment.record(index);
            let hash = match (index, &self.previous) {
                (0, Some(previous)) => cosb.hash_after(Some(previous), &cosb.key(segment, 0)?)?,
                _ => record.hash,
            };
            let hash = self.make_room(hash, record.key_length(), record.value, record.size())?;
            cosb.push_again(&mut self.draft, hash, (segment, index), &mut garbage)?;
        }
        if let Some(last) = segment.len().checked_sub(1) {
            cosb.decode(segment, last, self.previous.get_or_insert_default())?;
        }
        Ok(garbage)
    }

    /// Closes the open segment if the next record should not join it, and says how to store that
    /// record's key. It has taken `size` bytes until now.
    #[inline]
    fn make_room(
        &mut self,
        hash: Hash,
        key_length: usize,
        value: Stored<'_>,
        size: usize,
    ) -> Result<Hash> {
        let mut hash = hash.with_whole(self.run > self.cosb.tuning.locality * key_length);
        let fits = self.draft.size() + record_size(key_length - hash.start(), value) <= ROOM;
        if !fits || self.has_its_share(size) {
            self.close()?;
        }
        if self.draft.len() == 0 {
            hash = Hash::HEAD;
        }
        if hash.is_whole() {
            self.run = 0;
        }
        self.run += part_size(key_length - hash.start());
        self.taken_bytes += size;
        self.coming.bytes = self.coming.bytes.saturating_sub(size);
        self.coming.records = self.coming.records.saturating_sub(1);
        Ok(hash)
    }

    /// Whether the open segment is nearer to its share without a record of `size` bytes.
    #[inline]
    fn has_its_share(&self, size: usize) -> bool {
        let (taken, coming) = (self.taken_bytes, self.coming);
        match self.spacing {
            Spacing::Even(segments) => {
                let later = segments.saturating_sub(self.entries.len() + 1);
                later > 0
                    && (coming.records <= later
                        || (taken + size / 2) * (later + 1) > taken + coming.bytes)
            }
            Spacing::AtBack => self.draft.size() + size / 2 > FULL_BYTES,
            Spacing::AtFront => self.entries.len() == 0 && coming.bytes <= FULL_BYTES + size / 2,
        }
    }

    fn close(&mut self) -> Result<()> {
        if self.draft.len() == 0 {
            return Ok(());
        }
        #[cfg(test)]
        self.cosb.work.moved(self.draft.size());
        let mut page = self.cosb.allocate(SEGMENT_PAGE)?;
        self.draft.write(&mut page[..]);
        let head = self.cosb.key(Segment::new(page.id(), &page[..]), 0)?;
        self.entries.push(Entry {
            page: page.id().0,
            fork: Fork::between(&self.head, &head),
        })?;
        self.draft.clear();
        (self.head, self.taken_bytes) = (head, 0);
        Ok(())
    }

    /// The directory entries of the new segments. The first one's fork means nothing.
    pub(super) fn finish(mut self) -> Result<Spill<'a, Entry>> {
        self.close()?;
        Ok(self.entries)
    }
}
