//! What counts, removed ranges and savepoints conflict with.

use super::{letters, on_threads, with_letters};
use nought::{Error, Field, IndexOptions, Kind, Result, Table, Transaction};
use nought_tests::{Fixture, for_every_kind, keys};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

for_every_kind!(
    a_range_removal_takes_what_the_range_holds_at_the_commit,
    a_removed_range_takes_constant_room_in_the_log,
);

/// Whether `own` conflicts with what `other` then does to a table of "b", "d" and "f".
fn conflicts<T>(
    own: impl FnOnce(&mut Transaction, &Table) -> Result<T>,
    other: impl FnOnce(&Table) -> Result<()>,
) -> bool {
    let db = nought::Db::in_memory().unwrap();
    let (table, mut tx) = (with_letters(db.table("t").unwrap(), "bdf"), db.begin());
    own(&mut tx, &table).unwrap();
    tx.insert(&db.table("other").unwrap(), "k", "").unwrap();
    other(&table).unwrap();
    match tx.commit() {
        Err(Error::Conflict) => true,
        outcome => outcome.map(|()| false).unwrap(),
    }
}

fn puts(key: &str) -> impl FnOnce(&Table) -> Result<()> {
    move |table| table.insert(key, "new")
}

fn removes(key: &str) -> impl FnOnce(&Table) -> Result<()> {
    move |table| table.remove(key).map(drop)
}

fn moves(from: &str, to: &str) -> impl FnOnce(&Table) -> Result<()> {
    move |table| removes(from)(table).and(puts(to)(table))
}

#[test]
fn a_count_conflicts_only_if_it_would_now_differ() {
    let count = |tx: &mut Transaction, table: &Table| tx.len(table);
    assert!(conflicts(count, puts("a")) && conflicts(count, removes("b")));
    assert!(conflicts(count, Table::clear));
    assert!(!conflicts(count, puts("b")) && !conflicts(count, moves("b", "c")));

    let after_writes = |tx: &mut Transaction, table: &Table| {
        tx.insert(table, "a", "")?;
        tx.remove_range(table, "c".."e")?;
        tx.len(table).inspect(|count| assert_eq!(*count, 3))
    };
    for key in ["a", "c", "d"] {
        assert!(!conflicts(after_writes, puts(key)) && !conflicts(after_writes, removes(key)));
    }
    assert!(conflicts(after_writes, moves("b", "c")) && conflicts(after_writes, moves("d", "e")));

    let after_each_write = |tx: &mut Transaction, table: &Table| {
        for number in 0..100 {
            tx.insert(table, [b'z', number], "").and(tx.len(table))?;
        }
        tx.insert(table, "b", "").and(tx.len(table))?;
        tx.remove_range(table, "c".."e").and(tx.len(table))
    };
    assert!(
        !conflicts(after_each_write, puts("b")) && !conflicts(after_each_write, moves("d", "c"))
    );
    assert!(
        conflicts(after_each_write, moves("b", "a"))
            && conflicts(after_each_write, moves("d", "e"))
    );

    // These writes are no part of the answer.
    let before_writes = |tx: &mut Transaction, table: &Table| tx.len(table).and(tx.clear(table));
    assert!(conflicts(before_writes, puts("a")));
}

#[test]
fn the_ends_and_pops_read_as_far_as_they_look() {
    assert!(conflicts(|tx, table| tx.first(table), puts("a")));
    assert!(!conflicts(|tx, table| tx.first(table), puts("c")));
    assert!(conflicts(|tx, table| tx.last(table), removes("f")));
    assert!(!conflicts(|tx, table| tx.last(table), puts("e")));
    assert!(conflicts(Transaction::pop_first, removes("b")));
    assert!(!conflicts(Transaction::pop_first, puts("z")));
    assert!(conflicts(Transaction::pop_last, puts("z")));
    assert!(conflicts(
        |tx, table| tx.retain(table, |_, _| true),
        puts("e")
    ));
}

#[test]
fn a_seek_does_not_read_what_it_skips() {
    let skip = |tx: &mut Transaction, table: &Table| {
        let mut rows = tx.iter(table);
        rows.next();
        rows.seek("e");
        rows.next().transpose()
    };
    assert!(conflicts(skip, puts("a")) && conflicts(skip, puts("e")));
    assert!(!conflicts(skip, puts("c")) && !conflicts(skip, removes("d")));
}

#[test]
fn a_removed_range_is_not_read_even_by_a_scan_across_it() {
    let scan = |tx: &mut Transaction, table: &Table| {
        tx.remove_range(table, "c".."e")?;
        assert_eq!(keys(tx.iter(table)), ["b", "f"]);
        tx.get(table, "d")
    };
    assert!(!conflicts(scan, puts("c")) && !conflicts(scan, puts("d")));
    assert!(conflicts(scan, puts("e")));
    assert!(!conflicts(Transaction::clear, Table::clear));
}

