//! Reads a table as a hint asks: through an index if the table has a fitting one now, and else whole.

use crate::bounds::{self, Fields};
use crate::catalog::Entry;
use crate::error::{IntoSql, stale_plan};
use crate::expr::{is_indexed_by, is_untyped, names_any};
use crate::hint::Operand;
use crate::index::Pairs;
use crate::order::Class;
use crate::row::{self, Row};
use crate::transaction::SqlTransaction;
use gluesql_core::ast::{DataType, IndexOperator};
use gluesql_core::data::{Key, Value};
use gluesql_core::error::Result;
use gluesql_core::plan::ExprPlan;
use gluesql_core::store::RowIter;
use std::iter::{self, Peekable};

/// Rather than hold more than this of a range to put it in key order, a query scans the table.
const MAX_REORDERED_BYTES: usize = 16 << 20;

impl SqlTransaction {
    /// Every row for which the comparison holds, and perhaps others.
    pub(crate) fn scan_filtered(
        &self,
        table: &str,
        operand: &Operand,
        operator: &IndexOperator,
        constant: &ExprPlan,
        needs_key_order: bool,
    ) -> Result<RowIter<'static>> {
        let entry = self.existing(table)?;
        if let Some(slot) = slot_for(&entry, &operand.expr)
            && self.table_hiding(operand)?.is_none()
            && let Some(fields) = self.range_for(&entry, slot, &operand.expr, operator, constant)?
        {
            let is_one_field = fields.0 == fields.1;
            let pairs = self.scan_slot(&entry, slot, fields, false)?;
            if !needs_key_order || is_one_field {
                return Ok(Box::new(pairs.map(row::decode_pair)));
            }
            if let Some(rows) = in_key_order(pairs)? {
                return Ok(rows);
            }
        }
        self.scan(&entry)
    }

    fn range_for(
        &self,
        entry: &Entry,
        slot: usize,
        expr: &ExprPlan,
        operator: &IndexOperator,
        constant: &ExprPlan,
    ) -> Result<Option<Fields>> {
        if *constant == ExprPlan::Value(Value::Null) {
            return bounds::compared_with(operator, Value::Null).map(Some);
        }
        match self.sole_type(entry, slot, expr)? {
            Some(data_type) => bounds::covering(operator, constant, &data_type),
            None => Ok(None),
        }
    }

    /// Every row, in the order that GlueSQL's stable sort of a scan would give.
    pub(crate) fn scan_sorted(
        &self,
        table: &str,
        operand: Operand,
        is_descending: bool,
    ) -> Result<RowIter<'static>> {
        if let Some(joined) = self.table_hiding(&operand)? {
            return Err(stale_plan(joined));
        }
        let entry = self.existing(table)?;
        let sort = Sort {
            columns: entry.column_names(),
            expr: operand.expr,
            is_descending,
        };
        if let Some(slot) = slot_for(&entry, &sort.expr)
            && let Some(data_type) = self.sole_type(&entry, slot, &sort.expr)?
        {
            // GlueSQL sorts floats by their bits, while an index files both zeros together, and every
            // NaN at the end.
            let is_float = bounds::is_float(&data_type);
            let nan = bounds::compared_with(&IndexOperator::Eq, Value::F64(f64::NAN))?;
            if !(is_float && self.has_any(&entry, slot, nan)?) {
                let pairs = self.scan_slot(&entry, slot, bounds::ALL, is_descending)?;
                if is_float || is_descending {
                    return Ok(sort.each_tie(pairs, slot));
                }
                return Ok(Box::new(pairs.map(row::decode_pair)));
            }
        }
        let rows = self.scan(&entry)?.collect::<Result<_>>()?;
        // The key fails only once its index is gone, and perhaps only for rows that the query drops.
        let rows = sort.all(rows).map_err(|_| stale_plan(table))?;
        Ok(Box::new(rows.into_iter().map(Ok)))
    }

    /// A joined table that has gained a column which `operand` names.
    fn table_hiding<'a>(&self, operand: &'a Operand) -> Result<Option<&'a str>> {
        for table in &operand.joined_tables {
            let entry = self.entry(table)?;
            if entry.is_some_and(|entry| names_any(&operand.expr, entry.columns())) {
                return Ok(Some(table));
            }
        }
        Ok(None)
    }

    /// The type of an index's values, unless they may have several: GlueSQL compares such values by
    /// rules that no one order follows. Members of maps may, and so may a column that
    /// `CREATE TABLE ... AS` filled.
    fn sole_type(&self, entry: &Entry, slot: usize, expr: &ExprPlan) -> Result<Option<DataType>> {
        let data_type = self.type_of(entry, slot, expr)?;
        let Some(class) = data_type.as_ref().and_then(Class::of) else {
            return Ok(None);
        };
        if is_untyped(expr) && matches!(class, Class::Number | Class::DateTime) {
            return Ok(None);
        }
        for fields in bounds::outside(class) {
            if self.has_any(entry, slot, fields)? {
                return Ok(None);
            }
        }
        Ok(data_type)
    }

    fn has_any(&self, entry: &Entry, slot: usize, fields: Fields) -> Result<bool> {
        let first = self.scan_slot(entry, slot, fields, false)?.next();
        Ok(first.transpose().sql()?.is_some())
    }
}

