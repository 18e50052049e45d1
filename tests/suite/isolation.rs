//! Each anomaly by its name, and the conflicts that must not happen.

use nought::{Error, Field, IndexOptions, Kind, Table, Transaction};
use nought_tests::{Fixture, for_every_kind, keys, rows};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

for_every_kind!(
    no_dirty_read,
    no_lost_update,
    no_read_skew,
    no_write_skew,
    no_phantom,
    no_phantom_through_a_secondary_index,
    no_half_seen_batch,
    no_value_from_the_middle_of_a_batch,
    a_transaction_sees_its_own_writes,
    only_what_was_read_and_has_changed_conflicts,
    a_change_to_the_whole_table_conflicts_only_where_it_differs,
    transact_finishes_under_contention,
);

fn table_with(db: &Fixture, kind: Kind, pairs: &[(&str, &str)]) -> Table {
    let table = db.table_of("t", kind);
    pairs
        .iter()
        .for_each(|(key, value)| table.insert(key, value).unwrap());
    table
}

/// Commits with one more write, and says whether that was a conflict.
fn conflicts(mut transaction: Transaction, table: &Table) -> bool {
    transaction.insert(table, "~written", "").unwrap();
    match transaction.commit() {
        Err(Error::Conflict) => true,
        other => other.map(|()| false).unwrap(),
    }
}

fn no_dirty_read(kind: Kind) {
    let db = Fixture::new();
    let table = table_with(&db, kind, &[("a", "clean")]);
    let mut writer = db.begin();
    writer.insert(&table, "a", "dirty").unwrap();
    assert_eq!(db.begin().get(&table, "a").unwrap().unwrap(), b"clean");
    drop(writer);
    assert_eq!(table.get("a").unwrap().unwrap(), b"clean");
}

fn no_lost_update(kind: Kind) {
    let db = Fixture::new();
    let table = table_with(&db, kind, &[("n", "0")]);
    let [first, second] = ["1", "2"].map(|suffix| {
        let mut transaction = db.begin();
        let old = transaction.get(&table, "n").unwrap().unwrap();
        transaction
            .insert(&table, "n", [&old, suffix.as_bytes()].concat())
            .unwrap();
        transaction
    });
    first.commit().unwrap();
    assert!(matches!(second.commit(), Err(Error::Conflict)));
    assert_eq!(table.get("n").unwrap().unwrap(), b"01");
}

fn no_read_skew(kind: Kind) {
    let db = Fixture::new();
    let table = table_with(&db, kind, &[("a", "5"), ("b", "5")]);
    let reader = db.begin();
    assert_eq!(reader.get(&table, "a").unwrap().unwrap(), b"5");
    let mut transfer = db.batch();
    transfer.insert(&table, "a", "1");
    transfer.insert(&table, "b", "9");
    transfer.commit().unwrap();
    assert_eq!(reader.get(&table, "b").unwrap().unwrap(), b"5");
    reader
        .commit()
        .expect("a transaction that only reads never fails");
}

fn no_write_skew(kind: Kind) {
    let db = Fixture::new();
    let table = table_with(&db, kind, &[("a", "on call"), ("b", "on call")]);
    let [first, second] = [("a", "b"), ("b", "a")].map(|(me, other)| {
        let mut transaction = db.begin();
        assert!(transaction.contains_key(&table, other).unwrap());
        transaction.remove(&table, me).unwrap();
        transaction
    });
    first.commit().unwrap();
    assert!(matches!(second.commit(), Err(Error::Conflict)));
    assert_eq!(keys(table.iter()), ["b"]);
}

fn no_phantom(kind: Kind) {
    let db = Fixture::new();
    let table = table_with(&db, kind, &[("room 1, 9:00", "")]);
    let [first, second] = ["room 2, 9:00", "room 2, 9:30"].map(|booking| {
        let mut transaction = db.begin();
        assert_eq!(transaction.prefix(&table, "room 2").count(), 0);
        transaction.insert(&table, booking, "").unwrap();
        transaction
    });
    first.commit().unwrap();
    assert_eq!(keys(second.prefix(&table, "room 2")), ["room 2, 9:30"]);
    assert!(matches!(second.commit(), Err(Error::Conflict)));
}

