//! Indexes of JSON scalars, of arrays, and of several fields.

use crate::{Shell, keys};
use nought::key;

fn prepared() -> Shell {
    let shell = Shell::new();
    let rows = r#"[
        {"id": "a", "x": 7, "tags": ["new", "a,b", "new"], "zip": "150", "age": 36},
        {"id": "b", "x": "7", "tags": [7, "new"], "zip": "150", "age": 9},
        {"id": "c", "x": true, "zip": "1500", "age": 1}
    ]"#;
    shell.loaded("t.json --key id", rows);
    shell
}

fn assert_finds(shell: &Shell, cases: &[(&str, &str)]) {
    for (command, expected) in cases {
        assert_eq!(keys(shell.data(command)), *expected, "{command}");
    }
}

#[test]
fn a_scalar_is_queried_with_its_type() {
    let shell = prepared();
    shell.data("index create db t x --json-scalar /x --unique");
    let cases = [
        ("get db t --index x 7", "a"),
        ("get db t --index x \"7\"", "b"),
        ("get db t --index x true", "c"),
        ("scan db t --index x", "c b a"),
    ];
    assert_finds(&shell, &cases);
}

#[test]
fn each_element_of_an_array_is_indexed() {
    let shell = prepared();
    shell.says(0, "index create db t tags --json-each /tags", "4 elements");
    let cases = [
        ("get db t --index tags new", "a b"),
        ("get db t --index tags a,b", "a"),
        ("get db t --index tags 7", "b"),
    ];
    assert_finds(&shell, &cases);
    shell.says(
        2,
        "index create db t i --json-each /tags --kind c0",
        "keyless",
    );
    shell.says(
        2,
        "index create db t i --json-each /tags --json /zip",
        "compound",
    );
}

#[test]
fn several_fields_make_a_compound_in_their_order() {
    let shell = prepared();
    shell.data("index create db t i --json /zip --json-number /age");
    shell.data("index create db t j --json-number /age --value --json /zip --json-number /x");
    assert_eq!(
        shell.data("index list db"),
        "t\ti\tC0\tnon-unique\tcompound([json(\"/zip\"), json_number(\"/age\")])\n\
         t\tj\tC0\tnon-unique\tcompound([json_number(\"/age\"), value(), json(\"/zip\"), json_number(\"/x\")])\n"
    );
    let cases = [
        ("get db t --index i 150,36", "a"),
        ("get db t --index i (\"150\",9)", "b"),
        ("get db t --index i 150", "b a"),
        ("scan db t --index i --prefix 150", "b a"),
        ("scan db t --index i --from 150,10", "a c"),
    ];
    assert_finds(&shell, &cases);
    shell.says(2, "get db t --index i 150,old", "holds numbers");
    shell.says(2, "get db t --index i 150,9,1", "more parts");
}

#[test]
fn in_an_index_of_a_tuple_any_word_is_a_string() {
    let shell = Shell::new();
    let rows = [("a", "true"), ("b", "\"x\"")].map(|(key, it)| (key.into(), key::encode(it)));
    shell.fill("t", &rows);
    shell.data("index create db t i --tuple 0");
    let cases = [
        ("get db t --index i true", "a"),
        ("get db t --index i \"x\"", "b"),
    ];
    assert_finds(&shell, &cases);
}
