//! How a follower and a writer share the data file, with no message between them.
//!
//! A follower reads the pages of one checkpoint, so the writer must not reuse their blocks.
//!
//! 1. The follower *pins* the checkpoint's sequence, with a lock that the system drops when it dies.
//!    Then it reads the superblocks again, and starts over unless that checkpoint is still there.
//! 2. The writer first replaces both superblocks, and only then asks whether the old sequence is
//!    pinned. If so it keeps the blocks, and asks again from time to time.
//!
//! So either the follower sees that the checkpoint has gone, or the writer sees the pin. Once the
//! writer has seen no pin, no follower can come to rely on one. Neither ever waits for the other.
//!
//! A writer that opens the database knows only the blocks of the last checkpoint. If an older one is
//! pinned, its blocks are somewhere in the file as the last writer left it, so all of that is kept.
//!
//! The log needs no pin. A follower holds its segments open while it reads them, and one that finds
//! them trimmed moves to the checkpoint that has replaced them.

use crate::error::Result;
use crate::format::Superblock;
use nought_disk::{File, PinGuard};
use nought_pagecache::{Checkpoint, PageCache};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

/// The follower's side: pins `checkpoint`, unless it is no longer the one to read.
pub(crate) fn pin(data: &dyn File, checkpoint: Superblock) -> Result<Option<PinGuard>> {
    let pin = data.pin(checkpoint.sequence)?;
    Ok((Superblock::read_durable(data)? == Some(checkpoint)).then_some(pin))
}

/// The writer's side.
pub(crate) struct Pins {
    data: Arc<dyn File>,
    cache: Arc<PageCache>,
    /// The first sequence that has the pages of the last checkpoint. It changes with those.
    first: AtomicU64,
    has_freed: AtomicBool,
    has_warned: AtomicBool,
}

impl Pins {
    pub(crate) fn new(data: &Arc<dyn File>, cache: &Arc<PageCache>, sequence: u64) -> Self {
        Self {
            data: Arc::clone(data),
            cache: Arc::clone(cache),
            first: sequence.into(),
            has_freed: false.into(),
            has_warned: false.into(),
        }
    }

    /// Without an answer, keeping the blocks is the safe course.
    fn is_pinned(&self, sequences: &Range<u64>) -> bool {
        self.data.is_pinned(sequences.clone()).unwrap_or(true)
    }

    /// Heeds the pins from before the open. Both superblocks are written, and no page is.
    pub(crate) fn inherit(&self) {
        let older = 0..self.first.load(Relaxed);
        if self.is_pinned(&older) {
            self.cache.pin_all_blocks(older);
        }
    }

    /// Commits the checkpoint of `sequence`, whose superblocks are both written.
    pub(crate) fn commit(&self, checkpoint: Checkpoint, sequence: u64) {
        let replaced = self.first.swap(sequence, Relaxed)..sequence;
        if self.is_pinned(&replaced) {
            self.cache.pin_durable_blocks(replaced);
        }
        checkpoint.commit();
        self.review();
    }

    /// Frees what followers have let go of, and warns if they still hold much.
    pub(crate) fn review(&self) {
        for sequences in self.cache.pins() {
            if !self.is_pinned(&sequences) {
                self.cache.unpin(&sequences);
                self.has_freed.store(true, Relaxed);
            }
        }
        let (pinned_bytes, live_bytes) = self.cache.pinned_and_live_bytes();
        let is_much = pinned_bytes > live_bytes;
        if !self.has_warned.swap(is_much, Relaxed) && is_much {
            tracing::warn!(
                path = %self.data.path().display(),
                pinned_bytes,
                live_bytes,
                "followers pin more space than the data takes; have them catch up, drop their snapshots, or close"
            );
        }
    }

    pub(crate) fn are_held(&self) -> bool {
        !self.cache.pins().is_empty()
    }

    /// Whether blocks have been freed since it was last asked.
    pub(crate) fn take_has_freed(&self) -> bool {
        self.has_freed.swap(false, Relaxed)
    }
}
