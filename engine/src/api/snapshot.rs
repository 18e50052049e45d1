//! Reads of one moment.

use super::{Db, Index, Iter, Table};
use crate::concurrency::Epoch;
use crate::error::Result;
use crate::range::Span;
use crate::store::{View, entry_span, get_at};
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
    epoch: Epoch,
}

impl Drop for Open {
    fn drop(&mut self) {
        self.db.engine().clock.close_snapshot(self.epoch);
    }
}

impl Snapshot {
    pub(super) fn new(db: &Db) -> Self {
        Self(Arc::new(Open {
            db: db.clone(),
            epoch: db.engine().clock.open_snapshot(),
        }))
    }

    pub(super) fn db(&self) -> &Db {
        &self.0.db
    }

    pub(super) fn epoch(&self) -> Epoch {
        self.0.epoch
    }

    #[inline]
    pub(super) fn may_read(&self, table: &Table) -> Result<()> {
        self.db().owns(table)?;
        self.db().engine().open_for_reading()
    }

    pub(super) fn read(&self, table: &Table, key: &[u8]) -> Result<Option<Vec<u8>>> {
        self.may_read(table)?;
        get_at(&table.state, self.epoch(), key)
    }

    pub(super) fn view(&self, source: &impl Readable) -> Result<View> {
        self.may_read(source.table())?;
        match source.index() {
            Some(index) => index.view_at(self.epoch()),
            None => View::of_table(&source.table().state, self.epoch()),
        }
    }

    /// For a table, the value of `key`, as [`Table::get`] gives it. For an index, the rows whose
    /// field is `key`, as [`Index::get`] gives them.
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
        let view = self.view(table)?;
        view.get_many(keys, |key| view.get(key))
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

/// What a [`Snapshot`] or a [`Transaction`](crate::Transaction) reads: a [`Table`] or an [`Index`].
pub trait Readable: sealed::Source<Output = <Self as Readable>::Found> {
    /// What `get` returns: `Result<Option<Vec<u8>>>` for a table, and an [`Iter`] for an index.
    type Found;
}

impl<S: sealed::Source> Readable for S {
    type Found = S::Output;
}

/// The keys or entries of `source` that a user's `span` stands for.
pub(super) fn stored_span(source: &impl Readable, span: Span) -> Span {
    match source.index() {
        Some(_) => entry_span(span),
        None => source.table().bounded(span),
    }
}

mod sealed {
    use super::{Arc, Index, Iter, Result, Table};

    type Value = Result<Option<Vec<u8>>>;

    pub trait Source {
        type Output;

        fn table(&self) -> &Table;

        fn index(&self) -> Option<&Index>;

        /// Runs whichever of the two suits this kind of source.
        fn either(
            for_table: impl FnOnce() -> Value,
            for_index: impl FnOnce() -> Iter,
        ) -> Self::Output;
    }

    impl Source for Table {
        type Output = Value;

        fn table(&self) -> &Table {
            self
        }

        fn index(&self) -> Option<&Index> {
            None
        }

        fn either(for_table: impl FnOnce() -> Value, _: impl FnOnce() -> Iter) -> Value {
            for_table()
        }
    }

    impl Source for Index {
        type Output = Iter;

        fn table(&self) -> &Table {
            &self.table
        }

        fn index(&self) -> Option<&Index> {
            Some(self)
        }

        fn either(_: impl FnOnce() -> Value, for_index: impl FnOnce() -> Iter) -> Iter {
            for_index()
        }
    }

    macro_rules! through {
        ($($pointer:ty),*) => {$(
            impl<S: Source> Source for $pointer {
                type Output = S::Output;

                fn table(&self) -> &Table {
                    S::table(self)
                }

                fn index(&self) -> Option<&Index> {
                    S::index(self)
                }

                fn either(for_table: impl FnOnce() -> Value, for_index: impl FnOnce() -> Iter) -> S::Output {
                    S::either(for_table, for_index)
                }
            }
        )*};
    }

    // Generic arguments get no deref coercion, so these stand in for it.
    through!(&S, &mut S, Arc<S>, Box<S>);
}
