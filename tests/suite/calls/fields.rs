//! Compound, scalar and repeated fields.

use super::assert_says;
use nought::{Error, Field, IndexOptions, Kind, key};
use nought_tests::{Fixture, for_every_kind, keys};

for_every_kind!(repeats_within_a_row_count_once_also_for_unique);

fn tags() -> IndexOptions {
    IndexOptions::new(Field::json_each("/tags"))
}

fn repeats_within_a_row_count_once_also_for_unique(kind: Kind) {
    let mut db = Fixture::new();
    let table = db.table_of("t", kind);
    table
        .insert("a", r#"{"tags": [1, "x", 1.0, "\u0078", null, [2]]}"#)
        .unwrap();
    let index = table.create_index("i", tags().unique(true)).unwrap();
    assert_eq!(index.kind(), Kind::BTree);
    table.insert("b", r#"{"tags": [2, 2, true]}"#).unwrap();
    assert_eq!(keys(index.iter()), ["b", "a", "a", "b"]);
    let refused = table.insert("c", r#"{"tags": [3, "x"]}"#);
    assert!(matches!(refused, Err(Error::UniqueViolation { .. })));
    let mut batch = db.batch();
    batch.insert(&table, "c", r#"{"tags": [3]}"#);
    batch.insert(&table, "d", r#"{"tags": [4, 3]}"#);
    assert!(matches!(batch.commit(), Err(Error::UniqueViolation { .. })));

    // Two rows may trade an element in one commit.
    let mut batch = db.batch();
    batch.insert(&table, "a", r#"{"tags": [2]}"#);
    batch.insert(&table, "b", r#"{"tags": [1, true]}"#);
    batch.commit().unwrap();
    db.crash();
    let index = db.table("t").unwrap().index("i").unwrap().unwrap();
    assert_eq!(keys(index.range(key::encode(&0)..)), ["b", "a"]);
}

#[test]
fn a_repeated_field_is_refused_where_a_row_has_one_entry() {
    let db = Fixture::new();
    let table = db.table("t").unwrap();
    for kind in [Kind::C0, Kind::CbTrie, Kind::Stratified] {
        assert_says(
            table.create_index("i", tags().kind(kind)),
            &["json_each", "one entry"],
        );
    }
    let compound = |parts: &[Field]| IndexOptions::new(Field::compound(parts.to_vec()));
    let parts = [Field::json("/city"), Field::json_each("/tags")];
    assert_says(
        table.create_index("i", compound(&parts)),
        &["json_each", "one entry"],
    );
    assert_says(table.create_index("i", compound(&[])), &["no parts"]);
    assert!(table.indexes().unwrap().is_empty());
}

#[test]
fn scalars_sort_as_keys_do_and_others_have_no_entry() {
    let db = Fixture::new();
    let table = db.table("t").unwrap();
    let options = IndexOptions::new(Field::json_scalar("/id"));
    let index = table.create_index("i", options).unwrap();
    for id in ["10", "9.5", "\"9\"", "true", "false", "null", "[1]", "{}"] {
        table.insert(id, format!(r#"{{"id": {id}}}"#)).unwrap();
    }
    assert_eq!(
        keys(index.iter()),
        ["false", "true", r#"\"9\""#, "9.5", "10"]
    );
    assert_eq!(keys(index.get(key::encode(&true))), ["true"]);
}
