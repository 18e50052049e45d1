//! Files as people save them.

use crate::{Shell, many_rows};
use std::fs::File;

fn utf16(text: &str, unit_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit_bytes).collect()
}

/// Checks that `text` gives the rows `expected` in any encoding, with any line ends.
fn loads_however_saved(file: &str, options: &str, text: &str, expected: &str) {
    let shell = Shell::new();
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let windows = encoding_rs::WINDOWS_1252.encode(text).0.into_owned();
    for (number, (bytes, encoding)) in [
        (text.trim_end().into(), "utf-8"),
        (format!("\n{text}\n \n").replace('\n', "\r").into(), "utf-8"),
        (marked.clone().into(), "utf-8"),
        (utf16(&marked, u16::to_le_bytes), "utf-8"),
        (utf16(&marked, u16::to_be_bytes), "utf-8"),
        (utf16(text, u16::to_le_bytes), "utf-16le"),
        (windows, "windows-1252"),
    ]
    .into_iter()
    .enumerate()
    {
        shell.write(file, bytes);
        shell.data(&format!(
            "load db {number} {file} --encoding {encoding}{options}"
        ));
        assert_eq!(
            shell.data(&format!("scan db {number}")),
            expected,
            "{number}"
        );
    }
}

#[test]
fn plain_lines_come_back_sorted_and_otherwise_unchanged() {
    let mut lines = [
        "zoë",
        "C:\\temp\\new",
        "\\x41",
        "\"quoted\"",
        "it's",
        "$'open",
        " pad ",
        "k\ta\\tb\tc",
    ];
    let text = lines.join("\n") + "\n";
    lines.sort();
    loads_however_saved("words", "", &text, &(lines.join("\n") + "\n"));
}

const PEOPLE: &str = r#"1	{"id":"1","name":"Zoë, \"Z\"","age":41}
2	{"id":"2","name":" two\nlines ","age":null}
"#;

#[test]
fn csv_rows_are_stored_as_json() {
    let text = "id,name,age\n1,\"Zoë, \"\"Z\"\"\",41\n2,\" two\nlines \",\n";
    loads_however_saved("t.CSV", " --key id --number age", text, PEOPLE);
}

#[test]
fn each_separator_gives_the_same_table_however_it_is_saved() {
    let expected = String::from_iter(PEOPLE.lines().map(|line| format!("000000000{line}\n")));
    for separator in [",", ";", "\t", "|"] {
        let text = "id/name/age\n1/\"Zoë, \"\"Z\"\"\"/41\n2/\" two\nlines \"/\"\"\n"
            .replace('/', separator);
        loads_however_saved("t.csv", " --row-numbers --number age", &text, &expected);
    }
}

#[test]
fn every_dialect_of_csv_gives_the_same_table() {
    let shell = Shell::new();
    for text in [
        "ID;Name;AGE\n1;Zoë, \"Z\";41\n;;\n2;\" two\nlines \";\n",
        "sep=:\nid:name:age:\n1:Zoë, \"Z\":41:\n2:\" two\nlines \"::\n",
        "id\tname\tage\n1\tZoë, \"Z\"\t41\nid\tname\tage\n2\t\" two\nlines \"\t\n",
        "\"id\", \"name\" , age\n 1 , \"Zoë, \"\"Z\"\"\" , 41\n\"2\", \" two\nlines \" , \"\"\n",
    ] {
        shell.write("t.csv", text);
        shell.data("load db t t.csv --key id --number age --replace");
        assert_eq!(shell.data("scan db t"), PEOPLE, "{text}");
    }
    shell.write("t.csv", "Staff\n\nId/a/A\n1/2/3\n");
    shell.data("load db u t.csv --key id --skip 2 --delimiter / --keep-case");
    assert_eq!(
        shell.data("get db u 1"),
        "{\"Id\":\"1\",\"a\":\"2\",\"A\":\"3\"}\n"
    );
}

#[test]
fn json_rows_keep_their_order_and_their_digits() {
    let text = r#"{ "z": "é \\\" ", "id": 18446744073709551617, "n": [1.10, 2] }"#;
    let row = r#"18446744073709551617	{"z":"é \\\" ","id":18446744073709551617,"n":[1.10,2]}"#;
    loads_however_saved("t.jsonl", " --key id", text, &format!("{row}\n"));
    let array = format!("[\n{text}\n]\n");
    loads_however_saved("t.json", " --key id", &array, &format!("{row}\n"));
}

