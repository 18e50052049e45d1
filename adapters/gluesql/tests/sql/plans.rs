//! Statements that run after the schema which they were planned for has changed.

use crate::fixture::{Session, fresh, index_used, rows_of, run, select};

const SETUP: &str = "
    CREATE TABLE t (id INT PRIMARY KEY, v INT, w INT); CREATE INDEX i ON t (v);
    INSERT INTO t VALUES (1, 7, 5), (2, 5, 7), (3, NULL, 6);
    CREATE TABLE u (n INT); INSERT INTO u VALUES (1)";

/// Plans `query`, lets another session make `change`, and runs the plan in a third.
fn answer_after(query: &str, change: &str) -> Result<Vec<String>, String> {
    let (_directory, mut glue) = fresh(SETUP);
    let plan = glue.plan(query).unwrap().remove(0);
    assert!(query.contains("id =") || index_used(&plan) == Some("i"));
    run(&mut Session::new(glue.storage.session()), change);
    let outcome = Session::new(glue.storage.session()).execute_stmt(&plan);
    outcome.map(rows_of).map_err(|error| error.to_string())
}

#[test]
fn a_plan_outlives_its_index() {
    for change in [
        "DROP INDEX t.i",
        "DROP INDEX t.i; CREATE INDEX i ON t (w)",
        "DROP INDEX t.i; CREATE INDEX i ON t (-v); CREATE INDEX j ON t (v)",
    ] {
        let ids = |query| answer_after(query, change).unwrap();
        assert_eq!(ids("SELECT id FROM t WHERE v = 5"), ["2"], "{change}");
        assert_eq!(ids("SELECT id FROM t WHERE v IS NULL"), ["3"], "{change}");
        assert_eq!(ids("SELECT id FROM t ORDER BY v DESC"), ["3", "1", "2"]);
    }
}

#[test]
fn a_plan_reads_the_column_that_has_the_name_now() {
    for change in [
        "ALTER TABLE t RENAME COLUMN v TO old; ALTER TABLE t RENAME COLUMN w TO v",
        "ALTER TABLE t RENAME TO old; CREATE TABLE t (id INT, w INT, v INT);
         CREATE INDEX i ON t (w); INSERT INTO t SELECT * FROM old",
    ] {
        let ids = |query| answer_after(query, change).unwrap();
        assert_eq!(ids("SELECT id FROM t WHERE v = 5"), ["1"], "{change}");
        assert_eq!(ids("SELECT id FROM t ORDER BY v"), ["1", "3", "2"]);
    }
}

#[test]
fn a_plan_for_what_is_gone_fails() {
    let (filter, sort) = (
        "SELECT id FROM t WHERE v = 5",
        "SELECT id FROM t ORDER BY v",
    );
    let (table, column) = ("DROP TABLE t", "ALTER TABLE t DROP COLUMN v");
    for (query, change, expected) in [
        (filter, table, "table not found: t"),
        (sort, table, "table not found: t"),
        (filter, column, "identifier not found: v"),
        (sort, column, "plan it again"),
    ] {
        let error = answer_after(query, change).unwrap_err();
        assert!(error.ends_with(expected), "{error}");
    }
}

#[test]
fn a_new_column_of_a_joined_table_hides_the_indexed_one() {
    let change = "ALTER TABLE u ADD COLUMN v INT DEFAULT 5";
    let found = answer_after("SELECT id FROM t JOIN u WHERE v = 5", change);
    assert_eq!(found.unwrap(), ["1", "2", "3"]);
    let found = answer_after("SELECT id FROM t JOIN u ORDER BY v", change);
    assert!(found.unwrap_err().ends_with("plan it again"));
}

#[test]
fn a_lookup_by_a_former_primary_key_is_refused() {
    let change = "DROP TABLE t; CREATE TABLE t (id INT, v INT PRIMARY KEY);
                  INSERT INTO t VALUES (1, 2), (2, 1)";
    let found = answer_after("SELECT v FROM t WHERE id = 1", change);
    assert!(found.unwrap_err().ends_with("plan it again"));
}

#[test]
fn a_script_is_planned_before_its_first_statement_runs() {
    let (_directory, mut glue) = fresh(SETUP);
    let script = "DROP INDEX t.i; CREATE INDEX i ON t (w); SELECT id FROM t WHERE v = 7";
    let last = glue.execute(script).unwrap().pop().unwrap();
    assert_eq!(rows_of(last), ["1"]);
    assert_eq!(select(&mut glue, "SELECT id FROM t WHERE w = 7"), ["2"]);
}
