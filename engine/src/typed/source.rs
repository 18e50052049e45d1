//! Lets one call take a view of a typed table or of a typed index.

use super::{
    SnapshotIndex, SnapshotTable, TransactionIndex, TransactionTable, TypedIndex, TypedTable,
};
use crate::api::{Snapshot, Transaction};
use std::sync::Arc;

/// A [`TypedTable`] or a [`TypedIndex`], or a pointer to one.
pub trait Source: sealed::Sealed {
    /// What [`Transaction::typed`] gives: a [`TransactionTable`] or a [`TransactionIndex`].
    type InTransaction<'a>
    where
        Self: 'a;

    /// What [`Snapshot::typed`] gives: a [`SnapshotTable`] or a [`SnapshotIndex`].
    type InSnapshot<'a>
    where
        Self: 'a;

    #[doc(hidden)]
    fn in_transaction<'a>(&'a self, transaction: &'a mut Transaction) -> Self::InTransaction<'a>;

    #[doc(hidden)]
    fn in_snapshot(&self, snapshot: Snapshot) -> Self::InSnapshot<'_>;
}

mod sealed {
    pub trait Sealed {}
}

impl Transaction {
    /// A typed table or index, as this transaction reads and writes it. The view borrows the
    /// transaction, so take one at a time. Its iterators borrow nothing.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// use nought::{Field, IndexOptions, codec};
    ///
    /// let ages = db.table("ages")?.typed_with::<String, u8, codec::Tuple>();
    /// let by_age = ages.create_index::<u8>("by_age", IndexOptions::new(Field::value()))?;
    /// db.transact(|tx| {
    ///     tx.typed(&ages).insert("ada", &36)?;
    ///     for row in tx.typed(&by_age).range(18..) {
    ///         let (name, age) = row?;
    ///         tx.typed(&ages).insert(&name, &(age + 1))?;
    ///     }
    ///     Ok::<_, nought::Error>(())
    /// })?;
    /// assert_eq!(ages.get("ada")?, Some(37));
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn typed<'a, S: Source>(&'a mut self, source: &'a S) -> S::InTransaction<'a> {
        source.in_transaction(self)
    }
}

impl Snapshot {
    /// A typed table or index, as this snapshot reads it.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let names = db.table("names")?.typed::<u64, String>();
    /// names.insert(&1, &"ada".to_owned())?;
    /// let before = db.snapshot().typed(&names);
    /// names.clear()?;
    /// assert_eq!(before.range(1..9).count(), 1);
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn typed<'a, S: Source>(&self, source: &'a S) -> S::InSnapshot<'a> {
        source.in_snapshot(self.clone())
    }
}

macro_rules! source {
    ($typed:ident<$($parameter:ident),*>, $in_transaction:ident, $in_snapshot:ident) => {
        impl<$($parameter),*> sealed::Sealed for $typed<$($parameter),*> {}

        impl<$($parameter),*> Source for $typed<$($parameter),*> {
            type InTransaction<'a> = $in_transaction<'a, $($parameter),*> where Self: 'a;
            type InSnapshot<'a> = $in_snapshot<'a, $($parameter),*> where Self: 'a;

            fn in_transaction<'a>(&'a self, transaction: &'a mut Transaction) -> Self::InTransaction<'a> {
                $in_transaction { transaction, typed: self }
            }

            fn in_snapshot(&self, snapshot: Snapshot) -> Self::InSnapshot<'_> {
                $in_snapshot { snapshot, typed: self }
            }
        }
    };
}

source!(TypedTable<K, V, C>, TransactionTable, SnapshotTable);
source!(TypedIndex<F, K, V, C>, TransactionIndex, SnapshotIndex);

macro_rules! through {
    ($($pointer:ty),*) => {$(
        impl<S: Source> sealed::Sealed for $pointer {}

        impl<S: Source> Source for $pointer {
            type InTransaction<'a> = S::InTransaction<'a> where Self: 'a;
            type InSnapshot<'a> = S::InSnapshot<'a> where Self: 'a;

            fn in_transaction<'a>(&'a self, transaction: &'a mut Transaction) -> Self::InTransaction<'a> {
                S::in_transaction(self, transaction)
            }

            fn in_snapshot(&self, snapshot: Snapshot) -> Self::InSnapshot<'_> {
                S::in_snapshot(self, snapshot)
            }
        }
    )*};
}

// Generic arguments get no deref coercion, so these stand in for it.
through!(&S, &mut S, Arc<S>, Box<S>);
