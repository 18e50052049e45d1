//! Typed tables and indexes, as a transaction or a snapshot sees them.

use super::query::{key_range, string_prefix};
use super::reads::{Reader, index_reads, table_reads};
use super::rows::decode_value;
use super::{TypedIndex, TypedIter, TypedTable};
use crate::api::{Snapshot, Table, Transaction};
use crate::codec::{Auto, Codec};
use crate::error::Result;
use crate::model::Span;
use crate::model::key::{self, Decode, Encode};
use nought_indexes::Direction;
use std::borrow::Borrow;
use std::ops::RangeBounds;

/// Every read and write of a [`Transaction`], on one typed table. [`Transaction::typed`] makes it.
///
/// ```
/// # let db = nought::Db::in_memory()?;
/// let stock = db.table("stock")?.typed_with::<u32, u32, nought::codec::Tuple>();
/// db.transact(|tx| {
///     let mut stock = tx.typed(&stock);
///     stock.clear()?;
///     (0..10).try_for_each(|shelf| stock.insert(&shelf, &(shelf % 3)))?;
///     stock.remove(&1)?;
///     stock.remove_range(8..)?;
///     assert_eq!(stock.retain(|_, count| *count > 0)?, 3);
///     assert_eq!((stock.pop_first()?, stock.pop_last()?), (Some((2, 2)), Some((7, 1))));
///     assert_eq!((stock.len()?, stock.get(&5)?), (2, Some(2)));
///     Ok::<_, nought::Error>(())
/// })?;
/// # Ok::<(), nought::Error>(())
/// ```
pub struct TransactionTable<'a, K, V, C = Auto> {
    pub(super) transaction: &'a mut Transaction,
    pub(super) typed: &'a TypedTable<K, V, C>,
}

impl<K: Encode + Decode, V, C: Codec<V>> TransactionTable<'_, K, V, C> {
    fn parts(&self) -> (Reader<'_>, &Table) {
        (Reader::Transaction(self.transaction), &self.typed.table)
    }

    table_reads!();

    /// Sets the value of `key`. Unique indexes are checked at commit.
    pub fn insert<Q: Encode + ?Sized>(&mut self, key: &Q, value: &V) -> Result<()>
    where
        K: Borrow<Q>,
    {
        let key = key::encode(key);
        (self.transaction).insert(&self.typed.table, &key, self.typed.encode(&key, value)?)
    }

    /// Removes `key`, if it is present. This does not count as reading it.
    pub fn remove<Q: Encode + ?Sized>(&mut self, key: &Q) -> Result<()>
    where
        K: Borrow<Q>,
    {
        self.transaction.remove(&self.typed.table, key::encode(key))
    }

    /// Removes the row with the smallest key, and returns it. One that does not decode stays.
    pub fn pop_first(&mut self) -> Result<Option<(K, V)>> {
        self.pop(Direction::Forward)
    }

    /// Removes the row with the largest key, and returns it. One that does not decode stays.
    pub fn pop_last(&mut self) -> Result<Option<(K, V)>> {
        self.pop(Direction::Backward)
    }

    fn pop(&mut self, direction: Direction) -> Result<Option<(K, V)>> {
        let typed = self.typed;
        (self.transaction).pop_with(&typed.table, direction, |key, value| {
            typed.decode_row(key, value)
        })
    }

    /// Removes a range of keys, as [`Transaction::remove_range`] does.
    pub fn remove_range(&mut self, range: impl RangeBounds<K>) -> Result<()> {
        (self.transaction).remove_span(&self.typed.table, key_range(&range))
    }

    /// Removes every row, as [`Transaction::clear`] does.
    pub fn clear(&mut self) -> Result<()> {
        self.transaction.clear(&self.typed.table)
    }

    /// Removes the rows for which `keep` gives false, as [`Transaction::retain`] does. If a row does
    /// not decode, nothing is removed.
    pub fn retain(&mut self, mut keep: impl FnMut(&K, &V) -> bool) -> Result<u64> {
        let typed = self.typed;
        self.transaction.retain_with(&typed.table, |key, value| {
            typed.decode_row(key, value).map(|row| keep(&row.0, &row.1))
        })
    }
}

/// Every read of a [`Snapshot`], on one typed table. [`Snapshot::typed`] makes it.
pub struct SnapshotTable<'a, K, V, C = Auto> {
    pub(super) snapshot: Snapshot,
    pub(super) typed: &'a TypedTable<K, V, C>,
}

impl<K: Encode + Decode, V, C: Codec<V>> SnapshotTable<'_, K, V, C> {
    fn parts(&self) -> (Reader<'_>, &Table) {
        (Reader::Snapshot(&self.snapshot), &self.typed.table)
    }

    table_reads!();
}

/// Every read of a [`Transaction`], on one typed index. [`Transaction::typed`] makes it.
pub struct TransactionIndex<'a, F, K, V, C = Auto> {
    pub(super) transaction: &'a Transaction,
    pub(super) typed: &'a TypedIndex<F, K, V, C>,
}

impl<F: Encode, K: Decode, V, C: Codec<V>> TransactionIndex<'_, F, K, V, C> {
    fn parts(&self) -> (Reader<'_>, &TypedIndex<F, K, V, C>) {
        (Reader::Transaction(self.transaction), self.typed)
    }

    index_reads!();
}

/// Every read of a [`Snapshot`], on one typed index. [`Snapshot::typed`] makes it.
pub struct SnapshotIndex<'a, F, K, V, C = Auto> {
    pub(super) snapshot: Snapshot,
    pub(super) typed: &'a TypedIndex<F, K, V, C>,
}

impl<F: Encode, K: Decode, V, C: Codec<V>> SnapshotIndex<'_, F, K, V, C> {
    fn parts(&self) -> (Reader<'_>, &TypedIndex<F, K, V, C>) {
        (Reader::Snapshot(&self.snapshot), self.typed)
    }

    index_reads!();
}

macro_rules! debug_as_source {
    ($($view:ident<$($parameter:ident),*>),*) => {$(
        impl<$($parameter),*> std::fmt::Debug for $view<'_, $($parameter),*> {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.debug_tuple(stringify!($view)).field(self.typed).finish()
            }
        }
    )*};
}

pub(super) use debug_as_source;

debug_as_source!(
    TransactionTable<K, V, C>,
    SnapshotTable<K, V, C>,
    TransactionIndex<F, K, V, C>,
    SnapshotIndex<F, K, V, C>
);
