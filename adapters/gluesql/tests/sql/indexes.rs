use crate::fixture::{Session, failure, fresh, open, rows_of, run, select, select_indexed, stored};
use gluesql_core::query_builder::{Execute, non_clustered, table};
use nought_gluesql::is_conflict;

/// A type, literals of it in rising order, and further literals to compare them with.
const TYPES: &[(&str, &[&str], &[&str])] = &[
    ("INT8", &["-128", "-1", "0", "127"], &["5"]),
    ("UINT64", &["0", "255", "256", "9000000000000000000"], &[]),
    ("FLOAT", &["-2.5", "-0.1", "0.1", "3", "1000.5"], &["1"]),
    ("FLOAT32", &["-0.1", "0.1", "0.7", "2"], &["0.5"]),
    ("DECIMAL", &["-1.5", "-0.25", "0.1", "0.25", "7"], &["0.10"]),
    ("TEXT", &["''", "'a'", "'ab'", "'b'"], &["'aa'"]),
    ("BYTEA", &["X'00'", "X'0001'", "X'01'", "X'FF'"], &[]),
    ("BOOLEAN", &["FALSE", "TRUE"], &[]),
    (
        "DATE",
        &["'1969-12-31'", "'2024-02-29'"],
        &["TIMESTAMP '2024-02-29 00:00:01'"],
    ),
    (
        "TIMESTAMP",
        &["'1969-12-31 23:59:59'", "'2024-02-29 00:00:00'"],
        &["DATE '2024-02-29'"],
    ),
    ("TIME", &["'00:00:00'", "'09:30:00.5'", "'23:00:00'"], &[]),
    ("INTERVAL", &["INTERVAL '-1' DAY", "INTERVAL '2' HOUR"], &[]),
    (
        "INET",
        &["'9.0.0.1'", "'10.0.0.1'", "'::1'"],
        &["5", "5000000000"],
    ),
    (
        "UUID",
        &[
            "'00000000-0000-4000-8000-0000000000ff'",
            "'f0000000-0000-4000-8000-000000000000'",
        ],
        &[],
    ),
];

/// The answers to every comparison of `v` with each literal, and to both orderings.
fn answers(glue: &mut Session, literals: &[&str], is_indexed: bool) -> Vec<Vec<String>> {
    let mut queries = vec!["ORDER BY v".to_owned(), "ORDER BY v DESC".to_owned()];
    for literal in literals {
        for operator in ["=", "<", "<=", ">", ">="] {
            queries.push(format!("WHERE v {operator} {literal} ORDER BY id"));
        }
    }
    let select = if is_indexed { select_indexed } else { select };
    let answer = |query| select(glue, &format!("SELECT id FROM t {query}"));
    queries.iter().map(answer).collect()
}

#[test]
fn an_index_of_any_type_answers_as_a_scan_does() {
    let (_directory, mut glue) = fresh("");
    for (name, values, others) in TYPES {
        run(&mut glue, &format!("CREATE TABLE t (id INT, v {name})"));
        for (id, value) in values.iter().enumerate().rev() {
            run(&mut glue, &format!("INSERT INTO t VALUES ({id}, {value})"));
        }
        run(&mut glue, "INSERT INTO t VALUES (9, NULL)");
        for (id, value) in values.iter().enumerate() {
            let found = select(&mut glue, &format!("SELECT id FROM t WHERE v = {value}"));
            assert_eq!(found, [id.to_string()], "{name}");
        }
        let literals = [*values, *others].concat();
        let scanned = answers(&mut glue, &literals, false);

        run(&mut glue, "BEGIN; CREATE INDEX i ON t (v)");
        assert_eq!(
            answers(&mut glue, &literals, true),
            scanned,
            "unbuilt, {name}"
        );
        run(&mut glue, "COMMIT");
        assert_eq!(stored(&glue), [[values.len() + 1]]);
        assert_eq!(
            answers(&mut glue, &literals, true),
            scanned,
            "built, {name}"
        );
        run(&mut glue, "DROP TABLE t");
    }
}

#[test]
fn a_literal_takes_the_type_of_an_indexed_expression() {
    let (_directory, mut glue) = fresh(
        "CREATE TABLE t (day TEXT); CREATE INDEX i ON t (CAST(day AS DATE));
         INSERT INTO t VALUES (NULL), ('2024-05-01'), ('2024-05-02')",
    );
    let query = "SELECT day FROM t WHERE CAST(day AS DATE) =";
    let found = select_indexed(&mut glue, &format!("{query} '2024-05-02'"));
    assert_eq!(found, ["2024-05-02"]);
    assert!(select(&mut glue, &format!("{query} 7")).is_empty());
}

