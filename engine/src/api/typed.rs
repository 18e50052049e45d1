//! Tables with typed keys and values.

use super::{Iter, Table, Value};
use crate::error::Result;
use crate::model::key::{self, Decode, Encode};
use std::borrow::Borrow;
use std::fmt;
use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::ops::RangeBounds;

/// A [`Table`] whose keys go through [`key`], so that they sort as their values do.
///
/// ```
/// # let directory = tempfile::tempdir()?;
/// # let db = nought::Db::open(directory.path())?;
/// let readings = db.table("readings")?.typed::<(String, i64), String>();
/// readings.insert(&("oslo".into(), -5), &"cold".into())?;
/// readings.insert(&("oslo".into(), 12), &"mild".into())?;
/// readings.insert(&("rome".into(), 30), &"hot".into())?;
///
/// let (key, value) = readings.prefix("oslo").next().unwrap()?;
/// assert_eq!((key.1, value.as_str()), (-5, "cold"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct TypedTable<K, V> {
    table: Table,
    types: PhantomData<fn() -> (K, V)>,
}

impl<K: Encode + Decode, V: Value> TypedTable<K, V> {
    pub(super) fn new(table: &Table) -> Self {
        Self {
            table: table.clone(),
            types: PhantomData,
        }
    }

    /// The same table, as bytes.
    pub fn table(&self) -> &Table {
        &self.table
    }

    /// Sets the value of `key`.
    pub fn insert<Q: Encode + ?Sized>(&self, key: &Q, value: &V) -> Result<()>
    where
        K: Borrow<Q>,
    {
        self.table.insert(key::encode(key), value.to_bytes()?)
    }

    /// The value of `key`.
    pub fn get<Q: Encode + ?Sized>(&self, key: &Q) -> Result<Option<V>>
    where
        K: Borrow<Q>,
    {
        self.table
            .get(key::encode(key))?
            .map(V::from_bytes)
            .transpose()
    }

    /// Whether `key` is present.
    pub fn contains_key<Q: Encode + ?Sized>(&self, key: &Q) -> Result<bool>
    where
        K: Borrow<Q>,
    {
        self.table.contains_key(key::encode(key))
    }

    /// Removes `key`, and says whether it was present.
    pub fn remove<Q: Encode + ?Sized>(&self, key: &Q) -> Result<bool>
    where
        K: Borrow<Q>,
    {
        self.table.remove(key::encode(key))
    }

    /// The count of rows.
    pub fn len(&self) -> Result<u64> {
        self.table.len()
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> Result<bool> {
        self.table.is_empty()
    }

    /// The row with the smallest key.
    pub fn first(&self) -> Result<Option<(K, V)>> {
        self.table.first().transpose().map(decode).transpose()
    }

    /// The row with the largest key.
    pub fn last(&self) -> Result<Option<(K, V)>> {
        self.table.last().transpose().map(decode).transpose()
    }

    /// Every row as of this moment, in key order.
    pub fn iter(&self) -> TypedIter<K, V> {
        TypedIter(self.table.iter(), PhantomData)
    }

    /// The rows whose keys are in `range`, as of this moment.
    pub fn range(&self, range: impl RangeBounds<K>) -> TypedIter<K, V> {
        let bounds = (
            range.start_bound().map(key::encode),
            range.end_bound().map(key::encode),
        );
        TypedIter(self.table.range::<Vec<u8>, _>(bounds), PhantomData)
    }

    /// The rows whose keys are tuples that start with the element, or the elements, `prefix`.
    pub fn prefix<P: Encode + ?Sized>(&self, prefix: &P) -> TypedIter<K, V> {
        TypedIter(self.table.prefix(key::encode(prefix)), PhantomData)
    }
}

impl<K, V> Clone for TypedTable<K, V> {
    fn clone(&self) -> Self {
        Self {
            table: self.table.clone(),
            types: PhantomData,
        }
    }
}

impl<K, V> fmt::Debug for TypedTable<K, V> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_tuple("TypedTable")
            .field(&self.table.name())
            .finish()
    }
}

/// An [`Iter`] over a [`TypedTable`]. A row that is not of its types is an error, and the next follows.
#[derive(Debug)]
#[must_use = "an iterator does nothing until it is advanced"]
pub struct TypedIter<K, V>(Iter, PhantomData<fn() -> (K, V)>);

fn decode<K: Decode, V: Value>(row: Result<(Vec<u8>, Vec<u8>)>) -> Result<(K, V)> {
    let (key, value) = row?;
    Ok((key::decode(&key)?, V::from_bytes(value)?))
}

impl<K: Decode, V: Value> Iterator for TypedIter<K, V> {
    type Item = Result<(K, V)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next().map(decode)
    }
}

impl<K: Decode, V: Value> DoubleEndedIterator for TypedIter<K, V> {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.0.next_back().map(decode)
    }
}

impl<K: Decode, V: Value> FusedIterator for TypedIter<K, V> {}
