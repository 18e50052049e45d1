//! Row numbers, compound keys and typed keys.

use crate::{Shell, keys};
use nought::{Db, key};

#[test]
fn row_numbers_keep_the_order_and_go_on_after_the_last() {
    let shell = Shell::new();
    let values = Vec::from_iter((0..12).map(|n| format!("{{\"a\":\"{}\"}}", (12 - n) / 2)));
    let csv = String::from_iter((0..12).map(|n| format!("{}\n", (12 - n) / 2)));
    for (file, text) in [
        ("t.csv", format!("a\n{csv}")),
        ("t.jsonl", values.join("\n")),
    ] {
        for (flag, last) in [("", "0000000024"), (" --typed-keys", "24")] {
            let arguments = format!("{file} --row-numbers{flag}");
            shell.loaded(&arguments, &text);
            shell.says(
                0,
                &format!("load db t {arguments}"),
                &format!("last key is {last}"),
            );
            let stored = shell.rows("t").into_iter().map(|row| row.1);
            assert!(stored.eq(values.iter().chain(&values).map(|it| it.as_bytes())));
        }
    }
    assert_eq!(shell.data("get db t 13 --typed-keys"), "{\"a\":\"6\"}\n");
    shell.says(2, "load db t t.csv --row-numbers", "--typed-keys");
    shell.data("put db words word row");
    shell.says(2, "load db words t.csv --row-numbers", "no row number");
    shell.loaded("t.csv --row-numbers", "a\n1\n");
    shell.says(1, "get db t 1", "has 0000000001");
}

#[test]
fn a_key_that_repeats_suggests_the_ways_to_keep_every_row() {
    let shell = Shell::new();
    shell.write("t.csv", "a,b\n1,2\n1,3\n");
    shell.says(0, "load db t t.csv --key a", "--row-numbers");
}

#[test]
fn the_parts_of_a_compound_key_stay_apart() {
    let shell = Shell::new();
    let text = "a;b\nx,y;z\nx;y,z\nx;\n\"\"\"x\";\"y\"\"\"\n";
    assert_eq!(
        keys(shell.loaded("t.csv --key a,b", text)),
        r#""""x","y""" "x,y",z x, x,"y,z""#
    );
    assert_eq!(shell.data("get db t x,"), "{\"a\":\"x\",\"b\":\"\"}\n");
    shell.refuses("t.csv --key a,b", "a,b,c\n,,1\n", &["line 2", "is empty"]);
    shell.refuses("t.csv --key a,c", "a,b\n1,2\n", &["line 1", "--key"]);
}

#[test]
fn a_list_names_columns_unless_one_has_that_name() {
    let shell = Shell::new();
    for (options, text, expected) in [
        ("a,b", "a,b\n1,2\n", "1,2\t{\"a\":\"1\",\"b\":\"2\"}\n"),
        ("b,a", "a,b\n1,2\n", "2,1\t{\"a\":\"1\",\"b\":\"2\"}\n"),
        ("a,b", "\"a,b\"\n1\n", "1\t{\"a,b\":\"1\"}\n"),
        (
            "a,b",
            "a,b,\"a,b\"\n1,2,3\n",
            "3\t{\"a\":\"1\",\"b\":\"2\",\"a,b\":\"3\"}\n",
        ),
        ("a,b", "a,b;c\n1;2\n", "1\t{\"a,b\":\"1\",\"c\":\"2\"}\n"),
        (
            "a,b --delimiter ;",
            "a,b\n1,2\n",
            "1,2\t{\"a,b\":\"1,2\"}\n",
        ),
        (
            "c,\"a,b\"",
            "a,b;c\n1;2\n",
            "2,1\t{\"a,b\":\"1\",\"c\":\"2\"}\n",
        ),
    ] {
        assert_eq!(
            shell.loaded(&format!("t.csv --key {options}"), text),
            expected
        );
    }
}

#[test]
fn typed_keys_sort_as_numbers() {
    let shell = Shell::new();
    let numbers = ["10", "9", "-3", "2.5", "18446744073709551617"];
    let jsonl = numbers
        .map(|number| format!("{{\"id\":{number}}}"))
        .join("\n");
    for (arguments, text) in [
        ("t.tsv", numbers.join("\n")),
        ("t.csv --key id", format!("id\n{}", numbers.join("\n"))),
        ("t.jsonl --key id", jsonl),
    ] {
        let rows = shell.loaded(&format!("{arguments} --typed-keys"), text);
        assert_eq!(keys(rows), "-3 2.5 9 10 18446744073709551617");
        assert_eq!(shell.rows("t")[3].0, key::encode(&10u8));
    }
    assert_eq!(shell.data("get db t -3 --typed-keys"), "{\"id\":-3}\n");
    shell.says(1, "get db t 9", "--typed-keys");
    assert_eq!(
        shell.data("scan db t --typed-keys --keys --from 3 --to 11"),
        "9\n10\n"
    );
    shell.data("put db t 9.5 new --typed-keys");
    shell.data("remove db t 9 --typed-keys");
    assert_eq!(
        shell.data("scan db t --typed-keys --from 3 --limit 1"),
        "9.5\tnew\n"
    );
}

