//! The Raft log, the vote, and the marks that say how far the log is committed and purged.
//!
//! A follower is told to purge its log while the snapshot that replaces it is still being installed.
//! If the purge reached the disk first, a crash would leave the node with neither. So a purge hides
//! its entries at once, and reaches the disk only when the state covers them or the log goes on
//! beyond them. openraft appends nothing until the installation is over.
//!
//! A node that stops in between has a state which its log does not lead up to. openraft notices that
//! only if the log's last entry is of an earlier term or index, so opening repeats the purge.

use crate::codec;
use crate::state::{COMMIT_BYTES, State};
use crate::types::{Entry, LogId, NodeId, TypeConfig};
use nought::{Db, Durability, Kind, Result, Table, TableOptions};
use openraft::{LogIdOptionExt, LogState, Vote};
use std::ops::Bound;
use std::sync::{Mutex, MutexGuard, PoisonError};

const VOTE: &[u8] = b"vote";
const COMMITTED: &[u8] = b"committed";
const PURGED: &[u8] = b"purged";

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
    is_durable: bool,
}

impl Log {
    pub(crate) fn open(db: &Db, applied: Option<LogId>) -> Result<Self> {
        let marks = db.table("raft.marks")?;
        let log = Self {
            db: db.clone(),
            entries: db.create_table("raft.log", TableOptions::new().kind(Kind::BTree))?,
            purged: Mutex::new(Purged {
                up_to: codec::read(&marks, PURGED)?,
                is_durable: true,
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
            Some(entry) if entry.log_id != applied => self.truncate(applied.index)?,
            _ => {}
        }
        self.hide(applied);
        Ok(())
    }

    /// Release 0.1.0 could append after a lost purge, and leave a gap below the applied entry.
    fn has_gap(&self) -> Result<bool> {
        let log_state = self.log_state()?;
        let start = log_state.last_purged_log_id.next_index();
        let mut keys = self.entries.range(start.to_be_bytes()..).keys();
        let count = keys.try_fold(0, |count, key| key.map(|_| count + 1))?;
        Ok(start + count != log_state.last_log_id.next_index())
    }

    fn purged(&self) -> MutexGuard<'_, Purged> {
        self.purged.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn read(
        &self,
        range: (Bound<u64>, Bound<u64>),
        limit_bytes: usize,
    ) -> Result<Vec<Entry>> {
        let keys = (range.0.map(u64::to_be_bytes), range.1.map(u64::to_be_bytes));
        let mut pairs = self.entries.range(keys);
        pairs.seek(self.purged().up_to.next_index().to_be_bytes());
        let (mut entries, mut size_bytes) = (Vec::new(), 0);
        while let Some((_, bytes)) = pairs.next_ref().transpose()? {
            entries.push(codec::decode(bytes)?);
            size_bytes += bytes.len();
            if size_bytes >= limit_bytes {
                break;
            }
        }
        Ok(entries)
    }

    pub(crate) fn log_state(&self) -> Result<LogState<TypeConfig>> {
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

    pub(crate) fn append(&self, entries: &[Entry]) -> Result<()> {
        self.persist_purge()?;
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

    pub(crate) fn truncate(&self, from_index: u64) -> Result<()> {
        self.entries.remove_range(from_index.to_be_bytes()..)?;
        Ok(())
    }

    pub(crate) fn vote(&self) -> Result<Option<Vote<NodeId>>> {
        codec::read(&self.marks, VOTE)
    }

    pub(crate) fn save_vote(&self, vote: &Vote<NodeId>) -> Result<()> {
        self.marks.insert(VOTE, codec::encode(vote)?)
    }

    pub(crate) fn committed(&self) -> Result<Option<LogId>> {
        codec::read(&self.marks, COMMITTED)
    }

    /// The mark is only a hint for the next start, so it waits for no sync.
    pub(crate) fn save_committed(&self, committed: Option<LogId>) -> Result<()> {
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
            is_durable: false,
        };
    }

    pub(crate) fn purge(&self, up_to: LogId, state: &State) -> Result<()> {
        self.hide(up_to);
        if state.position()?.applied >= Some(up_to) {
            self.persist_purge()?;
        }
        Ok(())
    }

    fn persist_purge(&self) -> Result<()> {
        let Purged { up_to, is_durable } = *self.purged();
        if !is_durable && let Some(id) = up_to {
            let mut batch = self.db.batch();
            batch.insert(&self.marks, PURGED, codec::encode(&id)?);
            batch.remove_range(&self.entries, ..=id.index.to_be_bytes())?;
            batch.commit()?;
            self.purged().is_durable = true;
        }
        Ok(())
    }
}
