//! Misuse gets a clear error, and changes nothing.

use super::{assert_says, letters, with_letters};
use nought::{Db, Error, Field, IndexOptions, Table, key};
use nought_tests::{Fixture, count_warnings};
use std::panic::{AssertUnwindSafe, catch_unwind};

#[test]
fn a_table_of_another_database_is_refused() {
    let (db, other) = (Fixture::new(), Fixture::new());
    let own = with_letters(db.table("t").unwrap(), "ab");
    let foreign = with_letters(other.table("t").unwrap(), "xy");
    let (typed, text) = (foreign.typed::<u8, String>(), String::new());
    let options = IndexOptions::new(Field::value());
    let index = typed.create_index::<String>("i", options).unwrap();
    let (snapshot, mut tx, mut batch) = (db.snapshot(), db.begin(), db.batch());
    // The two tables have one id, so its own writes must not answer.
    tx.clear(&own).unwrap();
    batch.clear(&own).unwrap();
    for result in [
        snapshot.len(&foreign).map(drop),
        snapshot.first(&foreign).map(drop),
        snapshot.typed(&typed).get(&1).map(drop),
        snapshot.typed(&index).first().map(drop),
        tx.len(&foreign).map(drop),
        tx.last(&foreign).map(drop),
        tx.pop_first(&foreign).map(drop),
        tx.remove_range(&foreign, "a".."z"),
        tx.clear(&foreign),
        tx.retain(&foreign, |_, _| false).map(drop),
        tx.typed(&typed).get(&1).map(drop),
        tx.typed(&typed).insert(&1, &text),
        tx.typed(&index).contains_key("x").map(drop),
        batch.typed(&typed).insert(&1, &text),
        batch.remove_range(&foreign, "a".."z"),
        batch.commit(),
    ] {
        assert_says(result, &["\"t\"", "another open database"]);
    }
    assert_says(
        own.loader().typed(&typed).insert(&1, &text),
        &["another table"],
    );
    assert_eq!([letters(&own), letters(&foreign)], ["ab", "xy"]);
}

#[test]
fn a_savepoint_of_another_transaction_is_refused() {
    let db = Fixture::new();
    let table = db.table("t").unwrap();
    let (mut tx, other) = (db.begin(), db.begin());
    let (_own, foreign, ended) = (tx.savepoint(), other.savepoint(), db.begin().savepoint());
    tx.insert(&table, "a", "").unwrap();
    for mark in [foreign, ended] {
        assert_says(tx.rollback_to(&mark), &["another transaction"]);
    }
    tx.commit().unwrap();
    assert_eq!(letters(&table), "a");
}

#[test]
fn a_value_that_does_not_decode_names_its_table_and_key() {
    let db = Fixture::new();
    let counts = db.table("counts").unwrap().typed::<String, u8>();
    counts.insert("early", &1).unwrap();
    let mut changes = counts.watch(());
    counts.table().insert(key::encode("odd"), "[]").unwrap();
    let mut tx = db.begin();
    for result in [
        counts.get("odd").map(drop),
        counts.get_many(["early", "odd"]).map(drop),
        counts.last().map(drop),
        counts.pop_last().map(drop),
        counts.update("odd", |_| None).map(drop),
        counts.retain(|_, _| false).map(drop),
        changes.recv().map(drop),
        db.snapshot().typed(&counts).get("odd").map(drop),
        tx.typed(&counts).pop_last().map(drop),
        tx.typed(&counts).retain(|_, _| false).map(drop),
    ] {
        let error = assert_says(result, &["\"counts\"", "\"odd\"", "u8"]);
        assert!(matches!(error, Error::Encoding { .. }));
    }
    tx.commit().unwrap();
    assert_eq!(counts.iter().keys().map(Result::unwrap).count(), 2);
}

#[test]
fn a_closure_that_panics_changes_nothing_and_holds_nothing() {
    fn panics<T>(call: impl FnOnce() -> T) {
        assert!(catch_unwind(AssertUnwindSafe(call)).is_err());
    }
    let db = Fixture::new();
    let (table, mut tx) = (with_letters(db.table("t").unwrap(), "abc"), db.begin());
    let keep = |key: &[u8], _: &[u8]| key == b"c" && panic!("on purpose");
    panics(|| table.update("a", |_| panic!("on purpose")));
    panics(|| table.retain(keep));
    panics(|| tx.retain(&table, keep));
    panics(|| db.transact(|tx| tx.clear(&table).map(|()| keep(b"c", b""))));
    tx.commit().unwrap();
    assert_eq!(letters(&table), "abc");
    std::thread::scope(|scope| drop(scope.spawn(|| table.update("a", |_| None).unwrap())));
    assert_eq!(letters(&table), "bc");
}

#[test]
fn a_write_beside_its_own_threads_transaction_is_legal_and_warns_once() {
    let writes: [fn(&Table) -> nought::Result<()>; 8] = [
        |table| table.typed::<u8, String>().insert(&1, &String::new()),
        |table| table.remove("a").map(drop),
        |table| table.compare_and_swap("a", Some(b"a"), None).map(drop),
        |table| table.update("a", |_| None).map(drop),
        |table| table.pop_first().map(drop),
        |table| table.retain(|_, _| false).map(drop),
        |table| table.remove_range("a"..).map(drop),
        Table::clear,
    ];
    for write in writes {
        let (db, other) = (Db::in_memory().unwrap(), Db::in_memory().unwrap());
        let table = db.table("t").unwrap();
        let harmless = || {
            other
                .transact(|_| write(&table))
                .and(write(&table))
                .unwrap();
            table.clear().unwrap();
            db.transact(|tx| table.get("a").and(tx.insert(&table, "a", "a")))
                .unwrap();
        };
        assert_eq!(count_warnings(harmless), 0);
        let mistaken = || db.transact(|_| write(&table).and(write(&table))).unwrap();
        assert_eq!(count_warnings(mistaken), 1);
        assert_ne!(letters(&table), "a");
    }
}
