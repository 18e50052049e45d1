//! The page cache: its parts and their locks. The modules after this one add its operations.
//!
//! Locks are taken in this order: page latches, `unread`, `images`, `writers`, `pool`, `map`. Code
//! that holds one of the last five only tries latches.

use crate::error::{Error, Result};
use crate::file::DataFile;
use crate::map::{Map, Slots, Unread};
use crate::page::{Codec, Owner, PAGE_SIZE, PageId};
use crate::pool::{Exclusive, Frame, Frames, Latch, Pool, Readers};
use crate::slices::{Admission, ImageCache, Memory};
use crate::stats::CacheStats;
use crossbeam::utils::CachePadded;
use nought_disk::PinGuard;
use nought_sync::{Backoff, Mutex, RwLock, Wakeup};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

/// What a marked page held when the running checkpoint began.
pub(crate) struct PageCopy {
    pub(crate) page: PageId,
    pub(crate) owner: Owner,
    pub(crate) frame: Frame,
}

/// A bounded pool of frames over one data file.
pub struct PageCache {
    pub(crate) slots: Slots,
    pub(crate) frames: Frames,
    pub(crate) readers: Readers,
    pub(crate) codec: Box<dyn Codec>,
    /// The count of frames when nothing is charged.
    pub(crate) capacity: usize,
    /// The bytes of all charges.
    pub(crate) charged: CachePadded<AtomicUsize>,
    /// The pool's, to be read without its lock.
    pub(crate) pressure: Arc<AtomicBool>,
    pub(crate) file: DataFile,
    pub(crate) admission: Admission,
    pub(crate) images: ImageCache,
    /// Shared by each batch of writes; taken exclusively to wait for those in flight.
    pub(crate) writers: CachePadded<RwLock<()>>,
    pub(crate) pool: CachePadded<Mutex<Pool>>,
    pub(crate) map: CachePadded<Mutex<Map>>,
    /// What marked pages held before they were changed.
    pub(crate) copies: CachePadded<Mutex<Vec<PageCopy>>>,
    pub(crate) cleaner: CachePadded<Wakeup>,
    /// The count of pages that have an image and no frame. It changes under the page's latch.
    pub(crate) absent: CachePadded<AtomicUsize>,
    pub(crate) unread: Mutex<Unread>,
    /// The whole map has been read, and pages may change.
    pub(crate) is_map_read: nought_sync::AtomicBool,
    /// The parts of the page map that were found damaged. No other lock is taken under this one.
    pub(crate) map_damage: Mutex<Vec<Error>>,
    pub(crate) needs_checkpoint: AtomicBool,
    pub(crate) closed: AtomicBool,
    /// Dropped owners free nothing.
    pub(crate) keeps_pages: AtomicBool,
    pub(crate) pin: OnceLock<PinGuard>,
}

impl PageCache {
    /// The first failure to write. Once there is one, nothing more is written.
    pub fn failure(&self) -> Option<&Error> {
        self.file.failure()
    }

    /// Whether any page would have to be read. If none would, looking ahead for reads to overlap
    /// only searches everything twice.
    #[inline]
    pub fn has_absent_pages(&self) -> bool {
        self.absent.load(Relaxed) > 0
    }

    /// True once a full pool has evicted a page or refused one, and false again once half of it is free.
    #[inline]
    pub fn is_under_pressure(&self) -> bool {
        self.pressure.load(Relaxed)
    }

    /// Ends all writing, and waits for the writes in flight. Dropped owners then free nothing.
    pub fn close(&self) {
        self.closed.store(true, Relaxed);
        self.keeps_pages.store(true, Relaxed);
        self.file.fail(Error::Closed);
        drop(self.writers.write());
    }

    /// Lets the system have the memory of the frames that have been freed.
    pub fn release_memory(&self) {
        self.pool.lock().release_free(&self.frames);
    }

    /// The memory that pages may take when nothing is charged.
    pub fn size_bytes(&self) -> u64 {
        (self.capacity * PAGE_SIZE) as u64
    }

    /// The state of the cache, and its work since it was opened. This reads the whole page map.
    pub fn stats(&self) -> CacheStats {
        self.try_read_map();
        let pool = self.pool.lock();
        let map = self.map.lock();
        CacheStats {
            capacity_frames: self.capacity as u64,
            used_frames: pool.used() as u64,
            charged_bytes: self.charged.load(Relaxed) as u64,
            requests: self.file.request_counts(),
            evictions: pool.evictions,
            live_bytes: map.space.live_bytes(),
            file_bytes: map.space.file_bytes(),
            pinned_bytes: map.space.pinned_bytes(),
            ..self.file.counters.snapshot()
        }
    }

    pub(crate) fn memory(&self) -> Memory<'_> {
        Memory {
            frames: &self.frames,
            slots: &self.slots,
        }
    }

    /// An error that names the place of a page's image.
    #[cold]
    pub(crate) fn corrupt(&self, page: PageId, reason: &str) -> Error {
        let image = self.slots.entry(page).and_then(|entry| entry.image());
        if let (None, Some(damage)) = (image, self.map_damage.lock().first()) {
            // Once the cache is closed, another may have the file and reuse a chunk's place.
            let is_closed = self.closed.load(Relaxed);
            return if is_closed {
                Error::Closed
            } else {
                damage.clone()
            };
        }
        let offset = image.map_or(0, |image| image.extent.offset);
        Error::corrupt(
            self.file.path(),
            offset,
            format!("page {}: {reason}", page.0),
        )
    }

    /// The latch of a page, if `owner` has it. Checking before any wait keeps a damaged pointer
    /// from making a thread wait for a latch of its own.
    pub(crate) fn owned_latch(&self, owner: Owner, page: PageId) -> Result<&Latch> {
        self.read_entry(page)?;
        let owned = self
            .slots
            .entry(page)
            .is_some_and(|entry| entry.owner() == owner);
        let latch = self.slots.latch(page).filter(|_| owned);
        latch
            .ok_or_else(|| self.corrupt(page, "it is pointed at but is not part of this structure"))
    }

    /// Latches a page for writing without loading it.
    pub(crate) fn exclusive<'a>(&self, latch: &'a Latch, page: PageId) -> Exclusive<'a> {
        let mut backoff = Backoff::default();
        loop {
            match latch.exclusive_after_readers(&self.readers, page) {
                Some(held) => return held,
                None => backoff.wait(),
            }
        }
    }
}
