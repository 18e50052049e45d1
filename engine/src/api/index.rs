//! The handle of a secondary index.

use super::{Iter, Snapshot, Table};
use crate::concurrency::Timestamp;
use crate::error::Result;
use crate::format::IndexDefinition;
use crate::model::{Compression, Field, Kind, Span, TableStats};
use crate::store::View;
use std::fmt;
use std::ops::RangeBounds;
use std::sync::Arc;

/// The rows of a table in the order of a [`Field`] of their values, and then of their keys.
///
/// It changes in the same commit as the rows. Its iterators yield each row's key and value, as of
/// the moment of their creation. A row without the field is left out.
#[derive(Clone)]
pub struct Index {
    pub(crate) table: Table,
    pub(crate) definition: Arc<IndexDefinition>,
}

impl Index {
    pub(super) fn new(table: &Table, definition: IndexDefinition) -> Self {
        Self {
            table: table.clone(),
            definition: Arc::new(definition),
        }
    }

    /// The index's name.
    pub fn name(&self) -> &str {
        &self.definition.name
    }

    /// What it files rows under.
    pub fn field(&self) -> &Field {
        &self.definition.field
    }

    /// Whether it refuses two rows with the same field.
    pub fn is_unique(&self) -> bool {
        self.definition.is_unique
    }

    /// Its structure.
    pub fn kind(&self) -> Kind {
        self.definition.storage.kind
    }

    /// How its pages are compressed.
    pub fn compression(&self) -> Compression {
        self.definition.storage.compression
    }

    /// The rows whose field is `field`.
    pub fn get(&self, field: impl AsRef<[u8]>) -> Iter {
        Iter::new(
            Snapshot::of_table(&self.table),
            self,
            Span::only(field.as_ref()),
        )
    }

    /// Every row that has the field.
    pub fn iter(&self) -> Iter {
        Iter::new(Snapshot::of_table(&self.table), self, Span::default())
    }

    /// The rows whose fields are in `range`.
    pub fn range<K: AsRef<[u8]>, R: RangeBounds<K>>(&self, range: R) -> Iter {
        Iter::new(Snapshot::of_table(&self.table), self, Span::new(&range))
    }

    /// The rows whose fields start with `prefix`.
    pub fn prefix(&self, prefix: impl AsRef<[u8]>) -> Iter {
        Iter::new(
            Snapshot::of_table(&self.table),
            self,
            Span::prefix(prefix.as_ref()),
        )
    }

    /// The size and form of the index, and the count of its rows. It reads the whole index.
    pub fn stats(&self) -> Result<TableStats> {
        self.table.db.health().check_open()?;
        self.table.state.check_valid()?;
        let view = View::of(&self.table.state, Some(&self.definition), Timestamp::LATEST)?;
        let index = view.index.expect("it is the view of an index");
        let usages = Vec::from_iter(index.all_pages().map(|pages| pages.usage()));
        Ok(TableStats::new(index.shape()?, &usages))
    }
}

impl fmt::Debug for Index {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_tuple("Index")
            .field(&self.table.name())
            .field(&self.name())
            .finish()
    }
}
