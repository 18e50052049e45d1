//! `tests/stored/format-1` was written by release 0.1.0, which ran `SCRIPT`. It must never change.

use crate::fixture::{fresh, open, run, select, select_indexed, stored};
use std::fs;

const SCRIPT: &str = "
    CREATE TABLE t (id INT PRIMARY KEY, v INT, name TEXT, price DECIMAL, x FLOAT, day DATE);
    CREATE INDEX gone ON t (id); CREATE INDEX v ON t (v); CREATE INDEX name ON t (name);
    CREATE INDEX price ON t (price); CREATE INDEX x ON t (x); CREATE INDEX day ON t (day);
    CREATE INDEX sum ON t (id + v * 2); DROP INDEX t.gone;
    INSERT INTO t VALUES
        (1, 20, 'b', 9.99, 0, '2024-02-29'), (2, NULL, NULL, NULL, NULL, NULL),
        (3, 10, 'a', 0.5, CAST('-0' AS FLOAT), '1969-12-31'), (4, 20, '', -1, -1.5, '2024-03-01')";

#[test]
fn what_the_first_release_wrote_answers_rightly() {
    let copy = tempfile::tempdir().unwrap();
    let original = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/stored/format-1");
    for file in fs::read_dir(original).unwrap().map(Result::unwrap) {
        fs::copy(file.path(), copy.path().join(file.file_name())).unwrap();
    }
    let mut old = open(copy.path());
    assert_eq!(stored(&old), [[4; 6]]);
    let (_directory, mut new) = fresh(SCRIPT);
    let all = "SELECT * FROM t";
    assert_eq!(select(&mut old, all), select(&mut new, all));

    run(&mut old, "INSERT INTO t (id, v) VALUES (5, 15)");
    for (clause, expected) in [
        ("WHERE v > 10", "5 1 4"),
        ("WHERE v IS NULL", "2"),
        ("WHERE name >= 'a'", "3 1"),
        ("WHERE price = 9.99", "1"),
        ("WHERE day >= '2024-01-01'", "1 4"),
        ("WHERE id + v * 2 < 42", "3 5 1"),
        ("ORDER BY v DESC", "2 1 4 5 3"),
        ("ORDER BY x", "4 3 1 2 5"),
    ] {
        let found = select_indexed(&mut old, &format!("SELECT id FROM t {clause}"));
        assert_eq!(found.join(" "), expected, "{clause}");
    }
}
