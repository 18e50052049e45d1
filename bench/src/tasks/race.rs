//! The phases that every engine runs on every data set, and those with little memory.

use super::{abandon, ycsb};
use crate::data::{Record, Rng, Workload};
use crate::measure::{Bench, revise};
use crate::store::{AMPLE_CACHE, Store};
use crate::{Result, check, os};

pub fn load<S: Store>(bench: &Bench) -> Result {
    let job = &bench.job;
    let store = S::open(job, AMPLE_CACHE)?;
    job.emit_rate("load", job.rows, bench.load(&store)?);
    store.close()?;
    job.emit_bytes("size", os::disk_bytes(&job.dir)?);
    Ok(())
}

pub fn small_load<S: Store>(bench: &Bench) -> Result {
    let store = S::open(&bench.job, bench.small_cache())?;
    let time = bench.load(&store)?;
    let sample = (0..bench.data.rows)
        .step_by(997)
        .map(|number| bench.data.record(number));
    check::get_all(&store, &Vec::from_iter(sample))?;
    bench
        .job
        .emit_rate("load, cache 1/8", bench.data.rows, time);
    if bench.job.is_ours() {
        super::space::emit_memory(bench, bench.small_cache())?;
    }
    abandon(store)
}

pub fn small_cache<S: Store>(bench: &Bench) -> Result {
    os::cache_files(&bench.job.dir)?;
    let store = S::open(&bench.job, bench.small_cache())?;
    bench.warm_up(&store)?;
    bench.gets(&store, "get, cache 1/8", 1)?;
    store.close()
}

pub fn confined<S: Store>(bench: &Bench) -> Result {
    let store = S::open(&bench.job, bench.small_cache())?;
    // The disk is slow to fill the caches, so this takes several phases.
    for _ in 0..3 {
        bench.warm_up(&store)?;
    }
    bench.gets(&store, "get, in 128 MiB", 1)?;
    if let Some(store) = store.as_nought() {
        bench.get_many(store, "get_many of 64, in 128 MiB")?;
    }
    store.close()
}

pub fn warm<S: Store>(bench: &Bench) -> Result {
    let store = S::open(&bench.job, AMPLE_CACHE)?;
    let is_kv = bench.job.workload == Workload::Kv;
    let has_many_threads = is_kv && bench.job.is_ours();
    let scans = bench.survey(&store)?;
    bench.gets(&store, "get, 1 thread", 1)?;
    bench.gets(&store, "get, 2 threads", 2)?;
    if has_many_threads {
        bench.gets(&store, "get, 64 threads", 64)?;
    }
    if let Some(store) = store.as_nought() {
        bench.get_many(store, "get_many of 64")?;
    }
    bench.scans(&store, "scan of 100", &scans)?;
    // These come before any unsynced write, so no backlog competes for the disk. sled's durable
    // commit does not flush the device.
    if bench.job.engine != "sled" {
        bench.puts(&store, "synced put, 1 thread", 1, true)?;
        bench.puts(&store, "synced put, 8 threads", 8, true)?;
    }
    mix(bench, &store)?;
    bench.puts(&store, "put, 2 threads", 2, false)?;
    if has_many_threads {
        bench.puts(&store, "put, 64 threads", 64, false)?;
    }
    if is_kv {
        ycsb::run(bench, &store)?;
    }
    abandon(store)
}

/// Gets and updates, in turn.
fn mix(bench: &Bench, store: &impl Store) -> Result {
    let make = |rng: &mut Rng, record: &mut Record| {
        bench.pick(rng, record);
        revise(record, rng);
    };
    bench.phase("mix, 2 threads", (2, 100), make, |records| {
        for [read, written] in records.as_chunks().0 {
            check::get_updated(store, read)?;
            store.put(&written.key, &written.value, false)?;
        }
        Ok(())
    })
}
