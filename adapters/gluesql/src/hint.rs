//! What a plan tells the storage about how it means to read a table.
//!
//! A plan may run long after it was made, in any session, and GlueSQL passes on only the names of a
//! table and an index, which may mean something else by then. So the planner appends a hint to the
//! table's name, and gives the table its real name as an alias. The index's name cannot carry it:
//! GlueSQL's suite compares that.

use crate::error::IntoSql;
use gluesql_core::error::Result;
use gluesql_core::plan::{ExprPlan, TableAliasPlan, TableSourcePlan};
use serde::{Deserialize, Serialize};

/// Comes between a table's name and its hint, which has one character for each byte of postcard.
const SEPARATOR: &str = "\0hint\0";

#[derive(Serialize, Deserialize)]
pub(crate) enum Hint {
    /// The plan looks a row up by this column.
    PrimaryKey { column: String },
    /// The plan drops each row that fails a comparison of `operand` with `constant`, so the storage
    /// may skip any of those rows. A constant of NULL stands for `IS NULL` or `IS NOT NULL`.
    Filter {
        operand: Operand,
        constant: ExprPlan,
        /// The rows go on to be sorted or aggregated, and their order can show in the result.
        needs_key_order: bool,
    },
    /// The plan counts on the storage to sort the rows.
    Order { operand: Operand },
}

/// An expression of a query, which had an index when the query was planned.
#[derive(Serialize, Deserialize)]
pub(crate) struct Operand {
    pub(crate) expr: ExprPlan,
    /// The tables joined to this one. A column of theirs would hide one of the same name in `expr`.
    pub(crate) joined_tables: Vec<String>,
}

impl Hint {
    pub(crate) fn attach(&self, table: &mut TableSourcePlan) -> Result<()> {
        let bytes = postcard::to_stdvec(self).sql()?;
        table.alias.get_or_insert_with(|| TableAliasPlan {
            name: table.name.clone(),
            columns: Vec::new(),
        });
        table.name.push_str(SEPARATOR);
        table.name.extend(bytes.into_iter().map(char::from));
        Ok(())
    }

    /// A table's real name, and its hint if it has one.
    pub(crate) fn detach(name: &str) -> (&str, Option<Self>) {
        if let Some((table, text)) = name.split_once(SEPARATOR)
            && let Ok(bytes) = text
                .chars()
                .map(u8::try_from)
                .collect::<Result<Vec<_>, _>>()
            && let Ok(hint) = postcard::from_bytes(&bytes)
        {
            return (table, Some(hint));
        }
        (name, None)
    }
}
