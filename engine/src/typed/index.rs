//! Indexes with typed fields, keys and values.

use super::TypedIter;
use super::iter::Types;
use super::query::FieldQuery;
use super::reads::{Reader, index_reads};
use crate::api::Index;
use crate::codec::value::Value;
use crate::codec::{Auto, Codec, Tuple};
use crate::error::Result;
use crate::model::Span;
use crate::model::key::{Decode, Encode};
use nought_indexes::Direction;
use std::any::TypeId;
use std::borrow::Borrow;
use std::fmt;
use std::marker::PhantomData;
use std::ops::RangeBounds;

/// An [`Index`] that is queried with fields of type `F`, and yields typed rows.
///
/// A query is encoded as the index's [`Field`](crate::Field) is: a string for
/// [`Field::json`](crate::Field::json) goes as plain bytes. A query that no row could match, such as
/// a number for that field, is an error, and never an empty answer. For a compound field, `F` may
/// be its first parts alone.
///
/// ```
/// # let db = nought::Db::in_memory()?;
/// use nought::{Field, IndexOptions};
///
/// let users = db.table("users")?.typed::<u64, String>();
/// users.insert(&1, &r#"{"name": "ada", "age": 36}"#.into())?;
/// users.insert(&2, &r#"{"name": "adam", "age": 9}"#.into())?;
///
/// let by_age = users.create_index::<u8>("by_age", IndexOptions::new(Field::json_number("/age")))?;
/// assert_eq!(by_age.range(18..).next().unwrap()?.0, 1);
/// assert_eq!(by_age.first()?.unwrap().0, 2);
///
/// let by_name = users.create_index::<String>("by_name", IndexOptions::new(Field::json("/name")))?;
/// assert_eq!((by_name.get("ada").count(), by_name.starts_with("ada").count()), (1, 2));
/// assert!(by_name.prefix(&36).next().unwrap().is_err());
/// # Ok::<(), nought::Error>(())
/// ```
pub struct TypedIndex<F, K, V, C = Auto> {
    pub(super) index: Index,
    pub(super) query: FieldQuery,
    types: Types<(F, K, V, C)>,
}

impl Index {
    /// The same index, with fields, keys and values of these types.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// use nought::{Field, IndexOptions, key};
    ///
    /// let users = db.table("users")?;
    /// let index = users.create_index("by_age", IndexOptions::new(Field::json_number("/age")))?;
    /// users.insert(key::encode(&1), r#"{"age": 36}"#)?;
    /// assert!(index.typed::<u8, u64, String>().contains_key(&36)?);
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn typed<F: Encode, K: Decode, V: Value>(&self) -> TypedIndex<F, K, V> {
        self.typed_with()
    }

    /// As [`Index::typed`], with the codec `C` for the values.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// use nought::{Field, IndexOptions, codec, key};
    ///
    /// let scores = db.table("scores")?;
    /// let index = scores.create_index("by_score", IndexOptions::new(Field::value()))?;
    /// scores.insert(key::encode("ada"), key::encode(&90))?;
    /// let by_score = index.typed_with::<u32, String, u32, codec::Tuple>();
    /// assert_eq!(by_score.last()?, Some(("ada".to_owned(), 90)));
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn typed_with<F: Encode, K: Decode, V, C: Codec<V> + 'static>(
        &self,
    ) -> TypedIndex<F, K, V, C> {
        TypedIndex {
            index: self.clone(),
            query: FieldQuery::new(self, TypeId::of::<C>() == TypeId::of::<Tuple>()),
            types: PhantomData,
        }
    }
}

impl<F: Encode, K: Decode, V, C: Codec<V>> TypedIndex<F, K, V, C> {
    fn parts(&self) -> (Reader<'_>, &Self) {
        (Reader::Latest, self)
    }

    /// The same index, as bytes.
    pub fn index(&self) -> &Index {
        &self.index
    }

    index_reads!();
}

impl<F, K, V, C> Clone for TypedIndex<F, K, V, C> {
    fn clone(&self) -> Self {
        Self {
            index: self.index.clone(),
            query: self.query.clone(),
            types: PhantomData,
        }
    }
}

impl<F, K, V, C> fmt::Debug for TypedIndex<F, K, V, C> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_tuple("TypedIndex")
            .field(&self.index)
            .finish()
    }
}
