//! `format-1`: every kind of table, every codec, large values and every kind of log record.

use super::{KINDS, copy_of};
use crate::support::assert_valid;
use nought::{Compression, Db, Kind, Options};
use nought_tests::{Pair, rows, small};
use std::collections::{BTreeMap, BTreeSet};

const COMPRESSIONS: [Compression; 4] = [
    Compression::Auto,
    Compression::Fibonacci,
    Compression::Invariable,
    Compression::None,
];

const CITIES: [&str; 3] = ["Oslo", "Lima", "Perth"];
const PEOPLE: u32 = 2500;
const NUMBERS: u32 = 100;

fn person(number: u32, moves: u32) -> Pair {
    let city = CITIES[(number + moves) as usize % CITIES.len()];
    let value = format!(r#"{{"city":"{city}","age":{}}}"#, number % 90);
    (format!("/people/{number:04}").into(), value.into())
}

pub(super) fn large(length: u32) -> Pair {
    let bytes = (0..length).map(|at| (at % 251 + at / 1000) as u8);
    (format!("large {length}").into(), bytes.collect())
}

fn square(number: u32) -> Pair {
    (
        (3 * number).to_be_bytes().into(),
        (number * number).to_le_bytes().into(),
    )
}

/// Keys that share all but their ends, and that nothing else would shorten.
fn path(number: u32) -> Pair {
    let key = format!("/usr/share/doc/{}", number.wrapping_mul(0x9e37_79b9) >> 20);
    (
        [key.as_bytes(), &vec![b'/'; number as usize % 2]].concat(),
        Vec::new(),
    )
}

fn sorted(pairs: impl Iterator<Item = Pair>) -> Vec<Pair> {
    BTreeMap::from_iter(pairs).into_iter().collect()
}

fn people() -> impl Iterator<Item = Pair> {
    let numbers = (0..100).chain(200..PEOPLE).filter(|&number| number != 8);
    numbers.map(|number| person(number, u32::from(number == 7)))
}

fn expected() -> BTreeMap<String, (Kind, Vec<Pair>)> {
    let mut tables = BTreeMap::from([
        (
            "paths".into(),
            (Kind::BTree, sorted((0..NUMBERS).map(path))),
        ),
        ("cleared".into(), (Kind::BTree, Vec::new())),
        ("created".into(), (Kind::C0, vec![large(9000)])),
    ]);
    for kind in KINDS {
        let rows = sorted(people().chain([large(20_000)]));
        tables.insert(format!("people {kind}"), (kind, rows));
        for compression in COMPRESSIONS {
            let rows = sorted((0..NUMBERS).map(square));
            tables.insert(format!("squares {kind} {compression:?}"), (kind, rows));
        }
    }
    tables
}

pub(super) fn assert_whole(db: &Db) {
    assert_whole_after(db, &[]);
}

/// `added` names the tables that have been made since. They sort before the others.
pub(super) fn assert_whole_after(db: &Db, added: &[String]) {
    let expected = expected();
    assert!(
        db.table_names()
            .unwrap()
            .iter()
            .eq(added.iter().chain(expected.keys()))
    );
    for (name, (kind, pairs)) in expected {
        let table = db.table(&name).unwrap();
        assert!(
            table.kind() == kind && rows(table.iter()) == pairs,
            "{name}"
        );
        assert!((pairs.iter()).all(|(key, value)| table.get(key).unwrap().as_ref() == Some(value)));
        let indexes = table.indexes().unwrap();
        assert_eq!(indexes.len(), usize::from(name.starts_with("people")));
        for (index, city) in indexes
            .iter()
            .flat_map(|index| CITIES.map(|city| (index, city)))
        {
            let lives_there = |(_, value): &Pair| value[9..].starts_with(city.as_bytes());
            assert!(
                rows(index.get(city))
                    .into_iter()
                    .eq(people().filter(lives_there))
            );
            assert_eq!(index.kind(), kind);
        }
    }
    assert_valid(db);
}

#[test]
fn the_stored_database_is_read_whole() {
    let copy = copy_of("format-1");
    let db = Options::new().read_only(true).open(copy.path()).unwrap();
    let codecs = BTreeSet::from_iter(db.stats().codecs.iter().map(|codec| codec.name));
    let all = ["fibonacci", "front-coding", "invariable", "lz4", "raw"];
    assert_eq!(codecs, all.into());
    assert_whole(&db);
    drop(db);

    let db = small().open(copy.path()).unwrap();
    assert_eq!(db.stats().log.checkpoints, 1, "the log had records");
    assert_whole(&db);
}
