//! The Raft log, the vote, and the marks that say how far the log is committed and purged.
//!
//! A follower is told to purge its log while the snapshot that replaces it is still being installed.
//! If the purge reached the disk first, a crash would leave the node with neither. So a purge hides
//! its entries at once, and is *settled*, on disk, only when the state covers them or the log goes on
//! beyond them. openraft appends nothing until the installation is over.
//!
//! A node that stops in between has a state which its log does not lead up to. openraft notices that
//! only if the log's last entry is of an earlier term or index, so opening repeats the purge.

use crate::state::{COMMIT_BYTES, State};
use crate::store::Parts;
use crate::{Entry, LogId, NodeId, StorageResult, Store, TypeConfig, codec};
use nought::{Db, Durability, Kind, Result, Table, TableOptions};
use openraft::ErrorVerb::{Delete, Read, Write};
use openraft::storage::{LogFlushed, RaftLogStorage};
use openraft::{ErrorSubject, LogIdOptionExt, LogState, RaftLogReader, Vote};
use std::fmt::Debug;
use std::ops::{Bound, RangeBounds};
use std::sync::{Mutex, MutexGuard, PoisonError};

const VOTE: &[u8] = b"vote";
const COMMITTED: &[u8] = b"committed";
const PURGED: &[u8] = b"purged";

/// A read for replication stops once it has this much.
const REPLICATION_BYTES: usize = 4 << 20;

pub(crate) struct Log {
    db: Db,
    /// By big-endian index.
    entries: Table,
    marks: Table,
    purged: Mutex<Purged>,
}

#[derive(Clone, Copy)]
struct Purged {
    up_to: Option<LogId>,
    is_settled: bool,
}

impl Log {
    pub(crate) fn open(db: &Db, applied: Option<LogId>) -> Result<Self> {
        let marks = db.table("raft.marks")?;
        let log = Self {
            db: db.clone(),
            entries: db.create_table("raft.log", TableOptions::new().kind(Kind::BTree))?,
            purged: Mutex::new(Purged {
                up_to: codec::read(&marks, PURGED)?,
                is_settled: true,
            }),
            marks,
        };
        if let Some(applied) = applied {
            log.align_with(applied)?;
        }
        Ok(log)
    }

    /// Purges the log up to `applied`, unless it leads there without a gap. The state is durable, so
    /// no entry is lost by that.
    fn align_with(&self, applied: LogId) -> Result<()> {
        if self.purged().up_to.map(|id| id.index) >= Some(applied.index) {
            return Ok(());
        }
        let key = applied.index.to_be_bytes();
        match codec::read::<Entry>(&self.entries, &key)? {
            Some(entry) if entry.log_id == applied && !self.has_gap()? => return Ok(()),
            // This entry was never committed, so neither were those that follow it.
            Some(entry) if entry.log_id != applied => drop(self.entries.remove_range(key..)?),
            _ => {}
        }
        self.hide(applied);
        Ok(())
    }

    /// Release 0.1.0 could append after a lost purge, and leave a gap below the applied entry.
    fn has_gap(&self) -> Result<bool> {
        let extent = self.extent()?;
        let start = extent.last_purged_log_id.next_index();
        let mut count = self.entries.len()?;
        for hidden in self.entries.range(..start.to_be_bytes()) {
            hidden?;
            count -= 1;
        }
        Ok(start + count != extent.last_log_id.next_index())
    }

    fn purged(&self) -> MutexGuard<'_, Purged> {
        self.purged.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn read(&self, range: (Bound<u64>, Bound<u64>), limit_bytes: usize) -> Result<Vec<Entry>> {
        let purged = self.purged().up_to.map(|id| id.index);
        let keys = (range.0.map(u64::to_be_bytes), range.1.map(u64::to_be_bytes));
        let (mut entries, mut size_bytes) = (Vec::new(), 0);
        for pair in self.entries.range(keys) {
            let (_, bytes) = pair?;
            let entry: Entry = codec::decode(&bytes)?;
            if Some(entry.log_id.index) > purged {
                entries.push(entry);
                size_bytes += bytes.len();
            }
            if size_bytes >= limit_bytes {
                break;
            }
        }
        Ok(entries)
    }

