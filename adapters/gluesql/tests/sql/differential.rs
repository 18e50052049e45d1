//! Random tables, changes and queries, in one database with indexes and in one without.

use crate::fixture::{Session, fresh, index_used, run};
use fastrand::Rng;
use gluesql_core::error::Result;
use gluesql_core::plan::StatementPlan;
use gluesql_core::prelude::Payload;

/// A type and values of it, between bars.
const TYPES: &[(&str, &str)] = &[
    ("INT", "-3|0|1|2|1000|9007199254740992|9007199254740993"),
    ("INT8", "-100|-1|0|1|2|100"),
    ("UINT64", "0|1|255|18446744073709551615"),
    ("INT128", "-1|1|100000000000000000000|100000000000000000001"),
    (
        "FLOAT",
        "-2.5|0|CAST('-0' AS FLOAT)|0.00000000000000001|0.1|1|1.5|CAST('inf' AS FLOAT)",
    ),
    (
        "FLOAT",
        "-1|0|2|CAST('NaN' AS FLOAT)|CAST('-NaN' AS FLOAT)|CAST('-inf' AS FLOAT)",
    ),
    (
        "FLOAT32",
        "-0.1|0|CAST('-0' AS FLOAT32)|0.00000001|0.1|1.5|16777217",
    ),
    (
        "DECIMAL",
        "-1.5|0|0.1|0.10|0.1000000000000000000001|1|1.5|2",
    ),
    ("TEXT", "''|'1'|'01'|'a'|'ab'|'2024-02-29'"),
    ("BYTEA", "X'00'|X'0001'|X'FF'"),
    ("BOOLEAN", "FALSE|TRUE"),
    ("DATE", "'1969-12-31'|'2024-02-29'|DATE '2024-03-01'"),
    (
        "TIMESTAMP",
        "'2024-02-29 00:00:00'|TIMESTAMP '2024-02-29 00:00:01'|'1969-12-31 23:59:59'",
    ),
    ("TIME", "'00:00:00'|'09:30:00.5'|TIME '23:00:00'"),
    (
        "INTERVAL",
        "INTERVAL '-1' DAY|INTERVAL '2' HOUR|INTERVAL '1' MONTH|INTERVAL '-1' YEAR",
    ),
    ("INET", "'0.0.0.1'|'10.0.0.1'|'::1'|5000000000"),
    (
        "UUID",
        "'00000000-0000-4000-8000-0000000000ff'|'f0000000-0000-4000-8000-000000000000'",
    ),
    (
        "MAP",
        r#"'{"k":1}'|'{"k":1.5}'|'{"k":2}'|'{"k":"1"}'|'{"k":"a"}'|'{"k":true}'|'{}'"#,
    ),
];

/// Compared with values of every type.
const ODD_CONSTANTS: &str = "NULL|1.0|1e2|-1|1e400|0.1000000000000000000000000000001|1 + 1|\
    CAST(1 AS INT8)|CAST(-1 AS INT)|CAST(300 AS UINT16)|CAST(1.5 AS FLOAT)|CAST(0.1 AS FLOAT32)|\
    CAST(1 AS DECIMAL)|CAST('2024-02-29' AS TEXT)|LOWER('A')|SUBSTR('ab', 1, 1)|REPEAT('a', 2000)|\
    NULLIF(1, 1)|CAST(NULL AS INT)";

const COLUMNS: [&str; 3] = ["a", "b", "c"];

fn one_of<'a>(random: &mut Rng, choices: &'a str) -> &'a str {
    random.choice(Vec::from_iter(choices.split('|'))).unwrap()
}

struct Query {
    sql: String,
    /// Whether SQL, or else the order of keys, fixes the order of its rows.
    is_ordered: bool,
}

struct Trial {
    random: Rng,
    indexed: Session,
    plain: Session,
    /// For each column, its values.
    values: [&'static str; 3],
    /// Every expression that has had an index, and the column that it names first.
    operands: Vec<(String, usize)>,
    /// Queries that were planned some changes ago, for the indexed and the plain database.
    planned: Vec<(Query, StatementPlan, StatementPlan)>,
    next_id: u32,
    history: Vec<String>,
    /// How many answers came through an index and had a row.
    indexed_answers: usize,
}

impl Trial {
    fn run_on_both(&mut self, sql: &str) {
        run(&mut self.indexed, sql);
        run(&mut self.plain, sql);
        self.history.push(sql.to_owned());
    }