#[test]
fn a_committed_range_removal_conflicts_with_readers_of_its_rows() {
    let db = Fixture::new();
    let table = with_letters(db.table("t").unwrap(), "bdf");
    let readers = ["b", "c", "d"].map(|key| {
        let mut tx = db.begin();
        tx.get(&table, key).and(tx.insert(&table, "z", "")).unwrap();
        tx
    });
    db.transact(|tx| tx.remove_range(&table, "c".."e")).unwrap();
    assert!(matches!(
        readers.map(Transaction::commit),
        [Ok(()), Ok(()), Err(Error::Conflict)]
    ));
}

#[test]
fn what_was_read_after_a_savepoint_is_still_validated() {
    let undone = |read: fn(&mut Transaction, &Table) -> Result<()>| {
        move |tx: &mut Transaction, table: &Table| {
            let mark = tx.savepoint();
            read(tx, table).and(tx.rollback_to(&mark))
        }
    };
    assert!(conflicts(
        undone(|tx, table| tx.get(table, "d").map(drop)),
        puts("d")
    ));
    assert!(conflicts(
        undone(|tx, table| tx.pop_last(table).map(drop)),
        puts("f")
    ));
    assert!(conflicts(
        undone(|tx, table| tx.len(table).map(drop)),
        puts("a")
    ));
    assert!(!conflicts(
        undone(|tx, table| tx.insert(table, "d", "")),
        puts("d")
    ));
}

fn a_range_removal_takes_what_the_range_holds_at_the_commit(kind: Kind) {
    let mut db = Fixture::new();
    let table = with_letters(db.table_of("t", kind), "bdf");
    let unique = IndexOptions::new(Field::value()).unique(true);
    let index = table.create_index("i", unique).unwrap();
    let (before, mut tx) = (db.snapshot(), db.begin());
    tx.insert(&table, "cc", "gone").unwrap();
    tx.remove_range(&table, "c".."f").unwrap();
    // The value is free, since the row that has it goes.
    tx.insert(&table, "e", "d").unwrap();
    table.insert("c", "late").unwrap();
    tx.commit().unwrap();
    assert_eq!(keys(index.iter()), ["b", "e", "f"]);
    assert_eq!(keys(before.iter(&index)), ["b", "d", "f"]);

    let mut batch = db.batch();
    batch.remove_range(&table, .."c").unwrap();
    batch.insert(&table, "a", "f");
    assert!(matches!(batch.commit(), Err(Error::UniqueViolation { .. })));
    db.crash();
    assert_eq!(letters(&db.table("t").unwrap()), "bef");
}

fn a_removed_range_takes_constant_room_in_the_log(kind: Kind) {
    let db = Fixture::new();
    let table = db.table_of("t", kind).typed::<u32, String>();
    let mut loader = table.loader();
    (0..30_000).for_each(|id| loader.insert(&id, &id.to_string()).unwrap());
    loader.commit().unwrap();
    let before = db.stats().log.bytes_written;
    db.transact(|tx| tx.typed(&table).remove_range(..10_000))
        .unwrap();
    let mut batch = db.batch();
    batch.typed(&table).remove_range(20_000..).unwrap();
    batch.commit().unwrap();
    assert_eq!(table.len().unwrap(), 10_000);
    db.transact(|tx| tx.typed(&table).clear()).unwrap();
    let logged = db.stats().log.bytes_written - before;
    assert!((1..1000).contains(&logged), "{logged}");
}

#[test]
fn a_bounded_transaction_runs_so_often_and_then_conflicts() {
    let db = Fixture::new();
    let table = db.table("t").unwrap();
    for (attempts, losses) in [(1, 1), (3, 2), (3, 3), (6, 9)] {
        let mut runs = 0u32;
        let outcome = db.transact_at_most(attempts, |tx| {
            runs += 1;
            tx.get(&table, "read")?;
            if runs <= losses {
                table.insert("read", db.next_id()?.to_le_bytes())?;
            }
            tx.insert(&table, "written", "")
        });
        assert_eq!(runs, attempts.min(losses + 1));
        assert_eq!(matches!(outcome, Err(Error::Conflict)), attempts <= losses);
        assert_eq!(table.remove("written").unwrap(), attempts > losses);
    }
    let never = db.transact_at_most(0, |tx| tx.clear(&table));
    assert!(matches!(never, Err(Error::InvalidArgument { .. })));
}

#[test]
fn a_get_never_misses_a_key_that_a_commit_removes_and_puts_back() {
    let db = Fixture::new();
    let table = with_letters(db.table("t").unwrap(), "k");
    let is_done = AtomicBool::new(false);
    on_threads(|thread| {
        while thread > 0 && !is_done.load(Relaxed) {
            assert!(table.contains_key("k").unwrap());
        }
        for round in (0..2000).filter(|_| thread == 0) {
            let mut batch = db.batch();
            match round % 2 {
                0 => batch.clear(&table).unwrap(),
                _ => batch.remove_range(&table, "a".."z").unwrap(),
            }
            (b'a'..=b'k').for_each(|key| batch.insert(&table, [key], ""));
            batch.commit().unwrap();
        }
        is_done.store(true, Relaxed);
    });
}
