//! Which frames are free, and in which order the others are considered for eviction.
//!
//! A page enters on *probation*, a queue that is emptied first whenever it holds over a tenth of the
//! cache. It reaches the *main* queue by being used again, or by coming back soon after it left. A
//! scan therefore passes through probation and leaves the main queue alone.

use crate::frames::{Frame, FrameId, Frames};
use crate::page::PageId;
use std::collections::VecDeque;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Queue {
    Probation,
    Main,
}

#[derive(Clone, Copy, Default)]
struct Seat {
    page: Option<PageId>,
    /// A freed frame keeps its place in a queue until it reaches the front.
    queued: bool,
}

pub(crate) struct Pool {
    capacity: usize,
    free: Vec<Frame>,
    seats: Vec<Seat>,
    probation: VecDeque<FrameId>,
    main: VecDeque<FrameId>,
    /// The count of evictions, which serves as a clock.
    pub(crate) evictions: u64,
}

impl Pool {
    pub(crate) fn new(capacity: usize) -> Self {
        Self {
            capacity,
            free: Vec::new(),
            seats: Vec::new(),
            probation: VecDeque::new(),
            main: VecDeque::new(),
            evictions: 0,
        }
    }

    pub(crate) fn used(&self) -> usize {
        self.seats.len() - self.free.len()
    }

    pub(crate) fn is_full(&self) -> bool {
        self.used() >= self.capacity
    }

    /// Takes a frame, beyond the capacity if need be.
    pub(crate) fn take(&mut self, frames: &Frames) -> Option<Frame> {
        self.free.pop().or_else(|| {
            let frame = frames.fresh()?;
            self.seats.push(Seat::default());
            Some(frame)
        })
    }

    pub(crate) fn give_back(&mut self, frame: Frame) {
        self.seats[frame.id().0 as usize].page = None;
        self.free.push(frame);
    }

    /// Records that `frame` holds `page`, and queues it.
    pub(crate) fn seat(&mut self, frame: FrameId, page: PageId, queue: Queue) {
        self.seats[frame.0 as usize].page = Some(page);
        self.enqueue(frame, queue);
    }

    pub(crate) fn enqueue(&mut self, frame: FrameId, queue: Queue) {
        if !std::mem::replace(&mut self.seats[frame.0 as usize].queued, true) {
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
            let seat = &mut self.seats[frame.0 as usize];
            seat.queued = false;
            if let Some(page) = seat.page {
                return Some((frame, page));
            }
        }
    }

    /// Moves all of probation behind the main queue, so that every page gets its turn.
    pub(crate) fn end_probation(&mut self) {
        self.main.append(&mut self.probation);
    }

    pub(crate) fn resident(&self) -> impl Iterator<Item = PageId> {
        self.seats.iter().filter_map(|seat| seat.page)
    }
}
