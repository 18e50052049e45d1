//! What depends on the size of a database, or should not: operations, opening, recovery, cold reads.

use super::abandon;
use crate::check::{self, ensure};
use crate::data::Rng;
use crate::engines::{self, Nought};
use crate::job::Job;
use crate::measure::{Bench, MANY_KEYS, timed};
use crate::settings::Suite;
use crate::store::{AMPLE_CACHE, Store};
use crate::{Result, os};
use nought::IoMode;
use std::ops::Range;
use std::time::Instant;

fn matching_cache(bench: &Bench) -> usize {
    AMPLE_CACHE.max(2 * bench.data.raw_bytes())
}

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
    let store = Nought::open(job, matching_cache(bench))?;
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
    let store = Nought::open(job, matching_cache(bench))?;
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

    let store = Nought::open(job, matching_cache(bench))?;
    job.emit_rate("load", job.rows, bench.load(&store)?);
    store.db.checkpoint()?;
    bench.gets(&store, "get, 1 thread", 1)?;
    bench.puts(&store, "put, 2 threads", 2, false)?;
    store.close()?;
    job.emit_bytes("size", os::disk_bytes(&job.dir)?);

    os::uncache_files(&job.dir)?;
    let start = Instant::now();
    let store = Nought::open(job, matching_cache(bench))?;
    job.emit_time("open, with cold files", start.elapsed());
    store.close()?;

    for direct in [false, true] {
        cold_reads(bench, IoMode::Uring, direct)?;
        cold_reads(bench, IoMode::Posix, direct)?;
    }
    load_and_stop(bench)
}

/// Gets so few rows that nearly every one is on a page that no cache holds.
fn cold_reads(bench: &Bench, mode: IoMode, direct: bool) -> Result {
    let job = &bench.job;
    os::uncache_files(&job.dir)?;
    let asked = if mode == IoMode::Uring {
        IoMode::Auto
    } else {
        mode
    };
    let store = Nought::with(
        job,
        engines::options(AMPLE_CACHE).io(asked).direct_io(direct),
    )?;
    let name = format!(
        "cold get_many of 64, {}, {}",
        if mode == IoMode::Uring {
            "io_uring"
        } else {
            "fallback"
        },
        if direct { "direct" } else { "buffered" },
    );
    let io = store.db.stats().io;
    if (io.mode, io.direct) != (mode, direct) {
        eprintln!("skipped {name}: this system does not offer it");
        return store.close();
    }
    let mut rng = Rng(0);
    let records =
        Vec::from_iter((0..100 * MANY_KEYS).map(|_| bench.data.record(rng.below(job.rows))));
    let time = timed(|| {
        records
            .chunks(MANY_KEYS)
            .try_for_each(|chunk| store.check_many(chunk))
    })?;
    job.emit_rate(&name, records.len(), time);
    store.close()
}
