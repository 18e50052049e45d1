//! Lets the same calls read a table and an index.

use super::{Index, Iter, Table};
use crate::error::Result;
use crate::model::Span;
use crate::store::entry_span;
use std::sync::Arc;

/// What a [`Snapshot`](crate::Snapshot) or a [`Transaction`](crate::Transaction) reads: a [`Table`]
/// or an [`Index`].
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
