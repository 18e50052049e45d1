//! Blind writes that commit together.

use super::{Db, Table};
use crate::commit::BatchWrites;
use crate::error::{Error, Result};
use crate::format::Change;
use crate::lifecycle::Engine;
use crate::model::limits::MAX_COMMIT;
use crate::model::{Durability, Span};
use std::fmt;
use std::ops::RangeBounds;

/// Writes to any tables of one database that commit together or not at all. A batch reads nothing,
/// so it never conflicts. The last write to a key wins. Dropping it commits nothing.
///
/// A write that is over a limit makes the commit fail. The batch itself may hold 2 GiB.
#[must_use = "a batch does nothing until it is committed"]
pub struct Batch {
    db: Db,
    pub(super) writes: BatchWrites,
    refusal: Option<Error>,
}

impl Batch {
    pub(super) fn new(db: &Db) -> Self {
        Self {
            db: db.clone(),
            writes: BatchWrites::default(),
            refusal: None,
        }
    }

    /// Sets the value of `key`.
    pub fn insert(&mut self, table: &Table, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
        let _the_commit_fails_too = self.write(table, key.as_ref(), Some(value.as_ref()));
    }

    /// Removes `key`, if it is present.
    pub fn remove(&mut self, table: &Table, key: impl AsRef<[u8]>) {
        let _the_commit_fails_too = self.write(table, key.as_ref(), None);
    }

    /// Removes a range of keys, as [`Transaction::remove_range`](crate::Transaction::remove_range)
    /// does. An error here makes the commit fail too.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let log = db.table("log")?;
    /// log.insert("1", "old")?;
    /// let mut batch = db.batch();
    /// batch.remove_range(&log, .."5")?;
    /// batch.insert(&log, "2", "new");
    /// batch.commit()?;
    /// assert_eq!(log.first()?.unwrap().0, b"2");
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn remove_range<K: AsRef<[u8]>, R: RangeBounds<K>>(
        &mut self,
        table: &Table,
        range: R,
    ) -> Result<()> {
        self.remove_span(table, Span::new(&range))
    }

    /// Removes every row of a table, without reading any. An error here makes the commit fail too.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let cache = db.table("cache")?;
    /// cache.insert("stale", "")?;
    /// let mut batch = db.batch();
    /// batch.clear(&cache)?;
    /// batch.insert(&cache, "fresh", "");
    /// batch.commit()?;
    /// assert_eq!(cache.len()?, 1);
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn clear(&mut self, table: &Table) -> Result<()> {
        self.remove_span(table, Span::default())
    }

    pub(crate) fn remove_span(&mut self, table: &Table, span: Span) -> Result<()> {
        let (span, size_bytes) = (table.bounded(span), self.writes.size_bytes());
        if self.admits(|db| admit_range(db, table, &span, size_bytes))? {
            self.writes.remove_range(&table.state, span);
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn write(&mut self, table: &Table, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        let size_bytes = self.writes.size_bytes();
        if self.admits(|db| admit(db, table, key, value, size_bytes))? {
            self.writes.write(&table.state, key, value);
        }
        Ok(())
    }

    /// If `check` fails, it is asked again, since both the caller and the commit need its error.
    #[inline]
    fn admits(&mut self, check: impl Fn(&Db) -> Result<bool>) -> Result<bool> {
        match check(&self.db) {
            Ok(has_effect) => Ok(has_effect && self.refusal.is_none()),
            Err(error) => {
                self.refusal.get_or_insert(error);
                self.writes = BatchWrites::default();
                check(&self.db)
            }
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
        if self.writes.size_bytes() == 0 {
            return self.db.health().check_open();
        }
        (self.writes).commit(&self.db.engine()?.committer, durability)
    }

    /// Commits as [`Batch::commit`] does, but waits on another thread. It needs no particular runtime.
    ///
    /// The commit begins when the future is first polled. If the future is dropped after that, the
    /// commit happens whole or not at all.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// # pollster::block_on(async {
    /// let events = db.table("events")?;
    /// let mut batch = db.batch();
    /// batch.insert(&events, "1", "signed up");
    /// batch.commit_async().await?;
    /// assert!(events.contains_key("1")?);
    /// # Ok::<(), nought::Error>(()) })?;
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub async fn commit_async(self) -> Result<()> {
        self.refusal.map_or(Ok(()), Err)?;
        let (writes, durability) = (self.writes, self.db.durability());
        if writes.size_bytes() == 0 {
            return self.db.health().check_open();
        }
        let work = move |engine: &Engine| writes.commit(&engine.committer, durability);
        self.db.offload(Box::new(work))?.await
    }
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
    check_size(size_bytes + Change::size_bytes(key, value)).map(|()| true)
}

/// The same for the removal of a range.
pub(super) fn admit_range(db: &Db, table: &Table, span: &Span, size_bytes: usize) -> Result<bool> {
    db.owns(table)?;
    check_size(size_bytes + Change::size_bytes(&span.start, span.end.as_deref()))?;
    Ok(!span.is_empty())
}

#[inline]
fn check_size(size_bytes: usize) -> Result<()> {
    if size_bytes > MAX_COMMIT {
        return Err(Error::TransactionTooLarge { limit: MAX_COMMIT });
    }
    Ok(())
}

impl fmt::Debug for Batch {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Batch")
            .field("bytes", &self.writes.size_bytes())
            .finish_non_exhaustive()
    }
}
