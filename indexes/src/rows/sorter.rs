//! Sorts any amount of pairs in bounded memory, spilling sorted runs to temporary pages.

use crate::interface::{RowBuffer, Source};
use crate::page::fragment::{self, CAPACITY};
use nought_coding::Compression;
use nought_pagecache::{PageCache, PageId, Pages, Result};
use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::sync::Arc;

/// The most runs of one size that wait to be merged. Each open run holds a page and a key in memory.
const FAN_IN: usize = 64;

/// A stream of bytes on temporary pages, written once and then read once.
#[derive(Default)]
struct Run {
    /// All but the last are full.
    pages: VecDeque<PageId>,
    /// The page that is being written or read, and how much of it has been read.
    buffer: Vec<u8>,
    read: usize,
    /// How many merges its pairs have been through.
    level: u32,
}

impl Run {
    fn write(&mut self, pages: &Pages, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            let now;
            (now, bytes) = bytes.split_at(bytes.len().min(CAPACITY - self.buffer.len()));
            self.buffer.extend_from_slice(now);
            if self.buffer.len() == CAPACITY {
                self.flush(pages)?;
            }
        }
        Ok(())
    }

    fn flush(&mut self, pages: &Pages) -> Result<()> {
        if !self.buffer.is_empty() {
            let id = fragment::write(pages, Compression::Auto, &self.buffer, PageId::NONE)?;
            self.pages.push_back(id);
            self.buffer.clear();
        }
        Ok(())
    }

    fn write_pair(&mut self, pages: &Pages, key: &[u8], value: &[u8]) -> Result<()> {
        for bytes in [key, value] {
            self.write(pages, &(bytes.len() as u32).to_le_bytes())?;
            self.write(pages, bytes)?;
        }
        Ok(())
    }

    /// Hands `take` the next `length` bytes in parts, freeing pages as it passes them.
    fn read(
        &mut self,
        pages: &Pages,
        mut length: usize,
        mut take: impl FnMut(&[u8]),
    ) -> Result<()> {
        while length > 0 {
            if self.unread().is_empty() {
                let id = self.next_page();
                fragment::bytes(&*fragment::read(pages, id)?).clone_into(&mut self.buffer);
                pages.free_unread(id)?;
                self.read = 0;
            }
            let count = length.min(self.unread().len());
            take(&self.unread()[..count]);
            self.read += count;
            length -= count;
        }
        Ok(())
    }

    fn unread(&self) -> &[u8] {
        &self.buffer[self.read..]
    }

    fn next_page(&mut self) -> PageId {
        self.pages.pop_front().unwrap_or(PageId::NONE)
    }

    fn read_length(&mut self, pages: &Pages) -> Result<usize> {
        let (mut bytes, mut filled) = ([0; size_of::<u32>()], 0);
        self.read(pages, bytes.len(), |part| {
            bytes[filled..][..part.len()].copy_from_slice(part);
            filled += part.len();
        })?;
        Ok(u32::from_le_bytes(bytes) as usize)
    }

    /// Replaces `out` with the next key or value.
    fn read_string(&mut self, pages: &Pages, out: &mut Vec<u8>) -> Result<()> {
        let length = self.read_length(pages)?;
        out.clear();
        out.reserve(length);
        self.read(pages, length, |part| out.extend_from_slice(part))
    }

    /// Passes the next key or value. The pages that hold nothing else are freed unread.
    fn skip_string(&mut self, pages: &Pages) -> Result<()> {
        let length = self.read_length(pages)?;
        let buffered = length.min(self.unread().len());
        self.read += buffered;
        let rest = length - buffered;
        for _ in 0..rest / CAPACITY {
            pages.free_unread(self.next_page())?;
        }
        self.read(pages, rest % CAPACITY, |_| {})
    }

    fn is_drained(&self) -> bool {
        self.pages.is_empty() && self.unread().is_empty()
    }
}

/// Reads runs as one. Of equal keys, that of the latest run wins.
struct Merge {
    runs: Vec<Run>,
    /// The next key of each run, smallest first, and then latest first.
    heads: BinaryHeap<(Reverse<Vec<u8>>, usize)>,
    key: Vec<u8>,
    value: Vec<u8>,
}

