//! The memory that pages live in, and the only code that turns a latch into a reference.
//!
//! A frame is at any time in exactly one place: in a [`Frame`] token, which owns it, or attached to
//! one latch, which guards it. Tokens are made only here, for frames that are free, so a reference to a
//! frame's bytes never overlaps a mutable one.

#![allow(unsafe_code)]

use super::FrameId;
use super::latch::{Exclusive, Shared};
use super::memory::Memory;
use crate::page::{PAGE_SIZE, Page, PageId};
use crate::prefetch::prefetch_lines;
use std::io;
use std::ops::Range;
use std::ptr::NonNull;
use std::sync::OnceLock;

/// Frames stand one cache line more than a page apart. At a power of two, the first lines of all
/// pages, which are the hottest, would compete for a few sets of the processor's caches.
pub(crate) const FRAME_STRIDE: usize = PAGE_SIZE + 64;

/// Frames beyond the capacity, for when all the others are latched. They suffice for thousands of
/// threads, and are mapped [`RESERVE_STEP`] at a time when they are first needed.
pub(crate) const RESERVE_FRAMES: usize = if cfg!(loom) { 4 } else { 32 << 10 };
const RESERVE_STEP: usize = if cfg!(loom) { 4 } else { 128 };

/// Ownership of a frame that no latch guards.
pub(crate) struct Frame(FrameId);

impl Frame {
    pub(crate) fn id(&self) -> FrameId {
        self.0
    }

    /// Hands the frame to the latch of an absent page.
    pub(crate) fn attach(self, latch: &Exclusive<'_>) {
        latch.attach(self.0);
    }

    /// Takes a page's frame away from its latch.
    pub(crate) fn detach(latch: &mut Exclusive<'_>, time: u64) -> Option<Self> {
        let frame = latch.latch().state().frame();
        latch.detach(time);
        frame.map(Self)
    }
}

/// The frames that no token or latch has. A cache has one of these for its one [`Frames`].
///
/// A page prefers its *home*, the frame with its own number. While the database fits in the cache,
/// a page's bytes can then be fetched from memory without first waiting for its latch to arrive.
///
/// The homes from a *limit* on are *retired*: none is taken, and their memory goes back to the system.
pub(crate) struct FreeFrames {
    /// For each frame, `TAKEN` and `LISTED`.
    states: Vec<u8>,
    /// Frames that were given back. Some may have gone home since.
    listed: Vec<FrameId>,
    /// The homes that may never have been used. Others take them from the top.
    homes: Range<usize>,
    /// No page has gone home to a frame from this one on.
    homes_taken: usize,
    /// The rest of the reserve.
    reserve: Range<usize>,
    capacity: usize,
    limit: usize,
    /// The homes from this one on are free, and have no memory behind them.
    released: usize,
    pub(super) has_memory_to_release: bool,
}

const TAKEN: u8 = 1;
const LISTED: u8 = 2;

impl FreeFrames {
    pub(crate) fn new(frames: &Frames) -> Self {
        let capacity = frames.homes.count;
        Self {
            states: vec![0; frames.count()],
            listed: Vec::new(),
            homes: 0..capacity,
            homes_taken: 0,
            reserve: capacity..frames.count(),
            capacity,
            limit: capacity,
            released: capacity,
            has_memory_to_release: false,
        }
    }

    pub(super) fn set_limit(&mut self, limit: usize) {
        let old = std::mem::replace(&mut self.limit, limit);
        self.released = self.released.max(limit);
        self.has_memory_to_release |= limit < old;
        for index in old.max(self.homes.end)..limit {
            if self.states[index] & TAKEN == 0 {
                self.give_back(Frame(FrameId(index as u32)));
            }
        }
    }

    /// The retired frames that may still be taken, or have memory behind them.
    pub(super) fn retiring(&self) -> Range<usize> {
        self.limit..self.released
    }

    /// Gives the memory of free retired frames back to the system.
    pub(super) fn release_retired(&mut self, frames: &Frames) {
        if !std::mem::take(&mut self.has_memory_to_release) {
            return;
        }
        let mut end = self.capacity;
        let retiring = self.retiring();
        self.released = self.limit;
        for index in retiring.rev() {
            if self.states[index] & TAKEN != 0 {
                // SAFETY: no frame between two taken ones is taken, and `self` is borrowed.
                unsafe { frames.homes.release(index + 1..end) };
                self.released = self.released.max(index + 1);
                end = index;
            }
        }
        // SAFETY: as above.
        unsafe { frames.homes.release(self.limit..end) };
    }

