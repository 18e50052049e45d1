//! Serializable transactions: a snapshot, buffered writes, and validation at commit.

use super::batch::{admit, admit_range};
use super::readable::stored_span;
use super::savepoint::Savepoints;
use super::steps::copy_row;
use super::{Db, Iter, Readable, Snapshot, Table};
use crate::commit::{ReadSet, TransactionWrites};
use crate::concurrency::Scope;
use crate::error::Result;
use crate::format::{Change, ObjectId};
use crate::lifecycle::Work;
use crate::model::limits::MAX_COMMIT;
use crate::model::{Durability, Span};
use nought_indexes::Direction;
use parking_lot::Mutex;
use std::fmt;
use std::ops::RangeBounds;

/// Reads and writes that take effect as if no one else used the database meanwhile.
///
/// It reads as a [`Snapshot`] does, and also sees its own writes. Those are kept in memory, up to
/// 2 GiB, until it commits; dropping it rolls them back. It holds no lock before then. The commit
/// fails with [`Error::Conflict`](crate::Error::Conflict) only if a key or range that it really read
/// has really changed, and one that wrote nothing never fails. It remembers each key and range that
/// it reads, so a long reader is better served by a [`Snapshot`].
#[must_use = "a transaction changes nothing until it is committed"]
pub struct Transaction {
    snapshot: Snapshot,
    pub(super) writes: TransactionWrites,
    reads: Mutex<ReadSet>,
    /// The rows of the table that was last popped, for as long as only pops have changed it.
    unpopped: Option<Box<(ObjectId, Iter)>>,
    pub(super) savepoints: Mutex<Savepoints>,
}

/// Takes back the writes of a call that fails or panics half way.
struct Undo<'a> {
    transaction: &'a mut Transaction,
    before: Option<TransactionWrites>,
}

impl Drop for Undo<'_> {
    fn drop(&mut self) {
        if let Some(before) = self.before.take() {
            self.transaction.restore(before);
        }
    }
}

impl Transaction {
    pub(super) fn new(db: &Db, scope: Scope) -> Self {
        let snapshot = Snapshot::new(db, scope);
        Self {
            writes: TransactionWrites::new(snapshot.timestamp()),
            snapshot,
            reads: Mutex::default(),
            unpopped: None,
            savepoints: Mutex::default(),
        }
    }

    pub(super) fn restore(&mut self, writes: TransactionWrites) {
        (self.writes, self.unpopped) = (writes, None);
    }