fn no_phantom_through_a_secondary_index(kind: Kind) {
    let db = Fixture::new();
    let table = table_with(&db, kind, &[("a", "red,1"), ("b", "blue,1")]);
    let by_colour = table
        .create_index("i", IndexOptions::new(Field::delimited(b',', 0)).kind(kind))
        .unwrap();
    for (key, value, is_conflict) in [
        ("c", "green,1", false),
        ("b", "blue,2", false),
        ("d", "red,1", true),
        ("a", "red,2", true),
        ("d", "blue,1", true),
    ] {
        let transaction = db.begin();
        let before = rows(transaction.get(&by_colour, "red"));
        table.insert(key, value).unwrap();
        assert_eq!(rows(transaction.range(&by_colour, "r".."s")), before);
        assert_eq!(
            conflicts(transaction, &table),
            is_conflict,
            "{key} = {value}"
        );
    }
}

fn no_half_seen_batch(kind: Kind) {
    let db = Fixture::new();
    let (one, two) = (table_with(&db, kind, &[]), db.table_of("other", kind));
    let number = |value: Option<Vec<u8>>| {
        value.map_or(0, |value| u32::from_be_bytes(value.try_into().unwrap()))
    };
    let is_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for round in 1..=300u32 {
                let mut batch = db.batch();
                (0..100u8).for_each(|key| batch.insert(&one, [key], round.to_be_bytes()));
                batch.insert(&two, round.to_be_bytes(), "");
                batch.commit().unwrap();
            }
            is_done.store(true, Relaxed);
        });
        while !is_done.load(Relaxed) {
            let first = number(one.get([0]).unwrap());
            assert!(number(one.get([99]).unwrap()) >= first);
            assert!(two.len().unwrap() >= first.into());
            let snapshot = db.snapshot();
            let rounds = snapshot.iter(&two).count() as u32;
            let values = rows(snapshot.iter(&one))
                .into_iter()
                .map(|(_, value)| number(Some(value)));
            let count = if rounds == 0 { 0 } else { 100 };
            assert_eq!(Vec::from_iter(values), vec![rounds; count]);
        }
    });
}

fn no_value_from_the_middle_of_a_batch(kind: Kind) {
    let db = Fixture::new();
    let table = table_with(&db, kind, &[("k", "committed")]);
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for _ in 0..300 {
                let mut batch = db.batch();
                batch.remove(&table, "k");
                (0..100u8).for_each(|key| batch.insert(&table, [0, key], ""));
                batch.insert(&table, "k", "committed");
                batch.commit().unwrap();
            }
        });
        while !writer.is_finished() {
            assert!(table.contains_key("k").unwrap());
        }
    });
}

#[test]
fn a_read_that_failed_is_no_conflict() {
    let db = Fixture::new();
    let (dropped, table) = (db.table("dropped").unwrap(), db.table("t").unwrap());
    db.drop_table("dropped").unwrap();
    let transaction = db.begin();
    assert!(matches!(
        transaction.get(&dropped, "a"),
        Err(Error::NoSuchTable { .. })
    ));
    assert!(!conflicts(transaction, &table));
}

