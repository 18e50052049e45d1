//! The load that makes the store on which a suite's other tasks work.

use crate::check::{self, ensure};
use crate::data::Record;
use crate::measure::{BATCH_ROWS, Bench, timed};
use crate::phase::LOAD;
use crate::results::Unit;
use crate::settings::Suite;
use crate::store::{AMPLE_CACHE, Store};
use crate::{Result, os};
use std::fs;
use std::time::Duration;

/// The rows of a batch that is not timed. Few commits spare a copy-on-write tree most of its work.
const UNTIMED_BATCH_ROWS: usize = 200_000;

pub fn run<S: Store>(bench: &Bench) -> Result {
    let job = &bench.job;
    if job.wants(LOAD) {
        timed_loads::<S>(bench)?;
    } else if job.is_ours() {
        // nought lays its rows out by the room that it has, so it takes no short cut.
        load_while::<S>(bench, |_, _| true)?;
    } else {
        load_while::<S>(bench, |_, _| false)?;
    }
    job.emit_bytes("size", os::disk_bytes(&job.dir)?);
    Ok(())
}

/// Loads an empty store, and does so again until that has taken a whole phase.
fn timed_loads<S: Store>(bench: &Bench) -> Result {
    let job = &bench.job;
    let keeps_pace = |rows, time| time < job.phase || !job.is_far_behind(rows, time);
    let (mut rows, mut time) = load_while::<S>(bench, keeps_pace)?;
    if rows < job.rows {
        let percent = 100.0 * rows as f64 / job.rows as f64;
        job.emit("load cut short, at %", percent, Unit::Number);
    } else {
        bench.emit_memory("peak memory in the load")?;
    }
    while time < job.phase {
        fs::remove_dir_all(&job.dir)?;
        fs::create_dir(&job.dir)?;
        time += load_while::<S>(bench, |_, _| true)?.1;
        rows += job.rows;
    }
    job.emit_rate(LOAD, rows, time);
    Ok(())
}

/// Loads every row and closes. Returns the count of rows that were timed, and their time. Once
/// `is_timed` refuses those two, the other rows go in by the quickest way, in the same order.
fn load_while<S: Store>(
    bench: &Bench,
    is_timed: impl Fn(usize, Duration) -> bool,
) -> Result<(usize, Duration)> {
    let (job, data) = (&bench.job, &bench.data);
    let cache_bytes = match job.suite {
        Suite::Open => bench.matching_cache(),
        _ => bench.cache_bytes(),
    };
    let fill = |number, record: &mut Record| data.fill(number, record);
    let mut order = data.load_order();
    let store = S::open(job, cache_bytes)?;
    let (rows, time) = Bench::write_while(&store, &mut order, BATCH_ROWS, fill, is_timed)?;
    if rows == data.rows {
        return Ok((rows, time + timed(|| finish(bench, store))?));
    }
    store.flush()?;
    store.close()?;
    let store = S::open(job, AMPLE_CACHE)?;
    let rest = Bench::write_while(&store, &mut order, UNTIMED_BATCH_ROWS, fill, |_, _| true)?;
    ensure(rows + rest.0 == data.rows, "the load left rows out")?;
    finish(bench, store)?;
    Ok((rows, time))
}

/// Reads a few rows back, in case no other task follows, and closes.
fn finish(bench: &Bench, store: impl Store) -> Result {
    let sample = (0..bench.data.rows).step_by(bench.data.rows / 100);
    let sample = Vec::from_iter(sample.map(|number| bench.data.record(number)));
    check::get_all(&store, &sample)?;
    store.flush()?;
    store.close()
}
