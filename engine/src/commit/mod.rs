//! How changes take effect: those to rows in `rows`, and those to whole tables in `schema`.

mod batch;
mod claims;
mod conflict;
mod ids;
mod notices;
mod parallel;
mod plan;
mod read_set;
mod removal;
mod reservation;
mod rows;
mod schema;
mod sweep;
mod transaction;

pub(crate) use batch::BatchWrites;
pub(crate) use conflict::{Reads, conflict_unless};
pub(crate) use ids::Ids;
pub(crate) use notices::{Notices, Written};
pub(crate) use parallel::ParallelApply;
pub(crate) use plan::{Plan, Removal, Target};
pub(crate) use read_set::{ReadSet, ScannedRange};
pub(crate) use removal::REMOVAL_STEP;
pub(crate) use reservation::{Attempts, Reservations};
pub(crate) use rows::{Commit, Committer};
pub(crate) use schema::Schema;
pub(crate) use sweep::{sweep_at_close, sweep_if};
pub(crate) use transaction::TransactionWrites;
