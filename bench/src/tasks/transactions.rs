//! Transactions of millions of rows, and a queue. The making of records is timed with them.

use crate::Result;
use crate::check::{Totals, ensure};
use crate::data::Record;
use crate::job::Job;
use crate::measure::{Bench, on_threads, timed};
use crate::phase::{ASCENDING_TRANSACTION, POPS, QUEUE, RANDOM_TRANSACTION, REMOVALS};
use crate::store::{AMPLE_CACHE, Edit, Store, Transactional};
use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::Instant;

/// The producer of a queue waits while it holds so many rows.
const LONGEST_QUEUE: usize = 1000;

/// Opens a new store in a folder of the job's.
fn create<S: Store, T: Transactional>(job: &Job, folder: &str, durable: bool) -> Result<T> {
    let job = &Job {
        dir: job.dir.join(folder),
        ..job.clone()
    };
    std::fs::create_dir_all(&job.dir)?;
    let store = S::open(job, AMPLE_CACHE)?;
    store.flush().and_then(|()| store.close())?;
    let engine = T::open_for_transactions(job)?;
    if durable {
        engine.switch_to_durable(job)
    } else {
        Ok(engine)
    }
}

/// Makes a record whose key sorts by its number.
fn fill_ascending(bench: &Bench, number: usize, record: &mut Record) {
    bench.data.fill(number, record);
    record.key[..8].copy_from_slice(&(number as u64).to_be_bytes());
}

/// Hands `visit` the record that `fill` makes of each number.
fn for_each(
    numbers: Range<usize>,
    fill: impl Fn(usize, &mut Record),
    mut visit: impl FnMut(&Record) -> Result,
) -> Result {
    let mut record = Record::default();
    numbers.into_iter().try_for_each(|number| {
        fill(number, &mut record);
        visit(&record)
    })
}

/// Checks that `engine`, with the rows that were `taken` from it, has just the records of `numbers`.
fn check(
    engine: &impl Transactional,
    mut taken: Totals,
    numbers: Range<usize>,
    fill: impl Fn(usize, &mut Record),
) -> Result {
    let mut expected = Totals::default();
    for_each(numbers, fill, |record| {
        expected.add(&record.key, &record.value);
        Ok(())
    })?;
    engine.scan_all(&mut |key, value| taken.add(key, value))?;
    ensure(taken == expected, "the rows differ from those written")
}

/// Each transaction here is durable, since some engines keep the others in the process.
pub fn large<S: Store, T: Transactional>(bench: &Bench) -> Result {
    let (job, rows) = (&bench.job, bench.data.rows);
    let random = |number, record: &mut Record| bench.data.fill(number, record);
    let ascending = |number, record: &mut Record| fill_ascending(bench, number, record);
    let measure =
        |engine: &T, name, body: &mut dyn FnMut(&mut dyn Edit) -> Result<usize>| -> Result {
            let mut count = 0;
            let time =
                timed(|| engine.transact(true, &mut |edit| body(edit).map(|done| count = done)))?;
            job.emit_rate(name, count, time);
            Ok(())
        };

    let engine = create::<S, T>(job, "ascending", true)?;
    measure(&engine, ASCENDING_TRANSACTION, &mut |edit| {
        for_each(0..rows, ascending, |new| edit.put(&new.key, &new.value)).map(|()| rows)
    })?;
    check(&engine, Totals::default(), 0..rows, ascending)?;
    engine.finish()?;

    let engine = create::<S, T>(job, "random", true)?;
    measure(&engine, RANDOM_TRANSACTION, &mut |edit| {
        for_each(0..rows, random, |new| edit.put(&new.key, &new.value)).map(|()| rows)
    })?;
    measure(&engine, REMOVALS, &mut |edit| {
        for_each(0..rows / 2, random, |old| edit.remove(&old.key)).map(|()| rows / 2)
    })?;
    let mut popped = Totals::default();
    measure(&engine, POPS, &mut |edit| {
        let (start, mut last, mut is_sorted) = (Instant::now(), Vec::new(), true);
        popped = Totals::default();
        for _ in (0..rows / 2).take_while(|pop| pop % 64 != 0 || start.elapsed() < job.phase) {
            edit.pop(&mut |key, value| {
                is_sorted &= &last[..] < key;
                key.clone_into(&mut last);
                popped.add(key, value);
            })?;
        }
        ensure(is_sorted, "pops are out of order").map(|()| popped.rows)
    })?;
    check(&engine, popped, rows / 2..rows, random)?;
    // Closing is not measured, and would take long.
    std::mem::forget(engine);
    Ok(())
}

/// One thread adds rows at the tail and another takes them from the head, each in unsynced commits.
pub fn queue<S: Store, T: Transactional>(bench: &Bench) -> Result {
    let engine = create::<S, T>(&bench.job, "queue", false)?;
    let (added, taken) = (AtomicUsize::new(0), AtomicUsize::new(0));
    let step = |is_producer, record: &mut Record| -> Result {
        let (tail, head) = (added.load(Acquire), taken.load(Acquire));
        if is_producer && tail < head + LONGEST_QUEUE {
            fill_ascending(bench, tail, record);
            engine.transact(false, &mut |edit| edit.put(&record.key, &record.value))?;
            added.store(tail + 1, Release);
        } else if !is_producer && head < tail {
            fill_ascending(bench, head, record);
            let mut is_right = false;
            engine.transact(false, &mut |edit| {
                edit.pop(&mut |key, value| is_right = key == record.key && value == record.value)
            })?;
            ensure(is_right, "the head of the queue is wrong")?;
            taken.store(head + 1, Release);
        } else {
            std::thread::yield_now();
        }
        Ok(())
    };
    let start = Instant::now();
    on_threads(2, |thread| {
        let mut record = Record::default();
        while start.elapsed() < bench.job.phase {
            step(thread == 0, &mut record)?;
        }
        Ok(())
    })?;
    bench
        .job
        .emit_rate(QUEUE, taken.load(Acquire), start.elapsed());
    engine.finish()
}
