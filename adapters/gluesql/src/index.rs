//! Creating, dropping and scanning SQL indexes.

use crate::catalog::{Entry, slot_name};
use crate::error::IntoSql;
use crate::order::Class;
use crate::row::{self, Layout};
use crate::work::Work;
use gluesql_core::ast::{DataType, Expr, IndexOperator, OrderByExpr};
use gluesql_core::chrono::Utc;
use gluesql_core::data::{SchemaIndex, SchemaIndexOrd, Value};
use gluesql_core::error::{IndexError, Result};
use gluesql_core::plan::plan_scalar_expr;
use gluesql_core::store::RowIter;
use nought::Table;
use std::net::IpAddr;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeBounds;

type Fields = (Bound<Vec<u8>>, Bound<Vec<u8>>);

type Pairs = Box<dyn Iterator<Item = nought::Result<(Vec<u8>, Vec<u8>)>>>;

impl Work {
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

    pub(crate) fn scan_index(
        &self,
        table: &str,
        name: &str,
        is_descending: bool,
        condition: Option<(&IndexOperator, Value)>,
    ) -> Result<RowIter<'static>> {
        let entry = self.indexed(table)?;
        let (slot, expr) = find(&entry, name)?;
        let fields = match condition {
            None => (Unbounded, Unbounded),
            Some((operator, value)) => match fit(value, self.type_of(&entry, slot, expr)?) {
                Some(value) => fields(operator, row::field_of(value)?),
                None => return Ok(Box::new(std::iter::empty())),
            },
        };
        let pairs = self.scan_slot(&entry, slot, fields, is_descending)?;
        Ok(Box::new(pairs.map(row::decode_pair)))
    }

    /// The type of an index's values. An expression declares none, so its least value tells.
    fn type_of(&self, entry: &Entry, slot: usize, expr: &Expr) -> Result<Option<DataType>> {
        if let Expr::Identifier(name) = expr {
            let column = entry.columns().iter().find(|column| column.name == *name);
            return Ok(column.map(|column| column.data_type.clone()));
        }
        let mut pairs = self.scan_slot(entry, slot, (Unbounded, Unbounded), false)?;
        let Some((_, values)) = pairs.next().map(row::decode_pair).transpose()? else {
            return Ok(None);
        };
        let least = Layout::of(entry).evaluate(&plan_scalar_expr(expr.clone()), &values)?;
        Ok(least.get_type())
    }

    fn scan_slot(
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

/// GlueSQL requires `>` and `>=` to run on through the NULLs, which sort last.
fn fields(operator: &IndexOperator, field: Vec<u8>) -> Fields {
    match operator {
        IndexOperator::Eq => (Included(field.clone()), Included(field)),
        IndexOperator::Lt => (Unbounded, Excluded(field)),
        IndexOperator::LtEq => (Unbounded, Included(field)),
        IndexOperator::Gt => (Excluded(field), Unbounded),
        IndexOperator::GtEq => (Included(field), Unbounded),
    }
}

/// Reads a literal as a scan would beside a value of the type `wanted`: GlueSQL hands over
/// `'2024-05-01'` as text and `0.1` as a float, whatever the index holds. `None` if the two cannot be
/// compared.
fn fit(value: Value, wanted: Option<DataType>) -> Option<Value> {
    let (Some(given), Some(wanted)) = (value.get_type(), wanted) else {
        return Some(value);
    };
    match (Class::of(&given)?, Class::of(&wanted)?) {
        (Class::Text, Class::Moment | Class::Time | Class::Uuid | Class::Address) => {
            value.cast(&wanted).ok()
        }
        (Class::Number, Class::Address) => {
            let bits: u128 = String::from(value).parse().ok()?;
            Some(Value::Inet(match u32::try_from(bits) {
                Ok(bits) => IpAddr::V4(bits.into()),
                Err(_) => IpAddr::V6(bits.into()),
            }))
        }
        (Class::Number | Class::Decimal, _)
            if matches!(wanted, DataType::Float32 | DataType::Float) =>
        {
            value.cast(&wanted).ok()
        }
        // Through the digits, because the float's binary value is not the decimal that was written.
        (Class::Number, Class::Decimal) => Value::Str(value.into()).cast(&wanted).ok(),
        (Class::Decimal, Class::Number) => {
            let digits = Value::Str(value.into());
            let whole = digits.cast(&DataType::Int128);
            whole.or_else(|_| digits.cast(&DataType::Float)).ok()
        }
        (given, wanted) => (given == wanted).then_some(value),
    }
}
