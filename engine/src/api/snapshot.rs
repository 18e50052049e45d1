//! Reads of one moment.

use super::{Db, Iter, Readable, Table};
use crate::concurrency::Timestamp;
use crate::error::Result;
use crate::model::Span;
use crate::store::{View, get_at};
use std::fmt;
use std::ops::RangeBounds;
use std::sync::Arc;

/// The whole database as it was at one moment.
///
/// A snapshot blocks no writer. While one is open, commits save what they replace, in the cache and
/// then on disk, so drop it when it has served.
#[derive(Clone)]
pub struct Snapshot(Arc<Open>);

struct Open {
    db: Db,
    timestamp: Timestamp,
}

impl Drop for Open {
    fn drop(&mut self) {
        if !self.db.health().is_forked() {
            self.db.clock().close_snapshot(self.timestamp);
        }
    }
}

impl Snapshot {
    pub(super) fn new(db: &Db) -> Self {
        let timestamp = if db.health().is_forked() {
            Timestamp::ORIGIN
        } else {
            db.clock().open_snapshot()
        };
        Self(Arc::new(Open {
            db: db.clone(),
            timestamp,
        }))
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

    pub(super) fn read(&self, table: &Table, key: &[u8]) -> Result<Option<Vec<u8>>> {
        self.may_read(table)?;
        get_at(&table.state, self.timestamp(), key)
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
        Iter::new(self.clone(), source, Span::only(key.as_ref())).has_any()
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
