//! An open database: its parts, and the work that is done on them.

mod assistant;
mod background;
mod catalog;
mod check;
mod checkpoint;
mod commit;
mod compact;
mod copy;
mod division;
mod forgiving;
mod open;
mod plan;
mod recovery;
mod salvage;
mod schema;

pub(crate) use background::Workers;
pub(crate) use commit::{Commit, Reads};
pub(crate) use copy::backup;
pub(crate) use open::Medium;
pub(crate) use salvage::salvage;

use crate::api::{Durability, Options};
use crate::concurrency::{Claims, Clock, Gate, Stripes};
use crate::error::{Error, Result};
use crate::store::TableState;
use assistant::Assistant;
use catalog::Catalog;
use checkpoint::Checkpointer;
use nought_disk::File;
use nought_pagecache::{Bell, PageCache};
use nought_wal::Log;
use parking_lot::Mutex;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, OnceLock};

pub(crate) struct Engine {
    pub(crate) options: Options,
    pub(crate) medium: Medium,
    data: Arc<dyn File>,
    pub(crate) cache: Arc<PageCache>,
    /// There is none during recovery, or when the database is read-only.
    pub(crate) log: OnceLock<Log>,

    /// Held for the whole of a change to the set of tables or to their names.
    names: Mutex<()>,
    pub(crate) catalog: Mutex<Catalog>,

    pub(crate) keys: Stripes,
    unique_fields: Stripes,
    claims: Claims,
    pub(crate) clock: Clock,
    /// Passed from a commit's append to its last change of a page. A checkpoint closes it to begin.
    commits: Gate,
    /// Held by a transaction that keeps losing conflicts, so that others let it go first.
    pub(crate) priority: Mutex<()>,
    /// How long that transaction asks them to wait.
    pub(crate) patience: Mutex<std::time::Duration>,

    checkpointer: Mutex<Checkpointer>,
    /// Where replay would start.
    checkpointed: AtomicU64,
    pub(crate) checkpoints: AtomicU64,
    flush_bell: Bell,
    checkpoint_bell: Bell,
    assistant: Assistant,
    /// Whether a second thread could run beside the one that it helps.
    wants_assistant: bool,

    /// Why nothing more may be written.
    failure: OnceLock<String>,
    is_closed: AtomicBool,
}

impl Engine {
    #[inline]
    pub(crate) fn open_for_reading(&self) -> Result<()> {
        if self.is_closed.load(Acquire) {
            Err(Error::Closed)
        } else {
            Ok(())
        }
    }

    #[inline]
    fn healthy(&self) -> Result<()> {
        if let Some(cause) = self.failure.get() {
            return Err(Error::poisoned(cause));
        }
        self.cache
            .failure()
            .map_or(Ok(()), |cause| Err(Error::poisoned(cause)))
    }

    #[inline]
    pub(crate) fn open_for_writing(&self) -> Result<&Log> {
        self.open_for_reading()?;
        let log = self.log.get().ok_or(Error::ReadOnly)?;
        self.healthy().map(|()| log)
    }

    /// Stops all writing, and the reading of `tables`.
    #[cold]
    fn poison(&self, tables: &[&TableState], cause: &dyn ToString) {
        let cause = cause.to_string();
        if self.failure.set(cause.clone()).is_ok() {
            tracing::error!(%cause, "the database takes no more writes until it is reopened");
        }
        for table in tables {
            table.failure.get_or_init(|| cause.clone());
        }
    }

    /// Runs `work`, after whose failure or panic nothing more may be written, nor `tables` read.
    #[inline]
    fn or_poison<T>(&self, tables: &[&TableState], work: impl FnOnce() -> Result<T>) -> Result<T> {
        struct Unfinished<'a>(&'a Engine, &'a [&'a TableState]);
        impl Drop for Unfinished<'_> {
            fn drop(&mut self) {
                self.0
                    .poison(self.1, &"a thread panicked while it changed the database");
            }
        }
        let unfinished = Unfinished(self, tables);
        let result = work();
        std::mem::forget(unfinished);
        result.inspect_err(|error| self.poison(tables, error))
    }

    /// Logs a record and then makes its changes to `tables`, which the caller has locked.
    #[inline]
    fn log_and_apply<T>(
        &self,
        tables: &[&TableState],
        record: &[u8],
        durability: Durability,
        apply: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let _inside = self.commits.enter();
        let log = self.open_for_writing()?;
        match log.commit(record, durability.for_log()) {
            Ok(_) => self.or_poison(tables, apply).map_err(outcome_unknown),
            Err(error) => {
                self.poison(&[], &error);
                let may_be_logged = matches!(error, nought_wal::Error::Io(_));
                Err(if may_be_logged {
                    outcome_unknown(error.into())
                } else {
                    error.into()
                })
            }
        }
    }

    pub(crate) fn flush(&self) -> Result<()> {
        self.open_for_reading()?;
        let Some(log) = self.log.get() else {
            return Ok(());
        };
        self.or_poison(&[], || Ok(log.sync()?))
    }

    /// The bytes of log that recovery would replay.
    #[inline]
    pub(crate) fn log_backlog(&self) -> u64 {
        self.log.get().map_or(0, |log| {
            log.end().0.saturating_sub(self.checkpointed.load(Relaxed))
        })
    }
}

#[cold]
fn outcome_unknown(cause: Error) -> Error {
    Error::OutcomeUnknown {
        cause: Box::new(cause),
    }
}
