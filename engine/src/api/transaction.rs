//! Serializable transactions: a snapshot, buffered writes, and validation at commit.

use super::batch::admit;
use super::readable::stored_span;
use super::{Db, Index, Iter, Readable, Snapshot, Table};
use crate::commit::Commit;
use crate::commit::{ReadSet, Validation};
use crate::error::{Error, Result};
use crate::format::{Change, ObjectId, RowChanges};
use crate::model::{Durability, Key, Span};
use crate::store::{TableState, View, Writes, entry_of};
use parking_lot::Mutex;
use smallvec::SmallVec;
use std::collections::BTreeMap;
use std::fmt;
use std::ops::RangeBounds;
use std::sync::Arc;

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
    writes: BTreeMap<ObjectId, TableWrites>,
    size_bytes: usize,
    reads: Mutex<ReadSet>,
}

/// An iterator shares the writes made before it, so a write beside one first copies them.
struct TableWrites {
    table: Arc<TableState>,
    rows: Arc<Writes>,
    /// What the rows do to each index that the transaction has read since its first write.
    entries: Mutex<Vec<(Index, Arc<Writes>)>>,
}

/// Records in `entries` that the row of `key` goes from the value `old` to `new`.
fn refile(index: &Index, entries: &mut Writes, key: &[u8], old: Option<&[u8]>, new: Option<&[u8]>) {
    let entry = |value| entry_of(index.field(), key, value).map(Key::from_vec);
    entries.extend(old.and_then(entry).map(|entry| (entry, None)));
    entries.extend(new.and_then(entry).map(|entry| (entry, new.map(Vec::from))));
}

impl TableWrites {
    fn entries_of(&self, index: &Index, view: &View<'_>) -> Result<Arc<Writes>> {
        let mut known = self.entries.lock();
        if let Some((_, entries)) = known
            .iter()
            .find(|(known, _)| known.definition.id == index.definition.id)
        {
            return Ok(Arc::clone(entries));
        }
        let mut entries = Writes::new();
        for (key, new) in self.rows.iter() {
            refile(
                index,
                &mut entries,
                key,
                view.get(key)?.as_deref(),
                new.as_deref(),
            );
        }
        let entries = Arc::new(entries);
        known.push((index.clone(), Arc::clone(&entries)));
        Ok(entries)
    }
}

impl Transaction {
    pub(super) fn new(db: &Db) -> Self {
        Self {
            snapshot: db.snapshot(),
            writes: BTreeMap::new(),
            size_bytes: 0,
            reads: Mutex::default(),
        }
    }

    fn own_write(&self, table: &Table, key: &[u8]) -> Option<&Option<Vec<u8>>> {
        self.writes.get(&table.state.id)?.rows.get(key)
    }

    fn read(&self, table: &Table, key: &[u8]) -> Result<Option<Vec<u8>>> {
        if let Some(value) = self.own_write(table, key) {
            return self.snapshot.may_read(table).map(|()| value.clone());
        }
        // A read that fails has shown nothing, and as a conflict it would be retried for ever.
        let value = self.snapshot.read(table, key)?;
        if key.len() <= table.state.max_key() {
            self.reads.lock().of(&table.state, None).add_key(key);
        }
        Ok(value)
    }

    fn scan(&self, source: &impl Readable, span: Span) -> Iter {
        let span = stored_span(source, span);
        let opened = self.snapshot.view(source).and_then(|view| {
            let writes = match (self.writes.get(&source.table().state.id), source.index()) {
                (Some(writes), Some(index)) => Some(writes.entries_of(index, &view)?),
                (writes, _) => writes.map(|writes| Arc::clone(&writes.rows)),
            };
            Ok((
                writes,
                self.reads
                    .lock()
                    .of(
                        &source.table().state,
                        source.index().map(|index| index.definition.id),
                    )
                    .add_iterator(span.clone()),
            ))
        });
        match opened {
            Ok((writes, scanned)) => {
                Iter::of_stored(self.snapshot.clone(), source, span).in_transaction(writes, scanned)
            }
            Err(error) => Iter::failed(error),
        }
    }

    /// For a table, the value of `key`, as [`Table::get`] gives it. For an index, the rows whose
    /// field is `key`, as [`Index::get`] gives them.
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
            None => Ok(self.read(source.table(), key.as_ref())?.is_some()),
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
        let replaced = self
            .own_write(table, key)
            .map_or(0, |old| Change::size_bytes(key, old.as_deref()));
        if !admit(db, table, key, value, self.size_bytes - replaced)? {
            return Ok(());
        }
        let writes = self
            .writes
            .entry(table.state.id)
            .or_insert_with(|| TableWrites {
                table: Arc::clone(&table.state),
                rows: Arc::default(),
                entries: Mutex::default(),
            });
        if !writes.entries.get_mut().is_empty() {
            let old = writes
                .rows
                .get(key)
                .cloned()
                .map_or_else(|| self.snapshot.get(table, key), Ok)?;
            for (index, entries) in writes.entries.get_mut() {
                refile(index, Arc::make_mut(entries), key, old.as_deref(), value);
            }
        }
        Arc::make_mut(&mut writes.rows).insert(Key::from_slice(key), value.map(Vec::from));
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
        if self.writes.is_empty() {
            return Ok(());
        }
        let (db, mut reads) = (self.snapshot.db().clone(), self.reads.into_inner());
        reads.finish();
        let mut record = Vec::with_capacity(self.size_bytes);
        for (&table, writes) in &self.writes {
            for (key, value) in writes.rows.iter() {
                Change {
                    table,
                    key,
                    value: value.as_deref(),
                }
                .append_to(&mut record);
            }
        }
        let written = self.writes.values().map(|writes| &*writes.table);
        let mut tables = SmallVec::<[_; 4]>::from_iter(written.clone().chain(reads.tables()));
        tables.sort_unstable_by_key(|table| table.id);
        tables.dedup_by_key(|table| table.id);
        let mut validation = Validation {
            reads: &reads,
            timestamp: self.snapshot.timestamp(),
            snapshot: Some(self.snapshot),
        };
        let commit = Commit {
            tables: &tables,
            changes: RowChanges(&record),
            durability,
            reads: Some(&mut validation),
        };
        match db.engine()?.committer.commit(commit) {
            // That a table which was only read has been dropped is a change to what was read.
            Err(Error::NoSuchTable { .. })
                if written.clone().all(|table| table.current().is_ok()) =>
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
