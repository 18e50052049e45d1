//! What keeps commits, snapshots and checkpoints out of each other's way.
//!
//! Everything is taken in this order, and page latches after all of it:
//!
//! 1. the gates of tables, by id; 2. the lock on names; 3. the stripes of keys, then of unique
//!    fields, each in order; 4. a claim; 5. the checkpointer; 6. the gate of large commits,
//!    then that of all; 7. the catalog.

mod claims;
mod clock;
mod gate;
#[cfg(all(test, loom))]
mod models;
mod stripes;

pub(crate) use claims::{Claim, Claims};
pub(crate) use clock::{Clock, Stamp, Timestamp};
pub(crate) use gate::Gate;
pub(crate) use stripes::{Stripe, Stripes};
