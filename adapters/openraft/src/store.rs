//! One node's storage.

use crate::log::Log;
use crate::snapshot::Snapshots;
use crate::state::State;
use crate::{LogStore, StateMachine, StorageResult};
use nought::{Db, Durability, Error, Options, Result};
use openraft::{AnyError, ErrorSubject, ErrorVerb, StorageIOError};
use std::fmt;
use std::path::Path;
use std::sync::Arc;

/// One node's log, vote and replicated map, in one nought database. Clones share it.
///
/// Reads see what this node has applied. For a linearizable read, first await
/// [`Raft::ensure_linearizable`](openraft::Raft::ensure_linearizable) on the leader.
#[derive(Clone)]
pub struct Store(Arc<Parts>);

/// The log and the state share a database, so a crash keeps a prefix of the commits to both.
pub(crate) struct Parts {
    pub(crate) log: Log,
    pub(crate) state: State,
    pub(crate) snapshots: Snapshots,
    db: Db,
}

impl Parts {
    fn open(path: &Path, options: &Options) -> Result<Self> {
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
}

async fn off_the_runtime<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let outcome = tokio::task::spawn_blocking(work).await;
    outcome.map_err(|error| Error::Io(error.into()))?
}

impl Store {
    /// Opens the node's directory, creating it if it is absent.
    pub async fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(path, Options::new()).await
    }

    /// Opens it with these options. Their durability is ignored, because Raft needs its writes synced.
    pub async fn open_with(path: impl AsRef<Path>, options: Options) -> Result<Self> {
        let (path, options) = (
            path.as_ref().to_owned(),
            options.durability(Durability::Synced),
        );
        let parts = off_the_runtime(move || Parts::open(&path, &options)).await?;
        Ok(Self(Arc::new(parts)))
    }

    /// The log store, for [`Raft::new`](openraft::Raft::new).
    pub fn log_store(&self) -> LogStore {
        LogStore(self.clone())
    }

    /// The state machine, for [`Raft::new`](openraft::Raft::new).
    pub fn state_machine(&self) -> StateMachine {
        StateMachine(self.clone())
    }

    /// The value of `key`.
    pub async fn get(&self, key: impl Into<Vec<u8>>) -> Result<Option<Vec<u8>>> {
        let key = key.into();
        self.run(move |parts| parts.state.get(&key)).await
    }

    /// Up to `limit` keys and their values, in order from `start` on, as of one moment.
    pub async fn scan(
        &self,
        start: impl Into<Vec<u8>>,
        limit: usize,
    ) -> Result<Vec<(Vec<u8>, Vec<u8>)>> {
        let start = start.into();
        self.run(move |parts| parts.state.scan(&start, limit)).await
    }

    /// Closes the database. Call it after [`Raft::shutdown`](openraft::Raft::shutdown): otherwise the
    /// thread that drops the last handle waits for the disk.
    pub async fn close(&self) -> Result<()> {
        self.run(|parts| {
            parts.snapshots.discard();
            parts.db.close()
        })
        .await
    }

    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Parts) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let parts = Arc::clone(&self.0);
        off_the_runtime(move || work(&parts)).await
    }

    /// Runs `work` on a blocking thread, and reports its failure in openraft's terms.
    pub(crate) async fn access<T: Send + 'static>(
        &self,
        verb: ErrorVerb,
        subject: ErrorSubject<crate::NodeId>,
        work: impl FnOnce(&Parts) -> Result<T> + Send + 'static,
    ) -> StorageResult<T> {
        let outcome = self.run(work).await;
        outcome.map_err(|error| StorageIOError::new(subject, verb, AnyError::new(&error)).into())
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Store").field(&self.0.db).finish()
    }
}
