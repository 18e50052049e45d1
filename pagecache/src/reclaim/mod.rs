//! Gives file space back: moves images out of sparse blocks, packs the file, and discards what is
//! free. None of this may run beside a checkpoint, or beside itself.

mod discard;
mod relocate;

pub use relocate::Packing;

/// Waste below this is not worth any work.
const SLACK_BYTES: u64 = 256 << 10;

/// How hard to try.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    /// Writes are going on, and will reuse as much as they wrote between the last two checkpoints.
    /// Discarding that would only stall them, since it locks the file.
    Busy,
    /// More writes are expected, and will reuse what is free.
    Routine,
    /// The file should be as small as it can cheaply be.
    Thorough,
}
