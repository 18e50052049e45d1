//! The reads that a typed table or index has, by itself and in each view.

use crate::api::{Iter, Readable, Snapshot, Table, Transaction};
use crate::error::Result;
use crate::model::Span;

/// The moment that is read.
#[derive(Clone, Copy)]
pub(super) enum Reader<'a> {
    Latest,
    Snapshot(&'a Snapshot),
    Transaction(&'a Transaction),
}

impl Reader<'_> {
    pub(super) fn read(
        self,
        table: &Table,
        key: &[u8],
        value: Option<&mut Vec<u8>>,
    ) -> Result<bool> {
        match self {
            Self::Latest => table.read(key, value),
            Self::Snapshot(snapshot) => snapshot.read_into(table, key, value),
            Self::Transaction(transaction) => transaction.read_into(table, key, value),
        }
    }

    pub(super) fn get_many(self, table: &Table, keys: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>> {
        match self {
            Self::Latest => table.get_many(keys),
            Self::Snapshot(snapshot) => snapshot.get_many(table, keys),
            Self::Transaction(transaction) => transaction.get_many(table, keys),
        }
    }

    pub(super) fn len(self, table: &Table) -> Result<u64> {
        match self {
            Self::Latest => table.len(),
            Self::Snapshot(snapshot) => snapshot.len(table),
            Self::Transaction(transaction) => transaction.len(table),
        }
    }

    pub(super) fn is_empty(self, table: &Table) -> Result<bool> {
        match self {
            Self::Latest => table.is_empty(),
            Self::Snapshot(snapshot) => snapshot.is_empty(table),
            Self::Transaction(transaction) => transaction.is_empty(table),
        }
    }

    pub(super) fn scan(self, source: &impl Readable, span: Span) -> Iter {
        match self {
            Self::Latest => Iter::new(Snapshot::of_table(source.table()), source, span),
            Self::Snapshot(snapshot) => Iter::new(snapshot.clone(), source, span),
            Self::Transaction(transaction) => transaction.scan(source, span),
        }
    }
}

/// The methods of a type whose `parts` gives a [`Reader`] and a [`Table`].
macro_rules! table_reads {
    () => {
        /// The value of `key`.
        pub fn get<Q: Encode + ?Sized>(&self, key: &Q) -> Result<Option<V>>
        where
            K: Borrow<Q>,
        {
            let ((reader, table), key, mut value) = (self.parts(), key::encode(key), Vec::new());
            let is_present = reader.read(table, &key, Some(&mut value))?;
            (is_present.then(|| decode_value::<V, C>(&table.state, &key, &value))).transpose()
        }

        /// The values of `keys` at one moment, in the same order. Their disk reads overlap.
        pub fn get_many<Q: Encode>(
            &self,
            keys: impl IntoIterator<Item = Q>,
        ) -> Result<Vec<Option<V>>> {
            let (reader, table) = self.parts();
            let keys = Vec::from_iter(keys.into_iter().map(|key| key::encode(&key)));
            let decode = |(value, key): (Option<Vec<u8>>, &Vec<u8>)| {
                (value.map(|value| decode_value::<V, C>(&table.state, key, &value))).transpose()
            };
            (reader
                .get_many(table, &keys)?
                .into_iter()
                .zip(&keys)
                .map(decode))
            .collect()
        }

        /// Whether `key` is present.
        pub fn contains_key<Q: Encode + ?Sized>(&self, key: &Q) -> Result<bool>
        where
            K: Borrow<Q>,
        {
            let (reader, table) = self.parts();
            reader.read(table, &key::encode(key), None)
        }

        /// The count of rows.
        pub fn len(&self) -> Result<u64> {
            let (reader, table) = self.parts();
            reader.len(table)
        }

        /// Whether there are no rows.
        pub fn is_empty(&self) -> Result<bool> {
            let (reader, table) = self.parts();
            reader.is_empty(table)
        }

        /// The row with the smallest key.
        pub fn first(&self) -> Result<Option<(K, V)>> {
            self.iter().into_end(Direction::Forward)
        }

        /// The row with the largest key.
        pub fn last(&self) -> Result<Option<(K, V)>> {
            self.iter().into_end(Direction::Backward)
        }

        /// Every row, in key order.
        pub fn iter(&self) -> TypedIter<K, V, C> {
            self.scan(Ok(Span::default()))
        }

        /// The rows whose keys are in `range`.
        pub fn range(&self, range: impl RangeBounds<K>) -> TypedIter<K, V, C> {
            self.scan(Ok(key_range(&range)))
        }

        /// The rows whose keys are tuples that start with the element, or the elements, `prefix`.
        pub fn prefix<P: Encode + ?Sized>(&self, prefix: &P) -> TypedIter<K, V, C> {
            self.scan(Ok(Span::prefix(&key::encode(prefix))))
        }

        /// The rows whose keys are strings that begin with `prefix`. For keys that are tuples, it is
        /// their first elements, of which the last is the beginning of a string.
        pub fn starts_with(&self, prefix: impl Encode) -> TypedIter<K, V, C> {
            self.scan(string_prefix(&key::encode(&prefix)))
        }

        fn scan(&self, span: Result<Span>) -> TypedIter<K, V, C> {
            let (reader, table) = self.parts();
            TypedIter::new(span.map(|span| reader.scan(table, span)), table, None)
        }
    };
}

/// The methods of a type whose `parts` gives a [`Reader`] and a [`TypedIndex`](super::TypedIndex).
macro_rules! index_reads {
    () => {
        /// The rows whose field is `field`.
        pub fn get<Q: Encode + ?Sized>(&self, field: &Q) -> TypedIter<K, V, C>
        where
            F: Borrow<Q>,
        {
            self.scan(self.parts().1.query.only(field))
        }

        /// Whether a row's field is `field`.
        pub fn contains_key<Q: Encode + ?Sized>(&self, field: &Q) -> Result<bool>
        where
            F: Borrow<Q>,
        {
            let (reader, index) = self.parts();
            reader
                .scan(&index.index, index.query.only(field)?)
                .has_any()
        }

        /// The row with the smallest field.
        pub fn first(&self) -> Result<Option<(K, V)>> {
            self.iter().into_end(Direction::Forward)
        }

        /// The row with the largest field.
        pub fn last(&self) -> Result<Option<(K, V)>> {
            self.iter().into_end(Direction::Backward)
        }

        /// Every row that has the field, in its order.
        pub fn iter(&self) -> TypedIter<K, V, C> {
            self.scan(Ok(Span::default()))
        }

        /// The rows whose fields are in `range`.
        pub fn range(&self, range: impl RangeBounds<F>) -> TypedIter<K, V, C> {
            self.scan((self.parts().1.query).range((range.start_bound(), range.end_bound())))
        }

        /// The rows whose fields are tuples that start with the element, or the elements, `prefix`.
        /// A field that is plain bytes has no elements, and only has to begin with `prefix`.
        pub fn prefix<P: Encode + ?Sized>(&self, prefix: &P) -> TypedIter<K, V, C> {
            self.scan(self.parts().1.query.prefix(prefix))
        }

        /// The rows whose fields are strings that begin with `prefix`. For fields that are tuples, it
        /// is their first elements, of which the last is the beginning of a string.
        pub fn starts_with(&self, prefix: impl Encode) -> TypedIter<K, V, C> {
            self.scan(self.parts().1.query.starts_with(&prefix))
        }

        fn scan(&self, span: Result<Span>) -> TypedIter<K, V, C> {
            let (reader, TypedIndex { index, query, .. }) = self.parts();
            TypedIter::new(
                span.map(|span| reader.scan(index, span)),
                &index.table,
                Some(query),
            )
        }
    };
}

pub(super) use {index_reads, table_reads};
