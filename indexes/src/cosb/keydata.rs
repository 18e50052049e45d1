//! Reads and writes the bytes of front-compressed keys.

use super::segment::{Draft, Hash, LEAD, MAX_INLINE_KEY, Record, Segment};
use super::{Cosb, Slot};
use crate::page::fragment::{self, CAPACITY, FRAGMENT_PAGE};
use crate::rows::overflow::Stored;
use nought_coding::common_prefix;
use nought_pagecache::{Access, Page, PageId, Result};
use std::cmp::Ordering;
use std::ops::ControlFlow::{self, Break, Continue};

impl Cosb {
    /// Hands `visit` a record's stored bytes before position `end` of its key, fragment by fragment, each
    /// with its position.
    #[inline]
    fn visit_stored(
        &self,
        holder: PageId,
        record: Record<'_>,
        end: usize,
        mut visit: impl FnMut(usize, &[u8]) -> ControlFlow<()>,
    ) -> Result<()> {
        let (mut at, lead) = (record.hash.start(), record.lead());
        let mut flow = visit(at, &lead[..lead.len().min(end - at)]);
        at += lead.len();
        for id in record.fragments() {
            if at >= end || flow.is_break() {
                break;
            }
            if id == holder {
                return Err(self.pages.corrupt(id, "a long key points at its segment"));
            }
            let page = self.read(id, FRAGMENT_PAGE, Access::Scan)?;
            let bytes = fragment::bytes(&page);
            if bytes.len() != CAPACITY.min(record.key_length() - at) {
                return Err(self.pages.corrupt(id, "a long key has the wrong length"));
            }
            flow = visit(at, &bytes[..bytes.len().min(end - at)]);
            at += bytes.len();
        }
        Ok(())
    }

    /// As `visit_stored`, for each record that holds some of the first `end` bytes of a key, from the
    /// key itself back to the start of its run.
    #[inline]
    fn visit_key(
        &self,
        segment: Segment<'_>,
        index: usize,
        mut end: usize,
        mut visit: impl FnMut(usize, &[u8]) -> ControlFlow<()>,
    ) -> Result<()> {
        for index in (0..=index).rev() {
            let start = segment.hash(index).start();
            if start < end {
                self.visit_stored(segment.id, segment.record(index), end, &mut visit)?;
                end = start;
            }
            if end == 0 {
                break;
            }
        }
        Ok(())
    }

    /// The count of bytes that the key at `index` shares with `key`, and how it compares with `key`.
    #[inline]
    pub(super) fn compare(
        &self,
        segment: Segment<'_>,
        index: usize,
        key: &[u8],
    ) -> Result<(usize, Ordering)> {
        #[cfg(test)]
        self.work.compared();
        let length = segment.record(index).key_length();
        let mut outcome = (length.min(key.len()), length.cmp(&key.len()));
        self.visit_key(segment, index, outcome.0, |at, bytes| {
            let same = common_prefix(bytes, &key[at..at + bytes.len()]);
            if same == bytes.len() {
                return Continue(());
            }
            outcome = (at + same, bytes[same].cmp(&key[at + same]));
            Break(())
        })?;
        Ok(outcome)
    }

    /// Replaces the contents of `key` with the key at `index`.
    pub(super) fn decode(
        &self,
        segment: Segment<'_>,
        index: usize,
        key: &mut Vec<u8>,
    ) -> Result<()> {
        key.resize(segment.record(index).key_length(), 0);
        self.visit_key(segment, index, key.len(), |at, bytes| {
            key[at..at + bytes.len()].copy_from_slice(bytes);
            Continue(())
        })
    }

    pub(super) fn key(&self, segment: Segment<'_>, index: usize) -> Result<Vec<u8>> {
        let mut key = Vec::new();
        self.decode(segment, index, &mut key)?;
        Ok(key)
    }

    pub(super) fn head(&self, root: &Page, slot: Slot) -> Result<Vec<u8>> {
        self.key(Segment::of(&self.segment(root, slot, Access::Scan)?), 0)
    }

    /// Turns `key`, which is the key before `record`, into that record's key.
    #[inline]
    pub(super) fn advance(
        &self,
        holder: PageId,
        record: Record<'_>,
        key: &mut Vec<u8>,
    ) -> Result<()> {
        key.truncate(record.hash.start());
        self.visit_stored(holder, record, record.key_length(), |_, bytes| {
            key.extend_from_slice(bytes);
            Continue(())
        })
    }

    /// The hashdata of `key` after `previous`, or of a head if there is none.
    pub(super) fn hash_after(&self, previous: Option<&[u8]>, key: &[u8]) -> Result<Hash> {
        previous
            .map_or(Some(Hash::HEAD), |previous| Hash::between(previous, key))
            .ok_or_else(|| self.corrupt("its keys are out of order"))
    }

    /// Adds a record that stores as much of `key` as `hash` says.
    pub(super) fn push_key(
        &self,
        draft: &mut Draft,
        hash: Hash,
        key: &[u8],
        value: Stored<'_>,
    ) -> Result<()> {
        let bytes = &key[hash.start()..];
        let mut record = Record {
            hash,
            stored: bytes.len(),
            part: bytes,
            value,
        };
        let mut part = Vec::new();
        if bytes.len() > MAX_INLINE_KEY {
            #[cfg(test)]
            self.work.moved(bytes.len());
            part.extend_from_slice(&bytes[..LEAD]);
            for bytes in bytes[LEAD..].chunks(CAPACITY) {
                let id = fragment::write(&self.pages, self.compression, bytes, PageId::NONE)?;
                part.extend(id.0.to_le_bytes());
            }
            record.part = &part;
        }
        draft.push(record);
        Ok(())
    }

    /// Adds the record at `index` under a new `hash`. Pages that only its old form needs go in
    /// `garbage`, to be freed when nothing more is to be decoded from `segment`.
    #[inline]
    pub(super) fn push_again(
        &self,
        draft: &mut Draft,
        hash: Hash,
        (segment, index): (Segment<'_>, usize),
        garbage: &mut Vec<PageId>,
    ) -> Result<()> {
        let record = segment.record(index);
        if hash.start() == record.hash.start() {
            draft.push(Record { hash, ..record });
            return Ok(());
        }
        garbage.extend(record.fragments());
        if record.hash.is_whole() && record.stored <= MAX_INLINE_KEY {
            return self.push_key(draft, hash, record.part, record.value);
        }
        self.push_key(draft, hash, &self.key(segment, index)?, record.value)
    }

    pub(super) fn free_fragments(&self, garbage: Vec<PageId>) -> Result<()> {
        for id in garbage {
            self.free(id, FRAGMENT_PAGE)?;
        }
        Ok(())
    }
}
