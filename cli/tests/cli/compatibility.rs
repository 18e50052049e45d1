//! The commands, flags, exit statuses and `--json` members that scripts rely on.
//!
//! These tests are frozen: one that fails means that a user's script has too, so mend the program.
//! They leave out the wording of messages, and refusals that a later release may lift.

use crate::{Shell, many_rows};
use serde_json::{Value, json};
use std::fs::File;

const KINDS: [&str; 5] = ["C0", "CbTrie", "Stratified", "BTree", "Cosb"];
const COMPRESSIONS: [&str; 4] = ["Auto", "Fibonacci", "Invariable", "None"];

/// The database `db` has the table `t`, with the index `i` on its values.
fn prepared() -> Shell {
    let shell = Shell::new();
    shell.write("rows", "a\t3\nab\t1\nb\t2\n");
    shell.data("load db t rows");
    shell.data("index create db t i --value");
    shell
}

/// Runs each command in turn, and requires it to succeed with exactly that standard output.
fn assert_prints(shell: &Shell, cases: &[(&str, &str)]) {
    for (command, expected) in cases {
        assert_eq!(shell.data(command), *expected, "{command}");
    }
}

fn stat(shell: &Shell) -> Value {
    serde_json::from_str(&shell.data("stat db --json")).unwrap()
}

#[test]
fn get_put_and_remove() {
    let shell = prepared();
    assert_prints(
        &shell,
        &[
            ("get db t a", "3\n"),
            ("get db t a --raw", "3"),
            ("get db t 61 --hex", "3\n"),
            ("get db t 1 --index i", "ab\t1\n"),
            ("put new u -1 -2", ""),
            ("get new u -1", "-2\n"),
            ("put new u 63 64 --hex", ""),
            ("remove new u -1", ""),
            ("scan new u", "c\td\n"),
            ("remove new u 63 --hex", ""),
            ("scan new u", ""),
        ],
    );
    shell.write("value", "from\ninput\n");
    for (command, file) in [("put db t k", "value"), ("load db u", "rows")] {
        let input = File::open(shell.path(file)).unwrap();
        assert!(
            shell
                .nought(command)
                .stdin(input)
                .output()
                .unwrap()
                .status
                .success()
        );
    }
    assert_prints(
        &shell,
        &[("get db t k --raw", "from\ninput\n"), ("get db u b", "2\n")],
    );
}

#[test]
fn scan() {
    assert_prints(
        &prepared(),
        &[
            ("scan db t", "a\t3\nab\t1\nb\t2\n"),
            ("scan db t --prefix a", "a\t3\nab\t1\n"),
            ("scan db t --from ab --to b", "ab\t1\n"),
            ("scan db t --from -x --to ab", "a\t3\n"),
            ("scan db t --reverse --limit 1", "b\t2\n"),
            ("scan db t --index i --from 2", "b\t2\na\t3\n"),
            ("scan db t --hex --prefix 62", "b\t2\n"),
            ("scan db t --prefix z", ""),
            ("scan db t --limit 1 --format tsv", "a\t3\n"),
            (
                "scan db t --limit 1 --format jsonl",
                "{\"key\":\"a\",\"value\":\"3\"}\n",
            ),
        ],
    );
}

