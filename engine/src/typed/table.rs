//! Tables with typed keys and values.

use super::iter::Types;
use super::query::{key_range, string_prefix};
use super::reads::{Reader, table_reads};
use super::rows::{decode_change, decode_row, decode_value, encode_value};
use super::{TypedIndex, TypedIter, TypedLoader};
use crate::api::{Index, Table};
use crate::codec::value::Value;
use crate::codec::{Auto, Codec};
use crate::error::Result;
use crate::model::key::{self, Decode, Encode};
use crate::model::{Compression, IndexOptions, Kind, Span, TableStats};
use crate::watch::Watcher;
use nought_indexes::Direction;
use std::borrow::Borrow;
use std::fmt;
use std::marker::PhantomData;
use std::ops::RangeBounds;

/// A [`Table`] whose keys go through [`key`], so that they sort as their values do, and whose values
/// go through a [`Codec`].
///
/// It has the calls of a plain table, and each is atomic by itself. In a transaction, use
/// [`tx.typed(&table)`](crate::Transaction::typed) instead.
///
/// ```
/// # let db = nought::Db::in_memory()?;
/// let readings = db.table("readings")?.typed::<(String, i64), String>();
/// readings.insert(&("oslo".into(), -5), &"cold".into())?;
/// readings.insert(&("oslo".into(), 12), &"mild".into())?;
/// readings.insert(&("rome".into(), 30), &"hot".into())?;
///
/// let (key, value) = readings.prefix("oslo").next().unwrap()?;
/// assert_eq!((key.1, value.as_str()), (-5, "cold"));
/// assert_eq!(readings.starts_with("ro").count(), 1);
/// assert_eq!(readings.get_many([("rome", 30), ("rome", 0)])?, [Some("hot".into()), None]);
/// # Ok::<(), nought::Error>(())
/// ```
pub struct TypedTable<K, V, C = Auto> {
    pub(super) table: Table,
    types: Types<(K, V, C)>,
}

impl Table {
    /// The same table, with keys and values of these types. [`TypedTable`] shows it in use.
    pub fn typed<K: Encode + Decode, V: Value>(&self) -> TypedTable<K, V> {
        self.typed_with()
    }

    /// The same table, with keys and values of these types, and the codec `C` for the values.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let stock = db.table("stock")?.typed_with::<String, u32, nought::codec::Tuple>();
    /// stock.insert("lamps", &3)?;
    /// assert_eq!(stock.get("lamps")?, Some(3));
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn typed_with<K: Encode + Decode, V, C: Codec<V>>(&self) -> TypedTable<K, V, C> {
        TypedTable {
            table: self.clone(),
            types: PhantomData,
        }
    }
}

impl<K: Encode + Decode, V, C: Codec<V>> TypedTable<K, V, C> {
    fn parts(&self) -> (Reader<'_>, &Table) {
        (Reader::Latest, &self.table)
    }

    /// The same table, as bytes.
    pub fn table(&self) -> &Table {
        &self.table
    }

    table_reads!();

    /// Replaces `value` with that of `key`, and says whether there is one.
    pub fn get_into<Q: Encode + ?Sized>(&self, key: &Q, value: &mut V) -> Result<bool>
    where
        K: Borrow<Q>,
    {
        Ok(self.get(key)?.map(|found| *value = found).is_some())
    }

    /// Sets the value of `key`.
    pub fn insert<Q: Encode + ?Sized>(&self, key: &Q, value: &V) -> Result<()>
    where
        K: Borrow<Q>,
    {
        let key = key::encode(key);
        self.table.insert(&key, self.encode(&key, value)?)
    }

    /// Removes `key`, and says whether it was present.
    pub fn remove<Q: Encode + ?Sized>(&self, key: &Q) -> Result<bool>
    where
        K: Borrow<Q>,
    {
        self.table.remove(key::encode(key))
    }

    /// Gives `key` the value `new` if its value equals `old`, and says whether it did. `None` stands
    /// for being absent.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let owners = db.table("owners")?.typed::<u32, String>();
    /// assert!(owners.compare_and_swap(&7, None, Some(&"ada".into()))?);
    /// assert!(!owners.compare_and_swap(&7, None, Some(&"bob".into()))?);
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn compare_and_swap<Q: Encode + ?Sized>(
        &self,
        key: &Q,
        old: Option<&V>,
        new: Option<&V>,
    ) -> Result<bool>
    where
        K: Borrow<Q>,
        V: PartialEq,
    {
        let key = key::encode(key);
        let new = new.map(|new| self.encode(&key, new)).transpose()?;
        self.table.check_writable()?;
        // Equal values, such as hash maps, need not have equal bytes.
        loop {
            let stored = self.table.get(&key)?;
            if self.decode(&key, stored.as_deref())?.as_ref() != old {
                return Ok(false);
            }
            if (self.table).compare_and_swap(&key, stored.as_deref(), new.as_deref())? {
                return Ok(true);
            }
        }
    }

    /// Gives `key` the value that `change` makes of its present one, as [`Table::update`] does.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let counters = db.table("counters")?.typed_with::<String, u64, nought::codec::Tuple>();
    /// assert_eq!(counters.update("hits", |old| Some(old.unwrap_or(0) + 1))?, Some(1));
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn update<Q: Encode + ?Sized>(
        &self,
        key: &Q,
        mut change: impl FnMut(Option<V>) -> Option<V>,
    ) -> Result<Option<V>>
    where
        K: Borrow<Q>,
    {
        let (key, mut new) = (key::encode(key), None);
        self.table.update_with(&key, |old| {
            new = change(self.decode(&key, old)?);
            new.as_ref().map(|new| self.encode(&key, new)).transpose()
        })?;
        Ok(new)
    }

