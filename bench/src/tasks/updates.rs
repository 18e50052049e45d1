//! Random updates of a store that is larger than its cache, and the state that they leave it in.

use super::reads;
use crate::check::{self, ensure};
use crate::data::{Record, Rng};
use crate::job::Job;
use crate::measure::{Bench, on_threads, timed};
use crate::phase::{GET_AFTER, SCAN_AFTER, UPDATE, UPDATE_TAIL};
use crate::results::Unit;
use crate::scans::{Scanned, Scans};
use crate::store::{AMPLE_CACHE, Store};
use crate::{Result, engines, os};
use hdrhistogram::Histogram;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

const THREADS: usize = 2;
const UPDATES_PER_ROW: usize = 3;

/// The time limit is cut into so many intervals. The updates may end early, so which of those make
/// up the first third is known only afterwards.
const INTERVALS: u32 = 90;

/// The nanoseconds of the commits that ended in one interval.
type Times = Histogram<u32>;

pub fn run<S: Store>(bench: &Bench) -> Result {
    let job = &bench.job;
    job.emit_bytes("size before the updates", os::disk_bytes(&job.dir)?);
    let scanned = watching_space(job, || update_read_and_close::<S>(bench))?;
    bench.emit_memory("peak memory in the updates")?;

    // Nothing is measured from here on, so the check has all the memory that it can use.
    if let Some(cgroup) = &job.cgroup {
        os::Cgroup::lift_limit(cgroup)?;
        os::cache_files(&job.dir)?;
    }
    let store = S::open(job, AMPLE_CACHE)?;
    check::contents(&store, bench)?.verify(&scanned)?;
    if let Some(store) = store
        .as_nought()
        .filter(|_| engines::is_indexed(&job.engine))
    {
        store.check()?;
    }
    super::abandon(store)
}

/// Returns the scans, which cannot be checked without reading every row.
fn update_read_and_close<S: Store>(bench: &Bench) -> Result<Vec<Scanned>> {
    let job = &bench.job;
    let scans = job
        .wants(SCAN_AFTER)
        .then(|| Scans::read(job))
        .transpose()?;
    let store = S::open(job, bench.cache_bytes())?;
    update(bench, &store)?;
    reads::gets(bench, &store, GET_AFTER, 2, |rng, record| {
        bench.pick(rng, record)
    })?;
    let scanned = match &scans {
        Some(scans) => bench.scans(&store, SCAN_AFTER, scans)?,
        None => Vec::new(),
    };
    let time = timed(|| store.flush().and_then(|()| store.close()))?;
    job.emit_time("close after the updates", time);
    Ok(scanned)
}

/// What the updating threads share.
struct Progress {
    start: Instant,
    updates: AtomicUsize,
    has_failed: AtomicBool,
}

impl Progress {
    fn is_over(&self, job: &Job) -> bool {
        let (updates, time) = (self.updates.load(Relaxed), self.start.elapsed());
        let is_enough = updates >= UPDATES_PER_ROW * job.rows
            || time >= job.update_limit
            || job.is_far_behind(updates, time);
        // The two thirds that count must last for a phase.
        self.has_failed.load(Relaxed) || (is_enough && time >= job.phase * 3 / 2)
    }
}

fn update(bench: &Bench, store: &impl Store) -> Result {
    let job = &bench.job;
    let progress = Progress {
        start: Instant::now(),
        updates: AtomicUsize::new(0),
        has_failed: AtomicBool::new(false),
    };
    let threads = on_threads(THREADS, |thread| {
        let intervals = update_on_thread(bench, store, thread, &progress);
        intervals.inspect_err(|_| progress.has_failed.store(true, Relaxed))
    })?;
    let time = progress.start.elapsed();
    let interval = job.update_limit / INTERVALS;
    let skipped = (time.div_duration_f64(interval) / 3.0).round() as usize;
    let mut counted = Times::new(2)?;
    for times in threads
        .iter()
        .flat_map(|thread| thread.iter().skip(skipped))
    {
        counted.add(times)?;
    }
    ensure(!counted.is_empty(), "no update was counted")?;
    job.emit_rate(
        UPDATE,
        counted.len() as usize,
        time - interval * skipped as u32,
    );
    for (name, quantile) in [
        ("update p50", 0.5),
        ("update p99", 0.99),
        (UPDATE_TAIL, 0.999),
    ] {
        job.emit_time(
            name,
            Duration::from_nanos(counted.value_at_quantile(quantile)),
        );
    }
    let longest = threads.iter().flatten().map(Times::max).max();
    job.emit_time("longest commit", Duration::from_nanos(longest.unwrap_or(0)));
    let per_row = progress.updates.into_inner() as f64 / job.rows as f64;
    job.emit("updates per row", per_row, Unit::Number);
    Ok(())
}

/// Each thread has rows of its own, so that every row's last value is known.
fn update_on_thread(
    bench: &Bench,
    store: &impl Store,
    thread: usize,
    progress: &Progress,
) -> Result<Vec<Times>> {
    const CHUNK: usize = 32;
    let job = &bench.job;
    let interval = job.update_limit / INTERVALS;
    let mut rng = Rng(Rng(u64::from(job.round) << 32 | thread as u64).next());
    let (mut record, mut intervals) = (Record::default(), Vec::new());
    while !progress.is_over(job) {
        for _ in 0..CHUNK {
            bench.fill_next_version(
                rng.below(job.rows / THREADS) * THREADS + thread,
                &mut record,
            );
            let before = Instant::now();
            store.put(&record.key, &record.value, false)?;
            let after = Instant::now();
            let place = (after - progress.start).div_duration_f64(interval) as usize;
            while intervals.len() <= place {
                intervals.push(Times::new(2)?);
            }
            intervals[place].record((after - before).as_nanos() as u64)?;
        }
        progress.updates.fetch_add(CHUNK, Relaxed);
    }
    Ok(intervals)
}

/// Emits the most space that the store takes during `work`, from ten looks a second.
fn watching_space<T>(job: &Job, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let (running, ended) = mpsc::channel::<()>();
    let watch = move || -> Result {
        let (mut in_all, mut without_log) = (0, 0);
        loop {
            let wait = ended.recv_timeout(Duration::from_millis(100));
            let (mut bytes, mut log_bytes) = (0, 0);
            os::for_each_size(&job.dir, &mut |name, size| {
                bytes += size;
                log_bytes += if name.starts_with("log-") { size } else { 0 };
            })?;
            in_all = bytes.max(in_all);
            without_log = (bytes - log_bytes).max(without_log);
            if wait == Err(RecvTimeoutError::Disconnected) {
                break;
            }
        }
        job.emit_bytes("peak space", in_all);
        if job.is_ours() {
            job.emit_bytes("peak space without the log", without_log);
        }
        Ok(())
    };
    std::thread::scope(|scope| {
        let watcher = scope.spawn(watch);
        let outcome = work();
        drop(running);
        watcher.join().map_err(|_| "a thread panicked")??;
        outcome
    })
}