    /// Gives the memory of all free frames back to the system, but for the reserve's.
    pub(super) fn release_free(&mut self, frames: &Frames) {
        let mut start = 0;
        for run in self.states[..self.capacity].split(|state| state & TAKEN != 0) {
            // SAFETY: no frame of the run is taken, and `self` is borrowed.
            unsafe { frames.homes.release(start..start + run.len()) };
            start += run.len() + 1;
        }
    }

    fn is_retired(&self, index: usize) -> bool {
        (self.limit..self.capacity).contains(&index)
    }

    /// The frames that may have been used.
    pub(crate) fn touched(&self) -> impl Iterator<Item = usize> {
        (0..self.homes_taken.min(self.homes.end)).chain(self.homes.end..self.reserve.start)
    }

    fn take_at(&mut self, index: usize) -> Option<Frame> {
        if self.is_retired(index) {
            return None;
        }
        let is_free = self.states[index] & TAKEN == 0;
        self.states[index] |= TAKEN;
        is_free.then_some(Frame(FrameId(index as u32)))
    }

    pub(crate) fn take(&mut self, frames: &Frames, page: Option<PageId>) -> Option<Frame> {
        let mut next = page
            .map(|page| page.0 as usize)
            .filter(|&home| home < self.limit);
        self.homes_taken = self.homes_taken.max(next.map_or(0, |home| home + 1));
        loop {
            if let Some(frame) = next.and_then(|index| self.take_at(index)) {
                return Some(frame);
            }
            let listed = self.listed.pop().map(|frame| frame.0 as usize);
            listed.inspect(|&index| self.states[index] &= !LISTED);
            next = Some(
                listed
                    .or_else(|| self.homes.next_back())
                    .or_else(|| self.next_of_reserve(frames))?,
            );
        }
    }

    fn next_of_reserve(&mut self, frames: &Frames) -> Option<usize> {
        frames.map_reserve(self.reserve.start)?;
        self.reserve.next()
    }

    pub(crate) fn give_back(&mut self, Frame(frame): Frame) {
        self.has_memory_to_release |= self.is_retired(frame.0 as usize);
        if std::mem::replace(&mut self.states[frame.0 as usize], LISTED) & LISTED == 0 {
            self.listed.push(frame);
        }
    }
}

/// One lazily touched mapping of frames.
struct Region {
    memory: Memory,
    count: usize,
}

impl Region {
    fn new(count: usize) -> io::Result<Self> {
        let memory = Memory::new(count * FRAME_STRIDE)?;
        Ok(Self { memory, count })
    }

    /// Lets the system take the memory of `frames`, whose contents are lost.
    ///
    /// # Safety
    /// No reference to any of the frames may exist.
    unsafe fn release(&self, frames: Range<usize>) {
        let bytes = frames.start * FRAME_STRIDE..frames.end * FRAME_STRIDE;
        // SAFETY: by the contract.
        unsafe { self.memory.release(bytes) };
    }

    #[inline]
    fn address(&self, index: usize) -> Option<NonNull<Page>> {
        // SAFETY: the frame is inside the mapping, by the condition.
        (index < self.count).then(|| unsafe { self.memory.base().add(index * FRAME_STRIDE).cast() })
    }
}

/// The frames of one cache: those of its capacity, and then the reserve.
pub(crate) struct Frames {
    homes: Region,
    reserve: Box<[OnceLock<Region>]>,
    /// Stand-ins for the frames, through which loom sees every access.
    #[cfg(loom)]
    cells: Vec<loom::cell::UnsafeCell<()>>,
}

// SAFETY: the cells hold nothing, and loom reports any unordered access to one.
#[cfg(loom)]
unsafe impl Sync for Frames {}

impl Frames {
    pub(crate) fn new(capacity: usize) -> io::Result<Self> {
        let steps = 0..RESERVE_FRAMES / RESERVE_STEP;
        Ok(Self {
            homes: Region::new(capacity)?,
            reserve: steps.map(|_| OnceLock::new()).collect(),
            #[cfg(loom)]
            cells: (0..capacity + RESERVE_FRAMES)
                .map(|_| loom::cell::UnsafeCell::new(()))
                .collect(),
        })
    }

