//! Which frames are free, and in which order the others are considered for eviction.
//!
//! A page enters on *probation*, a queue that is emptied first whenever it holds over a tenth of the
//! cache. It reaches the *main* queue by being used again, or by coming back soon after it left. A
//! scan therefore passes through probation and leaves the main queue alone.

use crate::frames::{Frame, FrameId, Frames, FreeFrames};
use crate::page::PageId;
use std::collections::VecDeque;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Queue {
    Probation,
    Main,
}

pub(crate) struct Pool {
    capacity: usize,
    used: usize,
    free: FreeFrames,
    /// For each frame, the number of its page, or zero.
    pages: Vec<u32>,
    /// For each frame, whether it is in a queue. A freed one stays until it reaches the front.
    queued: Vec<bool>,
    probation: VecDeque<FrameId>,
    main: VecDeque<FrameId>,
    /// The count of evictions, which serves as a clock.
    pub(crate) evictions: u64,
}

impl Pool {
    pub(crate) fn new(capacity: usize, frames: &Frames) -> Self {
        Self {
            capacity,
            used: 0,
            free: FreeFrames::new(capacity, frames),
            pages: vec![PageId::NONE.0; frames.count()],
            queued: vec![false; frames.count()],
            probation: VecDeque::new(),
            main: VecDeque::new(),
            evictions: 0,
        }
    }

    pub(crate) fn used(&self) -> usize {
        self.used
    }

    pub(crate) fn is_full(&self) -> bool {
        self.used() >= self.capacity
    }

    /// Takes a frame, beyond the capacity if need be, and queues it if it is for a page.
    pub(crate) fn take(&mut self, seat: Option<(PageId, Queue)>) -> Option<Frame> {
        let frame = self.free.take(seat.map(|(page, _)| page))?;
        self.used += 1;
        if let Some((page, queue)) = seat {
            self.pages[frame.id().0 as usize] = page.0;
            self.enqueue(frame.id(), queue);
        }
        Some(frame)
    }

    pub(crate) fn give_back(&mut self, frame: Frame) {
        self.pages[frame.id().0 as usize] = PageId::NONE.0;
        self.used -= 1;
        self.free.give_back(frame);
    }

    pub(crate) fn enqueue(&mut self, frame: FrameId, queue: Queue) {
        if !std::mem::replace(&mut self.queued[frame.0 as usize], true) {
            match queue {
                Queue::Probation => self.probation.push_back(frame),
                Queue::Main => self.main.push_back(frame),
            }
        }
    }

    pub(crate) fn queued(&self) -> usize {
        self.probation.len() + self.main.len()
    }

    /// Takes the next page off its queue.
    pub(crate) fn next_candidate(&mut self) -> Option<(FrameId, PageId)> {
        loop {
            let frame = if self.probation.len() > self.capacity / 10 || self.main.is_empty() {
                self.probation.pop_front()?
            } else {
                self.main.pop_front()?
            };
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
