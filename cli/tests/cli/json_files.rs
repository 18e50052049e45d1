//! Files that are one JSON value.

use crate::{Shell, keys};

const ROWS: &str = "1\t{\"id\":1,\"a\":[1.10,\" ] \"]}\nb\t{\"id\":\"b\"}\n";
const ARRAY: &str = r#"[{"id":1,"a":[1.10," ] "]},{"id":"b"}]"#;
const INDENTED: &str =
    "\n[\n  {\n    \"id\": 1,\n    \"a\": [1.10, \" ] \"]\n  },\n  {\"id\": \"b\"}\n]\n";

#[test]
fn an_array_of_objects_loads_indented_or_not() {
    let shell = Shell::new();
    for text in [ARRAY, INDENTED] {
        assert_eq!(shell.loaded("t.json --key id", text), ROWS);
        assert_eq!(shell.loaded("t --format json --key id", text), ROWS);
    }
    assert_eq!(
        shell.loaded("t.json", r#"[{"key":"k","value":"v"}]"#),
        "k\tv\n"
    );
    shell.write("t.json", "[ ]");
    shell.says(0, "load db new t.json --key id", "loaded 0 rows");
}

#[test]
fn a_pointer_finds_the_array_among_other_values() {
    let shell = Shell::new();
    let text = format!(
        r#"{{"n":-1.5,"items":[{{"id":0}},7],"data":{{"a/b":[true,{INDENTED}],"items":{ARRAY},"z":1}},"z":null}}"#
    );
    for pointer in ["/data/items", "/data/a~1b/1"] {
        assert_eq!(
            shell.loaded(&format!("t.json --key id --rows {pointer}"), &text),
            ROWS
        );
    }
    shell.refuses(
        "t.json --key id --rows /data/rows",
        &text,
        &["line 1", "/data/items"],
    );
    shell.refuses(
        "t.json --key id --rows /data",
        &text,
        &["--rows /data/a~1b/1"],
    );
    shell.refuses("t.json --key id --rows /n", &text, &["not an array"]);
    shell.refuses("t.json --key id --rows data", &text, &["as in /data"]);
}

#[test]
fn an_object_around_the_rows_is_pointed_out() {
    let shell = Shell::new();
    for (open, close) in [("{\n", "\n}"), ("{", "}")] {
        let text = format!(r#"{open}"tags":[1],"data":{{"items":{ARRAY}}}{close}"#);
        shell.refuses("t.json --key id", text, &["line 1:", "--rows /data/items"]);
    }
    shell.says(0, "load db t t.json --row-numbers", "--rows /data/items");
}

#[test]
fn an_array_on_one_line_is_read_in_parts() {
    // The parts end at every place in a character, a string and a number.
    let value = |n: usize| format!(r#"{{"id":{n},"a":"{}é€𝄞"}}"#, " ".repeat(n % 7));
    let elements = Vec::from_iter((100_000..160_000).map(value));
    let long = format!(r#"{{"id":2,"a":"{}"}}"#, " ".repeat(200_000));
    let rows = Shell::new().loaded(
        "t.json --key id",
        format!("[{},{long}]", elements.join(",")),
    );
    let values = rows.lines().map(|line| line.split_once('\t').unwrap().1);
    assert!(values.eq(elements.iter().chain([&long])));
}

#[test]
fn a_bad_array_is_refused_at_its_line() {
    let shell = Shell::new();
    let cases: [(&[u8], &[&str]); 10] = [
        (
            b"[{\"id\":1},\r\n{\r\n\"a\":2}]",
            &["line 2", "element 2", "no member"],
        ),
        (
            b"[{\"id\":1},\r7]",
            &["line 2", "element 2", "not an object"],
        ),
        (b"[[{\"id\":1}]]", &["--rows"]),
        (b"[{\"id\":1},\n]", &["line 2", "trailing comma"]),
        (b"[{\"id\":1}\n{\"id\":2}]", &["line 2", "expected `,`"]),
        (b"[{\"id\":1},\n{\"id\":\n\nx}]", &["line 4", "malformed"]),
        (b"[{\"id\":1},\n{\"id\":2}", &["line 2", "cut short"]),
        (b"[{\"id\":1},\n{\"id\"", &["line 2", "cut short"]),
        (b"[{\"id\":1}]\n[{\"id\":2}]", &["line 2", "more follows"]),
        (b"[{\"id\":\n\"caf\xe9\"}]", &["line 2", "--encoding"]),
    ];
    for (text, words) in cases {
        shell.refuses("t.json --key id", text, words);
    }
    let pointed = "t.json --key id --rows /a";
    shell.refuses(
        pointed,
        "{\"a\":[{\"id\":1}],\n\"b\":",
        &["line 2", "cut short"],
    );
    shell.refuses(
        pointed,
        "{\"b\":".to_owned() + &"[".repeat(100_000),
        &["nested"],
    );
}

#[test]
fn a_key_may_lie_inside_the_object() {
    let shell = Shell::new();
    let text = r#"{"user":{"id":7,"a/b":["x","y"]},"n":1}"#;
    for (key, expected) in [
        ("/user/id", "7"),
        ("/user/a~1b/1", "y"),
        ("n,/user/id", "1,7"),
    ] {
        assert_eq!(
            keys(shell.loaded(&format!("t.jsonl --key {key}"), text)),
            expected
        );
    }
    shell.refuses("t.jsonl --key /user/name", text, &["line 1", "no member"]);
    shell.refuses("t.jsonl --key user", text, &["line 1", "pointer"]);
}

#[test]
fn a_member_with_the_whole_name_wins() {
    let (shell, text) = (Shell::new(), r#"{"a":1,"b":2,"a,b":3,"/a":4}"#);
    assert_eq!(keys(shell.loaded("t.jsonl --key a,b", text)), "3");
    assert_eq!(keys(shell.loaded("t.jsonl --key /a", text)), "4");
}
