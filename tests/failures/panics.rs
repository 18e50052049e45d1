//! A panic in one thread, at any call to the disk, leaves no other hanging and loses no commit.

use crate::support::ledger::{Ledger, Writes};
use crate::support::watched::{Call, Watched};
use crate::support::{PATIENCE, Trying, assert_valid, open, roomy, simulation, unless_it_hangs};
use nought::testing::{Simulation, swept_runs, waiting_runs};
use nought::{Db, Durability, Error, Field, IndexOptions, Kind, Options, Result};
use nought_disk::SimDisk;
use nought_tests::{Fixture, for_every_kind, keys};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};

const WRITERS: u8 = 3;
const BATCHES: u64 = 6;

struct Injected;

/// Says whether `work` succeeded. Any panic but the injected one is passed on.
fn survives(work: impl FnOnce() -> Result<()>) -> bool {
    match catch_unwind(AssertUnwindSafe(work)) {
        Ok(Ok(())) => true,
        Ok(Err(Error::Poisoned { .. } | Error::OutcomeUnknown { .. } | Error::Io(_))) => false,
        Ok(Err(error)) => panic!("{error}"),
        Err(panic) if panic.is::<Injected>() => false,
        Err(panic) => resume_unwind(panic),
    }
}

fn maintain(db: &Db) {
    let scratch = || db.table("scratch");
    let chores: [&dyn Fn() -> Result<()>; 7] = [
        &|| {
            // Enough for a second thread to help apply it.
            let (mut batch, table) = (db.batch(), scratch()?);
            let keys = (0..600u16).map(|number| number.wrapping_mul(40_503).to_be_bytes());
            keys.for_each(|key| batch.insert(&table, key, [7; 300]));
            batch.commit()
        },
        &|| {
            let mut loader = scratch()?.loader();
            (0..60u8).try_for_each(|number| loader.insert([number], [number; 700]))?;
            loader.replace()
        },
        &|| db.compact(),
        &|| scratch()?.remove_range([5]..[50]).map(drop),
        &|| db.check().map(|report| assert!(report.is_ok(), "{report}")),
        &|| db.drop_table("scratch").map(drop),
        &|| db.checkpoint(),
    ];
    chores.into_iter().for_each(|chore| _ = survives(chore));
}

fn scan(db: &Db) -> Result<()> {
    for name in db.table_names()?.iter().filter(|name| *name != "scratch") {
        db.table(name)?.iter().try_for_each(|row| row.map(drop))?;
    }
    Ok(())
}

/// Runs writers, a reader and chores at once, and returns the counts of acknowledged batches.
fn work(db: &Db, ledger: &Ledger) -> Vec<u64> {
    std::thread::scope(|scope| {
        scope.spawn(|| maintain(db));
        scope.spawn(|| (0..3).for_each(|_| _ = survives(|| scan(db))));
        let write = |writer| {
            let commit =
                |&number: &u64| survives(|| ledger.commit(writer, number, Durability::Synced));
            (0..BATCHES).take_while(commit).count() as u64
        };
        let writers = Vec::from_iter((0..WRITERS).map(|writer| scope.spawn(move || write(writer))));
        Vec::from_iter(writers.into_iter().map(|writer| writer.join().unwrap()))
    })
}

/// Panics at a call of one kind after `skipped` of them, and says whether there were that many.
fn panic_at(disk: SimDisk, writes: Writes, target: Call, skipped: i64) -> bool {
    let countdown = Arc::new(AtomicI64::new(i64::MAX));
    let left = Arc::clone(&countdown);
    let watched = Watched::new(&disk, move |call| {
        if call == target && left.fetch_sub(1, SeqCst) == 0 {
            // Unlike `panic!`, this prints nothing.
            resume_unwind(Box::new(Injected));
        }
    });
    let threaded = Simulation {
        has_threads: true,
        ..simulation(watched)
    };
    let options = Options::new().cache_size(200 << 10).log_limit(16 << 10);
    let db = threaded.open(writes.options(options)).unwrap();
    let ledger = Ledger::open_for(&db, writes).unwrap();
    countdown.store(skipped, SeqCst);
    let acknowledged = work(&db, &ledger);
    if countdown.load(SeqCst) >= 0 && writes == Writes::Buffered {
        assert!(waiting_runs(&db) + swept_runs(&db) > 0);
    }
    survives(|| db.close());

    let db = open(&disk.power_loss(), roomy()).unwrap();
    let ledger = Ledger::open_for(&db, writes).unwrap();
    for (writer, count) in (0..).zip(acknowledged) {
        assert!((count..=count + 1).contains(&ledger.count(writer)));
    }
    assert_valid(&db);
    countdown.load(SeqCst) < 0
}

#[test]
fn a_panic_at_any_call_leaves_no_thread_hanging() {
    panic_at_every_call(Writes::Indexed);
}

#[test]
fn a_panic_at_any_call_beside_sweeps_leaves_no_thread_hanging() {
    panic_at_every_call(Writes::Buffered);
}

fn panic_at_every_call(writes: Writes) {
    let prepared = SimDisk::new(0);
    drop(Ledger::open_for(&open(&prepared, roomy()).unwrap(), writes).unwrap());
    let mut count = 0;
    // Only the creation of a database renames.
    for call in Call::ALL.into_iter().filter(|&call| call != Call::Rename) {
        let mut skipped = 0;
        loop {
            let _trying = Trying(format!("a panic at {call:?} after {skipped} of them"));
            let disk = prepared.deep_copy();
            if !unless_it_hangs(PATIENCE, move || panic_at(disk, writes, call, skipped)) {
                break;
            }
            count += 1;
            skipped += 1 + if nought_tests::is_long() {
                0
            } else {
                skipped / 2
            };
        }
        assert!(skipped > 0, "no call was a {call:?}");
    }
    println!("{count} panics");
}

/// Runs its work when it is dropped.
struct OnDrop<F: FnMut()>(F);

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0();
    }
}

fn a_panic_outside_the_engine_poisons_nothing(kind: Kind) {
    let db = Fixture::new();
    let table = db.table_of("t", kind);
    let index = IndexOptions::new(Field::bytes(..1)).kind(kind);
    let mut results = Vec::new();
    let unwound = catch_unwind(AssertUnwindSafe(|| {
        let _cleanup = OnDrop(|| {
            let (_snapshot, mut loader) = (db.snapshot(), table.loader());
            results.extend([
                loader
                    .insert("loaded", [7; 20_000])
                    .and_then(|()| loader.commit()),
                table.create_index("i", index.clone()).map(drop),
                table.insert("inserted", "1"),
                table.remove_range("l".."m").map(drop),
                db.transact(|tx| tx.insert(&table, "transacted", "2")),
                db.compact(),
            ]);
        });
        db.transact(|tx| -> Result<()> {
            tx.insert(&table, "abandoned", "3")?;
            resume_unwind(Box::new(Injected))
        })
    }));
    assert!(unwound.is_err() && results.len() == 6);
    results.into_iter().for_each(Result::unwrap);
    table.insert("later", "4").unwrap();
    assert_eq!(keys(table.iter()), ["inserted", "later", "transacted"]);
    db.close().unwrap();
}

for_every_kind!(a_panic_outside_the_engine_poisons_nothing);
