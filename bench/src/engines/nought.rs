//! nought with its default options. The name gives the kind. A variant forces a compression or a way
//! to do I/O, or adds a secondary index.

use super::split;
use crate::Result;
use crate::check::ensure;
use crate::data::FIELD_START;
use crate::job::Job;
use crate::store::{AMPLE_CACHE, Body, Edit, Pair, Reader, Store, Transactional, Visit, scan_all};
use nought::{
    Compression, Db, Durability, Error, Field, IndexOptions, IoMode, Kind, Options, Table,
    TableOptions, Transaction,
};
use std::cell::RefCell;

pub const INDEXED: &str = "indexed";
pub const IO_VARIANTS: [&str; 4] = ["posix", "uring", "posix-direct", "uring-direct"];

pub struct Nought {
    pub db: Db,
    pub table: Table,
}

pub fn kind(engine: &str) -> Result<Kind> {
    let mut kinds = Kind::ALL.iter().copied();
    let kind = kinds.find(|&kind| name_of(kind) == split(engine).0);
    Ok(kind.ok_or_else(|| format!("unknown engine {engine}"))?)
}

fn name_of(kind: Kind) -> String {
    format!("nought-{kind}").to_lowercase()
}

/// The engine of every kind.
pub fn kinds() -> Vec<String> {
    Kind::ALL.iter().copied().map(name_of).collect()
}

/// How a variant departs from the default options.
#[derive(Default)]
struct Variant {
    compression: Option<Compression>,
    /// The mode, and whether I/O is direct.
    io: Option<(IoMode, bool)>,
    is_indexed: bool,
}

impl Variant {
    fn of(engine: &str) -> Result<Self> {
        let mut variant = Self::default();
        match split(engine).1 {
            "" | "auto" => {}
            "none" => variant.compression = Some(Compression::None),
            "fibonacci" => variant.compression = Some(Compression::Fibonacci),
            "invariable" => variant.compression = Some(Compression::Invariable),
            "posix" => variant.io = Some((IoMode::Posix, false)),
            "uring" => variant.io = Some((IoMode::Uring, false)),
            "posix-direct" => variant.io = Some((IoMode::Posix, true)),
            "uring-direct" => variant.io = Some((IoMode::Uring, true)),
            INDEXED => variant.is_indexed = true,
            other => return Err(format!("unknown variant {other}").into()),
        }
        Ok(variant)
    }
}

fn durability(durable: bool) -> Durability {
    if durable {
        Durability::Synced
    } else {
        Durability::Written
    }
}

impl Nought {
    /// Fails unless the whole database is valid, and returns its count of rows.
    pub fn check(&self) -> Result<u64> {
        let report = self.db.check()?;
        ensure(report.is_ok(), &report.to_string())?;
        Ok(report.rows)
    }
}

impl Store for Nought {
    fn open(job: &Job, cache_bytes: usize) -> Result<Self> {
        let variant = Variant::of(&job.engine)?;
        let mut options = Options::new()
            .cache_size(cache_bytes)
            .durability(durability(false));
        if let Some((mode, is_direct)) = variant.io {
            options = options.io(mode).direct_io(is_direct);
        }
        let db = options.open(&job.dir)?;
        if let Some(asked) = variant.io {
            let io = db.stats().io;
            ensure(
                (io.mode, io.direct) == asked,
                "this system does not offer that I/O",
            )?;
        }
        let options = TableOptions::new()
            .kind(kind(&job.engine)?)
            .compression(variant.compression.unwrap_or(Compression::Auto));
        let table = db.create_table("race", options)?;
        if variant.is_indexed {
            table.create_index("by_field", IndexOptions::new(Field::bytes(FIELD_START..)))?;
        }
        Ok(Self { db, table })
    }

    fn write_batch(&self, pairs: &[Pair], durable: bool) -> Result {
        let mut batch = self.db.batch();
        for (key, value) in pairs {
            batch.insert(&self.table, key, value);
        }
        Ok(batch.commit_with(durability(durable))?)
    }

    fn put(&self, key: &[u8], value: &[u8], durable: bool) -> Result {
        if durable {
            return self.write_batch(&[(key, value)], durable);
        }
        Ok(self.table.insert(key, value)?)
    }

    fn read(&self, body: impl FnOnce(&mut dyn Reader) -> Result) -> Result {
        thread_local!(static BUFFER: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) });
        BUFFER.with_borrow_mut(|buffer| body(&mut (&self.table, buffer)))
    }

    fn get_many(&self, keys: &[&[u8]], found: &mut dyn FnMut(usize, &[u8])) -> Result {
        for (place, value) in self.table.get_many(keys)?.iter().enumerate() {
            if let Some(value) = value {
                found(place, value);
            }
        }
        Ok(())
    }

    fn flush(&self) -> Result {
        Ok(self.db.flush()?)
    }

    fn close(self) -> Result {
        Ok(self.db.close()?)
    }

    fn as_nought(&self) -> Option<&Nought> {
        Some(self)
    }
}

impl Reader for (&Table, &mut Vec<u8>) {
    fn get(&mut self, key: &[u8], found: &mut dyn FnMut(&[u8])) -> Result {
        let (table, buffer) = self;
        if table.get_into(key, buffer)? {
            found(buffer);
        }
        Ok(())
    }

    fn scan(&mut self, from: &[u8], count: usize, visit: &mut Visit) -> Result {
        let mut rows = self.0.range(from..);
        for _ in 0..count {
            let Some(row) = rows.next_ref() else { break };
            let (key, value) = row?;
            visit(key, value);
        }
        Ok(())
    }
}

impl Transactional for Nought {
    fn open_for_transactions(job: &Job) -> Result<Self> {
        Self::open(job, AMPLE_CACHE)
    }

    fn scan_all(&self, visit: &mut Visit) -> Result {
        scan_all(self, visit)
    }

    fn transact(&self, durable: bool, body: &mut Body) -> Result {
        if !durable {
            return self.db.transact(|tx| body(&mut (tx, &self.table)));
        }
        loop {
            let mut tx = self.db.begin();
            body(&mut (&mut tx, &self.table))?;
            match tx.commit_with(Durability::Synced) {
                Err(Error::Conflict) => {}
                outcome => return Ok(outcome?),
            }
        }
    }

    fn finish(self) -> Result {
        self.close()
    }
}

impl Edit for (&mut Transaction, &Table) {
    fn get(&mut self, key: &[u8], found: &mut dyn FnMut(&[u8])) -> Result {
        self.0.get(self.1, key)?.inspect(|v| found(v));
        Ok(())
    }

    fn put(&mut self, key: &[u8], value: &[u8]) -> Result {
        Ok(self.0.insert(self.1, key, value)?)
    }

    fn remove(&mut self, key: &[u8]) -> Result {
        Ok(self.0.remove(self.1, key)?)
    }

    fn pop(&mut self, visit: &mut Visit) -> Result {
        (self.0.pop_first(self.1)?).inspect(|(key, value)| visit(key, value));
        Ok(())
    }
}
