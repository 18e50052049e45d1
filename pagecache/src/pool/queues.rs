//! Which frames are free, and in which order the others are considered for eviction.
//!
//! A page enters on *probation*, a queue that is emptied first whenever it holds over a tenth of the
//! pages. It reaches the *main* queue by being used again, or by coming back soon after it left. A
//! scan therefore passes through probation and leaves the main queue alone.
//!
//! The cleaner puts the pages that it has made ready to go in the *cold* queue. They are still
//! resident, and one that is used there returns to the main queue.

use super::FrameId;
use super::frames::{Frame, Frames, FreeFrames};
use crate::page::PageId;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// The most frames that the cleaner keeps ready.
const MAX_READY: usize = 4096;

const LEAST_RELEASED: usize = 128;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Queue {
    Probation,
    Main,
    Cold,
}

pub(crate) struct Pool {
    capacity: usize,
    used: usize,
    /// The most that were used since free frames last gave their memory back.
    most_used: usize,
    free: FreeFrames,
    /// For each frame, the number of its page, or zero.
    pages: Vec<u32>,
    /// For each frame, whether it is in a queue. A freed one stays until it reaches the front.
    queued: Vec<bool>,
    probation: VecDeque<FrameId>,
    main: VecDeque<FrameId>,
    cold: VecDeque<FrameId>,
    /// How many more clean candidates it takes to conclude that the cleaner is not needed.
    dirty_streak: usize,
    /// The count of evictions, which serves as a clock.
    pub(crate) evictions: u64,
    pub(crate) pressure: Arc<AtomicBool>,
}

impl Pool {
    pub(crate) fn new(capacity: usize, frames: &Frames) -> Self {
        Self {
            capacity,
            used: 0,
            most_used: 0,
            free: FreeFrames::new(frames),
            pages: vec![PageId::NONE.0; frames.count()],
            queued: vec![false; frames.count()],
            probation: VecDeque::new(),
            main: VecDeque::new(),
            cold: VecDeque::new(),
            dirty_streak: 0,
            evictions: 0,
            pressure: Arc::default(),
        }
    }

    pub(crate) fn used(&self) -> usize {
        self.used
    }

    /// Whether more frames are free than eviction alone would leave.
    pub(crate) fn has_room(&self) -> bool {
        self.used + self.capacity / 16 + 1 < self.capacity
    }

    pub(crate) fn is_full(&self) -> bool {
        self.used() >= self.capacity
    }

    pub(crate) fn set_pressure(&self, is_under: bool) {
        if self.pressure.load(Relaxed) != is_under {
            self.pressure.store(is_under, Relaxed);
        }
    }

    fn end_pressure_if_roomy(&self) {
        if self.used < self.capacity / 2 {
            self.set_pressure(false);
        }
    }

    /// Retires the frames from `capacity` on, and returns the pages that are still in them.
    pub(crate) fn set_capacity(&mut self, capacity: usize) -> Vec<(FrameId, PageId)> {
        self.capacity = capacity;
        self.free.set_limit(capacity);
        if self.used > capacity {
            self.set_pressure(true);
        }
        self.end_pressure_if_roomy();
        let frames = self.free.retiring();
        let pages = frames.map(|frame| (FrameId(frame as u32), PageId(self.pages[frame])));
        pages.filter(|&(_, page)| page != PageId::NONE).collect()
    }

    pub(crate) fn release_retired(&mut self, frames: &Frames) {
        self.free.release_retired(frames);
    }

    /// Gives the memory of the free frames back, if enough have been freed to repay a look at all.
    pub(crate) fn release_free(&mut self, frames: &Frames) {
        if self.most_used - self.used >= LEAST_RELEASED.max(self.most_used / 8) {
            self.most_used = self.used;
            self.free.release_free(frames);
        }
    }

    /// The frames that can be had without a write, and how many the cleaner aims for.
    fn ready_and_target(&self) -> (usize, usize) {
        let ready = self.capacity.saturating_sub(self.used) + self.cold.len();
        (ready, (self.capacity / 4).clamp(1, MAX_READY))
    }

    pub(crate) fn has_enough_ready(&self) -> bool {
        let (ready, target) = self.ready_and_target();
        ready >= target
    }

    pub(crate) fn needs_cleaner(&self) -> bool {
        let (ready, target) = self.ready_and_target();
        (self.dirty_streak > 0 && ready < target / 2) || self.free.has_memory_to_release
    }

    pub(crate) fn note_candidate(&mut self, is_dirty: bool) {
        self.dirty_streak = if is_dirty {
            self.ready_and_target().1
        } else {
            self.dirty_streak.saturating_sub(1)
        };
    }

    /// Takes a frame, beyond the capacity if need be, and queues it if it is for a page.
    pub(crate) fn take(
        &mut self,
        frames: &Frames,
        for_page: Option<(PageId, Queue)>,
    ) -> Option<Frame> {
        let frame = self.free.take(frames, for_page.map(|(page, _)| page))?;
        self.used += 1;
        self.most_used = self.most_used.max(self.used);
        if let Some((page, queue)) = for_page {
            self.pages[frame.id().0 as usize] = page.0;
            self.enqueue(frame.id(), queue);
        }
        Some(frame)
    }

    pub(crate) fn give_back(&mut self, frame: Frame) {
        self.pages[frame.id().0 as usize] = PageId::NONE.0;
        self.used -= 1;
        self.free.give_back(frame);
        self.end_pressure_if_roomy();
    }

    pub(crate) fn enqueue(&mut self, frame: FrameId, queue: Queue) {
        if !std::mem::replace(&mut self.queued[frame.0 as usize], true) {
            match queue {
                Queue::Probation => self.probation.push_back(frame),
                Queue::Main => self.main.push_back(frame),
                Queue::Cold => self.cold.push_back(frame),
            }
        }
    }

    pub(crate) fn queued(&self) -> usize {
        self.probation.len() + self.main.len()
    }

    /// Takes the next page off probation or the main queue.
    pub(crate) fn next_candidate(&mut self) -> Option<(FrameId, PageId)> {
        self.next_from(|pool| {
            if pool.probation.len() > pool.queued() / 10 || pool.main.is_empty() {
                pool.probation.pop_front()
            } else {
                pool.main.pop_front()
            }
        })
    }

    pub(crate) fn next_cold(&mut self) -> Option<(FrameId, PageId)> {
        self.next_from(|pool| pool.cold.pop_front())
    }

    fn next_from(
        &mut self,
        pop: impl Fn(&mut Self) -> Option<FrameId>,
    ) -> Option<(FrameId, PageId)> {
        loop {
            let frame = pop(self)?;
            self.queued[frame.0 as usize] = false;
            let page = PageId(self.pages[frame.0 as usize]);
            if page != PageId::NONE {
                return Some((frame, page));
            }
        }
    }

    /// Moves all of probation behind the main queue, so that every page gets its turn.
    pub(crate) fn end_probation(&mut self) {
        self.main.append(&mut self.probation);
    }

    pub(crate) fn resident(&self) -> impl Iterator<Item = PageId> {
        let pages = self.free.touched().map(|frame| PageId(self.pages[frame]));
        pages.filter(|&page| page != PageId::NONE)
    }
}
