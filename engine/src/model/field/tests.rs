use std::ops::Bound;

use proptest::collection::{btree_map, vec};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use serde_json::Value;

use super::Field;
use crate::model::key::encode;

/// Extracts the field, and checks that what the buffer already held is left alone.
fn read(field: &Field, value: impl AsRef<[u8]>) -> Option<Vec<u8>> {
    let mut out = b"kept".to_vec();
    let found = field.extract(value.as_ref(), &mut out);
    let appended = out.strip_prefix(b"kept").unwrap();
    assert!(found || appended.is_empty());
    found.then(|| appended.to_vec())
}

#[track_caller]
fn check(field: Field, value: impl AsRef<[u8]>, expected: Option<&str>) {
    assert_eq!(read(&field, value).as_deref(), expected.map(str::as_bytes));
}

fn number(text: &str) -> Option<Vec<u8>> {
    read(&Field::json_number(""), text)
}

#[test]
fn bytes_and_parts_are_cut_from_the_value() {
    check(Field::value(), "", Some(""));
    check(Field::value(), "abc", Some("abc"));
    check(Field::bytes(1..=2), "abc", Some("bc"));
    check(Field::bytes(1..4), "abc", None);
    check(Field::bytes(3..), "abc", Some(""));
    check(Field::bytes(4..), "abc", None);
    check(Field::bytes(..=usize::MAX), "abc", None);
    let after_first = (Bound::Excluded(0), Bound::Unbounded);
    check(Field::bytes(after_first), "abc", Some("bc"));
    check(Field::delimited(b',', 0), "", Some(""));
    check(Field::delimited(b',', 1), "a,,c", Some(""));
    check(Field::delimited(b',', 2), "a,,c", Some("c"));
    check(Field::delimited(b',', 3), "a,,c", None);
}

#[test]
fn tuple_elements_are_found_without_a_schema() {
    let value = encode(&("a\0", (-19.99, Some(u64::MAX)), None::<u8>, true));
    let element = |n| read(&Field::tuple(n), &value);
    assert_eq!(element(0), Some(encode("a\0")));
    assert_eq!(element(1), Some(encode(&-19.99)));
    assert_eq!(element(2), Some(encode(&Some(u64::MAX))));
    assert_eq!(element(3), Some(encode(&None::<u8>)));
    assert_eq!(element(4), Some(encode(&true)));
    assert_eq!(element(5), None);
    assert_eq!(element(usize::MAX), None);
    assert_eq!(read(&Field::tuple(0), b"\x82\xff"), Some(encode(&1)));
    assert_eq!(read(&Field::tuple(1), b"\xff\x82"), None);
}