impl Merge {
    fn new(pages: &Pages, runs: Vec<Run>) -> Result<Self> {
        let mut merge = Self {
            runs,
            heads: BinaryHeap::new(),
            key: Vec::new(),
            value: Vec::new(),
        };
        (0..merge.runs.len()).try_for_each(|run| merge.advance(pages, run, Vec::new()))?;
        Ok(merge)
    }

    /// Reads the next key of a run, if it has one, into `spare`.
    fn advance(&mut self, pages: &Pages, run: usize, mut spare: Vec<u8>) -> Result<()> {
        if !self.runs[run].is_drained() {
            self.runs[run].read_string(pages, &mut spare)?;
            self.heads.push((Reverse(spare), run));
        }
        Ok(())
    }

    fn next(&mut self, pages: &Pages) -> Result<Option<(&[u8], &[u8])>> {
        let Some((Reverse(key), run)) = self.heads.pop() else {
            return Ok(None);
        };
        let spare = std::mem::replace(&mut self.key, key);
        self.runs[run].read_string(pages, &mut self.value)?;
        self.advance(pages, run, spare)?;
        while self.heads.peek().is_some_and(|(key, _)| key.0 == self.key)
            && let Some((Reverse(spare), run)) = self.heads.pop()
        {
            self.runs[run].skip_string(pages)?;
            self.advance(pages, run, spare)?;
        }
        Ok(Some((&self.key, &self.value)))
    }
}

/// Takes pairs in any order. The last value of a key wins.
pub struct Sorter {
    pages: Pages,
    memory_bytes: usize,
    pending: RowBuffer,
    runs: Vec<Run>,
}

impl Sorter {
    /// A sorter that holds about `memory_bytes` of pairs before it spills them to `cache`.
    pub fn new(cache: &Arc<PageCache>, memory_bytes: usize) -> Self {
        Self {
            pages: cache.create_temporary(),
            memory_bytes,
            pending: RowBuffer::default(),
            runs: Vec::new(),
        }
    }

    /// Adds a pair.
    pub fn push(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        let size = key.len() + value.len();
        if !self.pending.is_empty() && self.pending.size_bytes() + size > self.memory_bytes {
            self.spill(None)?;
        }
        if size > self.memory_bytes {
            return self.spill(Some((key, value)));
        }
        self.pending.push(key, value);
        Ok(())
    }

    /// Writes a run of the pending pairs, or of one pair too large to be pending.
    fn spill(&mut self, large: Option<(&[u8], &[u8])>) -> Result<()> {
        self.pending.sort_and_deduplicate();
        let mut run = Run::default();
        for (key, value) in self.pending.iter().chain(large) {
            run.write_pair(&self.pages, key, value)?;
        }
        self.pending.reset(0);
        loop {
            run.flush(&self.pages)?;
            run.buffer = Vec::new();
            let level = run.level;
            self.runs.push(run);
            let Some(first) = self.runs.len().checked_sub(FAN_IN) else {
                return Ok(());
            };
            if self.runs[first].level != level {
                return Ok(());
            }
            let mut merge = Merge::new(&self.pages, self.runs.split_off(first))?;
            run = Run {
                level: level + 1,
                ..Run::default()
            };
            while let Some((key, value)) = merge.next(&self.pages)? {
                run.write_pair(&self.pages, key, value)?;
            }
        }
    }

    /// The pairs, if all of them are still in memory.
    pub fn in_memory(&self) -> Option<&RowBuffer> {
        self.runs.is_empty().then_some(&self.pending)
    }

    /// Ends the input.
    pub fn finish(mut self) -> Result<Sorted> {
        if !self.runs.is_empty() {
            self.spill(None)?;
            self.pending = RowBuffer::default();
        }
        self.pending.sort_and_deduplicate();
        let merge = Merge::new(&self.pages, self.runs)?;
        Ok(Sorted {
            pages: self.pages,
            merge,
            in_memory: self.pending,
            given: 0,
        })
    }
}

/// What a [`Sorter`] was given, in key order.
pub struct Sorted {
    pages: Pages,
    merge: Merge,
    in_memory: RowBuffer,
    given: usize,
}

impl Source for Sorted {
    fn next(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        if self.given == self.in_memory.len() {
            return self.merge.next(&self.pages);
        }
        self.given += 1;
        Ok(Some(self.in_memory.get(self.given - 1)))
    }
}
