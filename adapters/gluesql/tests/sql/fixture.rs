use gluesql_core::plan::{SourcePlan, StatementPlan, TableAccessPlan};
use gluesql_core::prelude::{Glue, Payload};
use nought::{Durability, Index, Options};
use nought_gluesql::NoughtStorage;
use std::path::Path;
use tempfile::TempDir;

pub type Session = Glue<NoughtStorage>;

pub fn open(path: &Path) -> Session {
    let options = Options::new().cache_size(4 << 20);
    let options = options.durability(Durability::Written);
    Glue::new(NoughtStorage::open_with(path, options).unwrap())
}

/// A database in which `setup` has run.
pub fn fresh(setup: &str) -> (TempDir, Session) {
    let directory = tempfile::tempdir().unwrap();
    let mut glue = open(directory.path());
    run(&mut glue, setup);
    (directory, glue)
}

#[track_caller]
pub fn run(glue: &mut Session, sql: &str) {
    if let Err(error) = glue.execute(sql) {
        panic!("{sql}: {error}");
    }
}

/// The message of a statement that must fail.
#[track_caller]
pub fn failure(glue: &mut Session, sql: &str) -> String {
    glue.execute(sql).unwrap_err().to_string()
}

/// The rows of a query, each with its values joined by spaces.
#[track_caller]
pub fn select(glue: &mut Session, sql: &str) -> Vec<String> {
    match glue.execute(sql) {
        Ok(mut payloads) if payloads.len() == 1 => rows_of(payloads.remove(0)),
        outcome => panic!("{sql}: {outcome:?}"),
    }
}

#[track_caller]
pub fn rows_of(payload: Payload) -> Vec<String> {
    let Payload::Select { rows, .. } = payload else {
        panic!("{payload:?} has no rows");
    };
    let cells = rows.iter().map(|row| row.iter().map(String::from));
    cells.map(|row| Vec::from_iter(row).join(" ")).collect()
}

/// The index that a plan names for the table after `FROM`.
pub fn index_used(plan: &StatementPlan) -> Option<&str> {
    if let StatementPlan::Query(query) = plan
        && let SourcePlan::Table(table) = query.project()?.input.base_source()
        && let TableAccessPlan::Index { name, .. } = &table.access
    {
        return Some(name);
    }
    None
}

/// The rows of a query that must be planned through an index.
#[track_caller]
pub fn select_indexed(glue: &mut Session, sql: &str) -> Vec<String> {
    assert!(index_used(&glue.plan(sql).unwrap()[0]).is_some(), "{sql}");
    select(glue, sql)
}

/// For each nought table of rows, the count of entries in each of its secondary indexes.
pub fn stored(glue: &Session) -> Vec<Vec<usize>> {
    let db = glue.storage.db();
    assert!(db.check().unwrap().is_ok());
    let mut tables = Vec::new();
    for name in db.table_names().unwrap() {
        if name.starts_with("sql.rows.") {
            let indexes = db.table(&name).unwrap().indexes().unwrap();
            let count = |index: &Index| index.iter().map(Result::unwrap).collect::<Vec<_>>().len();
            tables.push(indexes.iter().map(count).collect());
        }
    }
    tables
}
