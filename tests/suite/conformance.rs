//! What a table does, written once and run on every kind.

use nought::{Compression, Error, Kind, TableOptions};
use nought_tests::{Fixture, for_every_kind, keys, rows};

for_every_kind!(
    keys_that_are_prefixes_of_each_other_stay_distinct,
    a_prefix_that_ends_in_ff_stops_where_it_should,
    an_inverted_range_is_empty_and_removes_nothing,
    bounds_may_be_longer_than_any_key,
    every_key_is_visited_once_while_they_are_removed,
    the_ends_of_an_iterator_meet,
    single_operations_give_their_answers,
    a_value_larger_than_the_cache_survives_a_crash,
    a_cleared_table_is_empty_after_a_crash,
    a_batch_spans_tables_and_its_last_write_wins,
    tables_are_renamed_and_dropped_through_a_crash,
    a_large_batch_in_no_order_keeps_the_last_write_of_each_key,
    a_loader_merges_or_replaces,
    a_loader_counts_its_different_keys,
    an_abandoned_loader_changes_and_leaks_nothing,
);

fn keys_that_are_prefixes_of_each_other_stay_distinct(kind: Kind) {
    let mut db = Fixture::new();
    let all = ["", "\0", "aa", "aa\0", "aa\x01", "test", "tester"];
    let table = db.table_of("t", kind);
    all.iter()
        .rev()
        .for_each(|key| table.insert(key, key).unwrap());
    db.reopen();
    let table = db.table("t").unwrap();
    assert_eq!(table.kind(), kind);
    assert_eq!(rows(table.iter()), all.map(|key| (key.into(), key.into())));
    all.iter()
        .for_each(|key| assert_eq!(table.get(key).unwrap().unwrap(), key.as_bytes()));
    assert_eq!(table.get("a").unwrap(), None);
}

fn a_prefix_that_ends_in_ff_stops_where_it_should(kind: Kind) {
    let db = Fixture::new();
    let table = db.table_of("t", kind);
    for key in [
        &b"\x01\xff"[..],
        b"\x01\xff\x05",
        b"\x02\x00",
        b"\x02",
        b"\xff\xff",
    ] {
        table.insert(key, "").unwrap();
    }
    assert_eq!(
        keys(table.prefix(b"\x01\xff")),
        [r"\x01\xff", r"\x01\xff\x05"]
    );
    assert_eq!(
        keys(table.prefix(b"\x01\xff").rev()),
        [r"\x01\xff\x05", r"\x01\xff"]
    );
    assert_eq!(keys(table.prefix(b"\xff")), [r"\xff\xff"]);
    assert_eq!(table.prefix("").count(), 5);
}

fn an_inverted_range_is_empty_and_removes_nothing(kind: Kind) {
    let db = Fixture::new();
    let table = db.table_of("t", kind);
    ["a", "b", "c"]
        .iter()
        .for_each(|key| table.insert(key, "").unwrap());
    assert_eq!(
        table.range("c".."a").count() + table.range("c"..="a").rev().count(),
        0
    );
    assert_eq!(table.remove_range("c".."a").unwrap(), 0);
    assert_eq!(keys(table.range("a"..="c")), ["a", "b", "c"]);
    assert_eq!(table.remove_range("b"..).unwrap(), 2);
    assert_eq!(keys(table.iter()), ["a"]);
}

fn bounds_may_be_longer_than_any_key(kind: Kind) {
    let db = Fixture::new();
    let table = db.table_of("t", kind);
    let (longest, too_long) = (vec![7; 1024], vec![7; 2 << 20]);
    table.insert(&longest, "").unwrap();
    table.insert([8], "").unwrap();
    assert_eq!(rows(table.range(..&too_long[..])), [(longest, vec![])]);
    assert_eq!(rows(table.range(&too_long[..]..)), [(vec![8], vec![])]);
    assert_eq!(table.prefix(&too_long).count(), 0);
    assert!(!table.contains_key(&too_long).unwrap() && !table.remove(&too_long).unwrap());
    assert_eq!(table.remove_range(&too_long[..]..).unwrap(), 1);
}

fn every_key_is_visited_once_while_they_are_removed(kind: Kind) {
    let db = Fixture::new();
    let table = db.table_of("t", kind);
    (0..5000u32).for_each(|number| table.insert(number.to_be_bytes(), [0; 50]).unwrap());
    let mut expected = 0..5000u32;
    for row in table.iter() {
        let key = row.unwrap().0;
        assert_eq!(key, expected.next().unwrap().to_be_bytes());
        assert!(table.remove(&key).unwrap());
        table
            .insert(
                [&[0xff], &key[..]].concat(),
                "added behind the iterator's back",
            )
            .unwrap();
    }
    assert_eq!((expected.next(), table.len().unwrap()), (None, 5000));
}