/// Whether `sql` reads the row with id 2. If it does, a change to that row makes it conflict.
fn reads_another_row(sql: &str) -> bool {
    let (_directory, mut first) = fresh(
        "CREATE TABLE t (id INT PRIMARY KEY, v INT, x FLOAT, d DECIMAL); CREATE TABLE u (n INT);
         CREATE INDEX v ON t (v); CREATE INDEX x ON t (x); CREATE INDEX d ON t (d);
         CREATE INDEX twice ON t (v * 2); INSERT INTO u VALUES (1);
         INSERT INTO t VALUES (1, 10, 1, 1), (2, 900, 900, 900);
         INSERT INTO t SELECT N + 10, N + 10, NULL, NULL FROM SERIES(500)",
    );
    let mut second = Session::new(first.storage.session());
    run(
        &mut first,
        &format!("BEGIN; INSERT INTO u VALUES (2); {sql}"),
    );
    run(&mut second, "UPDATE t SET v = 901 WHERE id = 2");
    let outcome = first.execute("COMMIT");
    outcome.is_err_and(|error| is_conflict(&error) || panic!("{error}"))
}

#[test]
fn an_indexed_query_reads_only_its_own_rows() {
    for sql in [
        "SELECT id FROM t WHERE v = 10",
        "SELECT id FROM t WHERE id > 0 AND 12 > v",
        "SELECT id FROM t WHERE v * 2 = 20",
        "SELECT id FROM t WHERE x = 1",
        "SELECT id FROM t WHERE d = 1.0",
        "SELECT COUNT(*) FROM t WHERE v <= CAST(12 AS INT8)",
        "SELECT id FROM t JOIN u ON n = id WHERE v = 10",
        "SELECT id FROM t JOIN (SELECT n FROM u) AS o WHERE v = 10",
        "SELECT n FROM u WHERE NOT EXISTS (SELECT * FROM t WHERE v = 10)",
        "SELECT id FROM t ORDER BY v LIMIT 1",
    ] {
        assert!(!reads_another_row(sql), "{sql}");
    }
}

#[test]
fn updates_deletes_and_copies_scan_the_table() {
    for sql in [
        "UPDATE t SET x = 2 WHERE v = 10",
        "UPDATE t SET x = 2 WHERE id = 1",
        "DELETE FROM t WHERE v = 10",
        "DELETE FROM t WHERE id = 1",
        "INSERT INTO u SELECT id FROM t WHERE v = 10",
    ] {
        assert!(reads_another_row(sql), "{sql}");
    }
}

#[test]
fn an_index_shows_a_transaction_its_own_rows() {
    let (_directory, mut glue) = fresh(
        "CREATE TABLE t (id INT PRIMARY KEY, v INT); CREATE INDEX i ON t (v);
         INSERT INTO t VALUES (1, 10), (2, 20); BEGIN; INSERT INTO t VALUES (3, 10)",
    );
    let found = select_indexed(&mut glue, "SELECT id FROM t WHERE v = 10");
    assert_eq!(found, ["1", "3"]);
}

#[test]
fn a_new_index_takes_over_the_slot_of_a_dropped_one() {
    let (directory, mut glue) = fresh(
        "CREATE TABLE t (a INT, b INT, c INT); INSERT INTO t VALUES (1, 2, 9), (2, 1, 8);
         CREATE INDEX a ON t (a); CREATE INDEX b ON t (b); DROP INDEX t.a;
         INSERT INTO t VALUES (3, 0, 7)",
    );
    assert_eq!(stored(&glue), [[3]]);
    run(&mut glue, "CREATE INDEX c ON t (c)");
    drop(glue);

    let mut glue = open(directory.path());
    run(&mut glue, "INSERT INTO t VALUES (4, 5, 6)");
    assert_eq!(stored(&glue), [[4, 4]]);
    let rows = glue.storage.db().table("sql.rows.0").unwrap();
    assert!(rows.index("slot.0").unwrap().is_some() && rows.index("slot.2").unwrap().is_none());
    assert_eq!(select(&mut glue, "SELECT a FROM t WHERE b < 2"), ["3", "2"]);
    assert_eq!(select(&mut glue, "SELECT a FROM t WHERE c < 8"), ["4", "3"]);
}