    fn create_table(&mut self) {
        let key = one_of(&mut self.random, "PRIMARY KEY|");
        let mut sql = format!("DROP TABLE IF EXISTS t; CREATE TABLE t (id INT {key}");
        for (at, column) in COLUMNS.iter().enumerate() {
            let (data_type, values) = self.random.choice(TYPES).unwrap();
            self.values[at] = values;
            sql += &format!(", {column} {data_type}");
        }
        self.run_on_both(&(sql + ")"));
        (0..12).for_each(|_| self.insert());
        (0..4).for_each(|_| self.define_index());
    }

    fn value(&mut self, column: usize) -> &'static str {
        match self.random.u8(..5) {
            0 => "NULL",
            _ => one_of(&mut self.random, self.values[column]),
        }
    }

    /// Goes to the indexed database first, which refuses a row if it cannot evaluate an index for it.
    fn write(&mut self, sql: String) {
        if self.indexed.execute(&sql).is_ok() {
            run(&mut self.plain, &sql);
            self.history.push(sql);
        }
    }

    fn insert(&mut self) {
        self.next_id += 1;
        let (id, values) = (self.next_id * 37 % 1009, [0, 1, 2].map(|at| self.value(at)));
        self.write(format!(
            "INSERT INTO t VALUES ({id}, {})",
            values.join(", ")
        ));
    }

    /// Drops an index, and tries to give its name to another.
    fn define_index(&mut self) {
        let (name, column) = (one_of(&mut self.random, "i|j|k"), self.random.usize(..3));
        let forms = match self.values[column].contains('{') {
            true => "# -> 'k'",
            false => "#|#|#|#|#|(#)|-#|# + 1|# * 1.0|# * 1|CAST(# AS TEXT)|CAST(# AS DECIMAL)",
        };
        let operand = one_of(&mut self.random, forms).replace('#', COLUMNS[column]);
        for sql in [
            format!("DROP INDEX t.{name}"),
            format!("CREATE INDEX {name} ON t ({operand})"),
        ] {
            if self.indexed.execute(&sql).is_ok() {
                self.history.push(sql);
            }
        }
        self.operands.push((operand, column));
    }

    fn change(&mut self) {
        let (column, remainder) = (self.random.usize(..3), self.random.u8(..7));
        match self.random.u8(..10) {
            0 => self.create_table(),
            1 => {
                self.run_on_both(
                    "ALTER TABLE t RENAME COLUMN a TO x; ALTER TABLE t RENAME COLUMN b TO a;
                     ALTER TABLE t RENAME COLUMN x TO b",
                );
            }
            2 => self.write(format!("DELETE FROM t WHERE id % 7 = {remainder}")),
            3 | 4 => {
                let change = format!("{} = {}", COLUMNS[column], self.value(column));
                self.write(format!("UPDATE t SET {change} WHERE id % 7 = {remainder}"));
            }
            5 | 6 => self.insert(),
            _ => self.define_index(),
        }
    }

    fn operand(&mut self) -> (String, usize) {
        let recent = self.operands.len().saturating_sub(4);
        self.random
            .choice(&self.operands[recent..])
            .unwrap()
            .clone()
    }

    fn condition(&mut self) -> String {
        let (operand, column) = self.operand();
        let choices = match self.random.u8(..8) {
            0 => {
                return format!(
                    "({operand}) IS {}",
                    one_of(&mut self.random, "NULL|NOT NULL")
                );
            }
            1 | 2 => ODD_CONSTANTS,
            3 => self.random.choice(TYPES).unwrap().1,
            _ if operand.contains("->") => "1|1.5|2|'1'|'a'|TRUE",
            _ => self.values[column],
        };
        let constant = one_of(&mut self.random, choices);
        let operator = one_of(&mut self.random, "=|=|<|<=|>|>=");
        match self.random.bool() {
            true => format!("({operand}) {operator} {constant}"),
            false => format!("{constant} {operator} ({operand})"),
        }
    }

