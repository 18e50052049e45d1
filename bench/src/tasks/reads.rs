//! Gets and scans of a loaded store that is larger than its cache.

use crate::data::{Record, Rng};
use crate::measure::Bench;
use crate::phase::{GET_1, GET_2, SCAN, SETTLED_SCAN, SKEWED_GET};
use crate::results::Unit;
use crate::scans::Scans;
use crate::store::Store;
use crate::{Result, check, os};
use std::time::Instant;

/// One row in so many is hot.
const HOT_STRIDE: usize = 50;

pub fn run<S: Store>(bench: &Bench) -> Result {
    let job = &bench.job;
    let store = S::open(job, bench.cache_bytes())?;
    let uniform = |rng: &mut Rng, record: &mut Record| bench.pick(rng, record);
    bench.warm_up(&store)?;
    gets(bench, &store, GET_1, 1, uniform)?;
    gets(bench, &store, GET_2, 2, uniform)?;
    bench.get_many(&store)?;
    if job.wants(SKEWED_GET) {
        let skewed = |rng: &mut Rng, record: &mut Record| match rng.below(10) {
            0 => bench.pick(rng, record),
            _ => bench.fill(rng.below(job.rows / HOT_STRIDE) * HOT_STRIDE, record),
        };
        bench.warm_up_with(&store, skewed)?;
        gets(bench, &store, SKEWED_GET, 2, skewed)?;
    }
    if job.wants(SCAN) || job.wants(SETTLED_SCAN) {
        scans(bench, &store)?;
    }
    bench.emit_memory("peak memory in the reads")?;
    store.close()
}

/// Where memory is confined, this also reports what the gets ask of the disk.
pub fn gets(
    bench: &Bench,
    store: &impl Store,
    name: &str,
    threads: usize,
    pick: impl Fn(&mut Rng, &mut Record) + Sync,
) -> Result {
    let job = &bench.job;
    if !job.wants(name) {
        return Ok(());
    }
    let before = (os::device_requests(&job.dir), os::device_bytes()?);
    let work = |records: &[Record]| check::get_all(store, records);
    let (gets, time) = bench.repeat((threads, 250), pick, work)?;
    job.emit_rate(name, gets, time);
    if job.cgroup.is_none() {
        return Ok(());
    }
    let emit = |what: &str, total: u64| {
        job.emit(
            &format!("{name}: {what}"),
            total as f64 / gets as f64,
            Unit::Number,
        )
    };
    if let Some((before, after)) = before.0.zip(os::device_requests(&job.dir)) {
        emit("disk reads", after - before);
    }
    emit("4 KiB blocks read", (os::device_bytes()? - before.1) / 4096);
    Ok(())
}

fn scans(bench: &Bench, store: &impl Store) -> Result {
    let job = &bench.job;
    let scans = Scans::read(job)?;
    scans.checksums.verify(&bench.scans(store, SCAN, &scans)?)?;
    if !job.wants(SETTLED_SCAN) {
        return Ok(());
    }
    let start = Instant::now();
    if job.settles_by_scanning {
        while start.elapsed() < job.settle_limit {
            scans
                .checksums
                .verify(&bench.scan_for_a_phase(store, &scans)?.0)?;
        }
        job.emit_time("time spent scanning, to settle", start.elapsed());
    } else {
        os::wait_for_quiet(job.settle_limit)?;
        job.emit_time("time left idle, to settle", start.elapsed());
    }
    scans
        .checksums
        .verify(&bench.scans(store, SETTLED_SCAN, &scans)?)
}
