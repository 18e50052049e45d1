//! Typed keys and values.

use super::{THREADS, assert_says, on_threads};
use nought::codec::{Codec, Json, Postcard, Tuple};
use nought::{Db, Error, Field, IndexOptions, Result, TypedIter, key};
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

fn ids<V, C: Codec<V>>(rows: TypedIter<u8, V, C>) -> Vec<u8> {
    rows.keys().map(Result::unwrap).collect()
}

#[test]
fn a_typed_transaction_loses_no_increment() {
    let db = Fixture::new();
    let counters = db.table("t").unwrap().typed::<u8, u64>();
    on_threads(|_| {
        for _ in 0..1000 {
            let added = db.transact(|tx| {
                let mut counters = tx.typed(&counters);
                let count = counters.get(&7)?.unwrap_or(0);
                counters.insert(&7, &(count + 1))
            });
            added.unwrap();
        }
    });
    assert_eq!(counters.get(&7).unwrap(), Some(1000 * THREADS));
}

#[test]
fn each_codec_stores_its_own_bytes() {
    fn stored<C: Codec<(String, u16)>>() -> Vec<u8> {
        let table = Db::in_memory().unwrap().table("t").unwrap();
        let (typed, value) = (table.typed_with::<u8, _, C>(), ("ab".to_owned(), 300));
        typed.insert(&1, &value).unwrap();
        assert_eq!(typed.get(&1).unwrap(), Some(value));
        let (key, bytes) = table.first().unwrap().unwrap();
        table.insert(key, [&bytes[..], b"1"].concat()).unwrap();
        assert!(typed.get(&1).is_err(), "bytes are left over");
        bytes
    }
    assert_eq!(stored::<Json>(), br#"["ab",300]"#);
    assert_eq!(stored::<Postcard>(), [2, b'a', b'b', 0xac, 2]);
    assert_eq!(stored::<Tuple>(), key::encode(&("ab", 300)));
}

#[test]
fn the_errors_of_a_users_codec_reach_the_caller_and_change_nothing() {
    struct Even;
    impl Codec<u8> for Even {
        fn encode(value: &u8, out: &mut Vec<u8>) -> Result<()> {
            out.push(*value);
            Self::decode(out).map(drop)
        }

        fn decode(bytes: &[u8]) -> Result<u8> {
            match bytes {
                [value] if value % 2 == 0 => Ok(*value),
                _ => Err(Error::encoding("it is odd")),
            }
        }
    }
    let db = Fixture::new();
    let evens = db.table("evens").unwrap().typed_with::<u8, u8, Even>();
    let parts = ["\"evens\"", "at key 9", "it is odd"];
    evens.insert(&9, &2).unwrap();
    assert_says(evens.insert(&9, &3), &parts);
    assert_says(evens.update(&9, |_| Some(3)), &parts);
    assert_says(db.batch().typed(&evens).insert(&9, &3), &parts);
    assert_says(db.begin().typed(&evens).insert(&9, &3), &parts);
    assert_says(evens.loader().insert(&9, &3), &parts);
    assert_eq!(evens.get(&9).unwrap(), Some(2));
}

#[test]
fn starts_with_matches_part_of_a_string_and_prefix_whole_elements() {
    let db = Fixture::new();
    let words = db.table("t").unwrap().typed::<(String, u8), String>();
    for word in ["a", "ab", "ab\0", "abc", "b"] {
        words.insert(&(word.into(), 1), &word.into()).unwrap();
    }
    let values = |rows: TypedIter<_, String>| Vec::from_iter(rows.map(|row| row.unwrap().1));
    assert_eq!(values(words.starts_with("ab")), ["ab", "ab\0", "abc"]);
    assert_eq!(values(words.starts_with("ab\0")), ["ab\0"]);
    assert_eq!(values(words.starts_with("")).len(), 5);
    assert_eq!(values(words.prefix("ab")), ["ab"]);
    assert_says(words.starts_with(7).next().unwrap(), &["needs a string"]);
}

#[test]
fn a_typed_index_encodes_a_query_as_its_field_does() {
    let db = Fixture::new();
    let table = db.table("t").unwrap().typed::<u8, Reading>();
    let create = |name, field| table.table().create_index(name, IndexOptions::new(field));
    let by_place = create("by_place", Field::json("/place")).unwrap();
    let by_degrees = create("by_degrees", Field::json_number("/degrees")).unwrap();
    for (id, place, degrees) in [(1, "oslo", -3.0), (2, "osaka", 9.5), (3, "os", 9.0)] {
        let place = place.to_owned();
        table.insert(&id, &Reading { place, degrees }).unwrap();
    }
    let places = by_place.typed::<String, u8, Reading>();
    assert_eq!(ids(places.get("os")), [3]);
    assert_eq!(ids(places.starts_with("os")), [3, 2, 1]);
    assert_eq!(ids(places.range(..="osaka".to_owned())), [3, 2]);
    assert_eq!(
        ids(by_degrees.typed::<i8, u8, Reading>().range(..=9)),
        [1, 3]
    );

    let wrong = by_place.typed::<u8, u8, Reading>();
    let parts = ["\"by_place\"", "cannot match 7", "a string"];
    assert_says(wrong.get(&7).next().unwrap(), &parts);
    assert_says(wrong.contains_key(&7), &parts);
    assert_says(
        db.snapshot().typed(&wrong).range(7..).next().unwrap(),
        &parts,
    );
    assert_says(db.begin().typed(&wrong).prefix(&7).next().unwrap(), &parts);
    let wrong = by_degrees.typed::<String, u8, Reading>();
    assert_says(wrong.get("9").next().unwrap(), &["a number"]);
}

#[test]
fn an_index_reads_the_elements_of_a_tuple_value() {
    let db = Fixture::new();
    let people = db
        .table("t")
        .unwrap()
        .typed_with::<u8, (String, u8), Tuple>();
    let options = IndexOptions::new(Field::tuple(0));
    let by_name = people.create_index::<String>("i", options).unwrap();
    people.insert(&1, &("ada".into(), 36)).unwrap();
    people.insert(&2, &("adam".into(), 36)).unwrap();
    assert_eq!(ids(by_name.get("ada")), [1]);
    assert_eq!(ids(by_name.starts_with("ada")), [1, 2]);
}
