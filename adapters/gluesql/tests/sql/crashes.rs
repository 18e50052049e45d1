use crate::fixture::{Session, fresh, open, run, select, stored};
use gluesql_core::store::Store;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};

#[test]
fn opening_drops_the_table_of_an_unfinished_transaction() {
    let (directory, glue) = fresh("BEGIN; CREATE TABLE t (v INT); INSERT INTO t VALUES (1)");
    assert_eq!(stored(&glue).len(), 1);
    glue.storage.db().close().unwrap();
    drop(glue);
    assert!(stored(&open(directory.path())).is_empty());
}

#[test]
fn opening_builds_an_index_that_was_only_committed() {
    let (directory, mut glue) =
        fresh("CREATE TABLE t (v INT); INSERT INTO t VALUES (1), (2); CREATE INDEX i ON t (v)");
    let rows = glue.storage.db().table("sql.rows.0").unwrap();
    assert!(rows.drop_index("slot.0").unwrap());
    assert_eq!(select(&mut glue, "SELECT v FROM t WHERE v = 2"), ["2"]);
    drop((rows, glue));
    assert_eq!(stored(&open(directory.path())), [[2]]);
}

/// Tells a copy of the test below to be the process that is killed, and where.
const VICTIM: &str = "NOUGHT_SQL_VICTIM";

/// The number in the name of the only table.
fn generation(glue: &Session) -> usize {
    let schemas = glue.storage.fetch_all_schemas().unwrap();
    assert_eq!(schemas.len(), 1);
    schemas[0].table_name[1..].parse().unwrap()
}

fn migrate_until_killed(path: &Path) {
    let mut glue = open(path);
    let first = generation(&glue);
    for old in first..first + 1000 {
        let new = old + 1;
        for statement in [
            "BEGIN".to_owned(),
            format!("CREATE TABLE scratch AS SELECT * FROM t{old}"),
            format!("DROP TABLE t{old}"),
            "ALTER TABLE scratch DROP COLUMN generation".to_owned(),
            format!("ALTER TABLE scratch ADD COLUMN generation INT DEFAULT {new}"),
            "CREATE INDEX i ON scratch (generation)".to_owned(),
            format!("ALTER TABLE scratch RENAME TO t{new}"),
            "COMMIT".to_owned(),
        ] {
            println!("\ncommitted {old}");
            run(&mut glue, &statement);
        }
    }
}

/// Kills a migrating process at about its statement `step`. Returns what it last acknowledged.
fn kill_at(step: usize, path: &Path) -> usize {
    let mut child = Command::new(std::env::current_exe().unwrap())
        .args(["--exact", "--nocapture"])
        .arg("crashes::a_killed_process_leaves_no_schema_change_half_made")
        .env(VICTIM, path)
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let lines = BufReader::new(child.stdout.take().unwrap()).lines();
    let mut reports = lines
        .map_while(Result::ok)
        .filter_map(|line| line.strip_prefix("committed ")?.parse().ok());
    let reached = reports.nth(step);
    child.kill().unwrap();
    child.wait().unwrap();
    let reached = reached.expect("the process stopped by itself");
    reports.last().unwrap_or(reached)
}

#[test]
fn a_killed_process_leaves_no_schema_change_half_made() {
    if let Some(path) = std::env::var_os(VICTIM) {
        return migrate_until_killed(path.as_ref());
    }
    let (directory, glue) = fresh(
        "CREATE TABLE t0 (id INT, generation INT); CREATE INDEX i ON t0 (generation);
         INSERT INTO t0 VALUES (1, 0), (2, 0)",
    );
    drop(glue);
    for step in 0..16 {
        let acknowledged = kill_at(step, directory.path());
        let mut glue = open(directory.path());
        let found = generation(&glue);
        assert!(found == acknowledged || found == acknowledged + 1);
        let query = format!("SELECT * FROM t{found} WHERE generation = {found}");
        let expected = [format!("1 {found}"), format!("2 {found}")];
        assert_eq!(select(&mut glue, &query), expected);
        assert_eq!(stored(&glue), [[2]]);
    }
}
