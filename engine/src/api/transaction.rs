//! Serializable transactions: a snapshot, buffered writes, and validation at commit.

use super::batch::admit;
use super::readable::stored_span;
use super::{Db, Iter, Readable, Snapshot, Table};
use crate::commit::{Commit, ReadSet, Validation};
use crate::error::{Error, Result};
use crate::format::{Change, ChangeParts, ObjectId};
use crate::model::limits::MAX_COMMIT;
use crate::model::{Durability, Span};
use crate::store::WriteSet;
use parking_lot::Mutex;
use smallvec::SmallVec;
use std::fmt;
use std::ops::RangeBounds;

/// Reads and writes that take effect as if no one else used the database meanwhile.
///
/// It reads as a [`Snapshot`] does, and also sees its own writes. Those are kept in memory, up to
/// 2 GiB, until it commits; dropping it rolls them back. It holds no lock before then. The commit
/// fails with [`Error::Conflict`] only if a key or range that it really read has really changed, and
/// one that wrote nothing never fails. It remembers each key and range that it reads, so a long
/// reader is better served by a [`Snapshot`].
#[must_use = "a transaction changes nothing until it is committed"]
pub struct Transaction {
    snapshot: Snapshot,
    /// In the order of the ids of their tables.
    writes: Vec<WriteSet>,
    size_bytes: usize,
    reads: Mutex<ReadSet>,
}

fn place_of(writes: &[WriteSet], table: ObjectId) -> Result<usize, usize> {
    writes.binary_search_by_key(&table, |writes| writes.table.id)
}

impl Transaction {
    pub(super) fn new(db: &Db) -> Self {
        Self {
            snapshot: db.snapshot(),
            writes: Vec::new(),
            size_bytes: 0,
            reads: Mutex::default(),
        }
    }

    fn writes_to(&self, table: &Table) -> Option<&WriteSet> {
        Some(&self.writes[place_of(&self.writes, table.state.id).ok()?])
    }

    fn own_write(&self, table: &Table, key: &[u8]) -> Option<Option<&[u8]>> {
        self.writes_to(table)?.rows().get(key)
    }

    /// Whether `key` is present. If so, its value replaces the contents of `value`.
    fn read_into(&self, table: &Table, key: &[u8], value: Option<&mut Vec<u8>>) -> Result<bool> {
        if let Some(own) = self.own_write(table, key) {
            self.snapshot.may_read(table)?;
            if let Some((own, value)) = own.zip(value) {
                own.clone_into(value);
            }
            return Ok(own.is_some());
        }
        // A read that fails has shown nothing, and as a conflict it would be retried for ever.
        let is_present = self.snapshot.read_into(table, key, value)?;
        if key.len() <= table.state.max_key() {
            self.reads.lock().of(&table.state, None).add_key(key);
        }
        Ok(is_present)
    }

    fn read(&self, table: &Table, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let mut value = Vec::new();
        Ok(self
            .read_into(table, key, Some(&mut value))?
            .then_some(value))
    }

    fn scan(&self, source: &impl Readable, span: Span) -> Iter {
        let (table, span) = (source.table(), stored_span(source, span));
        let index = source.index().map(|index| &index.definition);
        let writes = self.snapshot.view(source).and_then(|view| {
            (self
                .writes_to(table)
                .map(|writes| writes.for_scan(index, &view)))
            .transpose()
        });
        let writes = match writes {
            Ok(writes) => writes,
            Err(error) => return Iter::failed(error),
        };
        let scanned = (self.reads.lock())
            .of(&table.state, index.map(|index| index.id))
            .add_iterator(span.clone());
        Iter::of_stored(self.snapshot.clone(), source, span).in_transaction(writes, scanned)
    }

    /// For a table, the value of `key`, as [`Table::get`] gives it. For an index, the rows whose
    /// field is `key`, as [`Index::get`](crate::Index::get) gives them.
    pub fn get<S: Readable>(&self, source: &S, key: impl AsRef<[u8]>) -> S::Found {
        let key = key.as_ref();
        S::either(
            || self.read(source.table(), key),
            || self.scan(source, Span::only(key)),
        )
    }

    /// The values of `keys`, in the same order. Their disk reads overlap.
    pub fn get_many<K: AsRef<[u8]>>(
        &self,
        table: &Table,
        keys: impl IntoIterator<Item = K>,
    ) -> Result<Vec<Option<Vec<u8>>>> {
        let keys = Vec::from_iter(keys);
        self.snapshot
            .view(table)?
            .get_many(&keys, |key| self.read(table, key))
    }

