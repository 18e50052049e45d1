//! `ALTER TABLE`. A rename changes only the catalog, and a change of columns rewrites the rows.

use crate::catalog::{Entry, is_primary};
use crate::error::storage_error;
use crate::row::Row;
use crate::transaction::SqlTransaction;
use gluesql_core::ast::{ColumnDef, Expr, Function};
use gluesql_core::data::Value;
use gluesql_core::error::{AlterError, AlterTableError, Result, ValidateError};
use gluesql_core::executor::evaluate_stateless;
use gluesql_core::plan::plan_scalar_expr;

impl SqlTransaction {
    fn to_alter(&self, table: &str) -> Result<Entry> {
        let missing = || AlterTableError::TableNotFound(table.to_owned()).into();
        self.entry(table)?.ok_or_else(missing)
    }

    pub(crate) fn rename_table(&mut self, from: &str, to: &str) -> Result<()> {
        let mut entry = self.to_alter(from)?;
        if self.entry(to)?.is_some() {
            return Err(AlterError::TableAlreadyExists(to.to_owned()).into());
        }
        self.remove_entry(&entry)?;
        entry.schema.table_name = to.to_owned();
        self.put_entry(&entry)?;

        for mut other in self.entries()? {
            let mut has_changed = false;
            for foreign_key in &mut other.schema.foreign_keys {
                if foreign_key.referenced_table_name == from {
                    foreign_key.referenced_table_name = to.to_owned();
                    has_changed = true;
                }
            }
            if has_changed {
                self.put_entry(&other)?;
            }
        }
        Ok(())
    }

    pub(crate) fn rename_column(&mut self, table: &str, from: &str, to: &str) -> Result<()> {
        let mut entry = self.to_alter(table)?;
        let columns = columns_of(&mut entry)?;
        check_unused(columns, to)?;
        let column = columns.iter_mut().find(|column| column.name == from);
        column.ok_or(AlterTableError::RenamingColumnNotFound)?.name = to.to_owned();
        for index in &mut entry.schema.indexes {
            rename_in(&mut index.expr, from, to);
        }
        self.put_entry(&entry)
    }

    pub(crate) fn add_column(&mut self, table: &str, column: &ColumnDef) -> Result<()> {
        let mut entry = self.to_alter(table)?;
        let columns = columns_of(&mut entry)?;
        check_unused(columns, &column.name)?;
        if is_primary(column) && columns.iter().any(is_primary) {
            return Err(storage_error(format!(
                "table {table:?} already has a primary key"
            )));
        }
        columns.push(column.clone());

        let value = first_value(column)?;
        let mut rows = self.scan(&entry)?.collect::<Result<Vec<_>>>()?;
        if column.unique.is_some() && rows.len() > 1 && !value.is_null() {
            let name = column.name.clone();
            return Err(ValidateError::DuplicateEntryOnUniqueField(value, name).into());
        }
        for (_, values) in &mut rows {
            values.push(value.clone());
        }
        self.rewrite(entry, rows, is_primary(column))
    }

    pub(crate) fn drop_column(&mut self, table: &str, name: &str, if_exists: bool) -> Result<()> {
        let mut entry = self.to_alter(table)?;
        let columns = columns_of(&mut entry)?;
        let position = match columns.iter().position(|column| column.name == name) {
            Some(position) => position,
            None if if_exists => return Ok(()),
            None => return Err(AlterTableError::DroppingColumnNotFound(name.to_owned()).into()),
        };
        let column = columns.remove(position);

        let mut rows = self.scan(&entry)?.collect::<Result<Vec<_>>>()?;
        for (_, values) in &mut rows {
            if position < values.len() {
                values.remove(position);
            }
        }
        self.rewrite(entry, rows, is_primary(&column))
    }

    /// Rows that need new keys move to a new table, so that no table has keys of two kinds.
    fn rewrite(&mut self, mut entry: Entry, rows: Vec<Row>, needs_new_keys: bool) -> Result<()> {
        if !needs_new_keys {
            self.put_rows(&entry, &rows)?;
            return self.put_entry(&entry);
        }
        self.remove_entry(&entry)?;
        entry.id = self.database.create_rows()?;
        self.put_entry(&entry)?;
        self.append(&entry, rows.into_iter().map(|(_, values)| values).collect())
    }
}

fn columns_of(entry: &mut Entry) -> Result<&mut Vec<ColumnDef>> {
    let schema = &mut entry.schema;
    let schemaless = || AlterTableError::SchemalessTableFound(schema.table_name.clone()).into();
    schema.column_defs.as_mut().ok_or_else(schemaless)
}

fn check_unused(columns: &[ColumnDef], name: &str) -> Result<()> {
    if columns.iter().any(|column| column.name == name) {
        return Err(AlterTableError::AlreadyExistingColumn(name.to_owned()).into());
    }
    Ok(())
}

/// What the rows already there get in a new column.
fn first_value(column: &ColumnDef) -> Result<Value> {
    match &column.default {
        Some(default) => evaluate_stateless(None, &plan_scalar_expr(default.clone()))?
            .try_into_value(&column.data_type, column.nullable),
        None if column.nullable => Ok(Value::Null),
        None => Err(AlterTableError::DefaultValueRequired(column.clone()).into()),
    }
}

/// Covers the forms of expression that GlueSQL lets an index have.
fn rename_in(expr: &mut Expr, from: &str, to: &str) {
    match expr {
        Expr::Identifier(name) if name == from => *name = to.to_owned(),
        Expr::Nested(inner) | Expr::UnaryOp { expr: inner, .. } => rename_in(inner, from, to),
        Expr::BinaryOp { left, right, .. } => {
            rename_in(left, from, to);
            rename_in(right, from, to);
        }
        Expr::Function(function) => {
            if let Function::Cast { expr: inner, .. } = &mut **function {
                rename_in(inner, from, to);
            }
        }
        _ => {}
    }
}
