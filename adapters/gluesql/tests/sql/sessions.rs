use crate::fixture::{Session, failure, fresh, run, select, select_indexed, stored};
use nought_gluesql::is_conflict;
use tempfile::TempDir;

fn two_sessions() -> (TempDir, Session, Session) {
    let (directory, first) = fresh("CREATE TABLE t (v INT); INSERT INTO t VALUES (1)");
    let second = Session::new(first.storage.session());
    (directory, first, second)
}

#[track_caller]
fn assert_conflicts(glue: &mut Session, sql: &str) {
    let error = glue.execute(sql).unwrap_err();
    assert!(is_conflict(&error), "{error}");
}

#[test]
fn appends_are_isolated_and_do_not_conflict() {
    let (_directory, mut first, mut second) = two_sessions();
    run(&mut first, "BEGIN; INSERT INTO t VALUES (2)");
    assert_eq!(select(&mut second, "SELECT v FROM t"), ["1"]);
    run(&mut second, "INSERT INTO t VALUES (3)");
    run(&mut first, "COMMIT");
    assert_eq!(select(&mut second, "SELECT v FROM t"), ["1", "2", "3"]);
}

#[test]
fn no_row_slips_past_a_new_index() {
    let (_directory, mut first, mut second) = two_sessions();
    run(&mut first, "BEGIN; CREATE INDEX i ON t (v)");
    run(&mut second, "INSERT INTO t VALUES (2)");
    assert_conflicts(&mut first, "COMMIT");

    run(&mut second, "BEGIN; INSERT INTO t VALUES (3)");
    run(&mut first, "CREATE INDEX i ON t (v)");
    assert_conflicts(&mut second, "COMMIT");
    assert_eq!(stored(&first), [[2]]);
}

#[test]
fn a_transaction_outlives_the_index_that_it_began_with() {
    let (_directory, mut first, mut second) = two_sessions();
    run(&mut first, "CREATE INDEX i ON t (v); BEGIN");
    for change in ["DROP INDEX t.i", "CREATE INDEX i ON t (-v)"] {
        run(&mut second, change);
        let found = select_indexed(&mut first, "SELECT v FROM t WHERE v = 1");
        assert_eq!(found, ["1"]);
    }
}

#[test]
fn a_table_dropped_meanwhile_is_a_conflict() {
    let (_directory, mut first, mut second) = two_sessions();
    run(&mut first, "BEGIN; INSERT INTO t VALUES (2)");
    run(&mut second, "DROP TABLE t");
    assert_conflicts(&mut first, "SELECT v FROM t");
    assert_conflicts(&mut first, "COMMIT");
}

#[test]
fn one_of_two_tables_with_a_name_survives() {
    let (_directory, mut first, mut second) = two_sessions();
    run(&mut first, "BEGIN; CREATE TABLE u (v INT)");
    run(
        &mut second,
        "CREATE TABLE u (v INT); INSERT INTO u VALUES (2)",
    );
    assert_conflicts(&mut first, "COMMIT");
    assert_eq!(select(&mut first, "SELECT v FROM u"), ["2"]);
    assert_eq!(stored(&first).len(), 2);
}

#[test]
fn transactions_do_not_nest() {
    let (_directory, mut glue) = fresh("BEGIN; CREATE TABLE t (v INT)");
    assert!(failure(&mut glue, "BEGIN").contains("already open"));
    run(&mut glue, "COMMIT; INSERT INTO t VALUES (1)");
    assert!(failure(&mut glue, "COMMIT").contains("no transaction"));
}

#[test]
fn threads_lose_no_update() {
    let (_directory, mut glue, _) = two_sessions();
    std::thread::scope(|scope| {
        for _ in 0..4 {
            let mut glue = Session::new(glue.storage.session());
            scope.spawn(move || {
                for _ in 0..25 {
                    while let Err(error) = glue.execute("UPDATE t SET v = v + 1") {
                        assert!(is_conflict(&error), "{error}");
                    }
                }
            });
        }
    });
    assert_eq!(select(&mut glue, "SELECT v FROM t"), ["101"]);
}