#[test]
fn a_bad_line_is_named_and_changes_nothing() {
    let shell = Shell::new();
    shell.data("put db t old row");
    let long_key = format!("a\n\n{}", "k".repeat(1025));
    let cases: &[(&str, &[u8], &str)] = &[
        ("tsv", long_key.as_bytes(), "line 3: a key of 1025 bytes"),
        ("tsv", b"a\r\ncaf\xe9\r\n", "line 2: the line is not UTF-8"),
        ("tsv", b"a\0\n\0", "--encoding utf-16le"),
        (
            "tsv",
            b"\xff\xfea\0\n\0\0\xd8b\0",
            "line 2: the line is not UTF-16LE",
        ),
        ("tsv", b"\xff\xfea\0b", "line 1: the line is not UTF-16LE"),
        ("tsv", b"\x1f\x8b\x08", "gzip"),
        (
            "mdb",
            b"VERSION=3\nHEADER=END\n 61\n 31\n\n 62\n 32\n\nDATA=END\n",
            "line 5: a blank line",
        ),
        ("csv", b"id\n1\n", "--key"),
        ("csv --key id", b"", "no header"),
        ("csv --key id", b"Staff\n\nid,a\n1,2\n", "--skip 2"),
        (
            "csv --key id",
            b"x,y\n1,2\n",
            "line 1: the header \"x,y\" has no column",
        ),
        (
            "csv --key id",
            b"id,a\n1,2\n3\n",
            "line 3: the row has 1 cell",
        ),
        (
            "csv --key id",
            b"id,a\n1,2,3\n",
            "line 2: the row has 3 cells",
        ),
        ("csv --key id", b"id,a\n,2\n", "is empty"),
        (
            "csv --key id",
            b"id,a\n1,\"2\n3,4\n",
            "line 2 is never closed",
        ),
        (
            "csv --key id",
            b"id,a\n1,\"2\n3,\"4\"\n",
            "starts on line 2: text follows",
        ),
        ("csv --key id --number a", b"id;a\n1;1,5\n", "not a number"),
        ("jsonl", b"{\"key\":\"a\",\"name\":1}", "--key"),
        ("jsonl", b"{\"key_hex\":\"f\"}", "not hexadecimal"),
        ("jsonl --key id", b"{\"id\":1}\n{\"id\":2", "line 2"),
        ("jsonl --key id", b"Staff\n{\"id\":1}", "--skip"),
        ("jsonl --key id", b"{\"id\":null}", "neither"),
        ("jsonl --key id", b"{\"ID\":1}", "no member"),
        ("jsonl --key id", b"{\n\"id\":1}", "jq -c"),
        ("mdb", &[0; 16], "not LMDB's own file"),
        ("mdb", b"HEADER=END\n 61\n 62\n", "cut short"),
        ("mdb", b"HEADER=END\n 61\nDATA=END\n", "line 3"),
        (
            "mdb",
            b"dupsort=1\nHEADER=END\nDATA=END\n",
            "several values",
        ),
        ("mdb", b"HEADER=END\nDATA=END\nVERSION=3\n", "mdb_dump -s"),
    ];
    for (format, bytes, words) in cases {
        shell.write("bad", bytes);
        shell.says(
            2,
            &format!("load db t bad --replace --format {format}"),
            words,
        );
    }
    shell.write("empty", "");
    shell.says(2, "load db t empty --replace", "no rows");
    shell.says(2, "load db t empty --kind btree", "of kind C0");
    shell.says(2, "load db t empty --compression none", "compression Auto");
    shell.says(2, "load db new bad --format mdb", "line 3");
    assert_eq!(shell.data("tables db"), "t\n");
    assert_eq!(shell.data("scan db t"), "old\trow\n");
}

#[test]
fn doubtful_tsv_is_taken_literally_with_a_note() {
    let shell = Shell::new();
    for (text, flag) in [
        ("a,1\nb,2\n", "--format csv"),
        ("Title\na\t1\nb\t2\n", "--skip 1"),
        ("Title\t\t\n\t\t\na\t1\tx\nb\t2\ty\n", "--skip 2"),
        ("\"a\"\t\"1\n\"\"2\"\n", "--quoted"),
    ] {
        shell.write("t", text);
        shell.says(0, "load db t t", flag);
    }
    shell.data("load db u t --quoted");
    assert_eq!(shell.rows("u"), [(b"a".into(), b"1\n\"2".into())]);
    shell.write("t", b"caf\xe9\t\0\n");
    shell.data("load db v t --encoding bytes");
    assert_eq!(shell.rows("v"), [(b"caf\xe9".into(), b"\0".into())]);
}

#[test]
fn repeated_and_overwritten_keys_are_counted() {
    let shell = Shell::new();
    shell.write("t", "a\t1\nb\t2\na\t3\n");
    shell.says(
        0,
        "load db t t",
        "2 rows into \"t\", which now has 2; 1 repeated key",
    );
    shell.write("t", "c\t4\nc\t5\nc\t6\nb\t7\n");
    shell.says(
        0,
        "load db t t",
        "has 3; 2 repeated keys in the input, where the last value counts; 1 old row",
    );
    assert_eq!(shell.data("scan db t"), "a\t3\nb\t7\nc\t6\n");
    shell.says(0, "load db t t --replace", "has 2; 2 repeated keys");
}

#[test]
fn standard_input_loads_into_every_kind() {
    let shell = Shell::new();
    let rows = &many_rows()[..2000];
    let lines = rows
        .iter()
        .rev()
        .map(|(key, value)| [key, &b"\t"[..], value, b"\n"].concat());
    shell.write("t", Vec::from_iter(lines.flatten()));
    for kind in ["C0", "CbTrie", "Stratified", "BTree", "Cosb"] {
        let mut load = shell.nought(&format!("load db {kind} --kind {kind} --cache 4"));
        let output = load
            .stdin(File::open(shell.path("t")).unwrap())
            .output()
            .unwrap();
        assert!(output.status.success(), "{output:?}");
        assert!(shell.rows(kind) == rows);
        assert!(shell.data("stat db").contains(&format!("{kind}, height")));
    }
}

#[test]
fn a_heading_may_be_wrapped() {
    let shell = Shell::new();
    shell.write("in.csv", "id,\"First\nname\"\n1,Ada\n");
    shell.data("load db t in.csv --key id");
    assert!(shell.data("get db t 1").contains(r#""first\nname":"Ada""#));
}