    /// Whether a table has `key`, or an index has a row whose field is `key`.
    pub fn contains_key(&self, source: &impl Readable, key: impl AsRef<[u8]>) -> Result<bool> {
        match source.index() {
            Some(_) => self.scan(source, Span::only(key.as_ref())).has_any(),
            None => self.read_into(source.table(), key.as_ref(), None),
        }
    }

    /// Every row of a table or index. The iterator does not see later writes of the transaction, and
    /// only the part of the range that it has passed counts as read.
    pub fn iter(&self, source: &impl Readable) -> Iter {
        self.scan(source, Span::default())
    }

    /// The rows whose keys, or for an index whose fields, are in `range`.
    pub fn range<K: AsRef<[u8]>, R: RangeBounds<K>>(
        &self,
        source: &impl Readable,
        range: R,
    ) -> Iter {
        self.scan(source, Span::new(&range))
    }

    /// The rows whose keys, or for an index whose fields, start with `prefix`.
    pub fn prefix(&self, source: &impl Readable, prefix: impl AsRef<[u8]>) -> Iter {
        self.scan(source, Span::prefix(prefix.as_ref()))
    }

    /// Sets the value of `key`. Unique indexes are checked at commit.
    pub fn insert(
        &mut self,
        table: &Table,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) -> Result<()> {
        self.write(table, key.as_ref(), Some(value.as_ref()))
    }

    /// Removes `key`, if it is present. This does not count as reading it.
    pub fn remove(&mut self, table: &Table, key: impl AsRef<[u8]>) -> Result<()> {
        self.write(table, key.as_ref(), None)
    }

    fn write(&mut self, table: &Table, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        let db = self.snapshot.db();
        db.engine()?.log.writable()?;
        // What the write replaces matters only at the limit.
        let mut kept_bytes = self.size_bytes;
        if kept_bytes + Change::size_bytes(key, value) > MAX_COMMIT {
            kept_bytes -= self
                .own_write(table, key)
                .map_or(0, |old| Change::size_bytes(key, old));
        }
        if !admit(db, table, key, value, kept_bytes)? {
            return Ok(());
        }
        let at = place_of(&self.writes, table.state.id).unwrap_or_else(|at| {
            self.writes.insert(at, WriteSet::new(&table.state));
            at
        });
        let replaced = self.writes[at].write(key, value, || self.snapshot.read(table, key))?;
        self.size_bytes = self.size_bytes - replaced + Change::size_bytes(key, value);
        Ok(())
    }

    /// Commits with the database's durability.
    pub fn commit(self) -> Result<()> {
        let durability = self.snapshot.db().durability();
        self.commit_with(durability)
    }

    /// Commits with the durability given.
    pub fn commit_with(self, durability: Durability) -> Result<()> {
        self.commit_noting(durability, &mut ReadSet::default())
    }

    /// Commits, and leaves what it has read in `reads`.
    pub(super) fn commit_noting(
        mut self,
        durability: Durability,
        reads: &mut ReadSet,
    ) -> Result<()> {
        if self.writes.is_empty() {
            return Ok(());
        }
        let engine = self.snapshot.db().engine()?;
        *reads = self.reads.into_inner();
        reads.finish();
        let is_all_written =
            reads.is_within(|table| Some(self.writes[place_of(&self.writes, table).ok()?].rows()));
        let mut record = SmallVec::<[_; 4]>::new();
        let written = SmallVec::<[_; 4]>::from_iter(
            self.writes
                .iter_mut()
                .map(|writes| writes.add_to(&mut record)),
        );
        let mut tables =
            SmallVec::<[_; 4]>::from_iter(written.iter().copied().chain(reads.tables()));
        tables.sort_unstable_by_key(|table| table.id);
        tables.dedup_by_key(|table| table.id);
        let mut validation = Validation {
            reads,
            is_all_written,
            timestamp: self.snapshot.timestamp(),
            close_snapshot: || self.snapshot.close_early(),
        };
        let commit = Commit {
            tables: &tables,
            changes: ChangeParts(&record),
            most_changes: self.size_bytes / Change::size_bytes(&[], None),
            durability,
            reads: Some(&mut validation),
        };
        match engine.committer.commit(commit) {
            // That a table which was only read has been dropped is a change to what was read.
            Err(Error::NoSuchTable { .. })
                if written.iter().all(|table| table.current().is_ok()) =>
            {
                Err(Error::Conflict)
            }
            other => other.map(drop),
        }
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Transaction")
            .field("bytes", &self.size_bytes)
            .finish_non_exhaustive()
    }
}
