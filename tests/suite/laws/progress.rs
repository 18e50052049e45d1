//! A snapshot's work ends, and so does every `transact`, whatever other threads do.

use super::{fill, indexed, key};
use nought::testing::waits;
use nought::{Error, Kind, Table, Transaction};
use nought_tests::{Fixture, for_every_kind};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::thread;

for_every_kind!(scans_backups_and_compactions_end_while_others_append);

/// Runs `work` while two threads call `rival` with rising numbers, and fails if it outlasts `most` calls.
fn beside(most: u32, rival: impl Fn(u32) + Sync, work: impl FnOnce(&AtomicU32)) {
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Relaxed);
        }
    }
    let (calls, is_stopped) = (AtomicU32::new(0), AtomicBool::new(false));
    thread::scope(|scope| {
        let _stop = Stop(&is_stopped);
        for _ in 0..2 {
            scope.spawn(|| {
                while !is_stopped.load(Relaxed) && calls.load(Relaxed) < most {
                    rival(calls.fetch_add(1, Relaxed));
                }
            });
        }
        while calls.load(Relaxed) < 20 {
            thread::yield_now();
        }
        work(&calls);
        assert!(calls.load(Relaxed) < most, "it ended only with its rivals");
    });
}

fn scans_backups_and_compactions_end_while_others_append(kind: Kind) {
    const MIDDLE: u32 = 1 << 31;
    let db = Fixture::new();
    let (table, index) = indexed(&db, kind);
    fill(&db, &table, MIDDLE..MIDDLE + 1000);
    let (snapshot, copy) = (db.snapshot(), tempfile::tempdir().unwrap());
    let grow_at_both_ends = |call: u32| {
        let numbers = 1000 + 10 * call..1010 + 10 * call;
        fill(
            &db,
            &table,
            numbers.flat_map(|number| [MIDDLE + number, MIDDLE - number]),
        );
    };
    beside(500_000, grow_at_both_ends, |_| {
        let counts = [
            snapshot.iter(&table).count(),
            snapshot.iter(&table).rev().count(),
            snapshot.iter(&index).count(),
            snapshot.iter(&index).rev().count(),
        ];
        assert_eq!(counts, [1000; 4]);
        drop(snapshot);
        db.backup(copy.path()).unwrap();
        db.compact().unwrap();
    });
}

/// Makes the reads of the attempt with this number.
type Read<'a> = dyn Fn(&Transaction, u32) + 'a;

/// Gives the rivals a chance to write, unless they are held back.
fn dawdle(calls: &AtomicU32) {
    let before = calls.load(Relaxed);
    for _ in (0..20).take_while(|_| calls.load(Relaxed) < before + 3) {
        thread::sleep(std::time::Duration::from_micros(200));
    }
}

#[test]
fn a_transaction_finishes_whatever_its_rivals_use() {
    let db = Fixture::new();
    let (table, index) = indexed(&db, Kind::C0);
    let totals = db.table("totals").unwrap();
    let row = |call: u32| (key(call % 50), key(call));
    let put = |call| table.insert(row(call).0, row(call).1).unwrap();
    let rivals: [&(dyn Fn(u32) + Sync); 6] = [
        &put,
        &|call| fill(&db, &table, [call % 50, call].into_iter()),
        &|call| {
            db.transact(|tx| {
                tx.get(&table, key(0))
                    .and_then(|_| tx.insert(&table, key(0), key(call)))
            })
            .unwrap()
        },
        &|call| (put(call), table.remove_range(key(call % 7)..).unwrap()).0,
        &|call| (table.clear().unwrap(), put(call)).0,
        &|call| {
            let mut loader = table.loader();
            loader.insert(row(call).0, row(call).1).unwrap();
            loader.replace().unwrap();
        },
    ];
    let readers: [&Read<'_>; 3] = [
        &|tx, _| assert!(tx.iter(&table).all(|row| row.is_ok())),
        &|tx, _| assert!(tx.iter(&index).all(|row| row.is_ok())),
        // No two attempts read the same.
        &|tx, attempt| {
            (0..25).for_each(|at| {
                drop(
                    tx.get(&table, key((attempt + 2 * at) % 50 + attempt * (at / 24)))
                        .unwrap(),
                )
            })
        },
    ];
    for (rival, read) in rivals
        .into_iter()
        .flat_map(|rival| readers.map(|read| (rival, read)))
    {
        table.clear().unwrap();
        beside(u32::MAX, rival, |calls| {
            let mut attempts = 0;
            let body = |tx: &mut Transaction| {
                attempts += 1;
                assert!(attempts < 100, "it keeps losing");
                read(tx, attempts);
                dawdle(calls);
                tx.insert(&totals, "attempts", key(attempts))
            };
            db.transact(body).unwrap();
        });
    }
}

/// How often another thread waits for a reservation in `work`.
fn waits_of(work: impl FnOnce() + Send) -> u64 {
    thread::scope(|scope| scope.spawn(|| (work(), waits()).1).join().unwrap())
}

#[test]
fn a_losing_transaction_delays_only_other_threads_writes_to_what_it_has_read() {
    let db = Fixture::new();
    let (hot, other) = (db.table("hot").unwrap(), db.table("other").unwrap());
    let nested = |table: &Table, row: &str, value: u32| {
        db.transact(|tx| {
            tx.get(&hot, "read")
                .and_then(|_| tx.insert(table, row, key(value)))
        })
        .unwrap()
    };
    let (mut attempt, mut delays) = (0, Vec::new());
    let body = |tx: &mut Transaction| {
        attempt += 1;
        tx.get(&hot, "read")?;
        let bystanders = || {
            nested(&other, "read", attempt);
            hot.insert("unread", key(attempt)).unwrap();
            hot.remove_range("s"..).unwrap();
            other.clear().unwrap();
        };
        assert_eq!(waits_of(bystanders), 0);
        match attempt {
            // The closure awaits this writer, which must therefore go on in the end.
            1..=4 => delays.push(waits_of(|| hot.insert("read", key(attempt)).unwrap())),
            5 => nested(&hot, "read", attempt),
            _ => {}
        }
        tx.insert(&hot, "result", "")
    };
    db.transact::<_, Error>(body).unwrap();
    assert_eq!((attempt, &delays[..], waits()), (6, &[0, 0, 0, 1][..], 0));
    assert_eq!(waits_of(|| hot.insert("read", "").unwrap()), 0);
}
