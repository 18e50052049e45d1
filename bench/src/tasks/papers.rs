//! The experiments of the papers on the C0-tree, the CB-trie and B-tree compression.

use crate::check::{self, ensure};
use crate::data::{Record, Rng};
use crate::engines::{C0, Nought};
use crate::measure::{Bench, on_threads, timed};
use crate::results::Unit;
use crate::store::{AMPLE_CACHE, Store};
use crate::{Result, os};
use nought::Kind;
use nought_coding::Compression;
use nought_disk::{Disk, OpenMode, SimDisk, Usage};
use nought_indexes::{Heap, HeapTable, KINDS, PageCodec, RowKeys, Store as _, Structure};
use nought_pagecache::{CacheOptions, PageCache};
use std::sync::Arc;

const LEAST_CACHE: usize = 4 << 20;

/// The entries of a trie that stand for no key. The public statistics do not count them.
pub fn shape(bench: &Bench) -> Result {
    let job = &bench.job;
    let kind = if job.engine == C0 {
        Kind::C0
    } else {
        Kind::CbTrie
    };
    let table = bare_table(kind)?;
    let (mut record, mut value) = (Record::default(), Vec::new());
    for number in bench.data.load_order() {
        bench.data.fill(number, &mut record);
        ensure(
            table.put(&record.key, &record.value)?,
            "a new key was present",
        )?;
    }
    for number in 0..job.rows {
        bench.data.fill(number, &mut record);
        let is_found = table.get(&record.key, Some(&mut value))?;
        ensure(
            is_found && value == record.value,
            "a value is missing or wrong",
        )?;
    }
    let shape = table.shape()?;
    if kind == Kind::C0 {
        let percent = 100.0 * shape.dummies as f64 / (shape.dummies + shape.keys) as f64;
        job.emit("dummies, % of entries", percent, Unit::Number);
    } else {
        job.emit_per_row("bit-map bits per key", shape.bitmap_bits);
        job.emit_per_row("NIL leaves per key", shape.dummies);
    }
    Ok(())
}

fn bare_table(kind: Kind) -> Result<HeapTable> {
    let Structure::Keyless(open) = KINDS[kind as usize].structure else {
        return Err(format!("{kind} has no heap").into());
    };
    let file = SimDisk::new(0).open("data", OpenMode::Create, Usage::Pages)?;
    let options = CacheOptions {
        size_bytes: AMPLE_CACHE,
        reserved_blocks: 0,
        read_only: None,
        codec: Box::new(PageCodec),
    };
    let cache = PageCache::open(file, None, options)?.0;
    let heap = Arc::new(Heap::open(cache.create(), Compression::Auto));
    let keys = RowKeys::primary(heap.clone());
    Ok(HeapTable::new(
        heap,
        open(cache.create(), None, Compression::Auto, keys)?,
    ))
}

/// Two threads each insert a row and look up one of their earlier ones, in turn, in the least cache.
pub fn coding(bench: &Bench) -> Result {
    let job = &bench.job;
    let store = Nought::open(job, LEAST_CACHE)?;
    let insert_and_get = |thread: usize| {
        let (mut rng, mut record) = (Rng(thread as u64), [Record::default()]);
        for number in (thread..job.rows).step_by(2) {
            bench.data.fill(number, &mut record[0]);
            store.put(&record[0].key, &record[0].value, false)?;
            bench
                .data
                .fill(number - 2 * rng.below(number / 2 + 1), &mut record[0]);
            check::get_all(&store, &record)?;
        }
        Ok(())
    };
    let time = timed(|| on_threads(2, insert_and_get).map(drop))?;
    job.emit_rate("insert and get, 2 threads", 2 * job.rows, time);
    for codec in store.db.stats().cache.evicted {
        job.emit(
            &format!("pages evicted as {}", codec.name),
            codec.pages as f64,
            Unit::Number,
        );
    }
    store.db.checkpoint()?;
    job.emit_per_row(
        "index bytes per key, on disk",
        store.table.stats()?.index_disk_bytes,
    );
    store.close()
}

/// Builds a B+-tree by random inserts, in a cache of a quarter of the data.
pub fn items(bench: &Bench) -> Result {
    let job = &bench.job;
    let cache_bytes = (bench.data.raw_bytes() / 4).max(LEAST_CACHE);
    let store = Nought::open(job, cache_bytes)?;
    let time = bench.load(&store)? + timed(|| Ok(store.db.checkpoint()?))?;
    job.emit_time("build time", time);
    job.emit(
        "pages read to build",
        store.db.stats().io.pages_read as f64,
        Unit::Number,
    );
    check::contents(&store, bench)?;
    job.emit_bytes("size of the pages", store.table.stats()?.disk_bytes);
    store.close()?;
    job.emit_bytes("size", os::disk_bytes(&job.dir)?);
    super::kinds::pages_per_get(bench, cache_bytes)
}
