//! The files of an open database, the way into its log, and what stops them from being written.

mod environment;
mod health;
mod log;
mod pins;

pub(crate) use environment::Environment;
pub(crate) use health::Health;
pub(crate) use log::{CommitLog, LARGE_RECORD, ReplayStart};
pub(crate) use pins::{Pins, pin};
