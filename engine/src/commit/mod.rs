//! How changes take effect: those to rows in `rows`, and those to whole tables in `schema`.

mod conflict;
mod parallel;
mod plan;
mod rows;
mod schema;
mod sweep;

pub(crate) use conflict::{ReadSet, Reads, ScannedRange, Validation};
pub(crate) use parallel::ParallelApply;
pub(crate) use plan::{Plan, Target};
pub(crate) use rows::{Commit, Committer};
pub(crate) use schema::{REMOVAL_STEP, Schema};
pub(crate) use sweep::{sweep_at_close, sweep_if};
