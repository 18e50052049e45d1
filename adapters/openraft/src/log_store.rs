//! openraft's traits for the log.

use crate::parts::Parts;
use crate::types::{Entry, LogId, NodeId, StorageResult, TypeConfig};
use openraft::ErrorVerb::{Delete, Read, Write};
use openraft::storage::{LogFlushed, RaftLogStorage};
use openraft::{ErrorSubject, LogState, RaftLogReader, Vote};
use std::fmt::Debug;
use std::ops::{Bound, RangeBounds};
use std::sync::Arc;

/// A read for replication stops once it has this much.
const REPLICATION_BYTES: usize = 4 << 20;

/// A [`Store`](crate::Store)'s Raft log and vote. Entries and votes are synced before they are acknowledged.
#[derive(Debug)]
pub struct LogStore(pub(crate) Arc<Parts>);

impl LogStore {
    async fn read(
        &self,
        range: (Bound<u64>, Bound<u64>),
        limit_bytes: usize,
    ) -> StorageResult<Vec<Entry>> {
        let work = move |parts: &Parts| parts.log.read(range, limit_bytes);
        self.0.access(Read, ErrorSubject::Logs, work).await
    }
}

impl RaftLogReader<TypeConfig> for LogStore {
    async fn try_get_log_entries<R: RangeBounds<u64> + Clone + Debug + Send>(
        &mut self,
        range: R,
    ) -> StorageResult<Vec<Entry>> {
        let range = (range.start_bound().cloned(), range.end_bound().cloned());
        self.read(range, usize::MAX).await
    }

    async fn limited_get_log_entries(&mut self, start: u64, end: u64) -> StorageResult<Vec<Entry>> {
        let range = (Bound::Included(start), Bound::Excluded(end));
        self.read(range, REPLICATION_BYTES).await
    }
}

impl RaftLogStorage<TypeConfig> for LogStore {
    type LogReader = Self;

    async fn get_log_reader(&mut self) -> Self {
        Self(Arc::clone(&self.0))
    }

    async fn get_log_state(&mut self) -> StorageResult<LogState<TypeConfig>> {
        let work = |parts: &Parts| parts.log.log_state();
        self.0.access(Read, ErrorSubject::Logs, work).await
    }

    async fn save_vote(&mut self, vote: &Vote<NodeId>) -> StorageResult<()> {
        let vote = *vote;
        let work = move |parts: &Parts| parts.log.save_vote(&vote);
        self.0.access(Write, ErrorSubject::Vote, work).await
    }

    async fn read_vote(&mut self) -> StorageResult<Option<Vote<NodeId>>> {
        let work = |parts: &Parts| parts.log.vote();
        self.0.access(Read, ErrorSubject::Vote, work).await
    }

    async fn save_committed(&mut self, committed: Option<LogId>) -> StorageResult<()> {
        let work = move |parts: &Parts| parts.log.save_committed(committed);
        self.0.access(Write, ErrorSubject::Store, work).await
    }

    async fn read_committed(&mut self) -> StorageResult<Option<LogId>> {
        let work = |parts: &Parts| parts.log.committed();
        self.0.access(Read, ErrorSubject::Store, work).await
    }

    async fn append<I>(&mut self, entries: I, flushed: LogFlushed<TypeConfig>) -> StorageResult<()>
    where
        I: IntoIterator<Item = Entry> + Send,
        I::IntoIter: Send,
    {
        let entries = Vec::from_iter(entries);
        let work = move |parts: &Parts| parts.log.append(&entries);
        // openraft waits for the flush as soon as this returns, so returning sooner gains nothing.
        self.0.access(Write, ErrorSubject::Logs, work).await?;
        flushed.log_io_completed(Ok(()));
        Ok(())
    }

    async fn truncate(&mut self, from: LogId) -> StorageResult<()> {
        let work = move |parts: &Parts| parts.log.truncate(from.index);
        self.0.access(Delete, ErrorSubject::Logs, work).await
    }

    async fn purge(&mut self, up_to: LogId) -> StorageResult<()> {
        let work = move |parts: &Parts| parts.log.purge(up_to, &parts.state);
        self.0.access(Delete, ErrorSubject::Logs, work).await
    }
}