fn the_ends_of_an_iterator_meet(kind: Kind) {
    let db = Fixture::new();
    let table = db.table_of("t", kind);
    (0..101u8).for_each(|number| table.insert([number], [number]).unwrap());
    let mut both = table.iter();
    for number in 0..50 {
        assert_eq!(
            both.next_ref().unwrap().unwrap(),
            (&[number][..], &[number][..])
        );
        assert_eq!(both.next_back().unwrap().unwrap().0, [100 - number]);
    }
    assert_eq!(both.next_back_ref().unwrap().unwrap().0, [50]);
    assert!(both.next().is_none() && both.next_back().is_none());
}

fn single_operations_give_their_answers(kind: Kind) {
    let db = Fixture::new();
    let table = db.table_of("t", kind);
    assert_eq!(
        (
            table.first().unwrap(),
            table.last().unwrap(),
            table.is_empty().unwrap()
        ),
        (None, None, true)
    );
    assert!(table.compare_and_swap("b", None, Some(b"1")).unwrap());
    assert!(!table.compare_and_swap("b", None, Some(b"2")).unwrap());
    assert!(table.compare_and_swap("b", Some(b"1"), Some(b"")).unwrap());
    table.insert("a", "first").unwrap();
    assert_eq!(table.first().unwrap(), Some(("a".into(), "first".into())));
    assert_eq!(table.last().unwrap(), Some(("b".into(), vec![])));
    assert_eq!(
        table.get_many(["b", "x", "a"]).unwrap(),
        [Some(vec![]), None, Some("first".into())]
    );
    let mut buffer = b"stale and long".to_vec();
    assert!(table.get_into("a", &mut buffer).unwrap() && buffer == b"first");
    assert!(!table.get_into("x", &mut buffer).unwrap() && buffer.is_empty());
    assert!(table.compare_and_swap("b", Some(b""), None).unwrap());
    assert_eq!(
        (
            table.remove("a").unwrap(),
            table.remove("a").unwrap(),
            table.len().unwrap()
        ),
        (true, false, 0)
    );
}

fn a_value_larger_than_the_cache_survives_a_crash(kind: Kind) {
    let mut db = Fixture::new();
    let value = Vec::from_iter(
        (0..5_000_000u32).flat_map(|number| number.wrapping_mul(0x9e37_79b9).to_le_bytes()),
    );
    db.table_of("t", kind).insert("large", &value).unwrap();
    db.crash();
    assert!(db.table("t").unwrap().get("large").unwrap() == Some(value));
}

fn a_cleared_table_is_empty_after_a_crash(kind: Kind) {
    let mut db = Fixture::new();
    let table = db.table_of("t", kind);
    table.insert("checkpointed", "").unwrap();
    db.checkpoint().unwrap();
    table.insert("logged", "").unwrap();
    table.clear().unwrap();
    db.crash();
    let table = db.open_table("t").unwrap().expect("only its rows are gone");
    assert_eq!((table.len().unwrap(), table.iter().count()), (0, 0));
}

fn a_batch_spans_tables_and_its_last_write_wins(kind: Kind) {
    let mut db = Fixture::new();
    let (one, two) = (db.table_of("one", kind), db.table("two").unwrap());
    let mut batch = db.batch();
    batch.insert(&two, "kept", "old");
    batch.insert(&one, "gone", "");
    batch.insert(&two, "kept", "new");
    batch.remove(&one, "gone");
    batch.insert(&one, "here", "");
    assert!(one.is_empty().unwrap());
    batch.commit().unwrap();
    db.crash();
    assert_eq!(keys(db.table("one").unwrap().iter()), ["here"]);
    assert_eq!(
        rows(db.table("two").unwrap().iter()),
        [("kept".into(), "new".into())]
    );
}

