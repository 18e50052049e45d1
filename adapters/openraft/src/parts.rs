//! What the handles of one node share, and how they reach it without blocking the runtime.

use crate::log::Log;
use crate::snapshot::Snapshots;
use crate::state::State;
use crate::types::{NodeId, StorageResult};
use nought::{Db, Error, Options, Result};
use openraft::{AnyError, ErrorSubject, ErrorVerb, StorageIOError};
use std::fmt;
use std::path::Path;
use std::sync::Arc;

/// The log and the state share a database, so a crash keeps a prefix of the commits to both.
pub(crate) struct Parts {
    pub(crate) log: Log,
    pub(crate) state: State,
    pub(crate) snapshots: Snapshots,
    db: Db,
}

impl Parts {
    pub(crate) fn open(path: &Path, options: &Options) -> Result<Self> {
        // First, because it creates `path` durably, and its lock also guards the snapshots.
        let db = options.open(path.join("db"))?;
        let state = State::open(&db)?;
        Ok(Self {
            log: Log::open(&db, state.position()?.applied)?,
            state,
            snapshots: Snapshots::open(path.join("snapshots"))?,
            db,
        })
    }

    pub(crate) fn close(&self) -> Result<()> {
        self.snapshots.discard();
        self.db.close()
    }

    pub(crate) async fn run<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Parts) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let parts = Arc::clone(self);
        run_blocking(move || work(&parts)).await
    }

    /// Runs `work` on a blocking thread, and reports its failure in openraft's terms.
    pub(crate) async fn access<T: Send + 'static>(
        self: &Arc<Self>,
        verb: ErrorVerb,
        subject: ErrorSubject<NodeId>,
        work: impl FnOnce(&Parts) -> Result<T> + Send + 'static,
    ) -> StorageResult<T> {
        let outcome = self.run(work).await;
        outcome.map_err(|error| StorageIOError::new(subject, verb, AnyError::new(&error)).into())
    }
}

/// Every handle shows as the store that it belongs to.
impl fmt::Debug for Parts {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Store").field(&self.db).finish()
    }
}

pub(crate) async fn run_blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let outcome = tokio::task::spawn_blocking(work).await;
    outcome.map_err(|error| Error::Io(error.into()))?
}
