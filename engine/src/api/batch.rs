//! Blind writes that commit together.

use super::{Db, Table};
use crate::commit::Commit;
use crate::error::{Error, Result};
use crate::format::{Change, RowChanges};
use crate::model::Durability;
use crate::model::limits::MAX_COMMIT;
use crate::store::TableState;
use foldhash::fast::FixedState;
use smallvec::SmallVec;
use std::collections::BTreeMap;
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
    pub fn commit_with(self, durability: Durability) -> Result<()> {
        self.refusal.map_or(Ok(()), Err)?;
        if self.record.is_empty() {
            return self.db.health().check_open();
        }
        let tables = SmallVec::<[_; 2]>::from_iter(self.tables.iter().map(|table| &**table));
        let distinct = without_repeats(RowChanges(&self.record));
        let commit = Commit {
            tables: &tables,
            changes: RowChanges(distinct.as_deref().unwrap_or(&self.record)),
            durability,
            reads: None,
        };
        self.db.engine()?.committer.commit(commit).map(drop)
    }
}

/// The changes less those that later ones replace, if there may be any. Were they applied, a plain
/// read could return a value that no commit left behind.
fn without_repeats(changes: RowChanges<'_>) -> Option<Vec<u8>> {
    let hash = |change: &Change<'_>| FixedState::with_seed(change.table.0).hash_one(change.key);
    let mut hashes = SmallVec::<[u64; 8]>::from_iter(changes.iter().map(|change| hash(&change)));
    hashes.sort_unstable();
    let repeated = Vec::from_iter(
        hashes
            .chunk_by(u64::eq)
            .filter(|run| run.len() > 1)
            .map(|run| run[0]),
    );
    if repeated.is_empty() {
        return None;
    }
    let suspects = changes
        .iter()
        .enumerate()
        .filter(|(_, change)| repeated.binary_search(&hash(change)).is_ok());
    let mut last = BTreeMap::new();
    last.extend(suspects.map(|(at, change)| ((change.table, change.key), at)));
    let mut record = Vec::new();
    for (at, change) in changes.iter().enumerate() {
        if last
            .get(&(change.table, change.key))
            .is_none_or(|&last| last == at)
        {
            change.append_to(&mut record);
        }
    }
    Some(record)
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
