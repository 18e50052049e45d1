//! Where pages are in memory: frames, the latches that guard them, and the queues that order them.

mod frames;
mod latch;
mod memory;
mod queues;

pub(crate) use frames::{FRAME_STRIDE, Frame, Frames, RESERVE_FRAMES, Reading, Writing};
pub use latch::Access;
pub(crate) use latch::{Exclusive, Flag, Latch, MAX_FRAMES, Readers};
pub(crate) use queues::{Pool, Queue};

/// The number of a frame: the memory that holds one page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FrameId(pub(crate) u32);