#[test]
fn dump() {
    let shell = Shell::new();
    shell.data("put db t --hex 00ff 0a");
    shell.data(r#"put db t a {"n":1}"#);
    let tsv = "$'\\x00\\xff'\t$'\\n'\na\t{\"n\":1}\n";
    let jsonl = "{\"key_hex\":\"00ff\",\"value\":\"\\n\"}\n{\"key\":\"a\",\"value\":{\"n\":1}}\n";
    let mdb = "HEADER=END\n 00ff\n 0a\n 61\n 7b226e223a317d\nDATA=END\n";
    assert_eq!(shell.data("dump db t"), tsv);
    for (format, file, end) in [
        ("tsv", "out.txt", tsv),
        ("jsonl", "out.jsonl", jsonl),
        ("jsonl", "out.ndjson", jsonl),
        ("jsonl", "out.json", jsonl),
        ("mdb", "out.mdb", mdb),
    ] {
        let text = shell.data(&format!("dump db t --format {format}"));
        assert!(
            text == end || (format == "mdb" && text.ends_with(end)),
            "{text}"
        );
        shell.data(&format!("dump db t {file}"));
        assert_eq!(std::fs::read_to_string(shell.path(file)).unwrap(), text);
        shell.data(&format!("load db {file} {file}"));
        assert_eq!(shell.data(&format!("dump db {file}")), tsv);
    }
}

#[test]
fn load() {
    let shell = prepared();
    let cases: [(&str, &[u8], &str); 11] = [
        ("in", b"10\tx\n9\ty\n10\tz\n", "10\tz\n9\ty\n"),
        ("in --format tsv --skip 1", b"title\nk\tv\n", "k\tv\n"),
        ("in --quoted", b"\"k\"\t\"a\"\"b\"\n", "k\ta\"b\n"),
        ("in --encoding windows-1252", b"\xe9\n", "é\n"),
        ("in --encoding bytes", b"\xe9\n", "$'\\xe9'\n"),
        (
            "in.csv --key id",
            b"ID,N\nk,1\n",
            "k\t{\"id\":\"k\",\"n\":\"1\"}\n",
        ),
        (
            "in.csv --key ID --keep-case",
            b"ID\nk\n",
            "k\t{\"ID\":\"k\"}\n",
        ),
        (
            "in.csv --key a --number a,b",
            b"a;b\n1;\n",
            "1\t{\"a\":1,\"b\":null}\n",
        ),
        (
            "in --format csv --key a --delimiter /",
            b"a/b\n1/2\n",
            "1\t{\"a\":\"1\",\"b\":\"2\"}\n",
        ),
        (
            "in --key a --delimiter tab",
            b"a\tb\n1\t2\n",
            "1\t{\"a\":\"1\",\"b\":\"2\"}\n",
        ),
        (
            "in.jsonl --key id",
            b"{\"z\": 1.0, \"id\": 7}\n",
            "7\t{\"z\":1.0,\"id\":7}\n",
        ),
    ];
    for (arguments, input, expected) in cases {
        shell.write(arguments.split(' ').next().unwrap(), input);
        assert_eq!(shell.data(&format!("load db t {arguments} --replace")), "");
        assert_eq!(shell.data("scan db t"), expected, "{arguments}");
    }
    shell.data("load db t rows");
    assert_eq!(shell.data("scan db t").lines().count(), 4, "it merges");
}

#[test]
fn index() {
    let shell = prepared();
    for (field, shown) in [
        ("--json /a", "non-unique\tjson(\"/a\")"),
        ("--json-number /a", "non-unique\tjson_number(\"/a\")"),
        ("--delimited 1", "non-unique\tdelimited(b'\\t', 1)"),
        (
            "--delimited 1 --delimiter ,",
            "non-unique\tdelimited(b',', 1)",
        ),
        ("--bytes ..4", "non-unique\tbytes(0..4)"),
        ("--bytes 4..", "non-unique\tbytes(4..)"),
        ("--tuple 2", "non-unique\ttuple(2)"),
        ("--value --unique", "unique\tvalue()"),
    ] {
        let line = format!("t\ti\tC0\t{shown}\n");
        assert_prints(
            &shell,
            &[
                ("index drop db t i", ""),
                (&format!("index create db t i {field}"), ""),
                ("index list db", &line),
                ("index list db t", &line),
            ],
        );
    }
}

#[test]
fn kinds_and_compressions() {
    let shell = prepared();
    for (kind, compression) in KINDS.into_iter().zip(COMPRESSIONS.into_iter().cycle()) {
        let flags = format!("--kind {kind} --compression {compression}");
        shell.data("drop db t");
        shell.data(&format!("load db t rows {}", flags.to_lowercase()));
        shell.data(&format!("index create db t i --value {flags}"));
        let table = &stat(&shell)["tables"][0];
        for part in [table, &table["indexes"][0]] {
            assert_eq!([&part["kind"], &part["compression"]], [kind, compression]);
        }
    }
}

#[test]
fn maintenance() {
    let shell = prepared();
    for command in [
        "check db",
        "stat db",
        "salvage db rescued",
        "--help",
        "-h",
        "help load",
    ] {
        assert!(!shell.data(command).is_empty(), "{command}");
    }
    assert_prints(
        &shell,
        &[
            ("compact db", ""),
            ("backup db copy", ""),
            ("get copy t a", "3\n"),
            ("get rescued t a", "3\n"),
            ("tables db --cache 4 --io posix", "t\n"),
            ("--cache 1024 --io auto tables db", "t\n"),
            ("drop db t", ""),
            ("tables db", ""),
        ],
    );
    // Not every system has io_uring, but the name is known everywhere.
    assert!(shell.data("--io uring completions bash").contains("nought"));
    for name in ["elvish", "fish", "powershell", "zsh"] {
        assert!(
            shell
                .data(&format!("completions {name}"))
                .contains("nought")
        );
    }
    for flag in ["--version", "-V"] {
        assert_eq!(
            shell.data(flag),
            concat!("nought ", env!("CARGO_PKG_VERSION"), "\n")
        );
    }
}

#[test]
fn status_1_means_not_found_and_2_means_an_error() {
    let shell = prepared();
    shell.data("index create db t unique --value --unique");
    for (status, command) in [
        (1, "get db t absent"),
        (1, "get db t absent --index i"),
        (1, "remove db t absent"),
        (1, "drop db absent"),
        (1, "index drop db t absent"),
        (2, "get absent t a"),
        (2, "get db absent a"),
        (2, "get db t a --index absent"),
        (2, "scan db absent"),
        (2, "dump db absent"),
        (2, "remove db absent a"),
        (2, "load db t absent"),
        (2, "check absent"),
        (2, "backup db db"),
        (2, "salvage absent new"),
        (2, "put db t twin 1"),
        (2, "get db t"),
        (2, "get db t a --no-such-flag"),
        (2, "no-such-command"),
    ] {
        let output = shell.expect(status, command);
        assert!(
            output.stdout.is_empty() && !output.stderr.is_empty(),
            "{command}"
        );
    }
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    assert!(
        shell
            .nought("scan db t")
            .stdout(writer)
            .status()
            .unwrap()
            .success()
    );
}

#[test]
fn status_1_means_damage_found() {
    let shell = Shell::new();
    shell.fill("t", &many_rows());
    shell.data("backup db copy");
    let mut bytes = std::fs::read(shell.path("copy/nought.data")).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle..middle + 8192].fill(0xaa);
    shell.write("copy/nought.data", bytes);
    shell.expect(1, "check copy");
    shell.expect(1, "salvage copy new");
    shell.expect(2, "dump copy t");
}

