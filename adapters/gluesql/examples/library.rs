//! Creates tables, reopens the database, and runs a query that uses an index.

use nought_gluesql::NoughtStorage;
use nought_gluesql::gluesql_core::plan::{SourcePlan, StatementPlan, TableAccessPlan};
use nought_gluesql::gluesql_core::prelude::{Glue, Payload};
use std::error::Error;

const SETUP: &str = "
    BEGIN;
    CREATE TABLE shelves (id INT PRIMARY KEY, room TEXT);
    CREATE TABLE books (id INT PRIMARY KEY, title TEXT, year INT NOT NULL, shelf INT);
    CREATE INDEX by_year ON books (year);
    INSERT INTO shelves VALUES (1, 'hall'), (2, 'study');
    INSERT INTO books VALUES
        (1, 'Frankenstein', 1818, 1), (2, 'Middlemarch', 1871, 2),
        (3, 'Dracula', 1897, 1), (4, 'Ulysses', 1922, 2);
    COMMIT;
";

const QUERY: &str =
    "SELECT title, year, room FROM books JOIN shelves ON shelves.id = shelf WHERE year >= 1870";

fn main() -> Result<(), Box<dyn Error>> {
    let directory = tempfile::tempdir()?;
    let mut glue = Glue::new(NoughtStorage::open(directory.path())?);
    glue.execute(SETUP)?;
    drop(glue);

    let mut glue = Glue::new(NoughtStorage::open(directory.path())?);
    for plan in glue.plan(QUERY)? {
        let index = index_of(&plan).ok_or("the query uses no index")?;
        println!("{QUERY}\nreads the index {index}:");
        if let Payload::Select { rows, .. } = glue.execute_stmt(&plan)? {
            for row in rows {
                let cells = Vec::from_iter(row.iter().map(String::from));
                println!("  {}", cells.join(", "));
            }
        }
    }
    Ok(())
}

fn index_of(plan: &StatementPlan) -> Option<&str> {
    if let StatementPlan::Query(query) = plan
        && let SourcePlan::Table(table) = query.project()?.input.base_source()
        && let TableAccessPlan::Index { name, .. } = &table.access
    {
        return Some(name);
    }
    None
}