    /// Removes the row with the smallest key, and returns it. One that does not decode stays.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let jobs = db.table("jobs")?.typed::<u64, String>();
    /// for job in ["wash", "dry", "fold"] {
    ///     jobs.insert(&db.next_id()?, &job.to_owned())?;
    /// }
    /// assert_eq!(jobs.pop_first()?, Some((1, "wash".to_owned())));
    /// assert_eq!(jobs.pop_last()?, Some((3, "fold".to_owned())));
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn pop_first(&self) -> Result<Option<(K, V)>> {
        (self.table).pop_with(Direction::Forward, |key, value| self.decode_row(key, value))
    }

    /// Removes the row with the largest key, and returns it. One that does not decode stays.
    pub fn pop_last(&self) -> Result<Option<(K, V)>> {
        (self.table).pop_with(Direction::Backward, |key, value| {
            self.decode_row(key, value)
        })
    }

    /// Removes the rows for which `keep` gives false, as [`Table::retain`] does. If a row does not
    /// decode, nothing is removed.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let squares = db.table("squares")?.typed_with::<u32, u32, nought::codec::Tuple>();
    /// (0..10).try_for_each(|n| squares.insert(&n, &(n * n)))?;
    /// assert_eq!(squares.retain(|_, square| square % 2 == 0)?, 5);
    /// assert_eq!(squares.remove_range(4..)?, 3);
    /// squares.clear()?;
    /// assert!(squares.is_empty()?);
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn retain(&self, mut keep: impl FnMut(&K, &V) -> bool) -> Result<u64> {
        (self.table)
            .retain_with(|key, value| self.decode_row(key, value).map(|row| keep(&row.0, &row.1)))
    }

    /// Removes a range of keys, as [`Table::remove_range`] does, and returns their count.
    pub fn remove_range(&self, range: impl RangeBounds<K>) -> Result<u64> {
        self.table.remove_span(key_range(&range))
    }

    /// Removes every row in one commit, without reading any.
    pub fn clear(&self) -> Result<()> {
        self.table.clear()
    }

    /// Starts a bulk load. [`TypedLoader`] shows it in use.
    pub fn loader(&self) -> TypedLoader<K, V, C> {
        TypedLoader::new(self.table.loader(), &self.table)
    }

    /// Watches the commits from now on to keys that start with `prefix`. That is `()` for all keys,
    /// the first elements of a tuple, or a key whose last string may go on.
    ///
    /// A commit with a row that does not decode is an error, and the next follows.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// use nought::watch::Change;
    ///
    /// let names = db.table("names")?.typed::<u64, String>();
    /// let mut changes = names.watch(());
    /// names.remove(&7)?;
    /// assert_eq!(changes.recv()?, [Change::Remove { key: 7 }]);
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn watch(&self, prefix: impl Encode) -> Watcher<K, V> {
        let prefix = key::encode(&prefix);
        let open = key::without_string_end(&prefix).filter(|_| key::decode::<K>(&prefix).is_ok());
        Watcher::new(
            &self.table,
            open.unwrap_or(&prefix),
            decode_change::<K, V, C>,
        )
    }

    /// Creates or opens a secondary index, as [`Table::create_index`] does. `F` is the type of its
    /// field. [`TypedIndex`] shows it in use.
    pub fn create_index<F: Encode>(
        &self,
        name: &str,
        options: IndexOptions,
    ) -> Result<TypedIndex<F, K, V, C>>
    where
        C: 'static,
    {
        Ok(self.table.create_index(name, options)?.typed_with())
    }

    /// Opens an index if it exists. `F` is the type of its field.
    pub fn index<F: Encode>(&self, name: &str) -> Result<Option<TypedIndex<F, K, V, C>>>
    where
        C: 'static,
    {
        Ok(self.table.index(name)?.map(|index| index.typed_with()))
    }

    /// The table's indexes, in the order of their names. Their fields differ, so they have no types.
    pub fn indexes(&self) -> Result<Vec<Index>> {
        self.table.indexes()
    }

    /// Removes an index, and says whether it existed.
    pub fn drop_index(&self, name: &str) -> Result<bool> {
        self.table.drop_index(name)
    }

    /// The table's present name.
    pub fn name(&self) -> String {
        self.table.name()
    }

    /// The table's structure.
    pub fn kind(&self) -> Kind {
        self.table.kind()
    }

    /// How its pages are compressed.
    pub fn compression(&self) -> Compression {
        self.table.compression()
    }

    /// The size and form of the table, as [`Table::stats`] gives them.
    pub fn stats(&self) -> Result<TableStats> {
        self.table.stats()
    }

    pub(super) fn encode(&self, key: &[u8], value: &V) -> Result<Vec<u8>> {
        encode_value::<V, C>(&self.table.state, key, value)
    }

    fn decode(&self, key: &[u8], value: Option<&[u8]>) -> Result<Option<V>> {
        (value.map(|value| decode_value::<V, C>(&self.table.state, key, value))).transpose()
    }

    pub(super) fn decode_row(&self, key: &[u8], value: &[u8]) -> Result<(K, V)> {
        decode_row::<K, V, C>(&self.table.state, key, value)
    }
}

impl<K, V, C> Clone for TypedTable<K, V, C> {
    fn clone(&self) -> Self {
        Self {
            table: self.table.clone(),
            types: PhantomData,
        }
    }
}

impl<K, V, C> fmt::Debug for TypedTable<K, V, C> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        (formatter
            .debug_tuple("TypedTable")
            .field(&self.table.name()))
        .finish()
    }
}
