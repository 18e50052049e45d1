//! The stored form of a row: one element for each index slot, `END_OF_SLOTS`, and then the row's key
//! and values.
//!
//! Slot `n` holds the value of an index's expression in the order-keeping form, so `Field::tuple(n)`
//! reads it, and nought maintains the index without evaluating any SQL.

use crate::catalog::Entry;
use crate::error::{IntoSql, storage_error};
use crate::order;
use gluesql_core::data::{Key, Value};
use gluesql_core::error::Result;
use gluesql_core::executor::{RowContext, evaluate_stateless};
use gluesql_core::plan::{ExprPlan, plan_scalar_expr};
use nought::key::{self, Decode};

pub(crate) type Row = (Key, Vec<Value>);

/// No element starts with this byte, so a slot that a row lacks yields no field.
const END_OF_SLOTS: u8 = 0xff;

/// A slot that no index uses: the element for the empty string.
const UNUSED: &[u8] = &[];

/// The most that nought allows an indexed field.
const MAX_FIELD_BYTES: usize = 1024;

/// What a table's rows must carry for its indexes.
pub(crate) struct Layout<'a> {
    columns: Vec<String>,
    slots: Vec<Option<(&'a str, ExprPlan)>>,
}

impl<'a> Layout<'a> {
    pub(crate) fn of(entry: &'a Entry) -> Self {
        let slots = entry.slots.iter().map(|name| {
            let index = entry.index(name.as_ref()?)?;
            Some((index.name.as_str(), plan_scalar_expr(index.expr.clone())))
        });
        Self {
            columns: entry.column_names(),
            slots: slots.collect(),
        }
    }

    pub(crate) fn encode(&self, row: &Row) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        for slot in &self.slots {
            let Some((name, expr)) = slot else {
                bytes.extend(key::encode(UNUSED));
                continue;
            };
            let field = field_of(evaluate(expr, &self.columns, &row.1)?)?;
            if field.len() > MAX_FIELD_BYTES {
                return Err(storage_error(format!(
                    "a value of index {name:?} takes {} bytes, over the limit of {MAX_FIELD_BYTES}; shorten it, or drop the index",
                    field.len()
                )));
            }
            bytes.extend(field);
        }
        bytes.push(END_OF_SLOTS);
        postcard::to_extend(row, bytes).sql()
    }
}

pub(crate) fn evaluate(expr: &ExprPlan, columns: &[String], values: &[Value]) -> Result<Value> {
    evaluate_stateless(Some(RowContext::RefVecData { columns, values }), expr)?.try_into()
}

/// The element that an index files `value` under.
pub(crate) fn field_of(value: Value) -> Result<Vec<u8>> {
    Ok(key::encode(&order::encode(&Key::try_from(value)?)))
}

/// Takes the next slot off `bytes`, if there is one.
fn next_slot<'a>(bytes: &mut &'a [u8]) -> Result<Option<&'a [u8]>> {
    let start = *bytes;
    if start.first() == Some(&END_OF_SLOTS) {
        return Ok(None);
    }
    Vec::<u8>::decode(bytes)
        .map_err(nought::Error::from)
        .sql()?;
    Ok(Some(&start[..start.len() - bytes.len()]))
}

/// What `Field::tuple(slot)` reads from a stored row.
pub(crate) fn field_in(mut bytes: &[u8], slot: usize) -> Result<Option<&[u8]>> {
    for _ in 0..slot {
        next_slot(&mut bytes)?;
    }
    next_slot(&mut bytes)
}

pub(crate) fn decode(mut bytes: &[u8]) -> Result<Row> {
    while next_slot(&mut bytes)?.is_some() {}
    postcard::from_bytes(&bytes[1..]).sql()
}

pub(crate) fn decode_pair(pair: nought::Result<(Vec<u8>, Vec<u8>)>) -> Result<Row> {
    decode(&pair.sql()?.1)
}
