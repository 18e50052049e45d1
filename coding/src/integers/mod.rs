//! Integer columns: a transform, and a coding of its residuals.

mod read;
mod write;

pub use write::Choice;

/// Stands in a column's tag, in place of a [`Coding`](crate::Coding), for [`crate::patched`]. Such a
/// column is counted as invariable.
const PATCHED: u8 = 5;
