//! Iterators over typed rows and keys.

use super::query::FieldQuery;
use super::rows::{decode_key, decode_row};
use crate::api::{Iter, Table};
use crate::codec::{Auto, Codec};
use crate::error::Result;
use crate::model::key::{self, Decode, Encode};
use crate::store::TableState;
use nought_indexes::Direction;
use std::fmt;
use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::sync::Arc;

/// What both iterators are made of.
struct Rows {
    rows: Iter,
    table: Arc<TableState>,
    /// There is one if the rows come from an index.
    field: Option<FieldQuery>,
}

impl Rows {
    fn seek(&mut self, target: &(impl Encode + ?Sized)) {
        match (self.field.as_ref()).map_or_else(|| Ok(key::encode(target)), |it| it.bytes(target)) {
            Ok(bytes) => self.rows.seek(bytes),
            Err(error) => self.rows = Iter::failed(error),
        }
    }

    #[inline]
    fn advance<T>(
        &mut self,
        direction: Direction,
        decode: impl FnOnce(&TableState, &[u8], &[u8]) -> Result<T>,
    ) -> Option<Result<T>> {
        let row = self.rows.advance(direction)?;
        Some(row.and_then(|(key, value)| decode(&self.table, key, value)))
    }
}

/// An [`Iter`] over typed rows. A row that is not of its types is an error, and the next follows.
///
/// ```
/// # let db = nought::Db::in_memory()?;
/// let names = db.table("names")?.typed::<u64, String>();
/// for id in [3, 20, 100] {
///     names.insert(&id, &format!("user {id}"))?;
/// }
/// let mut rows = names.iter();
/// rows.seek(&10);
/// assert_eq!(rows.keys().collect::<Result<Vec<_>, _>>()?, [20, 100]);
/// # Ok::<(), nought::Error>(())
/// ```
#[must_use = "an iterator does nothing until it is advanced"]
pub struct TypedIter<K, V, C = Auto>(Rows, Types<(K, V, C)>);

/// Names types without owning any.
pub(super) type Types<T> = PhantomData<fn() -> T>;

impl<K, V, C> TypedIter<K, V, C> {
    pub(super) fn new(rows: Result<Iter>, table: &Table, field: Option<&FieldQuery>) -> Self {
        let rows = Rows {
            rows: rows.unwrap_or_else(Iter::failed),
            table: Arc::clone(&table.state),
            field: field.cloned(),
        };
        Self(rows, PhantomData)
    }

    /// The keys of the remaining rows, without reading their values.
    pub fn keys(mut self) -> TypedKeys<K> {
        self.0.rows.skip_values();
        TypedKeys(self.0, PhantomData)
    }

    /// Skips the rows at the front whose keys, or for an index whose fields, are less than `target`,
    /// which may be the first elements of a tuple. It never goes back.
    pub fn seek<Q: Encode + ?Sized>(&mut self, target: &Q) {
        self.0.seek(target);
    }
}

impl<K: Decode, V, C: Codec<V>> TypedIter<K, V, C> {
    /// The row at which a scan in `direction` begins.
    pub(super) fn into_end(mut self, direction: Direction) -> Result<Option<(K, V)>> {
        self.0.rows = self.0.rows.expecting_one();
        self.0.advance(direction, decode_row::<K, V, C>).transpose()
    }
}

impl<K: Decode, V, C: Codec<V>> Iterator for TypedIter<K, V, C> {
    type Item = Result<(K, V)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.advance(Direction::Forward, decode_row::<K, V, C>)
    }
}

impl<K: Decode, V, C: Codec<V>> DoubleEndedIterator for TypedIter<K, V, C> {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.0.advance(Direction::Backward, decode_row::<K, V, C>)
    }
}

impl<K: Decode, V, C: Codec<V>> FusedIterator for TypedIter<K, V, C> {}

impl<K, V, C> fmt::Debug for TypedIter<K, V, C> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("TypedIter").finish_non_exhaustive()
    }
}

/// The keys of a [`TypedIter`], from either end. [`TypedIter::keys`] makes it.
#[must_use = "an iterator does nothing until it is advanced"]
pub struct TypedKeys<K>(Rows, Types<K>);

impl<K> TypedKeys<K> {
    /// Skips forwards, as [`TypedIter::seek`] does.
    pub fn seek<Q: Encode + ?Sized>(&mut self, target: &Q) {
        self.0.seek(target);
    }
}

impl<K: Decode> Iterator for TypedKeys<K> {
    type Item = Result<K>;

    fn next(&mut self) -> Option<Self::Item> {
        (self.0).advance(Direction::Forward, |table, key, _| decode_key(table, key))
    }
}

impl<K: Decode> DoubleEndedIterator for TypedKeys<K> {
    fn next_back(&mut self) -> Option<Self::Item> {
        (self.0).advance(Direction::Backward, |table, key, _| decode_key(table, key))
    }
}

impl<K: Decode> FusedIterator for TypedKeys<K> {}

impl<K> fmt::Debug for TypedKeys<K> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("TypedKeys").finish_non_exhaustive()
    }
}
