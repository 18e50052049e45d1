//! Reads of one moment.

use super::{Db, Iter, Readable, Table};
use crate::concurrency::{Kept, Scope, Timestamp};
use crate::error::Result;
use crate::model::Span;
use crate::store::{View, read_at};
use nought_indexes::Direction;
use std::fmt;
use std::ops::RangeBounds;
use std::sync::Arc;

/// The whole database as it was at one moment.
///
/// A snapshot blocks no writer. While it is open, the first commit to change each row saves the old
/// one, in the cache and then on disk, so drop it when it has served.
/// [`Stats::snapshots`](crate::Stats::snapshots) shows what is kept.
#[derive(Clone)]
pub struct Snapshot(Arc<Open>);

struct Open {
    db: Db,
    scope: Scope,
    timestamp: Timestamp,
    /// There is something once it has been closed early.
    kept: Option<Kept>,
}

impl Drop for Open {
    fn drop(&mut self) {
        if !self.db.health().is_forked() {
            let clock = self.db.clock();
            let close = || clock.close_snapshot(self.scope, self.timestamp);
            self.kept.take().unwrap_or_else(close).release(clock);
        }
    }
}

impl Snapshot {
    /// One that reads only `table`, and so keeps nothing of any other.
    pub(crate) fn of_table(table: &Table) -> Self {
        Self::new(&table.db, Scope::Table(table.state.id))
    }

    pub(super) fn new(db: &Db, scope: Scope) -> Self {
        let timestamp = if db.health().is_forked() {
            Timestamp::ORIGIN
        } else {
            db.clock().open_snapshot(scope)
        };
        Self(Arc::new(Open {
            db: db.clone(),
            scope,
            timestamp,
            kept: None,
        }))
    }

    /// Keeps commits from saving for it, unless an iterator shares it. It must not be read again.
    pub(super) fn close_early(&mut self) {
        if let Some(open) = Arc::get_mut(&mut self.0).filter(|open| open.kept.is_none()) {
            open.kept = Some(open.db.clock().close_snapshot(open.scope, open.timestamp));
        }
    }

    pub(super) fn db(&self) -> &Db {
        &self.0.db
    }

    pub(crate) fn timestamp(&self) -> Timestamp {
        self.0.timestamp
    }

    #[inline]
    pub(super) fn may_read(&self, table: &Table) -> Result<()> {
        self.db().owns(table)?;
        self.db().health().check_open()
    }

    /// Whether `key` is present. If so, its value replaces the contents of `value`.
    #[inline]
    pub(crate) fn read_into(
        &self,
        table: &Table,
        key: &[u8],
        value: Option<&mut Vec<u8>>,
    ) -> Result<bool> {
        self.may_read(table)?;
        read_at(&table.state, self.timestamp(), key, value)
    }

    pub(super) fn read(&self, table: &Table, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let mut value = Vec::new();
        Ok(self
            .read_into(table, key, Some(&mut value))?
            .then_some(value))
    }

    pub(super) fn view<'a>(&self, source: &'a impl Readable) -> Result<View<'a>> {
        self.may_read(source.table())?;
        let index = source.index().map(|index| &*index.definition);
        View::of(&source.table().state, index, self.timestamp())
    }

    /// For a table, the value of `key`, as [`Table::get`] gives it. For an index, the rows whose
    /// field is `key`, as [`Index::get`](crate::Index::get) gives them.
    pub fn get<S: Readable>(&self, source: &S, key: impl AsRef<[u8]>) -> S::Found {
        let key = key.as_ref();
        S::either(
            || self.read(source.table(), key),
            || Iter::new(self.clone(), source, Span::only(key)),
        )
    }

    /// The values of `keys`, in the same order. Their disk reads overlap.
    pub fn get_many<K: AsRef<[u8]>>(
        &self,
        table: &Table,
        keys: impl IntoIterator<Item = K>,
    ) -> Result<Vec<Option<Vec<u8>>>> {
        let keys = Vec::from_iter(keys);
        let view = self.view(table)?;
        view.get_many(&keys, |key| view.get(key))
    }

    /// Whether a table has `key`, or an index has a row whose field is `key`.
    pub fn contains_key(&self, source: &impl Readable, key: impl AsRef<[u8]>) -> Result<bool> {
        match source.index() {
            Some(_) => Iter::new(self.clone(), source, Span::only(key.as_ref())).has_any(),
            None => self.read_into(source.table(), key.as_ref(), None),
        }
    }

    /// The count of a table's rows, at the cost that [`Table::len`] has.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let users = db.table("users")?;
    /// let before = db.snapshot();
    /// users.insert("ada", "")?;
    /// assert_eq!((before.len(&users)?, db.snapshot().len(&users)?), (0, 1));
    /// assert!(before.is_empty(&users)?);
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn len(&self, table: &Table) -> Result<u64> {
        self.may_read(table)?;
        table.state.len_at(self.timestamp())
    }

    /// Whether a table has no rows. [`Snapshot::len`] shows it in use.
    pub fn is_empty(&self, table: &Table) -> Result<bool> {
        self.may_read(table)?;
        // One row settles it, where a count would look up every key that is waiting.
        if (table.state).with_version_at(self.timestamp(), |it| it.buffer.has_runs())? {
            return Ok(!self.iter(table).has_any()?);
        }
        Ok(self.len(table)? == 0)
    }

    /// The first row of a table or index.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let days = db.table("days")?;
    /// days.insert("03-01", "rain")?;
    /// days.insert("03-02", "sun")?;
    /// let snapshot = db.snapshot();
    /// assert_eq!(snapshot.first(&days)?.unwrap().1, b"rain");
    /// assert_eq!(snapshot.last(&days)?.unwrap().1, b"sun");
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn first(&self, source: &impl Readable) -> Result<Option<(Vec<u8>, Vec<u8>)>> {
        self.iter(source).into_end(Direction::Forward)
    }

    /// The last row of a table or index. [`Snapshot::first`] shows it in use.
    pub fn last(&self, source: &impl Readable) -> Result<Option<(Vec<u8>, Vec<u8>)>> {
        self.iter(source).into_end(Direction::Backward)
    }

    /// Every row of a table or index.
    pub fn iter(&self, source: &impl Readable) -> Iter {
        Iter::new(self.clone(), source, Span::default())
    }

    /// The rows whose keys, or for an index whose fields, are in `range`.
    pub fn range<K: AsRef<[u8]>, R: RangeBounds<K>>(
        &self,
        source: &impl Readable,
        range: R,
    ) -> Iter {
        Iter::new(self.clone(), source, Span::new(&range))
    }

    /// The rows whose keys, or for an index whose fields, start with `prefix`.
    pub fn prefix(&self, source: &impl Readable, prefix: impl AsRef<[u8]>) -> Iter {
        Iter::new(self.clone(), source, Span::prefix(prefix.as_ref()))
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Snapshot").field(self.db()).finish()
    }
}
