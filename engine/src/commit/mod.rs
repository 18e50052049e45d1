//! How changes take effect: those to rows in `rows`, and those to whole tables in `schema`.

mod claims;
mod conflict;
mod parallel;
mod plan;
mod read_set;
mod reservation;
mod rows;
mod schema;
mod sweep;

pub(crate) use conflict::{Reads, Validation, conflict_unless};
pub(crate) use parallel::ParallelApply;
pub(crate) use plan::{Plan, Target};
pub(crate) use read_set::{ReadSet, ScannedRange};
pub(crate) use reservation::{Attempts, Reservations};
pub(crate) use rows::{Commit, Committer};
pub(crate) use schema::{REMOVAL_STEP, Schema};
pub(crate) use sweep::{sweep_at_close, sweep_if};