/// Requires `found` to have every member of `expected`, and lets it have more. A number in
/// `expected` stands for any of its type, "" for any string, and an array for one or more such items.
fn assert_has_shape(found: &Value, expected: &Value, path: &str) {
    match expected {
        Value::Object(members) => {
            for (name, member) in members {
                assert_has_shape(&found[name], member, &format!("{path}/{name}"));
            }
        }
        Value::Array(item) => {
            let items = found.as_array().filter(|items| !items.is_empty());
            for found in items.expect(path) {
                assert_has_shape(found, &item[0], path);
            }
        }
        Value::Number(number) if number.is_u64() => assert!(found.is_u64(), "{path}: {found}"),
        Value::Number(_) => assert!(found.is_number(), "{path}: {found}"),
        Value::String(text) if text.is_empty() => assert!(found.is_string(), "{path}: {found}"),
        _ => assert_eq!(found, expected, "{path}"),
    }
}

#[test]
fn stat_json() {
    let shell = prepared();
    let codecs = json!([{"name": "", "pages": 0, "bytes": 0}]);
    let index = json!({
        "name": "i", "kind": "C0", "compression": "Auto", "rows": 0, "height": 0, "fill": 0.5,
        "disk_bytes": 0, "memory_bytes": 0, "codecs": codecs, "field": "value()", "unique": false,
    });
    let table = json!({
        "name": "t", "kind": "C0", "compression": "Auto", "rows": 0, "height": 0, "fill": 0.5,
        "disk_bytes": 0, "memory_bytes": 0, "codecs": codecs, "index_disk_bytes": 0,
        "index_memory_bytes": 0, "indexes": [index],
    });
    let database = json!({
        "io_mode": "", "vector_search": "", "total_bytes": 0, "data_file_bytes": 0, "page_bytes": 0,
        "log_replay_bytes": 0, "codecs": codecs, "tables": [table],
    });
    let found = stat(&shell);
    assert_has_shape(&found, &database, "");
    let table = &found["tables"][0];
    assert_eq!([&table["rows"], &table["indexes"][0]["rows"]], [3, 3]);
    assert!(found["io_mode"] == "io_uring" || found["io_mode"] == "posix");
    let posix = shell.data("stat db --json --io posix");
    assert_eq!(
        serde_json::from_str::<Value>(&posix).unwrap()["io_mode"],
        "posix"
    );
}
