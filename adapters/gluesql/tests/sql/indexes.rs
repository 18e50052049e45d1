use crate::fixture::{Session, failure, fresh, open, run, select, stored};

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
        for operator in ["<", "<=", ">", ">="] {
            queries.push(format!("WHERE v {operator} {literal} ORDER BY id"));
        }
        // GlueSQL's own `=` finds no decimal equal to a literal, so a scan asks it the long way.
        queries.push(match is_indexed {
            true => format!("WHERE v = {literal}"),
            false => format!("WHERE v >= {literal} AND v <= {literal}"),
        });
    }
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
        let literals = [*values, *others].concat();
        let scanned = answers(&mut glue, &literals, false);

        run(&mut glue, "BEGIN; CREATE INDEX i ON t (v)");
        assert_eq!(
            answers(&mut glue, &literals, true),
            scanned,
            "unbuilt, {name}"
        );
        run(&mut glue, "COMMIT");
        assert_eq!(stored(&glue), [[values.len()]]);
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
    let found = select(&mut glue, &format!("{query} '2024-05-02'"));
    assert_eq!(found, ["2024-05-02"]);
    assert!(select(&mut glue, &format!("{query} 7")).is_empty());
}

#[test]
fn an_indexed_query_reads_only_its_own_rows() {
    let (_directory, mut first) = fresh(
        "CREATE TABLE t (id INT PRIMARY KEY, v INT); CREATE INDEX i ON t (v);
         INSERT INTO t VALUES (1, 10), (2, 20)",
    );
    let mut second = Session::new(first.storage.session());
    run(&mut first, "BEGIN; INSERT INTO t VALUES (3, 10)");
    let found = select(&mut first, "SELECT id FROM t WHERE v = 10");
    assert_eq!(found, ["1", "3"]);
    // Had the query scanned the table, this would make the commit conflict.
    run(&mut second, "UPDATE t SET v = 21 WHERE id = 2");
    run(&mut first, "COMMIT");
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
fn a_further_condition_keeps_nulls_out_of_a_range() {
    let (_directory, mut glue) =
        fresh("CREATE TABLE t (v INT); CREATE INDEX i ON t (v); INSERT INTO t VALUES (NULL), (2)");
    let query = "SELECT v FROM t WHERE v > 1 AND v IS NOT NULL";
    assert_eq!(select(&mut glue, query), ["2"]);
}
