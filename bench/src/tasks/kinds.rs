//! nought's kinds of table against each other, and its vector kernels against the portable ones.

use crate::engines::Nought;
use crate::measure::Bench;
use crate::results::Unit;
use crate::scans::Scans;
use crate::store::{AMPLE_CACHE, Store};
use crate::{Result, check};

pub fn compare(bench: &Bench) -> Result {
    let job = &bench.job;
    let store = Nought::open(job, AMPLE_CACHE)?;
    job.emit_rate("load", job.rows, bench.load(&store)?);
    store.db.checkpoint()?;
    let checksums = check::contents(&store, bench)?;
    bench.gets(&store, "get, 1 thread", 1)?;
    checksums.verify(&bench.scans(&store, "scan of 100", &Scans::read(job)?)?)?;
    let stats = store.table.stats()?;
    job.emit_per_row("index bytes per key, on disk", stats.index_disk_bytes);
    job.emit_per_row("index bytes per key, in memory", stats.index_memory_bytes);
    job.emit_per_row("all bytes per key, on disk", stats.disk_bytes);
    store.close()?;
    pages_per_get(bench, bench.small_cache())
}

/// Opens the job's store with a small cache, warms that, and counts the pages that gets read.
pub fn pages_per_get(bench: &Bench, cache_bytes: usize) -> Result {
    let store = Nought::open(&bench.job, cache_bytes)?;
    bench.warm_up(&store)?;
    let gets = bench.data.rows.min(5000);
    let mut rng = crate::data::Rng(0);
    let before = store.db.stats().io.pages_read;
    for _ in 0..gets {
        check::get_all(&store, &[bench.data.record(rng.below(bench.data.rows))])?;
    }
    let pages = store.db.stats().io.pages_read - before;
    bench.job.emit(
        "pages read per get",
        pages as f64 / gets as f64,
        Unit::Number,
    );
    store.close()
}

/// Cached gets show the search, and those in the least cache show the unpacking of pages.
pub fn kernels(bench: &Bench) -> Result {
    let store = Nought::open(&bench.job, AMPLE_CACHE)?;
    let kernels = store.db.stats().vector_search;
    bench.job.emit_rate(
        &format!("load, {kernels}"),
        bench.data.rows,
        bench.load(&store)?,
    );
    bench.gets(&store, &format!("get, {kernels}"), 1)?;
    store.close()?;
    let store = Nought::open(&bench.job, 4 << 20)?;
    bench.gets(&store, &format!("get in 4 MiB, {kernels}"), 1)?;
    store.close()
}