#[test]
fn a_value_too_long_for_an_index_fails_only_its_statement() {
    let (_directory, mut glue) = fresh("CREATE TABLE t (v TEXT); CREATE INDEX i ON t (v); BEGIN");
    let sql = "INSERT INTO t VALUES ('short'), (REPEAT('x', 1019))";
    assert!(failure(&mut glue, sql).contains("over the limit"));
    run(
        &mut glue,
        "INSERT INTO t VALUES (REPEAT('x', 1018)); COMMIT",
    );
    assert_eq!(stored(&glue), [[1]]);
}

#[test]
fn null_satisfies_no_comparison() {
    let (_directory, mut glue) = fresh(
        "CREATE TABLE t (v INT); CREATE INDEX i ON t (v); INSERT INTO t VALUES (NULL), (3), (1)",
    );
    let cases: [(&str, &[&str]); 9] = [
        ("v > 1", &["3"]),
        ("v >= 1", &["1", "3"]),
        ("3 < v", &[]),
        ("v < 3", &["1"]),
        ("v <= 3", &["1", "3"]),
        ("v = 1", &["1"]),
        ("v IS NULL", &["NULL"]),
        ("v IS NOT NULL", &["1", "3"]),
        ("v > 1 AND v IS NOT NULL", &["3"]),
    ];
    for (condition, expected) in cases {
        let query = format!("SELECT v FROM t WHERE {condition}");
        assert_eq!(select_indexed(&mut glue, &query), expected, "{condition}");
    }
    for operator in ["=", "<>", "<", "<=", ">", ">="] {
        let query = format!("SELECT v FROM t WHERE v {operator} NULL");
        assert!(select(&mut glue, &query).is_empty(), "{operator}");
    }
}

#[test]
fn a_lookup_that_names_its_index_converts_its_value_and_skips_nulls() {
    let (_directory, mut glue) = fresh(
        "CREATE TABLE t (v DATE); CREATE INDEX i ON t (v);
         INSERT INTO t VALUES ('2024-05-02'), (NULL), ('2024-05-01')",
    );
    let lookup = non_clustered("i".to_owned()).gt("'2024-05-01'");
    let found = table("t").index_by(lookup).select().execute(&mut glue);
    assert_eq!(rows_of(found.unwrap()), ["2024-05-02"]);
}

#[test]
fn a_column_of_several_types_answers_as_a_scan_does() {
    let (_directory, mut glue) = fresh(
        "CREATE TABLE s (n INT); INSERT INTO s VALUES (1), (2), (3);
         CREATE TABLE t AS SELECT CASE WHEN n = 2 THEN '7' ELSE n END AS v FROM s WHERE n > 0",
    );
    let queries = ["WHERE v < '8'", "WHERE CAST(7 AS INT) = v", "ORDER BY v"];
    let queries = queries.map(|clause| format!("SELECT v FROM t {clause}"));
    let scanned = queries.each_ref().map(|query| select(&mut glue, query));
    assert!(scanned.iter().all(|rows| rows.contains(&"7".to_owned())));
    run(&mut glue, "CREATE INDEX i ON t (v)");
    let indexed = queries.map(|query| select_indexed(&mut glue, &query));
    assert_eq!(indexed, scanned);
}

#[test]
fn a_range_too_large_to_hold_still_reaches_an_aggregate_in_key_order() {
    let (_directory, mut glue) = fresh(
        "CREATE TABLE t (id INT PRIMARY KEY, v INT, pad TEXT); CREATE INDEX i ON t (v);
         INSERT INTO t SELECT N, -N, REPEAT('x', 1000000) FROM SERIES(20)",
    );
    for (least, expected) in [(-20, "1 20"), (-3, "1 3")] {
        let query = format!("SELECT id, COUNT(*) FROM t WHERE v >= {least}");
        assert_eq!(select_indexed(&mut glue, &query), [expected]);
    }
}

#[test]
fn a_constant_that_fails_needs_a_row_to_fail_on() {
    let (_directory, mut glue) = fresh("CREATE TABLE t (v INT); CREATE INDEX i ON t (v)");
    assert!(select(&mut glue, "SELECT v FROM t WHERE v = 1 / 0").is_empty());
}
