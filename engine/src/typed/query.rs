//! Turns typed queries into spans of a table's keys, or of an index's fields.

use crate::api::Index;
use crate::error::{Error, Result};
use crate::format::IndexDefinition;
use crate::model::key::{self, Encode};
use crate::model::{Field, Key, Span, successor};
use crate::store::TableState;
use std::ops::{Bound, RangeBounds};
use std::sync::Arc;

pub(super) fn key_range<K: Encode>(range: &impl RangeBounds<K>) -> Span {
    let (start, end) = (range.start_bound(), range.end_bound());
    Span::new::<Vec<u8>>(&(start.map(key::encode), end.map(key::encode)))
}

/// The keys in which the last string of `prefix` goes on.
pub(super) fn string_prefix(prefix: &[u8]) -> Result<Span> {
    key::without_string_end(prefix).map(Span::prefix).ok_or_else(|| {
        Error::invalid(format!(
            "starts_with needs a string, or a tuple that ends with one, and was given {}; use prefix for whole elements",
            key::describe(prefix)
        ))
    })
}

/// What is needed to ask an index for a typed field. It does not keep the database open.
#[derive(Clone)]
pub(super) struct FieldQuery {
    table: Arc<TableState>,
    index: Arc<IndexDefinition>,
    /// The field is the whole of a value that [`key`] has encoded.
    is_tuple_value: bool,
}

impl FieldQuery {
    pub(super) fn new(index: &Index, has_tuple_values: bool) -> Self {
        Self {
            table: Arc::clone(&index.table.state),
            index: Arc::clone(&index.definition),
            is_tuple_value: has_tuple_values && *index.field() == Field::value(),
        }
    }

    /// Whether fields are tuples of elements. Each then stands for all that start with it.
    fn has_elements(&self) -> bool {
        self.is_tuple_value || self.index.field.is_typed()
    }

    pub(super) fn bytes(&self, field: &(impl Encode + ?Sized)) -> Result<Vec<u8>> {
        if self.is_tuple_value {
            return Ok(key::encode(field));
        }
        let IndexDefinition {
            name, field: rule, ..
        } = &*self.index;
        rule.bytes_for(key::encode(field)).map_err(|expected| {
            Error::encoding(format!(
                "index {name:?} of table {:?} cannot match {}, since its field {rule} is {expected}",
                self.table.name(),
                key::describe(&key::encode(field)),
            ))
        })
    }

    /// The least field after all that `field` stands for, if there is one.
    fn after(&self, field: &(impl Encode + ?Sized)) -> Result<Option<Key>> {
        let bytes = self.bytes(field)?;
        Ok(match self.has_elements() {
            true => Span::prefix(&bytes).end,
            false => Some(successor(&bytes)),
        })
    }

    pub(super) fn range<F: Encode + ?Sized>(
        &self,
        (start, end): (Bound<&F>, Bound<&F>),
    ) -> Result<Span> {
        let end = match end {
            Bound::Included(field) => self.after(field)?,
            Bound::Excluded(field) => Some(self.bytes(field)?.into()),
            Bound::Unbounded => None,
        };
        let start = match start {
            Bound::Included(field) => Some(self.bytes(field)?.into()),
            Bound::Excluded(field) => self.after(field)?,
            Bound::Unbounded => Some(Key::new()),
        };
        Ok(start.map_or_else(|| Span::new(&("".."")), |start| Span { start, end }))
    }

    pub(super) fn only<F: Encode + ?Sized>(&self, field: &F) -> Result<Span> {
        self.range((Bound::Included(field), Bound::Included(field)))
    }

    pub(super) fn prefix(&self, prefix: &(impl Encode + ?Sized)) -> Result<Span> {
        Ok(Span::prefix(&self.bytes(prefix)?))
    }

    pub(super) fn starts_with(&self, prefix: &impl Encode) -> Result<Span> {
        match self.has_elements() {
            true => string_prefix(&self.bytes(prefix)?),
            false => self.prefix(prefix),
        }
    }
}
