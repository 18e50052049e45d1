//! The page cache: its parts, and the way of a page into a frame.
//!
//! Locks are taken in this order: page latches, `writers`, `pool`, `map`. Code that holds one of the
//! last three only tries latches.

use crate::data_file::DataFile;
use crate::error::{Error, Result};
use crate::frames::{Frame, Frames};
use crate::image::Image;
use crate::latch::{Access, Exclusive, Latch, Readers};
use crate::map::Map;
use crate::page::{Codec, Owner, PageId};
use crate::pool::{Pool, Queue};
use crate::slots::Slots;
use crate::stats::CacheStats;
use crate::write_back::Copy;
use crossbeam::utils::CachePadded;
use nought_coding::Malformed;
use nought_sync::{Backoff, Mutex, RwLock, Wakeup};
use std::cell::RefCell;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

/// What a frame is wanted for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// Reads go on when nothing can be written.
    Read,
    Write,
    /// A write to a page that has just been allocated.
    Growth,
}

/// A bounded pool of frames over one data file.
pub struct PageCache {
    pub(crate) slots: Slots,
    pub(crate) frames: Frames,
    pub(crate) readers: Readers,
    pub(crate) codec: Box<dyn Codec>,
    pub(crate) capacity: usize,
    pub(crate) file: DataFile,
    /// Shared by each batch of writes; taken exclusively to wait for those in flight.
    pub(crate) writers: CachePadded<RwLock<()>>,
    pub(crate) pool: CachePadded<Mutex<Pool>>,
    pub(crate) map: CachePadded<Mutex<Map>>,
    /// What marked pages held before they were changed.
    pub(crate) copies: CachePadded<Mutex<Vec<Copy>>>,
    pub(crate) cleaner: CachePadded<Wakeup>,
    /// The count of pages that have an image and no frame. It changes under the page's latch.
    pub(crate) absent: CachePadded<AtomicUsize>,
    /// The parts of the page map that a read-only open could not read.
    pub(crate) map_damage: Vec<Error>,
    pub(crate) closed: AtomicBool,
}

impl PageCache {
    /// The first failure to write. Once there is one, nothing more is written.
    pub fn failure(&self) -> Option<&Error> {
        self.file.failure()
    }

    /// The parts of the page map that a read-only open could not read.
    pub fn map_damage(&self) -> &[Error] {
        &self.map_damage
    }

    /// Whether any page would have to be read. If none would, looking ahead for reads to overlap
    /// only searches everything twice.
    #[inline]
    pub fn has_absent_pages(&self) -> bool {
        self.absent.load(Relaxed) > 0
    }

    /// Ends all writing, and waits for the writes in flight. Dropped owners then free nothing.
    pub fn close(&self) {
        self.closed.store(true, Relaxed);
        self.file.fail(Error::Closed);
        drop(self.writers.write());
    }

    /// The state of the cache, and its work since it was opened.
    pub fn stats(&self) -> CacheStats {
        let pool = self.pool.lock();
        let map = self.map.lock();
        CacheStats {
            capacity_frames: self.capacity as u64,
            used_frames: pool.used() as u64,
            evictions: pool.evictions,
            live_bytes: map.space.live_bytes(),
            file_bytes: map.space.file_bytes(),
            ..self.file.counters.snapshot()
        }
    }