fn tables_are_renamed_and_dropped_through_a_crash(kind: Kind) {
    let mut db = Fixture::new();
    let (a, b) = (db.table_of("a", kind), db.table_of("b", kind));
    let other = TableOptions::new()
        .kind(kind)
        .compression(Compression::None);
    assert!(matches!(
        db.create_table("a", other),
        Err(Error::AlreadyExists { .. })
    ));
    assert!(matches!(
        db.rename_table("a", "b"),
        Err(Error::AlreadyExists { .. })
    ));
    assert!(matches!(
        db.rename_table("x", "y"),
        Err(Error::NoSuchTable { .. })
    ));
    assert_eq!(
        (db.drop_table("b").unwrap(), db.drop_table("b").unwrap()),
        (true, false)
    );
    db.rename_table("a", "b").unwrap();
    a.insert("through the old handle", "").unwrap();
    assert!(matches!(b.get("x"), Err(Error::NoSuchTable { .. })));
    assert!(matches!(b.insert("x", ""), Err(Error::NoSuchTable { .. })));
    db.crash();
    assert_eq!(db.table_names().unwrap(), ["b"]);
    assert!(db.open_table("a").unwrap().is_none());
    assert_eq!(
        keys(db.table("b").unwrap().iter()),
        ["through the old handle"]
    );
}

fn a_large_batch_in_no_order_keeps_the_last_write_of_each_key(kind: Kind) {
    let mut db = Fixture::new();
    let (table, mut model) = (db.table_of("t", kind), std::collections::BTreeMap::new());
    for round in 0..10u32 {
        let (before, expected) = (db.snapshot(), model.clone());
        let mut batch = db.batch();
        for step in 5000 * round..5000 * (round + 1) {
            let key = (step.wrapping_mul(0x9e37_79b9) >> 20)
                .to_be_bytes()
                .to_vec();
            if step % 5 == 0 {
                batch.remove(&table, &key);
                model.remove(&key);
            } else {
                batch.insert(&table, &key, step.to_le_bytes());
                model.insert(key, step.to_le_bytes().to_vec());
            }
        }
        batch.commit().unwrap();
        assert_eq!(table.len().unwrap(), model.len() as u64);
        assert!(rows(before.iter(&table)).into_iter().eq(expected));
    }
    db.crash();
    assert!(rows(db.table("t").unwrap().iter()).into_iter().eq(model));
}

fn a_loader_merges_or_replaces(kind: Kind) {
    let mut db = Fixture::new();
    let table = db.table_of("t", kind);
    ["a", "c"]
        .iter()
        .for_each(|key| table.insert(key, "old").unwrap());
    let load = |pairs: &[(&str, &str)]| {
        let mut loader = table.loader();
        pairs
            .iter()
            .for_each(|(key, value)| loader.insert(key, value).unwrap());
        loader
    };
    load(&[("d", "1"), ("c", "2"), ("b", "3"), ("d", "4")])
        .commit()
        .unwrap();
    load(&[("b", "5")]).commit().unwrap();
    let values = |table: &nought::Table| {
        Vec::from_iter(
            rows(table.iter())
                .into_iter()
                .flat_map(|(key, value)| [key, value].concat()),
        )
    };
    assert_eq!(values(&table), b"aoldb5c2d4");
    load(&[("z", "6")]).replace().unwrap();
    table.insert("y", "7").unwrap();
    db.crash();
    assert_eq!(values(&db.table("t").unwrap()), b"y7z6");
}

fn a_loader_counts_its_different_keys(kind: Kind) {
    let db = Fixture::new();
    let table = db.table_of("t", kind);
    let load = |keys: &str| {
        let mut loader = table.loader();
        keys.bytes()
            .for_each(|key| loader.insert([key], "").unwrap());
        loader.commit_and_count().unwrap()
    };
    assert_eq!(load("abcabd"), 4);
    // Few enough rows to be an ordinary commit, and then enough to rebuild the table.
    assert_eq!(load("aea"), 2);
    assert_eq!(load("ffffffffa"), 2);
    assert_eq!(load(""), 0);
    assert_eq!(table.len().unwrap(), 6);
}

fn an_abandoned_loader_changes_and_leaks_nothing(kind: Kind) {
    let db = Fixture::new();
    let table = db.table_of("t", kind);
    db.checkpoint().unwrap();
    let before = db.stats().io.live_bytes;
    let mut loader = table.loader();
    (0..25_000u32).for_each(|number| {
        loader
            .insert(number.to_le_bytes(), [number as u8; 1000])
            .unwrap()
    });
    assert!(
        db.stats().io.live_bytes > before,
        "the loader never spilled"
    );
    drop(loader);
    assert_eq!(
        (table.len().unwrap(), db.stats().io.live_bytes),
        (0, before)
    );
    assert_eq!(nought::testing::detached_owners(&db), 0);
}
