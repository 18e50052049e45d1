//! Typed keys and values.

use nought::{Error, Field, IndexOptions, key};
use nought_tests::{Fixture, keys};
use serde::{Deserialize, Serialize};

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Reading {
    place: String,
    degrees: f64,
}

#[test]
fn typed_keys_sort_as_their_values() {
    let db = Fixture::new();
    let table = db.table("t").unwrap().typed::<i64, Vec<u8>>();
    [300, -1, i64::MIN, 2, 10]
        .iter()
        .for_each(|number| table.insert(number, &vec![1]).unwrap());
    assert_eq!(
        Vec::from_iter(table.range(-1..=10).rev().map(|row| row.unwrap().0)),
        [10, 2, -1]
    );
    assert_eq!(table.first().unwrap(), Some((i64::MIN, vec![1])));
    assert!(table.remove(&2).unwrap() && !table.contains_key(&2).unwrap());
    assert_eq!(
        table.table().get(key::encode(&10)).unwrap(),
        Some(vec![1]),
        "bytes are stored as they are"
    );
}

#[test]
fn serde_values_are_json_that_an_index_reads() {
    let db = Fixture::new();
    let raw = db.table("t").unwrap();
    let by_place = raw
        .create_index("i", IndexOptions::new(Field::json("/place")))
        .unwrap();
    let table = raw.typed::<String, Reading>();
    let reading = |degrees| Reading {
        place: "oslo".into(),
        degrees,
    };
    table.insert("a", &reading(0.1 + 0.2)).unwrap();
    assert_eq!(table.get("a").unwrap(), Some(reading(0.1 + 0.2)));
    assert_eq!(keys(by_place.get("oslo")).len(), 1);
    assert!(matches!(
        table.insert(&String::from("b"), &reading(f64::NAN)),
        Err(Error::Encoding { .. })
    ));
    assert!(matches!(
        raw.typed::<u8, String>().first(),
        Err(Error::Encoding { .. })
    ));
    assert!(matches!(
        raw.typed::<String, u8>().get("a"),
        Err(Error::Encoding { .. })
    ));
}
