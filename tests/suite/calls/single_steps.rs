//! The calls that read and then write in one step, under threads.

use super::{THREADS, letters, on_threads, with_letters};
use nought::{Durability, Error, Kind};
use nought_tests::{Fixture, for_c0_and_b_tree, small};
use std::collections::BTreeSet;

for_c0_and_b_tree!(each_popped_row_goes_to_exactly_one_caller);

fn count(value: Option<&[u8]>) -> u64 {
    value.map_or(0, |bytes| u64::from_le_bytes(bytes.try_into().unwrap()))
}

#[test]
fn updates_of_a_hot_key_lose_nothing_and_never_run_again() {
    for (durability, each) in [(Durability::Written, 1000), (Durability::Synced, 20)] {
        let db = Fixture::with(small().durability(durability));
        let table = db.table("t").unwrap();
        let runs = on_threads(|_| {
            let mut runs = 0;
            for _ in 0..each {
                let add_one = |old: Option<&[u8]>| {
                    runs += 1;
                    Some((count(old) + 1).to_le_bytes().into())
                };
                table.update("hits", add_one).unwrap();
            }
            runs
        });
        assert_eq!(count(table.get("hits").unwrap().as_deref()), each * THREADS);
        assert_eq!(runs, [each; THREADS as usize]);
    }
}

#[test]
fn updates_and_transactions_of_one_key_lose_nothing() {
    let db = Fixture::new();
    let hits = db.table("t").unwrap().typed::<String, u64>();
    let add_one = |old: Option<u64>| old.unwrap_or(0) + 1;
    on_threads(|thread| {
        for _ in 0..500 {
            let added = match thread % 2 {
                0 => hits.update("", |old| Some(add_one(old))).map(drop),
                _ => db.transact(|tx| {
                    let mut hits = tx.typed(&hits);
                    hits.insert("", &add_one(hits.get("")?))
                }),
            };
            added.unwrap();
        }
    });
    assert_eq!(hits.get("").unwrap(), Some(500 * THREADS));
}

#[test]
fn the_closure_of_an_update_may_use_the_table() {
    let db = Fixture::new();
    let (table, mut seen) = (db.table("t").unwrap(), Vec::new());
    let change = |old: Option<&[u8]>| {
        seen.push(old.map(<[u8]>::to_vec));
        if old.is_none() {
            table.update("k", |_| Some(b"inner".into())).unwrap();
        }
        None
    };
    assert_eq!(table.update("k", change).unwrap(), None);
    assert_eq!(seen, [None, Some(b"inner".into())]);
    assert!(table.is_empty().unwrap());
}

fn each_popped_row_goes_to_exactly_one_caller(kind: Kind) {
    let db = Fixture::new();
    let jobs = db.table_of("t", kind).typed::<u64, String>();
    let popped = on_threads(|thread| {
        let mut popped = Vec::new();
        for id in (thread..4000).step_by(THREADS as usize) {
            jobs.insert(&id, &String::new()).unwrap();
            let job = match id % 3 {
                0 => jobs.pop_first(),
                1 => jobs.pop_last(),
                _ => db.transact(|tx| tx.typed(&jobs).pop_first()),
            };
            popped.push(job.unwrap().expect("each thread has put one in").0);
        }
        popped
    });
    let mut popped = popped.concat();
    popped.sort();
    assert!(popped.into_iter().eq(0..4000));
    assert_eq!(jobs.pop_first().unwrap(), None);
}

#[test]
fn retain_judges_a_row_that_changes_beside_it_again() {
    let db = Fixture::new();
    let (table, mut is_first) = (with_letters(db.table("t").unwrap(), "abc"), true);
    let keep = |key: &[u8], value: &[u8]| {
        assert_eq!(table.len().unwrap(), 3, "nothing goes before the commit");
        if key == b"c" && std::mem::take(&mut is_first) {
            table.insert("a", "kept").unwrap();
        }
        value == b"kept"
    };
    assert_eq!(table.retain(keep).unwrap(), 2);
    assert_eq!(letters(&table), "a");
}

#[test]
fn ids_rise_and_never_repeat() {
    let mut db = Fixture::new();
    let (table, mut all) = (db.table("t").unwrap(), BTreeSet::new());
    let in_transaction = || {
        db.transact(|tx| {
            let id = db.next_id()?;
            tx.insert(&table, id.to_be_bytes(), "").map(|()| id)
        })
    };
    for ids in on_threads(|_| Vec::from_iter((0..500).map(|_| in_transaction().unwrap()))) {
        assert!(ids.is_sorted() && ids.into_iter().all(|id| all.insert(id)));
    }
    let mut last = *all.last().unwrap();
    for restart in [Fixture::crash, Fixture::reopen, Fixture::crash] {
        restart(&mut db);
        let id = db.next_id().unwrap();
        assert!(id > std::mem::replace(&mut last, id));
    }
    db.close().unwrap();
    let reader = small().read_only(true).open(db.path()).unwrap();
    assert!(matches!(reader.next_id(), Err(Error::ReadOnly)));
}

#[test]
fn a_copy_gives_no_id_that_was_given_before_it_was_made() {
    let (db, copies) = (Fixture::new(), tempfile::tempdir().unwrap());
    let last = (0..100).map(|_| db.next_id().unwrap()).max().unwrap();
    db.backup(copies.path().join("backup")).unwrap();
    db.close().unwrap();
    nought::salvage(db.path(), copies.path().join("salvaged")).unwrap();
    for name in ["backup", "salvaged"] {
        let copy = small().open(copies.path().join(name)).unwrap();
        assert!(copy.next_id().unwrap() > last);
    }
}
