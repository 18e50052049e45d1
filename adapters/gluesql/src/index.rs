//! Creating, dropping and scanning SQL indexes.

use crate::bounds::{self, Fields};
use crate::catalog::{Entry, slot_name};
use crate::error::IntoSql;
use crate::row;
use crate::transaction::SqlTransaction;
use gluesql_core::ast::{DataType, Expr, IndexOperator, OrderByExpr};
use gluesql_core::chrono::Utc;
use gluesql_core::data::{SchemaIndex, SchemaIndexOrd, Value};
use gluesql_core::error::{IndexError, Result};
use gluesql_core::plan::{ExprPlan, plan_scalar_expr};
use gluesql_core::store::RowIter;
use nought::Table;
use std::ops::RangeBounds;

pub(crate) type Pairs = Box<dyn Iterator<Item = nought::Result<(Vec<u8>, Vec<u8>)>>>;

impl SqlTransaction {
    fn indexed(&self, table: &str) -> Result<Entry> {
        let missing = || IndexError::TableNotFound(table.to_owned()).into();
        self.entry(table)?.ok_or_else(missing)
    }

    pub(crate) fn create_index(&mut self, table: &str, name: &str, on: &OrderByExpr) -> Result<()> {
        let mut entry = self.indexed(table)?;
        if entry.index(name).is_some() {
            return Err(IndexError::IndexNameAlreadyExists(name.to_owned()).into());
        }
        entry.schema.indexes.push(SchemaIndex {
            name: name.to_owned(),
            expr: on.expr.clone(),
            order: SchemaIndexOrd::Both,
            created: Utc::now().naive_utc(),
        });
        self.put_schema(&entry.schema)
    }

    /// The rows keep their slot until they are next written.
    pub(crate) fn drop_index(&mut self, table: &str, name: &str) -> Result<()> {
        let mut entry = self.indexed(table)?;
        find(&entry, name)?;
        entry.schema.indexes.retain(|index| index.name != name);
        self.put_schema(&entry.schema)
    }

    /// Serves a caller that names an index itself, as the query builder's `index_by` does.
    pub(crate) fn scan_index(
        &self,
        table: &str,
        name: &str,
        is_descending: bool,
        condition: Option<(&IndexOperator, Value)>,
    ) -> Result<RowIter<'static>> {
        let entry = self.indexed(table)?;
        let (slot, expr) = find(&entry, name)?;
        let mut fields = bounds::ALL;
        if let Some((operator, value)) = condition {
            let data_type = self.type_of(&entry, slot, &plan_scalar_expr(expr.clone()))?;
            let Some(value) = bounds::coerce(value, data_type) else {
                return Ok(Box::new(std::iter::empty()));
            };
            fields = bounds::compared_with(operator, value)?;
        }
        let pairs = self.scan_slot(&entry, slot, fields, is_descending)?;
        Ok(Box::new(pairs.map(row::decode_pair)))
    }

    /// The type of an index's values. An expression declares none, so its least value tells.
    pub(crate) fn type_of(
        &self,
        entry: &Entry,
        slot: usize,
        expr: &ExprPlan,
    ) -> Result<Option<DataType>> {
        if let ExprPlan::Identifier(name) = expr {
            let column = entry.columns().iter().find(|column| column.name == *name);
            return Ok(column.map(|column| column.data_type.clone()));
        }
        let mut pairs = self.scan_slot(entry, slot, bounds::ALL, false)?;
        let Some((_, values)) = pairs.next().map(row::decode_pair).transpose()? else {
            return Ok(None);
        };
        Ok(row::evaluate(expr, &entry.column_names(), &values)?.get_type())
    }

    /// The stored rows, by field and then by key.
    pub(crate) fn scan_slot(
        &self,
        entry: &Entry,
        slot: usize,
        fields: Fields,
        is_descending: bool,
    ) -> Result<Pairs> {
        let table = self.database.rows(entry.id)?;
        if let Some(index) = table.index(&slot_name(slot)).sql()? {
            let pairs = self.tx.range(&index, fields.clone());
            let mut pairs = directed(pairs, is_descending).peekable();
            if !matches!(pairs.peek(), Some(Err(nought::Error::NoSuchIndex { .. }))) {
                return Ok(Box::new(pairs));
            }
        }
        // The index is not built yet, or was built after this transaction began.
        self.sort_by_slot(&table, slot, &fields, is_descending)
    }

    fn sort_by_slot(
        &self,
        table: &Table,
        slot: usize,
        fields: &Fields,
        is_descending: bool,
    ) -> Result<Pairs> {
        let mut found = Vec::new();
        for pair in self.tx.iter(table) {
            let (key, value) = pair.sql()?;
            let field = row::field_in(&value, slot)?.map(Vec::from);
            if let Some(field) = field.filter(|field| fields.contains(field)) {
                found.push((field, key, value));
            }
        }
        found.sort_unstable();
        let pairs = found.into_iter().map(|(_, key, value)| Ok((key, value)));
        Ok(directed(pairs, is_descending))
    }
}

fn find<'a>(entry: &'a Entry, name: &str) -> Result<(usize, &'a Expr)> {
    match (entry.slot_of(name), entry.index(name)) {
        (Some(slot), Some(index)) => Ok((slot, &index.expr)),
        _ => Err(IndexError::IndexNameDoesNotExist(name.to_owned()).into()),
    }
}

fn directed<T>(
    items: impl DoubleEndedIterator<Item = T> + 'static,
    is_descending: bool,
) -> Box<dyn Iterator<Item = T>> {
    if is_descending {
        Box::new(items.rev())
    } else {
        Box::new(items)
    }
}
