//! nought with its default options. The name gives the kind, and the variant forces a compression.

use super::{BTREE, C0, CBTRIE, COSB, STRATIFIED, split};
use crate::Result;
use crate::check::ensure;
use crate::data::Record;
use crate::job::Job;
use crate::store::{AMPLE_CACHE, Bank, Pair, Reader, Store, Visit, credited};
use nought::{Compression, Db, Durability, Error, Kind, Options, Table, TableOptions};
use std::cell::RefCell;

pub struct Nought {
    pub db: Db,
    pub table: Table,
}

pub fn kind(engine: &str) -> Result<Kind> {
    Ok(match split(engine).0 {
        C0 => Kind::C0,
        BTREE => Kind::BTree,
        CBTRIE => Kind::CbTrie,
        STRATIFIED => Kind::Stratified,
        COSB => Kind::Cosb,
        other => return Err(format!("unknown engine {other}").into()),
    })
}

fn compression(engine: &str) -> Result<Compression> {
    Ok(match split(engine).1 {
        "" | "auto" => Compression::Auto,
        "none" => Compression::None,
        "fibonacci" => Compression::Fibonacci,
        "invariable" => Compression::Invariable,
        other => return Err(format!("unknown compression {other}").into()),
    })
}

fn durability(durable: bool) -> Durability {
    if durable {
        Durability::Synced
    } else {
        Durability::Written
    }
}

pub fn options(cache_bytes: usize) -> Options {
    Options::new()
        .cache_size(cache_bytes)
        .durability(durability(false))
}

impl Nought {
    pub fn with(job: &Job, options: Options) -> Result<Self> {
        let db = options.open(&job.dir)?;
        let options = TableOptions::new()
            .kind(kind(&job.engine)?)
            .compression(compression(&job.engine)?);
        Ok(Self {
            table: db.create_table("race", options)?,
            db,
        })
    }

    /// Gets the records in one call, and checks them.
    pub fn check_many(&self, records: &[Record]) -> Result {
        let values = self
            .table
            .get_many(records.iter().map(|record| &record.key))?;
        let expected = records.iter().map(|record| Some(&record.value));
        ensure(
            values.iter().map(Option::as_ref).eq(expected),
            "a value is missing or wrong",
        )
    }
}

impl Store for Nought {
    fn open(job: &Job, cache_bytes: usize) -> Result<Self> {
        Self::with(job, options(cache_bytes))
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

impl Bank for Nought {
    fn open_bank(job: &Job) -> Result<Self> {
        Self::open(job, AMPLE_CACHE)
    }

    fn transfer(&self, amounts: [(&[u8], i64); 2], durable: bool) -> Result {
        loop {
            let mut transaction = self.db.begin();
            for (key, amount) in amounts {
                let balance = credited(transaction.get(&self.table, key)?.as_deref(), amount)?;
                transaction.insert(&self.table, key, balance)?;
            }
            match transaction.commit_with(durability(durable)) {
                Err(Error::Conflict) => {}
                outcome => return Ok(outcome?),
            }
        }
    }
}
