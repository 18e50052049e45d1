//! What depends on the size of a database, or should not: operations, opening, recovery, checking.

use super::abandon;
use crate::check::{self, ensure};
use crate::engines::Nought;
use crate::job::Job;
use crate::measure::{Bench, timed};
use crate::phase::{CHECK, COLD_OPEN};
use crate::settings::Suite;
use crate::store::{AMPLE_CACHE, Store};
use crate::{Result, os};
use std::ops::Range;
use std::time::Instant;

/// The records that the log holds when a task stops. Whatever the size of the database, the suite
/// `scale` leaves the same count, with numbers above any that its phases put.
fn logged(job: &Job) -> Range<usize> {
    match job.suite {
        Suite::Scale => 1 << 40..(1 << 40) + 100_000,
        _ => 0..job.rows,
    }
}

/// Writes the [`logged`] records and ends without closing.
pub fn load_and_stop(bench: &Bench) -> Result {
    let job = &bench.job;
    let store = Nought::open(job, bench.matching_cache())?;
    let checkpoints = store.db.stats().log.checkpoints;
    let time = bench.write(&store, logged(job), |number, record| {
        bench.data.fill(number, record)
    })?;
    let log = store.db.stats().log;
    ensure(
        log.checkpoints == checkpoints,
        "a checkpoint has left less to recover",
    )?;
    job.emit_rate("load of the logged rows", logged(job).len(), time);
    job.emit_bytes("log to replay", log.replay_bytes);
    abandon(store)
}

pub fn recover(bench: &Bench) -> Result {
    let (job, start) = (&bench.job, Instant::now());
    let store = Nought::open(job, bench.matching_cache())?;
    let time = start.elapsed();
    for number in logged(job) {
        check::get_all(&store, &[bench.data.record(number)])?;
    }
    job.emit_rate("recovery", logged(job).len(), time);
    abandon(store)
}

pub fn scale(bench: &Bench) -> Result {
    let job = &bench.job;
    Nought::open(job, AMPLE_CACHE)?.close()?;
    job.emit_bytes("size when empty", os::disk_bytes(&job.dir)?);

    let store = Nought::open(job, bench.matching_cache())?;
    job.emit_rate("load", job.rows, bench.load(&store)?);
    store.db.checkpoint()?;
    bench.gets(&store, "get, 1 thread", 1)?;
    bench.puts(&store, "put, 2 threads", 2, false)?;
    store.close()?;
    job.emit_bytes("size", os::disk_bytes(&job.dir)?);
    load_and_stop(bench)
}

/// The first get is timed too, since an open may leave work to it.
pub fn cold_open(bench: &Bench) -> Result {
    let job = &bench.job;
    let record = bench.data.record(job.rows / (1 + job.round as usize));
    let start = Instant::now();
    let store = Nought::open(job, AMPLE_CACHE)?;
    job.emit_time(COLD_OPEN, start.elapsed());
    job.emit_time(
        "first get after it",
        timed(|| check::get_all(&store, &[record]))?,
    );
    store.close()
}

pub fn check(bench: &Bench) -> Result {
    let (job, start) = (&bench.job, Instant::now());
    let store = Nought::open(job, bench.cache_bytes())?;
    ensure(
        store.check()? == job.rows as u64,
        "check counts other rows than were loaded",
    )?;
    job.emit_time(CHECK, start.elapsed());
    bench.emit_memory("peak memory in the check")?;
    store.close()
}