/// The slot of an index on `expr`, whatever its name.
fn slot_for(entry: &Entry, expr: &ExprPlan) -> Option<usize> {
    let mut indexes = entry.schema.indexes.iter();
    entry.slot_of(&indexes.find(|index| is_indexed_by(expr, index))?.name)
}

/// `None` if there is too much to hold.
fn in_key_order(pairs: Pairs) -> Result<Option<RowIter<'static>>> {
    let (mut held, mut size_bytes) = (Vec::new(), 0);
    for pair in pairs {
        let (key, value) = pair.sql()?;
        size_bytes += key.len() + value.len();
        if size_bytes > MAX_REORDERED_BYTES {
            return Ok(None);
        }
        held.push((key, value));
    }
    held.sort_unstable();
    let rows = held.into_iter().map(|(_, value)| row::decode(&value));
    Ok(Some(Box::new(rows)))
}

/// One key of an `ORDER BY`.
struct Sort {
    columns: Vec<String>,
    expr: ExprPlan,
    is_descending: bool,
}

impl Sort {
    /// Rows that tie keep their order, in either direction.
    fn all(&self, rows: Vec<Row>) -> Result<Vec<Row>> {
        let mut keyed = Vec::with_capacity(rows.len());
        for row in rows {
            let value = row::evaluate(&self.expr, &self.columns, &row.1)?;
            keyed.push((Key::try_from(value)?, row));
        }
        keyed.sort_by(|(left, _), (right, _)| match self.is_descending {
            true => right.cmp(left),
            false => left.cmp(right),
        });
        Ok(keyed.into_iter().map(|(_, row)| row).collect())
    }

    /// Sorts each run of rows that an index files under one field.
    fn each_tie(self, pairs: Pairs, slot: usize) -> RowIter<'static> {
        let mut pairs = pairs.peekable();
        let ties = iter::from_fn(move || self.next_tie(&mut pairs, slot).transpose());
        Box::new(ties.flat_map(|tie| match tie {
            Ok(rows) => rows.into_iter().map(Ok).collect(),
            Err(error) => vec![Err(error)],
        }))
    }

    fn next_tie(&self, pairs: &mut Peekable<Pairs>, slot: usize) -> Result<Option<Vec<Row>>> {
        let Some((_, first)) = pairs.next().transpose().sql()? else {
            return Ok(None);
        };
        let field = row::field_in(&first, slot)?;
        let mut rows = vec![row::decode(&first)?];
        while let Some(pair) = pairs.next_if(|pair| match pair {
            Ok((_, value)) => row::field_in(value, slot) == Ok(field),
            // The rest of the tie is unknown, so the error must come before any of it.
            Err(_) => true,
        }) {
            rows.push(row::decode_pair(pair)?);
        }
        if self.is_descending {
            rows.reverse();
        }
        self.all(rows).map(Some)
    }
}
