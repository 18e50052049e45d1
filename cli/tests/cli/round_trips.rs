//! `dump` and then `load` keep any bytes.

use crate::{Pair, Shell, many_rows};
use std::collections::BTreeMap;

/// Every byte alone, and every run of three pieces that mean something to a format.
fn awkward_rows() -> Vec<Pair> {
    let pieces: [&[u8]; 19] = [
        b"",
        b" ",
        b"\t",
        b"\n",
        b"\r",
        b"\0",
        b"\\",
        b"\"",
        b"'",
        b"$'",
        b"\\n",
        b"\xff",
        b"[",
        b"]",
        b"{\"a\":1}",
        b"\"\\ud800\"",
        b"\xef\xbb\xbf",
        b"\xc2\x9b",
        b"DATA=END",
    ];
    let mut strings = Vec::from_iter((0..=255).map(|byte| vec![byte]));
    for first in pieces {
        for second in pieces {
            strings.extend(pieces.map(|third| [first, second, third].concat()));
        }
    }
    let mut rows = BTreeMap::from_iter(strings.iter().map(|bytes| (bytes.clone(), bytes.clone())));
    rows.insert(b"large".into(), strings.concat().repeat(4));
    rows.insert(b"  ".into(), Vec::new());
    rows.into_iter().collect()
}

#[test]
fn every_format_keeps_any_bytes() {
    let (shell, rows) = (Shell::new(), awkward_rows());
    shell.fill("t", &rows);
    for format in ["tsv", "jsonl"] {
        shell.data(&format!("dump db t typed.{format} --typed-keys"));
        shell.data(&format!("load db u typed.{format} --typed-keys --replace"));
        assert!(shell.rows("u") == rows, "{format}");
    }
    for format in ["tsv", "jsonl", "mdb"] {
        shell.data(&format!("dump db t t.{format}"));
        shell.data(&format!("load db {format} t.{format}"));
        assert!(shell.rows(format) == rows, "{format}");
        let text = shell.data(&format!("dump db t --format {format}"));
        assert!(text == std::fs::read_to_string(shell.path(&format!("t.{format}"))).unwrap());
        assert!(!text.contains(|c: char| c.is_control() && c != '\t' && c != '\n'));
    }
    shell.says(2, "dump db t t.csv", "--format");
    assert!(!shell.path("t.csv").exists());
}

#[test]
fn a_first_key_is_not_taken_for_a_mark_of_the_file() {
    let shell = Shell::new();
    for (number, key) in [&b"\xef\xbb\xbfa"[..], b"\xff\xfe", b"\x1f\x8b"]
        .into_iter()
        .enumerate()
    {
        let rows = [(key.to_vec(), Vec::new())];
        shell.fill(&format!("{number}"), &rows);
        shell.data(&format!("dump db {number} file"));
        shell.data("load db t file --replace");
        assert_eq!(shell.rows("t"), rows);
    }
}

#[test]
fn jsonl_shows_json_values_as_json() {
    let shell = Shell::new();
    shell.fill(
        "t",
        &[
            (b"a".into(), b"{\"n\":1}".into()),
            (b"\xff".into(), b"12".into()),
        ],
    );
    assert_eq!(
        shell.data("dump db t --format jsonl"),
        "{\"key\":\"a\",\"value\":{\"n\":1}}\n{\"key_hex\":\"ff\",\"value\":\"12\"}\n"
    );
}

#[test]
fn json_with_a_control_character_stays_json_and_comes_back_exactly() {
    let shell = Shell::new();
    let values = [
        "{\"a\":\"it\u{92}s\"}",
        "[\"\u{7f}\\\\\u{feff}\\\\u0092\\u0001\\\"\\u00e9\"]",
        "{\"a\":\"\\u0092\"}",
        "{\"raw\":\"\u{92}\",\"escaped\":\"\\u0092\"}",
        "{\"spaced\": \"\u{92}\"}",
    ];
    let rows = Vec::from_iter((0..).zip(values).map(|(n, it)| (vec![b'a' + n], it.into())));
    shell.fill("t", &rows);
    let dump = shell.data("dump db t --format jsonl");
    assert!(!dump.contains(|c: char| c.is_control() && c != '\n'));
    for (number, (line, value)) in dump.lines().zip(values).enumerate() {
        let expected = match number {
            0..3 => serde_json::from_str(value).unwrap(),
            _ => serde_json::Value::from(value),
        };
        let line: serde_json::Value = serde_json::from_str(line).unwrap();
        assert_eq!(line["value"], expected);
    }
    shell.write("t.jsonl", dump);
    shell.data("load db u t.jsonl");
    assert_eq!(shell.rows("u"), rows);
}

#[test]
#[ignore = "needs mdb_load and mdb_dump, from lmdb-utils"]
fn rows_pass_through_the_real_lmdb_tools() {
    let shell = Shell::new();
    let lmdb = |program, arguments: &str| {
        let output = shell.command(program, arguments).output().expect(program);
        assert!(output.status.success(), "{output:?}");
    };
    let mut rows = [awkward_rows(), many_rows()].concat();
    // LMDB has no empty key, and older versions of `mdb_dump -p` do not escape a backslash.
    rows.retain(|(key, _)| !key.is_empty());
    rows.sort();
    let mut printable = rows.clone();
    printable.retain(|(_, value)| !value.contains(&b'\\'));
    for (name, rows, flag) in [("hex", rows, ""), ("print", printable, "-p ")] {
        shell.fill(name, &rows);
        shell.data(&format!("dump db {name} out.mdb"));
        lmdb("mdb_load", &format!("-n -f out.mdb {name}"));
        lmdb("mdb_dump", &format!("-n {flag}-f in.mdb {name}"));
        shell.data("load db back in.mdb --replace");
        assert!(shell.rows("back") == rows, "{name}");
    }
}