#[test]
fn no_two_codes_become_one_number_unasked() {
    let (shell, long) = (Shell::new(), "9".repeat(40));
    let text = format!("id\n7\n007\n+7\n{long}\n");
    let rows = shell.loaded("t.csv --key id --typed-keys", &text);
    assert_eq!(keys(rows), format!("\"+7\" \"007\" \"{long}\" 7"));
    shell.says(0, "load db t t.csv --key id --typed-keys", "--number");
    assert_eq!(
        shell.data("get db t 007 --typed-keys"),
        "{\"id\":\"007\"}\n"
    );
    let numbered = "t.csv --key id --typed-keys --number id";
    assert_eq!(keys(shell.loaded(numbered, "id\n010\n+9\n")), "9 10");
    shell.refuses(numbered, text, &["line 5", "too large"]);
    let rows = shell.loaded(
        "t.jsonl --key a --typed-keys",
        "{\"a\":7}\n{\"a\":\"7\"}\n{\"a\":true}",
    );
    assert_eq!(keys(rows), "true \"7\" 7");
}

#[test]
fn an_application_and_the_command_share_typed_keys() {
    let shell = Shell::new();
    shell.loaded(
        "t.csv --key city,year --typed-keys",
        "city,year\noslo,10\noslo,9\nosloer,1\n",
    );
    let db = Db::open(shell.path("db")).unwrap();
    let table = db.table("t").unwrap().typed::<(String, u32), String>();
    assert!(table.contains_key(&("oslo".to_owned(), 9)).unwrap());
    table
        .insert(&("a,b".to_owned(), 1), &"ours".to_owned())
        .unwrap();
    db.close().unwrap();
    for key in ["(\"a,b\",1)", "[\"a,b\",1]", "\"a,b\",1"] {
        assert_eq!(
            shell.data(&format!("get db t --typed-keys {key}")),
            "ours\n"
        );
    }
    let oslo = "scan db t --typed-keys --keys --prefix oslo";
    assert_eq!(shell.data(oslo), "(\"oslo\", 9)\n(\"oslo\", 10)\n");
    let first = shell.data(&format!("{oslo} --format jsonl --limit 1"));
    assert_eq!(first, "{\"key\":[\"oslo\",9]}\n");
    shell.says(2, "get db t --typed-keys \"oslo,9", "not a string");
}

#[test]
fn every_typed_key_is_shown_as_it_is_read() {
    let shell = Shell::new();
    let mut cases = vec![
        (key::encode(&()), "()"),
        (
            key::encode(&(None::<u8>, Some(Some(1)))),
            "(None, Some(Some(1)))",
        ),
        (key::encode(&(false, "true", "")), "(false, \"true\", \"\")"),
        (key::encode("a\t\"\u{92}"), r#""a\t\"\u0092""#),
        (key::encode(&[0xffu8, 0]), "x\"ff00\""),
        (
            key::encode(&i128::MIN),
            "-170141183460469231731687303715884105728",
        ),
        (
            key::encode(&u128::MAX),
            "340282366920938463463374607431768211455",
        ),
        (key::encode(&(1e300, -1e-7, 0.1)), "(1e300, -1e-7, 0.1)"),
        (key::encode(&(f64::NEG_INFINITY, f64::NAN)), "(-inf, NaN)"),
        (vec![5, b'a'], "$'\\x05a'"),
    ];
    cases.sort();
    let rows = Vec::from_iter(cases.iter().map(|case| (case.0.clone(), Vec::new())));
    shell.fill("all", &rows);
    let shown = shell.data("dump db all --typed-keys");
    assert!(shown.lines().eq(cases.iter().map(|case| case.1)), "{shown}");
    for format in ["tsv", "jsonl"] {
        let dump = shell.data(&format!("dump db all --typed-keys --format {format}"));
        shell.loaded(&format!("t.{format} --typed-keys"), dump);
        assert_eq!(shell.rows("t"), rows);
    }
}
