//! A session, and GlueSQL's traits for it.

use crate::database::Database;
use crate::error::{IntoSql, stale_plan, storage_error};
use crate::hint::Hint;
use crate::plan::choose_indexes;
use crate::transaction::SqlTransaction;
use gluesql_core::ast::{ColumnDef, IndexOperator, OrderByExpr};
use gluesql_core::data::{Key, Schema, Value};
use gluesql_core::error::{FetchError, Result};
use gluesql_core::plan::StatementPlan;
use gluesql_core::planner;
use gluesql_core::store::{
    AlterTable, CustomFunction, CustomFunctionMut, Index, IndexMut, MetaIter, Metadata, Planner,
    RowIter, Store, StoreMut, Transaction,
};
use nought::{Db, Options};
use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;
use std::sync::Arc;

/// One session of an SQL database, to give to [`Glue::new`](gluesql_core::prelude::Glue::new).
///
/// A statement outside `BEGIN` and `COMMIT` is a transaction of its own. Dropping a session rolls
/// back the transaction that it has open.
pub struct NoughtStorage {
    open: Option<OpenTransaction>,
    database: Arc<Database>,
}

struct OpenTransaction {
    transaction: SqlTransaction,
    /// Whether `BEGIN` opened it.
    is_explicit: bool,
    has_half_a_statement: bool,
}

impl NoughtStorage {
    /// Opens the database in the directory `path`, creating it if the directory is absent or empty.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(path, Options::new())
    }

    /// Opens it with these options.
    pub fn open_with(path: impl AsRef<Path>, options: Options) -> Result<Self> {
        let database = Arc::new(Database::open(options.open(path).sql()?)?);
        Ok(Self {
            open: None,
            database,
        })
    }

    /// Another session of the same database, which may run on another thread. Transactions are
    /// serializable across sessions: see [`is_conflict`](crate::is_conflict).
    pub fn session(&self) -> Self {
        Self {
            open: None,
            database: Arc::clone(&self.database),
        }
    }

    /// The database, for backups, checks and tables of your own. Leave alone the tables whose names
    /// start with `sql.`.
    pub fn db(&self) -> &Db {
        &self.database.db
    }

    /// GlueSQL plans outside any transaction.
    fn read<T>(&self, body: impl FnOnce(&SqlTransaction) -> Result<T>) -> Result<T> {
        match &self.open {
            Some(open) => body(&open.transaction),
            None => body(&SqlTransaction::begin(&self.database)),
        }
    }

    fn write(&mut self, body: impl FnOnce(&mut SqlTransaction) -> Result<()>) -> Result<()> {
        let Some(open) = &mut self.open else {
            let mut transaction = SqlTransaction::begin(&self.database);
            body(&mut transaction)?;
            return transaction.commit();
        };
        let before = open.transaction.write_count;
        let outcome = body(&mut open.transaction);
        open.has_half_a_statement |= outcome.is_err() && open.transaction.write_count != before;
        outcome
    }
}

impl Transaction for NoughtStorage {
    fn begin(&mut self, autocommit: bool) -> Result<bool> {
        if self.open.as_ref().is_some_and(|open| open.is_explicit) {
            if autocommit {
                return Ok(false);
            }
            return Err(storage_error("a transaction is already open; end it first"));
        }
        self.open = Some(OpenTransaction {
            transaction: SqlTransaction::begin(&self.database),
            is_explicit: !autocommit,
            has_half_a_statement: false,
        });
        Ok(autocommit)
    }

    fn rollback(&mut self) -> Result<()> {
        self.open = None;
        Ok(())
    }

    fn commit(&mut self) -> Result<()> {
        match self.open.take() {
            None => Err(storage_error("no transaction is open")),
            Some(open) if open.has_half_a_statement => Err(storage_error(
                "the transaction was rolled back, because a statement in it failed part-way",
            )),
            Some(open) => open.transaction.commit(),
        }
    }
}

impl Store for NoughtStorage {
    fn fetch_schema(&self, table: &str) -> Result<Option<Schema>> {
        let (table, hint) = Hint::detach(table);
        let entry = self.read(|transaction| transaction.entry(table))?;
        if entry.is_none() && hint.is_some() {
            // GlueSQL would make the same error, but with the hint in its message.
            return Err(FetchError::TableNotFound(table.to_owned()).into());
        }
        Ok(entry.map(|entry| entry.schema))
    }

    fn fetch_all_schemas(&self) -> Result<Vec<Schema>> {
        let entries = self.read(SqlTransaction::entries)?;
        Ok(entries.into_iter().map(|entry| entry.schema).collect())
    }

    fn fetch_data(&self, table: &str, key: &Key) -> Result<Option<Vec<Value>>> {
        let (table, hint) = Hint::detach(table);
        self.read(|transaction| {
            let Some(entry) = transaction.entry(table)? else {
                return Ok(None);
            };
            let primary = entry.primary_column().map(|at| &entry.columns()[at].name);
            match &hint {
                Some(Hint::PrimaryKey { column }) if primary != Some(column) => {
                    Err(stale_plan(table))
                }
                _ => transaction.get(&entry, key),
            }
        })
    }

