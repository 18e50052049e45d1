//! What keeps commits, snapshots and checkpoints out of each other's way.
//!
//! Everything is taken in this order, and page latches after all of it:
//!
//! 1. the queue of a key; 2. the gates of tables, by id; 3. the lock on names; 4. the stripes of keys,
//!    then of unique fields, each in order; 5. a claim; 6. the checkpointer; 7. the gate of large
//!    commits, then that of all; 8. the order of a table's watched commits, by id; 9. the catalog;
//!    10. a history, or a table's old versions; 11. the clock.

mod bulk;
mod clock;
mod gate;
#[cfg(all(test, loom))]
mod models;
mod queues;
mod stripes;

pub(crate) use bulk::{BulkChange, BulkChanges};
pub(crate) use clock::{Clock, Keeper, Kept, Scope, Stamp, Timestamp};
pub(crate) use gate::{Entered, Gate, ShardedCount};
#[cfg(all(test, loom))]
pub(crate) use models::model;
pub(crate) use queues::KeyQueues;
pub(crate) use stripes::{Stripe, Stripes};
