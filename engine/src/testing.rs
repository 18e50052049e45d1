//! Hooks for nought's own tests and fuzz targets. They may change in any release.

use crate::api::Db;
use crate::error::Result;
use crate::format::{Record, StoredCatalog, Superblock};
use crate::model::{Field, Options, SalvageReport};
use crate::storage::Environment;
use crate::store::Version;
use nought_disk::{BLOCK_SIZE, Disk};
use nought_wal::LogOptions;
use std::path::Path;
use std::sync::Arc;

/// How a database runs on a disk of the test's choosing. The cache may be of any size.
#[derive(Clone)]
pub struct Simulation {
    /// The disk.
    pub disk: Arc<dyn Disk>,
    /// Without threads, commits advance checkpoints in small steps, and a run follows from its seed.
    pub has_threads: bool,
    /// The largest segment of the log.
    pub segment_size: u64,
    /// The memory in which loaders and index builds sort.
    pub sort_bytes: usize,
}

impl Simulation {
    fn environment(self) -> Environment {
        let Self {
            disk,
            has_threads,
            segment_size,
            sort_bytes,
        } = self;
        Environment {
            has_threads,
            log: LogOptions { segment_size },
            sort_bytes,
            ..Environment::on(disk)
        }
    }

    /// As [`Options::open`].
    pub fn open(self, options: Options) -> Result<Db> {
        options.open_on(|_| Ok(self.clone().environment()))
    }

    /// As [`crate::salvage`].
    pub fn salvage(self, new: &Path) -> Result<SalvageReport> {
        crate::maintenance::salvage(self.environment(), Options::new().read_only(true), new)
    }
}

/// Makes the write buffer, its sweep, the sorting of heaps and the row cache work at any size.
pub fn force_buffering(options: Options) -> Options {
    Options {
        is_forced: true,
        ..options
    }
}

fn sum_over_tables(db: &Db, count: impl Fn(&Version) -> usize) -> usize {
    let tables = db.engine().expect("the database is open").catalog.tables();
    let versions = tables.iter().filter_map(|table| table.current().ok());
    versions.map(|version| count(&version)).sum()
}

/// The count of runs in which a database's writes wait.
pub fn waiting_runs(db: &Db) -> usize {
    sum_over_tables(db, |version| version.buffer.stored().1.runs.len())
}

/// The count of entries in those runs.
pub fn waiting_writes(db: &Db) -> usize {
    sum_over_tables(db, |version| {
        let runs = version.buffer.stored().1.runs;
        runs.iter().map(|run| run.entries as usize).sum()
    })
}

/// The count of runs that have been swept since the tables were opened, cleared or loaded.
pub fn swept_runs(db: &Db) -> usize {
    sum_over_tables(db, |version| version.buffer.swept_and_total_runs().0)
}

/// Whether a sweep has begun and not ended.
pub fn is_sweeping(db: &Db) -> bool {
    let sweeps = |version: &Version| version.buffer.stored().1.sweep.iter().count();
    sum_over_tables(db, sweeps) > 0
}

/// Whether even the smallest page map is read as it is needed, as a large one is.
pub fn lazy_map(options: Options, is_lazy: bool) -> Options {
    let chunks_read_at_open = if is_lazy { 0 } else { usize::MAX };
    Options {
        chunks_read_at_open,
        ..options
    }
}

/// The count of structures that have pages but belong to no table: histories, loads under way,
/// versions that snapshots hold, and leaks.
pub fn detached_owners(db: &Db) -> usize {
    let engine = db.engine().expect("the database is open");
    let tables = engine.catalog.tables();
    let named = tables.iter().filter_map(|table| {
        table
            .current()
            .ok()
            .map(|version| table.stored(&version).owners().count())
    });
    engine.cache().owners().len() - named.sum::<usize>()
}

/// The count of times that a get has searched an image or a slice of one, and not loaded its page.
pub fn slice_reads(db: &Db) -> u64 {
    let engine = db.engine().expect("the database is open");
    engine.cache().stats().slice_reads
}

/// The rows, entries and nodes that this thread has looked at in scans, histories and write sets.
pub fn steps() -> u64 {
    crate::work::STEPS.get()
}

/// How often this thread has waited for a transaction that kept losing.
pub fn waits() -> u64 {
    crate::work::WAITS.get()
}

/// Decodes a log record and, if it is one, encodes it again.
pub fn recode_record(bytes: &[u8]) -> Option<Vec<u8>> {
    Record::decode(bytes).ok().map(|record| record.encode())
}

/// Decodes a catalog and, if it is one, encodes it again.
pub fn recode_catalog(bytes: &[u8]) -> Option<Vec<u8>> {
    StoredCatalog::decode(bytes)
        .ok()
        .map(|catalog| catalog.encode())
}

/// Decodes a superblock and, if it is one, encodes it again.
pub fn recode_superblock(block: &[u8; BLOCK_SIZE]) -> Option<Vec<u8>> {
    Superblock::decode(block)
        .valid()
        .map(|superblock| superblock.encode())
}

/// The field of a row's value, as an index reads it.
pub fn extract_field(field: &Field, value: &[u8]) -> Option<Vec<u8>> {
    let mut out = Vec::new();
    field.extract(value, &mut out).then_some(out)
}
