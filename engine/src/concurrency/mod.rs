//! What keeps commits, snapshots and checkpoints out of each other's way.
//!
//! Everything is taken in this order, and page latches after all of it:
//!
//! 1. the gates of tables, by id; 2. the lock on names; 3. the stripes of keys, then of unique
//!    fields, each in order; 4. a claim; 5. the checkpointer; 6. the gate of large commits,
//!    then that of all; 7. the catalog; 8. a history, or a table's old versions; 9. the clock.

mod clock;
mod gate;
#[cfg(all(test, loom))]
mod models;
mod stripes;

pub(crate) use clock::{Clock, Keeper, Kept, Scope, Stamp, Timestamp};
pub(crate) use gate::{Entered, Gate, ShardedCount};
pub(crate) use stripes::{Stripe, Stripes};
