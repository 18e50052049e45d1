//! How much disk and memory nought takes while its rows change.

use crate::check::{self, Totals, ensure};
use crate::data::{Record, Rng};
use crate::engines::Nought;
use crate::measure::{BATCH_ROWS, Bench, revise};
use crate::store::Store;
use crate::{Result, os};

fn emit_memory(bench: &Bench, cache_bytes: usize) -> Result {
    bench
        .job
        .emit_bytes("peak memory", os::peak_resident_bytes()?);
    bench.emit_memory_budget(cache_bytes);
    Ok(())
}

/// Overwrites random rows in a cache of half of the data: three times as many as there are, with a
/// checkpoint now and then, and as many again without. Then removes nine rows in ten.
/// Sizes are those of the data file, except after a close.
pub fn churn(bench: &Bench) -> Result {
    let (job, data) = (&bench.job, &bench.data);
    let cache_bytes = (data.raw_bytes() / 2).max(4 << 20);
    let data_file_bytes = || os::disk_bytes(&job.dir.join("nought.data"));
    let store = Nought::open(job, cache_bytes)?;
    bench.load(&store)?;
    let (mut rng, mut last_bytes) = (Rng(0), vec![None; job.rows]);
    for (measure, steps, checkpoints) in [
        ("largest size under overwrites", 12, true),
        ("largest size, with no checkpoint asked for", 120, false),
    ] {
        let mut largest = 0;
        for _ in 0..steps {
            bench.write(&store, 0..3 * job.rows / steps, |_, record| {
                let number = rng.below(job.rows);
                data.fill(number, record);
                revise(record, &mut rng);
                last_bytes[number] = record.value.last().copied();
            })?;
            if checkpoints {
                store.db.checkpoint()?;
            }
            largest = largest.max(data_file_bytes()?);
        }
        job.emit_bytes(measure, largest);
    }
    store.db.compact()?;
    store.close()?;
    job.emit_bytes("compacted size", os::disk_bytes(&job.dir)?);

    let store = Nought::open(job, cache_bytes)?;
    let mut kept = Totals::default();
    for (chunk, last_bytes) in last_bytes.chunks(BATCH_ROWS).enumerate() {
        let mut batch = store.db.batch();
        for (number, last_byte) in (chunk * BATCH_ROWS..).zip(last_bytes) {
            let Record { key, mut value } = data.record(number);
            if rng.below(10) > 0 {
                batch.remove(&store.table, key);
                continue;
            }
            if let Some((last, byte)) = value.last_mut().zip(*last_byte) {
                *last = byte;
            }
            kept.add(&key, &value);
        }
        batch.commit()?;
    }
    store.db.compact()?;
    ensure(
        check::scan_all(&store, |_| ())? == kept,
        "the wrong rows are left",
    )?;
    store.close()?;
    job.emit_bytes("compacted size, 90% removed", os::disk_bytes(&job.dir)?);
    emit_memory(bench, cache_bytes)
}

/// Overwrites every row under an open snapshot.
pub fn long_snapshot(bench: &Bench) -> Result {
    const CACHE_BYTES: usize = 16 << 20;
    let (job, data) = (&bench.job, &bench.data);
    let store = Nought::open(job, CACHE_BYTES)?;
    bench.load(&store)?;
    let snapshot = store.db.snapshot();
    let [mut old, mut new, mut seen] = [Totals::default(); 3];
    let time = bench.write(&store, 0..job.rows, |number, record| {
        data.fill(number, record);
        old.add(&record.key, &record.value);
        record.value.reverse();
        new.add(&record.key, &record.value);
    })?;
    let mut rows = snapshot.iter(&store.table);
    while let Some(row) = rows.next_ref() {
        let (key, value) = row?;
        seen.add(key, value);
    }
    ensure(seen == old, "the snapshot has changed")?;
    ensure(
        check::scan_all(&store, |_| ())? == new,
        "an overwrite is lost",
    )?;
    job.emit_rate("overwrite under a snapshot", job.rows, time);
    emit_memory(bench, CACHE_BYTES)?;
    super::abandon(store)
}