#[test]
fn pointers_follow_rfc_6901() {
    check(Field::json(""), r#" "x" "#, Some("x"));
    check(Field::json("/"), r#"{"a":"y","":"x"}"#, Some("x"));
    check(Field::json("/~01~1"), r#"{"~1/":"x"}"#, Some("x"));
    check(Field::json("/01"), r#"{"01":"x"}"#, Some("x"));
    for pointer in ["/01", "/+1", "/-", "/2", "/", "/99999999999999999999"] {
        check(Field::json(pointer), r#"["x","y"]"#, None);
    }
}

#[test]
fn the_first_of_duplicate_names_counts() {
    check(Field::json("/a"), r#"{"\u0061":"x","a":"y"}"#, Some("x"));
    check(Field::json("/a"), r#"{"a":1,"a":"y"}"#, None);
    check(Field::json("/a/b"), r#"{"a":{},"a":{"b":"y"}}"#, None);
}

#[test]
fn only_the_path_and_the_field_must_be_well_formed() {
    let found: [&[u8]; 5] = [
        br#"{"a":"x""#,
        br#"{"a":"x"?}}"#,
        br#"{"b":NaN,"c":[,:},"a":"x"}"#,
        br#"{"a\q":"\ud800","a":"x"}"#,
        b"{\"\xff\":\"\xff\n\",\"a\":\"x\"}",
    ];
    for text in found {
        check(Field::json("/a"), text, Some("x"));
    }
    let missing: [&[u8]; 14] = [
        br#"{"b":1 "a":"x"}"#,
        br#"{"b":,"a":"x"}"#,
        br#"{"b":[,"a":"x"}"#,
        br#"{b:1,"a":"x"}"#,
        br#"{"a" "x"}"#,
        br#"{"a":"x\"#,
        br#"{"a":"x\q"}"#,
        br#"{"a":"x\u+041"}"#,
        br#"{"a":"x\ud800"}"#,
        br#"{"a":"x\ud800\u0041"}"#,
        br#"{"a":"x\udc00\ud800"}"#,
        b"{\"a\":\"x\n\"}",
        b"{\"a\":\"x\xff\"}",
        b"\xef\xbb\xbf{\"a\":\"x\"}",
    ];
    for text in missing {
        check(Field::json("/a"), text, None);
    }
}

#[test]
fn nesting_has_no_limit() {
    let (open, close) = ("[".repeat(200_000), "]".repeat(200_000));
    let text = format!(r#"[{open}"x"{close},"y"]"#);
    check(Field::json("/1"), &text, Some("y"));
    check(Field::json("/0".repeat(200_001)), &text, Some("x"));
}

#[test]
fn json_numbers_are_encoded_by_value() {
    let cases = [
        ("1 1.0 1e0 10E-1 0.1e+1", encode(&1)),
        (
            "0 -0 -0.0 0e999999999999999999999 -1e-999999999999999999999",
            encode(&0),
        ),
        (
            "9007199254740993 9007199254740993.00",
            encode(&((1u64 << 53) + 1)),
        ),
        ("9007199254740992 9007199254740993e0", encode(&(1u64 << 53))),
        ("-9223372036854775808", encode(&i64::MIN)),
        (
            "340282366920938463463374607431768211455",
            encode(&u128::MAX),
        ),
        (
            "340282366920938463463374607431768211457",
            encode(&(u128::MAX as f64)),
        ),
        ("1e30", encode(&1e30)),
        ("19.99 1999e-2", encode(&19.99)),
        ("1e309 1e999999999999999999999", encode(&f64::INFINITY)),
        ("-1e309", encode(&f64::NEG_INFINITY)),
    ];
    for (spellings, expected) in cases {
        for text in spellings.split(' ') {
            assert_eq!(number(text).as_ref(), Some(&expected), "{text}");
        }
    }
    for text in r#"- +1 01 1. .5 1e 1e+ 1x 1.2.3 NaN inf null "1" [1]"#.split(' ') {
        assert_eq!(number(text), None, "{text}");
    }
    let padded = |len: usize| format!("1.{}", "0".repeat(len - 2));
    assert_eq!(number(&padded(4096)), Some(encode(&1)));
    assert_eq!(number(&padded(4097)), None);
}

fn stored(field: &Field) -> Vec<u8> {
    let mut out = Vec::new();
    field.encode(&mut out);
    out
}

#[test]
fn fields_have_pinned_bytes_and_names() {
    let cases: [(Field, &[u8], &str); 7] = [
        (Field::value(), b"\x80", "value()"),
        (Field::bytes(1..3), b"\x82\x82\x02\x86", "bytes(1..3)"),
        (Field::bytes(1..), b"\x82\x82\x01", "bytes(1..)"),
        (
            Field::delimited(9, 2),
            b"\x84\x92\x84",
            r"delimited(b'\t', 2)",
        ),
        (Field::tuple(1), b"\x86\x82", "tuple(1)"),
        (Field::json("/a"), b"\x88\x05/a\0", r#"json("/a")"#),
        (Field::json_number(""), b"\x8a\x05\0", r#"json_number("")"#),
    ];
    for (field, bytes, name) in cases {
        assert_eq!(stored(&field), bytes);
        assert_eq!(field.to_string(), name);
        assert_eq!(Field::decode(bytes), Some(field));
        assert_eq!(Field::decode(&bytes[..bytes.len() - 1]), None);
        assert_eq!(Field::decode(&[bytes, b"\x80"].concat()), None);
    }
}

#[test]
fn a_field_says_how_it_is_queried() {
    for (field, expected) in [
        (Field::value(), (false, false)),
        (Field::bytes(..8), (false, false)),
        (Field::delimited(b',', 0), (false, false)),
        (Field::json("/a"), (false, false)),
        (Field::tuple(0), (true, false)),
        (Field::json_number("/a"), (true, true)),
    ] {
        assert_eq!((field.is_typed(), field.is_number()), expected, "{field}");
    }
}

#[test]
fn a_malformed_field_says_what_to_do_and_finds_nothing() {
    let inverted = (Bound::Included(2), Bound::Excluded(1));
    let cases = [
        (Field::json("a"), "start with '/'"),
        (Field::json("/a~"), "~0"),
        (Field::json_number("/~~0"), "~0"),
        (Field::bytes(inverted), "lower offset first"),
    ];
    for (field, remedy) in cases {
        assert!(field.validate().unwrap_err().contains(remedy));
        assert_eq!(Field::decode(&stored(&field)), None);
        check(field, r#"{"a":"x","a~":"x","~~":1}"#, None);
    }
}

fn string(max_len: usize) -> impl Strategy<Value = String> {
    let awkward: Vec<char> = "a01~/\"\\{]:, \0\x08\x0c\n\r\té😀".chars().collect();
    let character = prop_oneof![4 => select(awkward), 1 => any::<char>()];
    vec(character, 0..max_len).prop_map(String::from_iter)
}

fn document() -> impl Strategy<Value = Value> {
    let scalar = prop_oneof![
        any::<Option<bool>>().prop_map(Value::from),
        (any::<i64>(), 0..64).prop_map(|(n, shift)| Value::from(n >> shift)),
        any::<u64>().prop_map(Value::from),
        prop_oneof![any::<f64>(), -1e3..1e3, -1e20..1e20].prop_map(Value::from),
        string(30).prop_map(Value::from),
    ];
    scalar.prop_recursive(4, 40, 5, |inner| {
        prop_oneof![
            vec(inner.clone(), 0..5).prop_map(Value::from),
            btree_map(string(4), inner, 0..5).prop_map(Value::from_iter),
        ]
    })
}

/// Lists a pointer to every value under `at`, and beside each some that may lead nowhere.
fn pointers(value: &Value, at: &str) -> Vec<String> {
    let mut all = vec![at.to_owned(), format!("{at}/a"), format!("{at}/2")];
    for (name, member) in value.as_object().into_iter().flatten() {
        let token = name.replace('~', "~0").replace('/', "~1");
        all.extend(pointers(member, &format!("{at}/{token}")));
    }
    for (i, element) in value.as_array().into_iter().flatten().enumerate() {
        all.extend(pointers(element, &format!("{at}/{i}")));
    }
    all
}

/// Respells the characters that occur only in strings, and that `serde_json` leaves unescaped.
fn escaped(text: &str) -> String {
    let mut out = String::new();
    for character in text.replace('/', "\\/").chars() {
        if character.is_ascii() {
            out.push(character);
            continue;
        }
        for unit in character.encode_utf16(&mut [0; 2]) {
            out.push_str(&format!("\\u{unit:04X}"));
        }
    }
    out
}

fn number_key(value: &Value) -> Option<Vec<u8>> {
    let number = value.as_number()?;
    match number.as_i128() {
        Some(integer) => Some(encode(&integer)),
        None => Some(encode(&number.as_f64()?)),
    }
}

#[test]
fn every_short_word_is_the_number_that_serde_json_reads() {
    let mut words = vec![String::new(), "-".to_owned()];
    for _ in 0..4 {
        let extend = |word: &String| b"-+.eE0129".map(|byte| format!("{word}{}", char::from(byte)));
        words = words.iter().flat_map(extend).collect();
        for word in &words {
            let parsed = serde_json::from_str::<Value>(word).ok();
            assert_eq!(number(word), parsed.as_ref().and_then(number_key), "{word}");
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(2000))]

    #[test]
    fn json_fields_agree_with_serde_json(document in document()) {
        let compact = document.to_string();
        let texts = [format!("{document:#}"), escaped(&compact), compact];
        for pointer in pointers(&document, "") {
            let target = document.pointer(&pointer);
            for text in &texts {
                check(Field::json(&pointer), text, target.and_then(Value::as_str));
                let found = read(&Field::json_number(&pointer), text);
                prop_assert_eq!(found, target.and_then(number_key));
            }
        }
    }

    #[test]
    fn damaged_json_yields_nothing_or_utf8(document in document(), at: Index, byte: u8) {
        let mut text = escaped(&document.to_string()).into_bytes();
        let at = at.index(text.len());
        text[at] = byte;
        for pointer in pointers(&document, "") {
            let field = Field::json(&pointer);
            let whole = read(&field, &text);
            let cut = read(&field, &text[..at]);
            prop_assert!(cut.is_none() || cut == whole);
            prop_assert!(String::from_utf8(whole.unwrap_or_default()).is_ok());
            if let Some(mut key) = read(&Field::json_number(&pointer), &text).as_deref() {
                prop_assert!(crate::key::take_element(&mut key).is_some() && key.is_empty());
            }
        }
    }

    #[test]
    fn any_catalog_bytes_are_refused_or_canonical(
        bytes in vec(prop_oneof![0..6u8, 0x80..0x8cu8, Just(b'/'), any::<u8>()], 0..6),
    ) {
        if let Some(field) = Field::decode(&bytes) {
            prop_assert_eq!(stored(&field), bytes);
        }
    }
}