    fn query(&mut self) -> Query {
        let (first, second, (key, _)) = (self.condition(), self.condition(), self.operand());
        let key = format!("{key} {}", one_of(&mut self.random, "ASC|DESC|"));
        let sql = match self.random.u8(..14) {
            0 => format!("SELECT * FROM t WHERE {first} AND {second}"),
            1 => format!("SELECT * FROM t ORDER BY {key}"),
            2 => format!("SELECT * FROM t WHERE {first} ORDER BY {key} LIMIT 3 OFFSET 1"),
            3 => format!("SELECT DISTINCT id % 3 FROM t ORDER BY id % 2, {key}"),
            4 => format!("SELECT id FROM t WHERE {first} ORDER BY id % 2 LIMIT 3"),
            5 => format!("SELECT id, COUNT(*) FROM t WHERE {first} GROUP BY id % 3 ORDER BY {key}"),
            6 => format!("SELECT n FROM u WHERE n IN (SELECT id % 4 FROM t WHERE {first})"),
            7 => format!("SELECT id, n FROM t LEFT JOIN u ON n = id % 4 WHERE {first}"),
            8 => format!("SELECT id, n FROM t JOIN u ON n > id % 4 ORDER BY {key}"),
            9 => format!("SELECT t.id, o.id FROM t JOIN t AS o ON o.id < t.id WHERE {first}"),
            10 => format!("SELECT id FROM t AS o (id, b, a) WHERE {first} ORDER BY {key}"),
            _ => format!("SELECT * FROM t WHERE {first}"),
        };
        let is_ordered = sql.contains("ORDER BY");
        Query { sql, is_ordered }
    }

    fn plan(&mut self) {
        let query = self.query();
        let indexed = self.indexed.plan(&query.sql).unwrap().remove(0);
        let plain = self.plain.plan(&query.sql).unwrap().remove(0);
        self.planned.push((query, indexed, plain));
    }

    fn compare(&mut self, at: usize) {
        let (query, indexed, plain) = self.planned.swap_remove(at);
        // An index may spare a query the row on which it would fail.
        let Ok(expected) = rows(self.plain.execute_stmt(&plain), &query) else {
            return;
        };
        self.indexed_answers += usize::from(index_used(&indexed).is_some() && !expected.is_empty());
        let mut found = rows(self.indexed.execute_stmt(&indexed), &query);
        if matches!(&found, Err(error) if error.to_string().ends_with("plan it again")) {
            let renewed = self.indexed.plan(&query.sql).unwrap().remove(0);
            found = rows(self.indexed.execute_stmt(&renewed), &query);
        }
        let history = self.history.join(";\n");
        assert_eq!(found, Ok(expected), "{}\nafter\n{history}", query.sql);
    }

    fn round(&mut self) {
        let end = one_of(&mut self.random, "||COMMIT|ROLLBACK");
        let values = self.values;
        if !end.is_empty() {
            self.run_on_both("BEGIN");
        }
        (0..4).for_each(|_| self.plan());
        (0..2).for_each(|_| self.change());
        (0..10).for_each(|_| self.plan());
        while self.planned.len() > 2 {
            let at = self.random.usize(..self.planned.len());
            self.compare(at);
        }
        if !end.is_empty() {
            self.run_on_both(end);
        }
        if end == "ROLLBACK" {
            self.values = values;
        }
    }
}

/// As text, so that NaN equals itself, and the two zeros differ.
fn rows(outcome: Result<Payload>, query: &Query) -> Result<Vec<String>> {
    let Payload::Select { rows, .. } = outcome? else {
        panic!("{} is no query", query.sql);
    };
    let mut rows = Vec::from_iter(rows.iter().map(|row| format!("{row:?}")));
    if !query.is_ordered {
        rows.sort();
    }
    Ok(rows)
}

#[test]
fn an_index_never_changes_an_answer() {
    const SETUP: &str = "CREATE TABLE u (n INT); INSERT INTO u VALUES (2), (0), (2), (3)";
    const ROUNDS: usize = 8;
    let is_long = std::env::var_os("NOUGHT_LONG").is_some();
    let (seeds, mut indexed_answers) = (if is_long { 300 } else { 20 }, 0);
    for seed in 0..seeds {
        let ((_first, indexed), (_second, plain)) = (fresh(SETUP), fresh(SETUP));
        let mut trial = Trial {
            random: Rng::with_seed(seed as u64),
            indexed,
            plain,
            values: [""; 3],
            operands: Vec::new(),
            planned: Vec::new(),
            next_id: 0,
            history: vec![format!("-- seed {seed}")],
            indexed_answers: 0,
        };
        trial.create_table();
        (0..ROUNDS).for_each(|_| trial.round());
        indexed_answers += trial.indexed_answers;
    }
    assert!(indexed_answers > seeds * ROUNDS * 2, "{indexed_answers}");
}
