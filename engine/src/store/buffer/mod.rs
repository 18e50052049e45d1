//! The write buffer: puts off a table's random writes while they would each rewrite a page.
//!
//! The log has already made a commit durable, so applying it can wait. A write then goes to a *run*,
//! a small B+-tree above the table, without reading the table. When the runs amount to a share of the
//! table, a *sweep* applies them in key order, so that each page is rewritten once for many changes.
//! This follows "MaSM: Efficient Online Updates in Data Warehouses": one level of runs, not an LSM
//! tree. A table with a secondary index has no runs.
//!
//! 1. The newest run that has a key decides its value. If none has it, the table does.
//! 2. A write goes to the table itself only if no run has its key. So it never meets a sweep at the
//!    same key, and no older change is applied over it.
//! 3. A sweep takes only sealed runs, the oldest, and drops them once the table has all that they
//!    hold. Until then they hide what it changes, so a reader takes the list of runs first, and a
//!    sweep that is cut short by a crash can be repeated from any earlier key.
//! 4. A blind write does not know whether it adds a row. The count of rows holds what is known, each
//!    run remembers its part of that, and a sweep or [`WriteBuffer::count`] makes up the difference.
//!
//! Locks are taken in this order: the sweeper's turn, the gate of commits, the buffer's state, a
//! run's openness, and then page latches.

mod filter;
mod merge;
mod policy;
mod run;
mod runs;
mod sweep;

pub(crate) use policy::Policy;
pub(crate) use runs::{Pattern, Presence, WriteBuffer};
pub(crate) use sweep::{Need, Sweep, Sweeper, Turn};
