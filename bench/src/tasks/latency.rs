//! The time of single commits and gets, while one thread updates as fast as it can and another reads.

use crate::data::{Record, Rng};
use crate::measure::{Bench, on_threads, revise, timed};
use crate::results::Unit;
use crate::store::{AMPLE_CACHE, Store};
use crate::{Result, check};
use std::time::{Duration, Instant};

/// Every engine runs for this many phases.
const LEAST_PHASES: u32 = 2;

/// nought goes on until it has been through a checkpoint, and fails if none comes in this time.
const PATIENCE: Duration = Duration::from_secs(20);

pub fn run<S: Store>(bench: &Bench) -> Result {
    let job = &bench.job;
    let store = S::open(job, AMPLE_CACHE)?;
    check::contents(&store, bench)?;
    let stats = || store.as_nought().map(|store| store.db.stats());
    let checkpoints = || stats().map(|stats| stats.log.checkpoints);
    let (before, mut times) = (checkpoints(), [Vec::new(), Vec::new()]);
    for phase in 0..(PATIENCE.div_duration_f32(job.phase) as u32).max(LEAST_PHASES) {
        if phase >= LEAST_PHASES && (before.is_none() || checkpoints() > before) {
            break;
        }
        let samples = on_threads(2, |thread| {
            let seed = u64::from(job.round) << 32 | u64::from(phase) << 1 | thread as u64;
            sample(bench, &store, thread == 0, Rng(seed))
        })?;
        times
            .iter_mut()
            .zip(samples)
            .for_each(|(all, new)| all.extend(new));
    }
    check::ensure(
        before.is_none() || checkpoints() > before,
        "no checkpoint came during the latencies",
    )?;
    for (name, mut times) in ["commit", "get"].into_iter().zip(times) {
        times.sort_unstable();
        for (label, thousandths) in [("p50", 500), ("p99", 990), ("p99.9", 999)] {
            let time = times
                .get(times.len() * thousandths / 1000)
                .ok_or("nothing was timed")?;
            job.emit_time(&format!("{name} {label}"), *time);
        }
    }
    if let Some((stats, before)) = stats().zip(before) {
        let checkpoints = stats.log.checkpoints - before;
        job.emit(
            "checkpoints during the latencies",
            checkpoints as f64,
            Unit::Number,
        );
        job.emit(
            "evictions during the latencies",
            stats.cache.evictions as f64,
            Unit::Number,
        );
    }
    super::abandon(store)
}

fn sample(bench: &Bench, store: &impl Store, writes: bool, mut rng: Rng) -> Result<Vec<Duration>> {
    let (start, mut record, mut times) = (Instant::now(), Record::default(), Vec::new());
    while start.elapsed() < bench.job.phase {
        bench.pick(&mut rng, &mut record);
        revise(&mut record, &mut rng);
        times.push(if writes {
            timed(|| store.put(&record.key, &record.value, false))?
        } else {
            timed(|| check::get_updated(store, &record))?
        });
    }
    Ok(times)
}