    fn scan_data<'a>(&'a self, table: &str) -> Result<RowIter<'a>> {
        let (table, _) = Hint::detach(table);
        self.read(|transaction| match transaction.entry(table)? {
            Some(entry) => transaction.scan(&entry),
            None => Ok(Box::new(std::iter::empty())),
        })
    }
}

impl StoreMut for NoughtStorage {
    fn insert_schema(&mut self, schema: &Schema) -> Result<()> {
        self.write(|transaction| transaction.put_schema(schema))
    }

    fn delete_schema(&mut self, table: &str) -> Result<()> {
        self.write(|transaction| match transaction.entry(table)? {
            Some(entry) => transaction.remove_entry(&entry),
            None => Ok(()),
        })
    }

    fn append_data(&mut self, table: &str, rows: Vec<Vec<Value>>) -> Result<()> {
        self.write(|transaction| transaction.append(&transaction.existing(table)?, rows))
    }

    fn insert_data(&mut self, table: &str, rows: Vec<(Key, Vec<Value>)>) -> Result<()> {
        self.write(|transaction| transaction.put_rows(&transaction.existing(table)?, &rows))
    }

    fn delete_data(&mut self, table: &str, keys: Vec<Key>) -> Result<()> {
        self.write(|transaction| transaction.remove_rows(&transaction.existing(table)?, &keys))
    }
}

impl AlterTable for NoughtStorage {
    fn rename_schema(&mut self, from: &str, to: &str) -> Result<()> {
        self.write(|transaction| transaction.rename_table(from, to))
    }

    fn rename_column(&mut self, table: &str, from: &str, to: &str) -> Result<()> {
        self.write(|transaction| transaction.rename_column(table, from, to))
    }

    fn add_column(&mut self, table: &str, column: &ColumnDef) -> Result<()> {
        self.write(|transaction| transaction.add_column(table, column))
    }

    fn drop_column(&mut self, table: &str, column: &str, if_exists: bool) -> Result<()> {
        self.write(|transaction| transaction.drop_column(table, column, if_exists))
    }
}

impl Index for NoughtStorage {
    fn scan_indexed_data<'a>(
        &'a self,
        table: &str,
        index: &str,
        is_ascending: Option<bool>,
        condition: Option<(&IndexOperator, Value)>,
    ) -> Result<RowIter<'a>> {
        let (table, hint) = Hint::detach(table);
        let is_descending = is_ascending == Some(false);
        self.read(|transaction| match (hint, condition) {
            (
                Some(Hint::Filter {
                    operand,
                    constant,
                    needs_key_order,
                }),
                Some((operator, _)),
            ) => transaction.scan_filtered(table, &operand, operator, &constant, needs_key_order),
            (Some(Hint::Order { operand }), None) => {
                transaction.scan_sorted(table, operand, is_descending)
            }
            (_, condition) => transaction.scan_index(table, index, is_descending, condition),
        })
    }
}

impl IndexMut for NoughtStorage {
    fn create_index(&mut self, table: &str, index: &str, on: &OrderByExpr) -> Result<()> {
        self.write(|transaction| transaction.create_index(table, index, on))
    }

    fn drop_index(&mut self, table: &str, index: &str) -> Result<()> {
        self.write(|transaction| transaction.drop_index(table, index))
    }
}

impl Metadata for NoughtStorage {
    fn scan_table_meta(&self) -> Result<MetaIter> {
        let entries = self.read(SqlTransaction::entries)?;
        Ok(Box::new(entries.into_iter().map(|entry| {
            let created = ("CREATED".to_owned(), Value::Timestamp(entry.created));
            Ok((entry.schema.table_name, BTreeMap::from([created])))
        })))
    }
}

impl Planner for NoughtStorage {
    /// GlueSQL's default passes, and then the one that chooses indexes.
    fn plan(&self, mut plan: StatementPlan) -> Result<StatementPlan> {
        let schemas = planner::fetch_schema_map(self, &plan)?;
        planner::validate(&schemas, &plan)?;
        plan = planner::plan_schemaless(&schemas, plan)?;
        plan = planner::plan_primary_key(&schemas, plan);
        plan = planner::plan_hash_join(&schemas, plan);
        plan = planner::plan_aggregate(plan);
        if let StatementPlan::Query(query) = &mut plan {
            choose_indexes(&schemas, query)?;
        }
        Ok(plan)
    }
}

impl CustomFunction for NoughtStorage {}

impl CustomFunctionMut for NoughtStorage {}

impl fmt::Debug for NoughtStorage {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut tuple = formatter.debug_tuple("NoughtStorage");
        tuple.field(self.db()).finish()
    }
}
