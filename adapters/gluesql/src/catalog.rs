//! What is recorded about each SQL table.

use crate::error::{IntoSql, storage_error};
use gluesql_core::ast::ColumnDef;
use gluesql_core::chrono::{NaiveDateTime, Utc};
use gluesql_core::data::{Schema, SchemaIndex};
use gluesql_core::error::Result;
use serde::{Deserialize, Serialize};

/// The first byte of an entry. It stands for the format of the table's rows too.
const FORMAT: u8 = 1;

const ROWS_PREFIX: &str = "sql.rows.";

/// Names the nought table that holds an SQL table's rows, whatever that is called in SQL.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct TableId(pub(crate) u64);

impl TableId {
    pub(crate) fn name(self) -> String {
        format!("{ROWS_PREFIX}{}", self.0)
    }

    pub(crate) fn from_name(name: &str) -> Option<Self> {
        name.strip_prefix(ROWS_PREFIX)?.parse().ok().map(Self)
    }
}

const SLOT_PREFIX: &str = "slot.";

/// The name of the nought index over a slot.
pub(crate) fn slot_name(slot: usize) -> String {
    format!("{SLOT_PREFIX}{slot}")
}

pub(crate) fn slot_from_name(name: &str) -> Option<usize> {
    name.strip_prefix(SLOT_PREFIX)?.parse().ok()
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Entry {
    pub(crate) id: TableId,
    pub(crate) created: NaiveDateTime,
    /// The name of the SQL index that uses each slot of the rows.
    pub(crate) slots: Vec<Option<String>>,
    pub(crate) schema: Schema,
}

impl Entry {
    pub(crate) fn new(id: TableId, schema: &Schema) -> Self {
        let slots = schema.indexes.iter().map(|index| Some(index.name.clone()));
        Self {
            id,
            created: Utc::now().naive_utc(),
            slots: slots.collect(),
            schema: schema.clone(),
        }
    }

    pub(crate) fn encode(&self) -> Result<Vec<u8>> {
        postcard::to_extend(self, vec![FORMAT]).sql()
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self> {
        match bytes.split_first() {
            Some((&FORMAT, rest)) => postcard::from_bytes(rest).sql(),
            _ => Err(storage_error(
                "the SQL catalog is in a format that this release does not read; upgrade nought-gluesql",
            )),
        }
    }

    /// Empty for a schemaless table.
    pub(crate) fn columns(&self) -> &[ColumnDef] {
        self.schema.column_defs.as_deref().unwrap_or_default()
    }

    pub(crate) fn column_names(&self) -> Vec<String> {
        let columns = self.columns().iter();
        columns.map(|column| column.name.clone()).collect()
    }

    pub(crate) fn primary_column(&self) -> Option<usize> {
        self.columns().iter().position(is_primary)
    }

    pub(crate) fn index(&self, name: &str) -> Option<&SchemaIndex> {
        self.schema.indexes.iter().find(|index| index.name == name)
    }

    pub(crate) fn slot_of(&self, name: &str) -> Option<usize> {
        let mut slots = self.slots.iter();
        slots.position(|user| user.as_deref() == Some(name))
    }

    /// Takes on `schema`, and says whether it has an index that the rows do not carry yet.
    pub(crate) fn set_schema(&mut self, schema: &Schema) -> bool {
        for old in &self.schema.indexes {
            let is_same = |new: &SchemaIndex| new.name == old.name && new.expr == old.expr;
            if !schema.indexes.iter().any(is_same)
                && let Some(slot) = self.slot_of(&old.name)
            {
                self.slots[slot] = None;
            }
        }
        let mut has_new_index = false;
        for index in &schema.indexes {
            if self.slot_of(&index.name).is_none() {
                has_new_index = true;
                match self.slots.iter_mut().find(|user| user.is_none()) {
                    Some(free) => *free = Some(index.name.clone()),
                    None => self.slots.push(Some(index.name.clone())),
                }
            }
        }
        self.schema = schema.clone();
        has_new_index
    }
}

pub(crate) fn is_primary(column: &ColumnDef) -> bool {
    column.unique.is_some_and(|unique| unique.is_primary)
}
