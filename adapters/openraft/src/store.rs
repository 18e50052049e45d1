//! One node's storage.

use crate::log_store::LogStore;
use crate::parts::{Parts, run_blocking};
use crate::state_machine::StateMachine;
use nought::{Durability, Options, Result};
use std::fmt;
use std::path::Path;
use std::sync::Arc;

/// One node's log, vote and replicated map, in one nought database. Clones share it.
///
/// Reads see what this node has applied. For a linearizable read, first await
/// [`Raft::ensure_linearizable`](openraft::Raft::ensure_linearizable) on the leader.
#[derive(Clone)]
pub struct Store(Arc<Parts>);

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
        let parts = run_blocking(move || Parts::open(&path, &options)).await?;
        Ok(Self(Arc::new(parts)))
    }

    /// The log store, for [`Raft::new`](openraft::Raft::new).
    pub fn log_store(&self) -> LogStore {
        LogStore(Arc::clone(&self.0))
    }

    /// The state machine, for [`Raft::new`](openraft::Raft::new).
    pub fn state_machine(&self) -> StateMachine {
        StateMachine(Arc::clone(&self.0))
    }

    /// The value of `key`.
    pub async fn get(&self, key: impl Into<Vec<u8>>) -> Result<Option<Vec<u8>>> {
        let key = key.into();
        self.0.run(move |parts| parts.state.get(&key)).await
    }

    /// Up to `limit` keys and their values, in order from `start` on, as of one moment.
    pub async fn scan(
        &self,
        start: impl Into<Vec<u8>>,
        limit: usize,
    ) -> Result<Vec<(Vec<u8>, Vec<u8>)>> {
        let start = start.into();
        self.0
            .run(move |parts| parts.state.scan(&start, limit))
            .await
    }

    /// Closes the database. Call it after [`Raft::shutdown`](openraft::Raft::shutdown): otherwise the
    /// thread that drops the last handle waits for the disk.
    pub async fn close(&self) -> Result<()> {
        self.0.run(Parts::close).await
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}