    /// An error that names the place of a page's image.
    #[cold]
    pub(crate) fn corrupt(&self, page: PageId, reason: &str) -> Error {
        let image = self.slots.entry(page).and_then(|entry| entry.image());
        if let (None, Some(damage)) = (image, self.map_damage.first()) {
            return damage.clone();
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

    /// Takes a frame, evicting if the cache is full, and seats it as `seat` says.
    ///
    /// When every frame is latched, or dirty and unwritable, the frame comes from an overdraft
    /// that later evictions pay back. So no thread ever waits for a frame while it holds latches.
    pub(crate) fn take_frame(
        &self,
        purpose: Purpose,
        seat: Option<(PageId, &Exclusive<'_>)>,
    ) -> Result<Frame> {
        let mut pool = self.pool.lock();
        while pool.is_full() {
            drop(pool);
            let evicted = self.evict();
            if evicted == 0 && purpose != Purpose::Read {
                self.file.healthy()?;
            }
            pool = self.pool.lock();
            if evicted == 0 {
                break;
            }
        }
        let seat = seat.map(|(page, latch)| {
            if purpose == Purpose::Growth {
                pool.note_growth(page);
            }
            let absence = latch.absent_for(pool.evictions);
            let is_returning = absence < pool.evictions && absence < self.capacity as u64 / 4;
            (
                page,
                if is_returning {
                    Queue::Main
                } else {
                    Queue::Probation
                },
            )
        });
        let (frame, needs_cleaner) = (pool.take(&self.frames, seat), pool.needs_cleaner());
        drop(pool);
        if needs_cleaner {
            self.cleaner.notify();
        }
        frame.ok_or(Error::OutOfFrames)
    }

    /// Makes a latched page resident.
    pub(crate) fn load(&self, page: PageId, latch: &Exclusive<'_>, purpose: Purpose) -> Result<()> {
        thread_local!(static BUFFER: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) });
        if latch.latch().state().frame().is_some() {
            return Ok(());
        }
        let image = self.slots.of(page).1.image();
        let image = image.ok_or_else(|| self.corrupt(page, "it has no image"))?;
        let load = |buffer: &mut Vec<u8>| {
            let bytes = self.file.read(image.extent, image.checksum, buffer);
            // Once the cache is closed, another may have the file and reuse the image's place.
            let bytes = bytes.map_err(|error| self.unless_closed(error))?;
            self.install(page, latch, bytes, purpose)
        };
        // Loom's threads share one real thread, and a thread that is ending has no buffer.
        if !cfg!(loom)
            && let Ok(loaded) = BUFFER.try_with(|buffer| load(&mut buffer.borrow_mut()))
        {
            return loaded;
        }
        load(&mut Vec::new())
    }

    fn unless_closed(&self, error: Error) -> Error {
        if self.closed.load(Relaxed) {
            Error::Closed
        } else {
            error
        }
    }

    fn install(
        &self,
        page: PageId,
        latch: &Exclusive<'_>,
        image: &[u8],
        purpose: Purpose,
    ) -> Result<()> {
        let mut frame = self.take_frame(purpose, Some((page, latch)))?;
        let bytes = self.frames.bytes(&mut frame);
        // Decoders write in small pieces, each of which would wait for its own line. Stores fetch
        // the lines together, where so many prefetches would be dropped.
        bytes.iter_mut().step_by(64).for_each(|byte| *byte = 0);
        match self.codec.decode(image, bytes) {
            Ok(()) => {
                frame.attach(latch);
                self.absent.fetch_sub(1, Relaxed);
                Ok(())
            }
            Err(Malformed(reason)) => {
                self.pool.lock().give_back(frame);
                Err(self.corrupt(page, reason))
            }
        }
    }

    /// Loads those of `pages` that are absent and not latched, with overlapping reads. A failure is
    /// left for the read that needs the page to meet.
    pub(crate) fn fetch(&self, owner: Owner, pages: impl Iterator<Item = PageId>) {
        let mut wanted: Vec<(PageId, Exclusive<'_>)> = Vec::new();
        let mut images: Vec<Image> = Vec::new();
        for page in pages {
            let Some(latch) = self.slots.latch(page) else {
                continue;
            };
            if latch.state().frame().is_none()
                && let Some(held) = latch.try_exclusive(&self.readers, page, Access::Scan)
                && let (entry, None) = (self.slots.of(page).1, latch.state().frame())
                && let Some(image) = entry.image().filter(|_| entry.owner() == owner)
            {
                wanted.push((page, held));
                images.push(image);
                // More would push each other out of probation before they are used.
                if wanted.len() >= (self.capacity / 16).min(128) {
                    break;
                }
            }
        }
        if !images.is_empty() {
            let _met_later = self.file.read_many(&images, |at, image| {
                let (page, latch) = &wanted[at];
                let _met_later =
                    image.and_then(|image| self.install(*page, latch, image, Purpose::Read));
            });
        }
    }
}
