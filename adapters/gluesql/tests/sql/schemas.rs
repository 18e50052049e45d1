use crate::fixture::{failure, fresh, open, run, select, select_indexed, stored};
use gluesql_core::prelude::Glue;
use nought::{Db, Options};
use nought_gluesql::NoughtStorage;

#[test]
fn renames_carry_indexes_and_foreign_keys_along() {
    let (_directory, mut glue) = fresh(
        "CREATE TABLE a (id INT PRIMARY KEY, v INT); CREATE INDEX i ON a (-v + 1);
         CREATE TABLE b (a INT, FOREIGN KEY (a) REFERENCES a (id));
         INSERT INTO a VALUES (1, 5);
         ALTER TABLE a RENAME COLUMN v TO w; ALTER TABLE a RENAME TO c;
         INSERT INTO c VALUES (2, 5); INSERT INTO b VALUES (2)",
    );
    let found = select_indexed(&mut glue, "SELECT id FROM c WHERE -w + 1 = -4");
    assert_eq!(found, ["1", "2"]);
    assert!(failure(&mut glue, "DELETE FROM c").contains("referenc"));
    assert!(failure(&mut glue, "ALTER TABLE c RENAME TO b").contains("exists"));
}

#[test]
fn rows_get_new_keys_when_the_primary_key_changes() {
    let (_directory, mut glue) = fresh(
        "CREATE TABLE t (id TEXT PRIMARY KEY, v INT); CREATE INDEX i ON t (v);
         INSERT INTO t VALUES ('a', 1); ALTER TABLE t DROP COLUMN id; INSERT INTO t VALUES (2)",
    );
    assert_eq!(select(&mut glue, "SELECT * FROM t"), ["1", "2"]);
    let add = "ALTER TABLE t ADD COLUMN id INT8 DEFAULT 7 PRIMARY KEY";
    assert!(failure(&mut glue, add).contains("duplicate"));
    run(&mut glue, "DELETE FROM t WHERE v = 1");
    run(&mut glue, add);
    assert_eq!(select(&mut glue, "SELECT * FROM t WHERE id = 7"), ["2 7"]);
    assert_eq!(stored(&glue), [[1]]);
}

#[test]
fn a_copied_table_is_found_by_its_primary_key() {
    let (_directory, mut glue) = fresh(
        "CREATE TABLE t (id INT PRIMARY KEY); INSERT INTO t VALUES (5), (9);
         CREATE TABLE u AS SELECT * FROM t",
    );
    assert_eq!(select(&mut glue, "SELECT id FROM u WHERE id = 9"), ["9"]);
}

#[test]
fn a_rollback_leaves_no_table_behind() {
    let (_directory, mut glue) = fresh("BEGIN; CREATE TABLE t (v INT); INSERT INTO t VALUES (1)");
    assert_eq!(stored(&glue).len(), 1);
    run(&mut glue, "ROLLBACK");
    assert!(stored(&glue).is_empty());
}

#[test]
fn half_a_statement_is_never_committed() {
    let (_directory, mut glue) = fresh("CREATE TABLE t (id TEXT PRIMARY KEY); BEGIN");
    let sql = "INSERT INTO t VALUES ('short'), (REPEAT('x', 2000))";
    assert!(failure(&mut glue, sql).contains("over the limit"));
    assert!(failure(&mut glue, "COMMIT").contains("rolled back"));
    assert!(select(&mut glue, "SELECT * FROM t").is_empty());
}

#[test]
fn a_read_only_database_answers_queries() {
    let (directory, glue) =
        fresh("CREATE TABLE t (v INT); CREATE INDEX i ON t (v); INSERT INTO t VALUES (1), (2)");
    drop(glue);
    let options = Options::new().read_only(true);
    let mut glue = Glue::new(NoughtStorage::open_with(directory.path(), options).unwrap());
    assert_eq!(select(&mut glue, "SELECT v FROM t WHERE v = 2"), ["2"]);
    assert!(failure(&mut glue, "DELETE FROM t").contains("read-only"));
}

#[test]
fn foreign_bytes_are_errors() {
    let (directory, glue) = fresh("CREATE TABLE t (v INT)");
    drop(glue);
    for value in [&b""[..], b"\xff", b"\x05a", b"\xff\x63"] {
        let mut glue = open(directory.path());
        let rows = glue.storage.db().table("sql.rows.0").unwrap();
        rows.insert("key", value).unwrap();
        assert!(failure(&mut glue, "SELECT * FROM t").starts_with("storage"));
    }

    let refusal = || NoughtStorage::open(directory.path()).unwrap_err();
    let db = || Db::open(directory.path()).unwrap();
    db().drop_table("sql.rows.0").unwrap();
    assert!(refusal().to_string().contains("is missing"));
    db().table("sql.catalog").unwrap().insert("t", [2]).unwrap();
    assert!(refusal().to_string().contains("upgrade"));
}