    fn extent(&self) -> Result<LogState<TypeConfig>> {
        let purged = self.purged().up_to;
        let last = self.entries.last()?;
        let last = last.map(|(_, bytes)| codec::decode::<Entry>(&bytes));
        let last = last.transpose()?.map(|entry| entry.log_id);
        let last = last.filter(|last| Some(last.index) > purged.map(|id| id.index));
        Ok(LogState {
            last_purged_log_id: purged,
            last_log_id: last.or(purged),
        })
    }

    fn append(&self, entries: &[Entry]) -> Result<()> {
        self.settle()?;
        let (mut batch, mut size_bytes) = (self.db.batch(), 0);
        for entry in entries {
            if size_bytes >= COMMIT_BYTES {
                batch.commit()?;
                (batch, size_bytes) = (self.db.batch(), 0);
            }
            let bytes = codec::encode(entry)?;
            batch.insert(&self.entries, entry.log_id.index.to_be_bytes(), &bytes);
            size_bytes += bytes.len();
        }
        batch.commit()
    }

    /// The mark is only a hint for the next start, so it waits for no sync.
    fn save_committed(&self, committed: Option<LogId>) -> Result<()> {
        let mut batch = self.db.batch();
        match committed {
            Some(id) => batch.insert(&self.marks, COMMITTED, codec::encode(&id)?),
            None => batch.remove(&self.marks, COMMITTED),
        }
        batch.commit_with(Durability::Buffered)
    }

    fn hide(&self, up_to: LogId) {
        *self.purged() = Purged {
            up_to: Some(up_to),
            is_settled: false,
        };
    }

    fn purge(&self, up_to: LogId, state: &State) -> Result<()> {
        self.hide(up_to);
        if state.position()?.applied >= Some(up_to) {
            self.settle()?;
        }
        Ok(())
    }

    /// The mark goes first, so it hides the entries that a crash leaves.
    fn settle(&self) -> Result<()> {
        let Purged { up_to, is_settled } = *self.purged();
        if !is_settled && let Some(id) = up_to {
            self.marks.insert(PURGED, codec::encode(&id)?)?;
            self.entries.remove_range(..=id.index.to_be_bytes())?;
            self.purged().is_settled = true;
        }
        Ok(())
    }
}

/// A [`Store`]'s Raft log and vote. Entries and votes are synced before they are acknowledged.
#[derive(Debug)]
pub struct LogStore(pub(crate) Store);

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
        self.0.log_store()
    }

    async fn get_log_state(&mut self) -> StorageResult<LogState<TypeConfig>> {
        let work = |parts: &Parts| parts.log.extent();
        self.0.access(Read, ErrorSubject::Logs, work).await
    }

    async fn save_vote(&mut self, vote: &Vote<NodeId>) -> StorageResult<()> {
        let vote = *vote;
        let work = move |parts: &Parts| parts.log.marks.insert(VOTE, codec::encode(&vote)?);
        self.0.access(Write, ErrorSubject::Vote, work).await
    }

    async fn read_vote(&mut self) -> StorageResult<Option<Vote<NodeId>>> {
        let work = |parts: &Parts| codec::read(&parts.log.marks, VOTE);
        self.0.access(Read, ErrorSubject::Vote, work).await
    }

    async fn save_committed(&mut self, committed: Option<LogId>) -> StorageResult<()> {
        let work = move |parts: &Parts| parts.log.save_committed(committed);
        self.0.access(Write, ErrorSubject::Store, work).await
    }

    async fn read_committed(&mut self) -> StorageResult<Option<LogId>> {
        let work = |parts: &Parts| codec::read(&parts.log.marks, COMMITTED);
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
        let keys = from.index.to_be_bytes()..;
        let work = |parts: &Parts| parts.log.entries.remove_range(keys).map(drop);
        self.0.access(Delete, ErrorSubject::Logs, work).await
    }

    async fn purge(&mut self, up_to: LogId) -> StorageResult<()> {
        let work = move |parts: &Parts| parts.log.purge(up_to, &parts.state);
        self.0.access(Delete, ErrorSubject::Logs, work).await
    }
}
