//! A typed write refuses a value that no read could return, and nothing else.

use nought::key::{Decode, Encode};
use nought::{Error, Value};
use nought_tests::Fixture;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::fmt::Debug;

/// Writes `value` over an old row, which must stay if the write is refused.
fn write_and_read<V: Value>(db: &Fixture, value: &V) -> Result<V, Error> {
    let table = db.table("t").unwrap().typed::<u8, V>();
    table
        .table()
        .insert(nought::key::encode(&0), "old")
        .unwrap();
    let written = table.insert(&0, value);
    if written.is_err() {
        assert_eq!(table.table().first().unwrap().unwrap().1, b"old");
    }
    written.map(|()| table.get(&0).expect("it was accepted").unwrap())
}

#[track_caller]
fn assert_refused<V: Value + Debug>(db: &Fixture, value: V) {
    let outcome = write_and_read(db, &value);
    assert!(
        matches!(outcome, Err(Error::Encoding { .. })),
        "{outcome:?}"
    );
}

#[track_caller]
fn assert_kept<V: Value + Debug + PartialEq>(db: &Fixture, value: V) {
    assert_eq!(write_and_read(db, &value).unwrap(), value);
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Arrays(Vec<Arrays>);

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Objects {
    Leaf,
    Inner(Box<Objects>),
}

#[test]
fn a_value_is_nested_at_most_127_deep() {
    let db = Fixture::new();
    let arrays = |depth| (1..depth).fold(Arrays(vec![]), |inner, _| Arrays(vec![inner]));
    let objects = |depth| (0..depth).fold(Objects::Leaf, |inner, _| Objects::Inner(inner.into()));
    assert_kept(&db, arrays(127));
    assert_kept(&db, objects(127));
    for depth in [128, 129, 1000] {
        assert_refused(&db, arrays(depth));
        assert_refused(&db, objects(depth));
    }
}

#[test]
fn a_number_that_cannot_be_read_is_refused() {
    /// serde buffers an untagged enum, and its buffer has no 128-bit integers.
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    #[serde(untagged)]
    enum Untagged {
        Wide(u128),
    }

    let db = Fixture::new();
    assert_refused(&db, f64::NAN);
    assert_refused(&db, vec![1.0, f32::NEG_INFINITY]);
    assert_refused(&db, Untagged::Wide(u128::MAX));
    assert_kept(&db, (u128::MAX, i128::MIN, f64::MAX, f32::MAX, 5e-324));
}

#[test]
fn a_map_key_that_cannot_be_read_is_refused() {
    /// Flattening turns the keys into strings, and does not turn them back.
    #[derive(Debug, Serialize, Deserialize)]
    struct Flat {
        #[serde(flatten)]
        counts: BTreeMap<u32, u32>,
    }

    let db = Fixture::new();
    let counts = BTreeMap::from([(1, 2)]);
    assert_kept(&db, counts.clone());
    assert_refused(&db, Flat { counts });
    assert_refused(&db, BTreeMap::from([((1, 2), 3)]));
}

#[test]
fn what_is_written_in_one_form_and_read_in_another_is_refused() {
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    enum Lopsided {
        Omitted {
            #[serde(skip_serializing_if = "String::is_empty")]
            note: String,
        },
        #[serde(rename(serialize = "renamed"))]
        Renamed,
        Clashing {
            id: u8,
            #[serde(rename(serialize = "id"))]
            other: u8,
        },
        #[serde(skip_deserializing)]
        WriteOnly,
    }

    let db = Fixture::new();
    assert_kept(&db, Lopsided::Omitted { note: "a".into() });
    assert_refused(&db, Lopsided::Omitted { note: "".into() });
    assert_refused(&db, Lopsided::Renamed);
    assert_refused(&db, Lopsided::Clashing { id: 1, other: 2 });
    assert_refused(&db, Lopsided::WriteOnly);
}

#[test]
fn a_value_that_its_own_type_rejects_is_refused() {
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    #[serde(try_from = "u8")]
    struct Percent(u8);

    impl TryFrom<u8> for Percent {
        type Error = &'static str;

        fn try_from(number: u8) -> Result<Self, Self::Error> {
            (number <= 100).then_some(Self(number)).ok_or("over 100")
        }
    }

    let db = Fixture::new();
    assert_kept(&db, Percent(100));
    assert_refused(&db, Percent(101));
}

#[test]
fn a_value_that_comes_back_changed_is_stored() {
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Cached(u8, #[serde(skip)] u8);

    let db = Fixture::new();
    assert_eq!(write_and_read(&db, &Cached(1, 2)).unwrap(), Cached(1, 0));
    assert_eq!(write_and_read(&db, &Some(f64::NAN)).unwrap(), None);
    assert_eq!(write_and_read(&db, &Some(None::<u8>)).unwrap(), None);
}

#[test]
fn the_extremes_of_each_key_type_are_read_back() {
    /// `keys` are in order. They are compared as text, because NaN equals nothing.
    fn assert_listed<K: Encode + Decode + Debug>(db: &Fixture, keys: &[K]) {
        let table = db.table("t").unwrap().typed::<K, Vec<u8>>();
        table.table().clear().unwrap();
        for key in keys {
            table.insert(key, &Vec::new()).unwrap();
        }
        let listed = Vec::from_iter(table.iter().map(|row| row.unwrap().0));
        assert_eq!(format!("{listed:?}"), format!("{keys:?}"));
    }

    let db = Fixture::new();
    assert_listed(&db, &[i128::MIN, -1, i128::MAX]);
    assert_listed(&db, &[0, u128::MAX]);
    assert_listed(&db, &[f32::MIN, 1e-45, f32::MAX, f32::INFINITY, f32::NAN]);
    assert_listed(&db, &[f64::MIN, 5e-324, 3.4e38, f64::MAX, f64::NAN]);
    assert_listed(&db, &[None, Some(None), Some(Some((false, [0u8; 0])))]);
    assert_listed(&db, &["", "\0", "\x01", "\u{10ffff}"].map(String::from));
}
