//! Reads and writes in a cache that holds all of the data.

use super::{abandon, ycsb};
use crate::data::{Record, Rng};
use crate::measure::{Bench, revise};
use crate::phase::*;
use crate::scans::Scans;
use crate::store::{AMPLE_CACHE, Store};
use crate::{Result, check};

pub fn run<S: Store>(bench: &Bench) -> Result {
    let job = &bench.job;
    let mut store = S::open(job, AMPLE_CACHE)?;
    let checksums = check::contents(&store, bench)?;
    bench.gets(&store, GET_1, 1)?;
    bench.gets(&store, GET_2, 2)?;
    bench.gets(&store, GET_64, 64)?;
    bench.get_many(&store)?;
    if job.wants(SCAN) {
        checksums.verify(&bench.scans(&store, SCAN, &Scans::read(job)?)?)?;
    }
    // These come before any unsynced write, so no backlog competes for the disk.
    if job.wants(SYNCED_PUT_1) || job.wants(SYNCED_PUT_8) {
        store = store.switch_to(job, true)?;
        bench.puts(&store, SYNCED_PUT_1, 1, true)?;
        bench.puts(&store, SYNCED_PUT_8, 8, true)?;
        store = store.switch_to(job, false)?;
    }
    mix(bench, &store)?;
    bench.puts(&store, PUT_2, 2, false)?;
    bench.puts(&store, PUT_64, 64, false)?;
    if YCSB.iter().any(|name| job.wants(name)) {
        ycsb::run(bench, &store)?;
    }
    bench.emit_memory("peak memory in the reads and writes")?;
    abandon(store)
}

/// Gets and updates, in turn.
fn mix(bench: &Bench, store: &impl Store) -> Result {
    let make = |rng: &mut Rng, record: &mut Record| {
        bench.pick(rng, record);
        revise(record, rng);
    };
    bench.write_phase(MIX, (2, 100), make, |records| {
        for [read, written] in records.as_chunks().0 {
            check::get_updated(store, read)?;
            store.put(&written.key, &written.value, false)?;
        }
        Ok(())
    })
}