    pub(crate) fn count(&self) -> usize {
        self.homes.count + RESERVE_FRAMES
    }

    /// Maps a frame of the reserve, unless it lies beyond that or the system refuses.
    fn map_reserve(&self, frame: usize) -> Option<&Region> {
        let step = self
            .reserve
            .get((frame - self.homes.count) / RESERVE_STEP)?;
        step.get().or_else(|| {
            let region = Region::new(RESERVE_STEP).ok()?;
            Some(step.get_or_init(|| region))
        })
    }

    #[inline]
    fn address(&self, frame: FrameId) -> NonNull<Page> {
        let home = self.homes.address(frame.0 as usize);
        home.unwrap_or_else(|| self.reserve_address(frame))
    }

    #[cold]
    fn reserve_address(&self, frame: FrameId) -> NonNull<Page> {
        let index = frame.0 as usize - self.homes.count;
        let region = self.reserve[index / RESERVE_STEP].get();
        let address = region.and_then(|region| region.address(index % RESERVE_STEP));
        address.expect("a frame is mapped before it is taken")
    }

    #[cfg(not(loom))]
    fn note_access(&self, _frame: FrameId, _writes: bool) {}

    #[cfg(loom)]
    fn note_access(&self, frame: FrameId, writes: bool) {
        let cell = &self.cells[frame.0 as usize];
        if writes {
            cell.with_mut(|_| ())
        } else {
            cell.with(|_| ())
        }
    }

    /// The bytes of an owned frame.
    pub(crate) fn bytes<'a>(&'a self, frame: &'a mut Frame) -> &'a mut Page {
        self.note_access(frame.0, true);
        // SAFETY: the token is the only way to this frame, and it is borrowed mutably.
        unsafe { self.address(frame.0).as_mut() }
    }

    /// The bytes under a latch held for reading, if the page is resident.
    #[inline]
    pub(crate) fn read<'a>(&'a self, latch: Shared<'a>) -> Option<Reading<'a>> {
        let frame = latch.frame()?;
        self.note_access(frame, false);
        Some(Reading {
            page: self.address(frame),
            _latch: latch,
        })
    }

    /// The bytes under a latch held for writing, if the page is resident.
    #[inline]
    pub(crate) fn write<'a>(&'a self, latch: Exclusive<'a>) -> Option<Writing<'a>> {
        let frame = latch.latch().state().frame()?;
        self.note_access(frame, true);
        let page = self.address(frame);
        Some(Writing { page, latch })
    }

    /// Starts moving a part of a frame into the processor's cache, unless it is of the reserve.
    #[inline]
    pub(crate) fn prefetch(&self, frame: FrameId, bytes: Range<usize>) {
        let start = (self.homes.memory.base())
            .as_ptr()
            .cast_const()
            .wrapping_add(frame.0 as usize * FRAME_STRIDE);
        prefetch_lines(start.wrapping_add(bytes.start)..start.wrapping_add(bytes.end));
    }
}

/// A resident page, latched for reading.
pub(crate) struct Reading<'a> {
    page: NonNull<Page>,
    _latch: Shared<'a>,
}

impl Reading<'_> {
    #[inline]
    pub(crate) fn page(&self) -> &Page {
        // SAFETY: the latch keeps the frame attached and writers out while `self` lives.
        unsafe { self.page.as_ref() }
    }
}

/// A resident page, latched for writing.
pub(crate) struct Writing<'a> {
    page: NonNull<Page>,
    latch: Exclusive<'a>,
}

impl<'a> Writing<'a> {
    #[inline]
    pub(crate) fn page(&self) -> &Page {
        // SAFETY: the latch keeps everyone else out, and detaching needs it by `&mut`.
        unsafe { self.page.as_ref() }
    }

    #[inline]
    pub(crate) fn page_mut(&mut self) -> &mut Page {
        // SAFETY: as in `page`, and `self` is borrowed mutably.
        unsafe { self.page.as_mut() }
    }

    #[inline]
    pub(crate) fn latch(&self) -> &Exclusive<'a> {
        &self.latch
    }

    pub(crate) fn into_latch(self) -> Exclusive<'a> {
        self.latch
    }
}