#[test]
fn a_slow_transaction_gets_its_turn_among_quick_ones() {
    let db = Fixture::new();
    let table = table_with(&db, Kind::C0, &[]);
    let mut attempts = 0;
    std::thread::scope(|scope| {
        let slow = scope.spawn(|| {
            db.transact(|transaction| {
                attempts += 1;
                assert!(attempts < 20, "it is starved");
                transaction.get(&table, "n")?;
                std::thread::sleep(std::time::Duration::from_millis(250));
                transaction.insert(&table, "slow", "")
            })
        });
        for number in (0u64..).take_while(|_| !slow.is_finished()) {
            db.transact(|transaction| transaction.insert(&table, "n", number.to_le_bytes()))
                .unwrap();
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
    });
    assert!(table.contains_key("slow").unwrap());
}

fn a_transaction_sees_its_own_writes(kind: Kind) {
    let db = Fixture::new();
    let table = table_with(&db, kind, &[("a", "x"), ("b", "y"), ("c", "z")]);
    let index = table
        .create_index("i", IndexOptions::new(Field::value()))
        .unwrap();
    let mut transaction = db.begin();
    transaction.insert(&table, "d", "w").unwrap();
    transaction.remove(&table, "b").unwrap();
    assert_eq!(keys(transaction.iter(&index)), ["d", "a", "c"]);
    for row in transaction.iter(&table) {
        transaction
            .insert(&table, [&row.unwrap().0[..], b"2"].concat(), "y")
            .unwrap();
    }
    transaction.insert(&table, "d", "zz").unwrap();
    transaction.insert(&table, "c", "a").unwrap();
    assert_eq!(
        keys(transaction.iter(&table).rev()),
        ["d2", "d", "c2", "c", "a2", "a"]
    );
    assert_eq!(
        transaction.get_many(&table, ["b", "a", "d"]).unwrap(),
        [None, Some("x".into()), Some("zz".into())]
    );
    let by_field = rows(transaction.iter(&index));
    transaction.commit().unwrap();
    assert_eq!(keys(index.iter()), ["c", "a", "a2", "c2", "d2", "d"]);
    assert_eq!(rows(index.iter()), by_field);
}

fn only_what_was_read_and_has_changed_conflicts(kind: Kind) {
    let db = Fixture::new();
    let table = table_with(&db, kind, &[("b", "1"), ("d", "1"), ("f", "1"), ("h", "1")]);
    let cases = [
        ("a", true),
        ("b", true),
        ("c", false),
        ("d", false),
        ("e", true),
        ("f", false),
        ("g", false),
        ("h", true),
        ("i", true),
        ("~", false),
    ];
    for (key, is_conflict) in cases {
        let transaction = db.begin();
        let mut both_ends = transaction.range(&table, .."z");
        assert_eq!(keys(both_ends.by_ref().take(1)), ["b"]);
        assert_eq!(keys(both_ends.rev().take(1)), ["h"]);
        assert_eq!(transaction.get(&table, "e").unwrap(), None);
        let old = table.get(key).unwrap();
        table.insert(key, "2").unwrap();
        assert_eq!(conflicts(transaction, &table), is_conflict, "{key}");
        assert!(
            table
                .compare_and_swap(key, Some(b"2"), old.as_deref())
                .unwrap()
        );
    }
    let transaction = db.begin();
    assert!(transaction.iter(&table).count() >= 4);
    table.insert("b", "changed").unwrap();
    table.insert("b", "1").unwrap();
    assert!(
        !conflicts(transaction, &table),
        "the value is back as it was read"
    );
}

fn a_change_to_the_whole_table_conflicts_only_where_it_differs(kind: Kind) {
    let db = Fixture::new();
    let (table, log) = (
        table_with(&db, kind, &[("a", "1")]),
        db.table("log").unwrap(),
    );
    let reader = |key| {
        let transaction = db.begin();
        transaction.get(&table, key).unwrap();
        transaction
    };
    let (of_present, of_absent) = (reader("a"), reader("b"));
    table.clear().unwrap();
    assert!(conflicts(of_present, &log) && !conflicts(of_absent, &log));
    let of_dropped = reader("a");
    db.drop_table("t").unwrap();
    assert!(conflicts(of_dropped, &log));
}

fn transact_finishes_under_contention(kind: Kind) {
    let db = Fixture::new();
    let table = table_with(&db, kind, &[("n", "0")]);
    let increment = |transaction: &mut Transaction| {
        let number: u32 = String::from_utf8(transaction.get(&table, "n")?.unwrap())
            .unwrap()
            .parse()
            .unwrap();
        std::thread::yield_now();
        transaction.insert(&table, "n", (number + 1).to_string())
    };
    std::thread::scope(|scope| {
        for _ in 0..16 {
            scope.spawn(|| (0..50).for_each(|_| db.transact(increment).unwrap()));
        }
    });
    assert_eq!(table.get("n").unwrap().unwrap(), b"800");
}
