//! Blind writes that commit together.

use super::{Db, Table};
use crate::commit::Commit;
use crate::error::{Error, Result};
use crate::format::{Change, ChangeParts, RowChanges};
use crate::model::Durability;
use crate::model::limits::MAX_COMMIT;
use crate::store::TableState;
use foldhash::fast::FixedState;
use smallvec::SmallVec;
use std::fmt;
use std::hash::BuildHasher;
use std::sync::Arc;

/// Writes to any tables of one database that commit together or not at all. A batch reads nothing,
/// so it never conflicts. The last write to a key wins. Dropping it commits nothing.
///
/// A write that is over a limit makes the commit fail. The batch itself may hold 2 GiB.
#[must_use = "a batch does nothing until it is committed"]
pub struct Batch {
    db: Db,
    /// In the order of their ids.
    tables: SmallVec<[Arc<TableState>; 2]>,
    record: Vec<u8>,
    refusal: Option<Error>,
}

impl Batch {
    pub(super) fn new(db: &Db) -> Self {
        Self {
            db: db.clone(),
            tables: SmallVec::new(),
            record: Vec::new(),
            refusal: None,
        }
    }

    /// Sets the value of `key`.
    pub fn insert(&mut self, table: &Table, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
        self.write(table, key.as_ref(), Some(value.as_ref()));
    }

    /// Removes `key`, if it is present.
    pub fn remove(&mut self, table: &Table, key: impl AsRef<[u8]>) {
        self.write(table, key.as_ref(), None);
    }

    fn write(&mut self, table: &Table, key: &[u8], value: Option<&[u8]>) {
        if self.refusal.is_some() {
            return;
        }
        match admit(&self.db, table, key, value, self.record.len()) {
            Ok(true) => {
                self.involve(&table.state);
                Change {
                    table: table.state.id,
                    key,
                    value,
                }
                .append_to(&mut self.record);
            }
            Ok(false) => {}
            Err(error) => (self.refusal, self.record) = (Some(error), Vec::new()),
        }
    }

    fn involve(&mut self, table: &Arc<TableState>) {
        if let Err(index) = self
            .tables
            .binary_search_by_key(&table.id, |table| table.id)
        {
            self.tables.insert(index, Arc::clone(table));
        }
    }

    /// Commits with the database's durability.
    pub fn commit(self) -> Result<()> {
        let durability = self.db.durability();
        self.commit_with(durability)
    }

    /// Commits with the durability given.
    pub fn commit_with(mut self, durability: Durability) -> Result<()> {
        self.refusal.map_or(Ok(()), Err)?;
        if self.record.is_empty() {
            return self.db.health().check_open();
        }
        let tables = SmallVec::<[_; 2]>::from_iter(self.tables.iter().map(|table| &**table));
        let most_changes = drop_repeats(&mut self.record);
        let commit = Commit {
            tables: &tables,
            changes: ChangeParts(&[&self.record]),
            most_changes,
            durability,
            reads: None,
        };
        self.db.engine()?.committer.commit(commit).map(drop)
    }
}

/// Drops the changes that later ones replace. Were they applied, a plain read could return a value
/// that no commit left behind. Returns the count of the others.
fn drop_repeats(record: &mut Vec<u8>) -> usize {
    let hash = |change: Change<'_>| FixedState::with_seed(change.table.0).hash_one(change.key);
    // Each is half a hash and an offset, which makes for a quick sort in little memory.
    let changes = RowChanges(record).with_offsets();
    let mut order = SmallVec::<[u64; 8]>::from_iter(
        changes.map(|(offset, change)| hash(change) << 32 | offset as u64),
    );
    order.sort_unstable();
    let name = |item: u64| {
        let Change { table, key, .. } = Change::first_of(&record[item as u32 as usize..]);
        (table, key)
    };
    let mut replaced = Vec::new();
    let alike = order.chunk_by_mut(|a, b| a >> 32 == b >> 32);
    for alike in alike.filter(|alike| alike.len() > 1) {
        alike.sort_unstable_by_key(|&item| (name(item), item));
        let repeats = alike
            .windows(2)
            .filter(|pair| name(pair[0]) == name(pair[1]));
        replaced.extend(repeats.map(|pair| pair[0] as u32));
    }
    replaced.sort_unstable();
    let mut dropped = 0;
    for (at, &start) in replaced.iter().enumerate() {
        let size = Change::first_of(&record[start as usize..]).encoded_bytes();
        let next = replaced
            .get(at + 1)
            .map_or(record.len(), |&next| next as usize);
        record.copy_within(start as usize + size..next, start as usize - dropped);
        dropped += size;
    }
    record.truncate(record.len() - dropped);
    order.len() - replaced.len()
}

/// Checks a write for a commit that already holds `size_bytes`, and says whether it can have any
/// effect: a key that is too long to be present needs no removal.
#[inline]
pub(super) fn admit(
    db: &Db,
    table: &Table,
    key: &[u8],
    value: Option<&[u8]>,
    size_bytes: usize,
) -> Result<bool> {
    db.owns(table)?;
    if value.is_none() && key.len() > table.state.max_key() {
        return Ok(false);
    }
    table.state.check_limits(key, value.unwrap_or_default())?;
    if size_bytes + Change::size_bytes(key, value) > MAX_COMMIT {
        return Err(Error::TransactionTooLarge { limit: MAX_COMMIT });
    }
    Ok(true)
}

impl fmt::Debug for Batch {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Batch")
            .field("bytes", &self.record.len())
            .finish_non_exhaustive()
    }
}