    /// Whether `key` is present. If so, its value replaces the contents of `value`.
    pub(crate) fn read_into(
        &self,
        table: &Table,
        key: &[u8],
        value: Option<&mut Vec<u8>>,
    ) -> Result<bool> {
        if let Some(own) = self.writes.get(&table.state, key) {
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

    pub(crate) fn scan(&self, source: &impl Readable, span: Span) -> Iter {
        let (table, span) = (source.table(), stored_span(source, span));
        let index = source.index().map(|index| &index.definition);
        let own = self.writes.to(&table.state);
        let writes = (self.snapshot.view(source))
            .and_then(|view| own.map(|own| own.for_scan(index, &view)).transpose());
        let writes = match writes {
            Ok(writes) => writes,
            Err(error) => return Iter::failed(error),
        };
        // The ranges are of keys, so they say nothing of an index's entries unless they are all.
        let removed = own.map(|own| &own.edits().removed);
        let removed = removed.filter(|removed| index.is_none() || removed.is_all());
        let scanned = (self.reads.lock())
            .of(&table.state, index.map(|index| index.id))
            .add_iterator(span.clone(), removed.cloned().unwrap_or_default());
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

    /// The count of a table's rows. It scans only the ranges that the transaction has removed, and
    /// conflicts only if its answer would be different at the commit.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let guests = db.table("guests")?;
    /// db.transact(|tx| {
    ///     assert!(tx.is_empty(&guests)?);
    ///     if tx.len(&guests)? < 10 {
    ///         tx.insert(&guests, "ada", "")?;
    ///     }
    ///     assert_eq!(tx.len(&guests)?, 1);
    ///     Ok::<_, nought::Error>(())
    /// })?;
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn len(&self, table: &Table) -> Result<u64> {
        self.snapshot.may_read(table)?;
        self.writes.len(&table.state, &self.reads)
    }

    /// Whether a table has no rows. It reads as [`Transaction::first`] does, and
    /// [`Transaction::len`] shows it in use.
    pub fn is_empty(&self, table: &Table) -> Result<bool> {
        Ok(!self.iter(table).has_any()?)
    }

    /// The first row of a table or index. That there is none before it counts as read.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let bids = db.table("bids")?;
    /// bids.insert([20], "ada")?;
    /// let mut tx = db.begin();
    /// tx.insert(&bids, [35], "bob")?;
    /// assert_eq!(tx.first(&bids)?.unwrap().1, b"ada");
    /// assert_eq!(tx.last(&bids)?.unwrap().1, b"bob");
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn first(&self, source: &impl Readable) -> Result<Option<(Vec<u8>, Vec<u8>)>> {
        self.iter(source).into_end(Direction::Forward)
    }

    /// The last row of a table or index. [`Transaction::first`] shows it in use.
    pub fn last(&self, source: &impl Readable) -> Result<Option<(Vec<u8>, Vec<u8>)>> {
        self.iter(source).into_end(Direction::Backward)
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
        self.unpopped.take_if(|rows| rows.0 == table.state.id);
        let db = self.snapshot.db();
        db.engine()?.log.writable()?;
        // What the write replaces matters only at the limit.
        let mut kept_bytes = self.writes.size_bytes();
        if kept_bytes + Change::size_bytes(key, value) > MAX_COMMIT {
            let own = self.writes.to(&table.state);
            let old = own.and_then(|own| own.edits().rows.get(key));
            kept_bytes -= old.map_or(0, |old| Change::size_bytes(key, old));
        }
        if !admit(db, table, key, value, kept_bytes)? {
            return Ok(());
        }
        (self.writes).write(&table.state, (key, value))
    }

    /// Removes the row with the smallest key, and returns it. It reads as [`Transaction::first`] does.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let (waiting, running) = (db.table("waiting")?, db.table("running")?);
    /// waiting.insert("1", "wash")?;
    /// db.transact(|tx| match tx.pop_first(&waiting)? {
    ///     Some((id, job)) => tx.insert(&running, id, job),
    ///     None => Ok(()),
    /// })?;
    /// assert_eq!((waiting.len()?, running.len()?), (0, 1));
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn pop_first(&mut self, table: &Table) -> Result<Option<(Vec<u8>, Vec<u8>)>> {
        self.pop_with(table, Direction::Forward, copy_row)
    }

    /// Removes the row with the largest key, and returns it. It reads as [`Transaction::last`] does.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let stack = db.table("stack")?;
    /// let mut tx = db.begin();
    /// tx.insert(&stack, "1", "bottom")?;
    /// tx.insert(&stack, "2", "top")?;
    /// assert_eq!(tx.pop_last(&stack)?.unwrap().1, b"top");
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn pop_last(&mut self, table: &Table) -> Result<Option<(Vec<u8>, Vec<u8>)>> {
        self.pop_with(table, Direction::Backward, copy_row)
    }

    /// The row stays if `read` fails.
    pub(crate) fn pop_with<T>(
        &mut self,
        table: &Table,
        direction: Direction,
        read: impl FnOnce(&[u8], &[u8]) -> Result<T>,
    ) -> Result<Option<T>> {
        self.snapshot.may_read(table)?;
        let held = (self.unpopped.take()).filter(|rows| rows.0 == table.state.id);
        let is_first = held.is_none();
        let mut rows =
            held.unwrap_or_else(|| Box::new((table.state.id, self.iter(table).expecting_one())));
        let Some((key, value)) = rows.1.advance(direction).transpose()? else {
            return Ok(None);
        };
        let row = read(key, value)?;
        self.write(table, key, None)?;
        if let Some(own) = self.writes.to(&table.state).filter(|_| is_first) {
            own.note_shadowed(Span::default().up_to(Some(key), direction));
        }
        self.unpopped = Some(rows);
        Ok(Some(row))
    }

    /// Removes a range of keys, of any size, in constant memory.
    ///
    /// It reads nothing, and so never conflicts: it takes whatever the range holds at the commit.
    /// Other users of the table wait while that commit is applied.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let log = db.table("log")?;
    /// log.insert("2025-12-31", "")?;
    /// log.insert("2026-01-01", "")?;
    /// db.transact(|tx| tx.remove_range(&log, .."2026"))?;
    /// assert_eq!(log.len()?, 1);
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn remove_range<K: AsRef<[u8]>, R: RangeBounds<K>>(
        &mut self,
        table: &Table,
        range: R,
    ) -> Result<()> {
        self.remove_span(table, Span::new(&range))
    }

    /// Removes every row of a table, without reading any. It never conflicts.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let basket = db.table("basket")?;
    /// basket.insert("lamp", "")?;
    /// db.transact(|tx| tx.clear(&basket))?;
    /// assert!(basket.is_empty()?);
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn clear(&mut self, table: &Table) -> Result<()> {
        self.remove_span(table, Span::default())
    }

    pub(crate) fn remove_span(&mut self, table: &Table, span: Span) -> Result<()> {
        self.unpopped = None;
        let (db, span) = (self.snapshot.db(), table.bounded(span));
        db.engine()?.log.writable()?;
        if !admit_range(db, table, &span, self.writes.size_bytes())? {
            return Ok(());
        }
        (self.writes).remove_range(&table.state, &span)
    }

    /// Removes the rows for which `keep` gives false, and returns their count. The whole table counts
    /// as read. If it fails or `keep` panics, nothing is removed.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let stock = db.table("stock")?;
    /// stock.insert("lamps", [3])?;
    /// stock.insert("desks", [0])?;
    /// assert_eq!(db.transact(|tx| tx.retain(&stock, |_key, value| value != [0]))?, 1);
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn retain(
        &mut self,
        table: &Table,
        mut keep: impl FnMut(&[u8], &[u8]) -> bool,
    ) -> Result<u64> {
        self.retain_with(table, |key, value| Ok(keep(key, value)))
    }

    pub(crate) fn retain_with(
        &mut self,
        table: &Table,
        mut keep: impl FnMut(&[u8], &[u8]) -> Result<bool>,
    ) -> Result<u64> {
        let (mut rows, mut removed) = (self.iter(table), 0);
        let mut undo = Undo {
            before: Some(self.writes.clone()),
            transaction: self,
        };
        while let Some((key, value)) = rows.next_ref().transpose()? {
            if !keep(key, value)? {
                undo.transaction.write(table, key, None)?;
                removed += 1;
            }
        }
        undo.before = None;
        Ok(removed)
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
        drop(self.unpopped);
        *reads = self.reads.into_inner();
        let close_snapshot = || self.snapshot.close_early();
        (self.writes).commit(&engine.committer, (reads, close_snapshot), durability)
    }

    /// Commits as [`Transaction::commit`] does, but waits on another thread. It needs no particular
    /// runtime.
    ///
    /// The commit begins when the future is first polled. If the future is dropped after that, the
    /// commit is validated as usual, and happens whole or not at all.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// # pollster::block_on(async {
    /// let counters = db.table("counters")?.typed::<String, String>();
    /// loop {
    ///     let mut tx = db.begin();
    ///     let old = tx.typed(&counters).get("tally")?.unwrap_or_default();
    ///     tx.typed(&counters).insert("tally", &(old + "|"))?;
    ///     match tx.commit_async().await {
    ///         Err(nought::Error::Conflict) => continue,
    ///         outcome => break outcome,
    ///     }
    /// }
    /// # })?;
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub async fn commit_async(self) -> Result<()> {
        if self.writes.is_empty() {
            return Ok(());
        }
        let db = self.snapshot.db().clone();
        db.health().check_open()?;
        db.offload(self.into_work())?.await
    }

    /// The commit, as work that holds no handle of the database.
    fn into_work(self) -> Work {
        let (db, timestamp) = (self.snapshot.db(), self.snapshot.timestamp());
        let (mut snapshot, durability) = (
            db.clock().share(Scope::Database, timestamp),
            db.durability(),
        );
        let (writes, mut reads) = (self.writes, self.reads.into_inner());
        // Iterators that live on must add nothing once the commit has begun.
        reads.finish();
        Box::new(move |engine| {
            let close_snapshot = || snapshot.close_early();
            writes.commit(&engine.committer, (&mut reads, close_snapshot), durability)
        })
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Transaction")
            .field("bytes", &self.writes.size_bytes())
            .finish_non_exhaustive()
    }
}
