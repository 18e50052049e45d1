//! Typed writes that read nothing: those of batches and loaders.

use super::TypedTable;
use super::iter::Types;
use super::query::key_range;
use super::rows::encode_value;
use super::views::debug_as_source;
use crate::api::{Batch, Loader, Table};
use crate::codec::{Auto, Codec};
use crate::error::{Error, Result};
use crate::model::key::{self, Decode, Encode};
use std::borrow::{Borrow, BorrowMut};
use std::fmt;
use std::marker::PhantomData;
use std::ops::RangeBounds;
use std::sync::Arc;

/// The writes of a [`Batch`], on one typed table. [`Batch::typed`] makes it.
///
/// A value that cannot be encoded is left out, and the batch goes on. Any other error makes the
/// commit fail too.
pub struct BatchTable<'a, K, V, C = Auto> {
    batch: &'a mut Batch,
    typed: &'a TypedTable<K, V, C>,
}

impl Batch {
    /// A typed table, as this batch writes it.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let names = db.table("names")?.typed::<u64, String>();
    /// let mut batch = db.batch();
    /// batch.typed(&names).clear()?;
    /// (1..=9).try_for_each(|id| batch.typed(&names).insert(&id, &format!("user {id}")))?;
    /// batch.typed(&names).remove(&1)?;
    /// batch.typed(&names).remove_range(5..)?;
    /// batch.commit()?;
    /// assert_eq!(names.len()?, 3);
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn typed<'a, K, V, C>(
        &'a mut self,
        table: &'a TypedTable<K, V, C>,
    ) -> BatchTable<'a, K, V, C> {
        BatchTable {
            batch: self,
            typed: table,
        }
    }
}

impl<K: Encode + Decode, V, C: Codec<V>> BatchTable<'_, K, V, C> {
    /// Sets the value of `key`.
    pub fn insert<Q: Encode + ?Sized>(&mut self, key: &Q, value: &V) -> Result<()>
    where
        K: Borrow<Q>,
    {
        let key = key::encode(key);
        let value = self.typed.encode(&key, value)?;
        self.batch.write(&self.typed.table, &key, Some(&value))
    }

    /// Removes `key`, if it is present.
    pub fn remove<Q: Encode + ?Sized>(&mut self, key: &Q) -> Result<()>
    where
        K: Borrow<Q>,
    {
        self.batch.write(&self.typed.table, &key::encode(key), None)
    }

    /// Removes a range of keys, as [`Batch::remove_range`] does.
    pub fn remove_range(&mut self, range: impl RangeBounds<K>) -> Result<()> {
        self.batch.remove_span(&self.typed.table, key_range(&range))
    }

    /// Removes every row, as [`Batch::clear`] does.
    pub fn clear(&mut self) -> Result<()> {
        self.batch.clear(&self.typed.table)
    }
}

debug_as_source!(BatchTable<K, V, C>);

/// A [`Loader`] that takes typed rows. [`TypedTable::loader`] makes one that owns its loader, and
/// [`Loader::typed`] one that borrows it.
///
/// ```
/// # let db = nought::Db::in_memory()?;
/// let names = db.table("names")?.typed::<u64, String>();
/// let mut loader = names.loader();
/// for id in [3, 1, 2] {
///     loader.insert(&id, &format!("user {id}"))?;
/// }
/// loader.commit()?;
/// assert_eq!(names.first()?, Some((1, "user 1".to_owned())));
/// # Ok::<(), nought::Error>(())
/// ```
#[must_use = "a loader does nothing until it is committed"]
pub struct TypedLoader<K, V, C = Auto, L = Loader> {
    loader: L,
    /// Whether the types are those of the table that is loaded.
    is_its_table: bool,
    types: Types<(K, V, C)>,
}

impl Loader {
    /// This loader, taking the typed rows of `table`, which must be the one that it loads.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let names = db.table("names")?.typed::<u64, String>();
    /// let mut loader = names.table().loader();
    /// loader.typed(&names).insert(&1, &"ada".to_owned())?;
    /// loader.commit()?;
    /// assert_eq!(names.len()?, 1);
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn typed<K, V, C>(
        &mut self,
        table: &TypedTable<K, V, C>,
    ) -> TypedLoader<K, V, C, &mut Self> {
        TypedLoader::new(self, &table.table)
    }
}

impl<K, V, C, L: BorrowMut<Loader>> TypedLoader<K, V, C, L> {
    pub(super) fn new(loader: L, table: &Table) -> Self {
        Self {
            is_its_table: Arc::ptr_eq(&loader.borrow().table.state, &table.state),
            loader,
            types: PhantomData,
        }
    }

    /// Adds a row. One that is refused is left out, and the load can go on without it.
    pub fn insert<Q: Encode + ?Sized>(&mut self, key: &Q, value: &V) -> Result<()>
    where
        K: Borrow<Q>,
        C: Codec<V>,
    {
        let (loader, key) = (self.loader.borrow_mut(), key::encode(key));
        if !self.is_its_table {
            return Err(Error::invalid(format!(
                "the loader of table {:?} was given another table; give it its own",
                loader.table.name()
            )));
        }
        let value = encode_value::<V, C>(&loader.table.state, &key, value)?;
        loader.insert(key, value)
    }
}

impl<K, V, C> TypedLoader<K, V, C> {
    /// Adds the rows to the table, as [`Loader::commit`] does.
    pub fn commit(self) -> Result<()> {
        self.loader.commit()
    }

    /// Commits, and returns the count of different keys, as [`Loader::commit_and_count`] does.
    pub fn commit_and_count(self) -> Result<u64> {
        self.loader.commit_and_count()
    }

    /// Makes the rows the table's only ones.
    pub fn replace(self) -> Result<()> {
        self.loader.replace()
    }
}

impl<K, V, C, L: fmt::Debug> fmt::Debug for TypedLoader<K, V, C, L> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_tuple("TypedLoader")
            .field(&self.loader)
            .finish()
    }
}
