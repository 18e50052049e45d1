//! Secondary indexes.

use nought::{Compression, Durability, Error, Field, IndexOptions, Kind, key};
use nought_tests::{Fixture, for_every_kind, keys, rows, small};
use std::sync::Barrier;

for_every_kind!(
    an_index_follows_its_rows_through_a_crash,
    an_index_is_built_on_a_filled_table,
    a_unique_index_judges_the_whole_commit,
    a_unique_index_lets_one_of_two_racing_commits_through,
    a_refused_build_or_load_leaves_nothing,
);

fn an_index_follows_its_rows_through_a_crash(kind: Kind) {
    let mut db = Fixture::new();
    let users = db.table_of("users", kind);
    users
        .create_index(
            "by_age",
            IndexOptions::new(Field::json_number("/age")).kind(kind),
        )
        .unwrap();
    users
        .create_index("dropped", IndexOptions::new(Field::value()))
        .unwrap();
    for (name, row) in [
        ("ada", r#"{"age":36}"#),
        ("bo", r#"{"age":7}"#),
        ("cy", r#"{"age":36}"#),
        ("di", "{}"),
        ("ed", r#"{"age":100}"#),
    ] {
        users.insert(name, row).unwrap();
    }
    users.insert("bo", r#"{"age":36.5}"#).unwrap();
    users.remove("ed").unwrap();
    assert_eq!(
        (
            users.drop_index("dropped").unwrap(),
            users.drop_index("dropped").unwrap()
        ),
        (true, false)
    );
    db.crash();
    let users = db.table("users").unwrap();
    assert!(users.index("dropped").unwrap().is_none());
    let by_age = users.index("by_age").unwrap().unwrap();
    assert_eq!(keys(by_age.iter().rev()), ["bo", "cy", "ada"]);
    assert_eq!(keys(by_age.get(key::encode(&36))), ["ada", "cy"]);
    assert_eq!(
        rows(by_age.range(key::encode(&36.1)..)),
        [("bo".into(), r#"{"age":36.5}"#.into())]
    );
    users.clear().unwrap();
    users.insert("fay", r#"{"age":1}"#).unwrap();
    assert_eq!(keys(by_age.iter()), ["fay"]);
}

fn an_index_is_built_on_a_filled_table(kind: Kind) {
    let mut db = Fixture::new();
    let table = db.table_of("t", kind);
    let mut loader = table.loader();
    (0..20_000u32).for_each(|number| {
        loader
            .insert(number.to_be_bytes(), (number % 100).to_be_bytes())
            .unwrap()
    });
    loader.commit().unwrap();
    let options = IndexOptions::new(Field::value())
        .kind(kind)
        .compression(Compression::Invariable);
    table.create_index("i", options.clone()).unwrap();
    assert!(matches!(
        table.create_index("i", options.clone().unique(true)),
        Err(Error::AlreadyExists { .. })
    ));
    db.crash();
    let table = db.table("t").unwrap();
    assert!(table.index("i").unwrap().is_some(), "the build is durable");
    let index = table.create_index("i", options).unwrap();
    let expected = (7..20_000u32)
        .step_by(100)
        .map(|number| number.to_be_bytes().to_vec());
    assert!(
        rows(index.get(7u32.to_be_bytes()))
            .into_iter()
            .map(|(key, _)| key)
            .eq(expected)
    );
    assert_eq!(index.stats().unwrap().rows, 20_000);
    assert_eq!(index.compression(), Compression::Invariable);
}

fn a_unique_index_judges_the_whole_commit(kind: Kind) {
    let db = Fixture::new();
    let table = db.table_of("t", kind);
    let index = table
        .create_index("i", IndexOptions::new(Field::value()).unique(true))
        .unwrap();
    let commit = |pairs: &[(&str, &str)]| {
        let mut batch = db.batch();
        pairs
            .iter()
            .for_each(|(key, value)| batch.insert(&table, key, value));
        batch.commit()
    };
    commit(&[("a", "x\0"), ("b", "x")]).unwrap();
    for clash in [
        &[("c", "x\0")][..],
        &[("c", "z"), ("d", "z")],
        &[("b", "x\0")],
    ] {
        let Err(Error::UniqueViolation { field, .. }) = commit(clash) else {
            panic!("{clash:?} went in")
        };
        assert_eq!(field, clash[0].1.as_bytes());
    }
    assert_eq!(keys(index.iter()), ["b", "a"]);
    commit(&[("a", "x"), ("b", "x\0"), ("c", "x"), ("c", "y")]).unwrap();
    commit(&[("a", "x")]).unwrap();
    assert_eq!(keys(index.iter()), ["a", "b", "c"]);
}

fn a_unique_index_lets_one_of_two_racing_commits_through(kind: Kind) {
    let db = Fixture::with(small().durability(Durability::Synced));
    let table = db.table_of("t", kind);
    table
        .create_index("i", IndexOptions::new(Field::value()).unique(true))
        .unwrap();
    let start = Barrier::new(4);
    let claim = |thread: u8| {
        let wins = (0..100u8).filter(|&name| {
            start.wait();
            match table.insert([thread, name], [name]) {
                Err(Error::UniqueViolation { .. }) => false,
                other => other.map(|()| true).unwrap(),
            }
        });
        wins.count()
    };
    let wins = std::thread::scope(|scope| {
        [0, 1, 2, 3]
            .map(|thread| scope.spawn(move || claim(thread)))
            .map(|thread| thread.join().unwrap())
    });
    assert_eq!(
        (wins.iter().sum::<usize>(), table.len().unwrap()),
        (100, 100)
    );
}

fn a_refused_build_or_load_leaves_nothing(kind: Kind) {
    let db = Fixture::new();
    let table = db.table_of("t", kind);
    let unique = IndexOptions::new(Field::value()).unique(true);
    ["a", "b"]
        .iter()
        .for_each(|key| table.insert(key, "same").unwrap());
    assert!(matches!(
        table.create_index("i", unique.clone()),
        Err(Error::UniqueViolation { .. })
    ));
    assert!(matches!(
        table.create_index("i", IndexOptions::new(Field::json("email"))),
        Err(Error::InvalidArgument { .. })
    ));
    assert!(table.indexes().unwrap().is_empty());
    table.remove("b").unwrap();
    table.create_index("i", unique).unwrap();
    let mut loader = table.loader();
    loader.insert("c", "same").unwrap();
    assert!(matches!(
        loader.commit(),
        Err(Error::UniqueViolation { .. })
    ));
    assert_eq!(
        (keys(table.iter()), nought::testing::detached_owners(&db)),
        (vec!["a".to_owned()], 0)
    );
}

#[test]
fn the_default_kind_follows_the_table_and_a_keyless_one_needs_a_heap() {
    let db = Fixture::new();
    let options = IndexOptions::new(Field::value());
    for (table, index) in [
        (Kind::CbTrie, Kind::C0),
        (Kind::BTree, Kind::BTree),
        (Kind::Cosb, Kind::BTree),
    ] {
        assert_eq!(
            db.table_of(&table.to_string(), table)
                .create_index("i", options.clone())
                .unwrap()
                .kind(),
            index
        );
    }
    let error = db
        .table("BTree")
        .unwrap()
        .create_index("keyless", options.kind(Kind::C0))
        .unwrap_err();
    assert!(matches!(error, Error::InvalidArgument { .. }) && error.to_string().contains("heap"));
}

#[test]
fn a_keyless_index_costs_a_few_bytes_a_row_however_long_its_field() {
    let db = Fixture::new();
    let table = db.table("t").unwrap();
    let mut loader = table.loader();
    for number in 0..30_000u32 {
        let url = format!(
            "https://example.com/{:0>80x}",
            number.wrapping_mul(0x9e37_79b9)
        );
        loader.insert(number.to_be_bytes(), url).unwrap();
    }
    loader.commit().unwrap();
    let stats = table
        .create_index("i", IndexOptions::new(Field::value()))
        .unwrap()
        .stats()
        .unwrap();
    assert!(stats.rows == 30_000 && stats.disk_bytes > 0, "{stats:?}");
    assert!(
        stats.disk_bytes * 2 <= stats.rows * 9 && stats.memory_bytes <= stats.rows * 12,
        "{stats:?}"
    );
}
