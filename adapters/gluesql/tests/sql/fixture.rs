use gluesql_core::prelude::{Glue, Payload};
use nought::{Durability, Options};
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
    let outcome = glue.execute(sql);
    let Ok([Payload::Select { rows, .. }]) = outcome.as_deref() else {
        panic!("{sql}: {outcome:?}");
    };
    let cells = rows.iter().map(|row| row.iter().map(String::from));
    cells.map(|row| Vec::from_iter(row).join(" ")).collect()
}

/// For each nought table of rows, the count of entries in each of its secondary indexes.
pub fn stored(glue: &Session) -> Vec<Vec<usize>> {
    let db = glue.storage.db();
    assert!(db.check().unwrap().is_ok());
    let mut tables = Vec::new();
    for name in db.table_names().unwrap() {
        if name.starts_with("sql.rows.") {
            let indexes = db.table(&name).unwrap().indexes().unwrap();
            tables.push(indexes.iter().map(|index| index.iter().count()).collect());
        }
    }
    tables
}
