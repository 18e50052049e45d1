//! fjall, with compression on every level, and with both of its serializable transactions.

use crate::Result;
use crate::job::Job;
use crate::store::{AMPLE_CACHE, Bank, Pair, Reader, Store, Visit, credited, write_buffer_bytes};
use fjall::config::{CompressionPolicy, PinningPolicy};
use fjall::{
    CompressionType, Database, Keyspace, KeyspaceCreateOptions, OptimisticTxDatabase,
    OptimisticTxKeyspace, PersistMode, Readable, SingleWriterTxDatabase, SingleWriterTxKeyspace,
};

pub struct Engine(Database, Keyspace);

/// Indexes and filters are pinned, as in RocksDB. One that is not may be too large for a small
/// cache, and is then read again for every get.
fn options(cache_bytes: usize) -> KeyspaceCreateOptions {
    KeyspaceCreateOptions::default()
        .max_memtable_size(write_buffer_bytes(cache_bytes) as u64)
        .index_block_pinning_policy(PinningPolicy::all(true))
        .filter_block_pinning_policy(PinningPolicy::all(true))
        .expect_point_read_hits(true)
        .data_block_compression_policy(CompressionPolicy::all(CompressionType::Lz4))
}

fn mode(durable: bool) -> Option<PersistMode> {
    Some(if durable {
        PersistMode::SyncData
    } else {
        PersistMode::Buffer
    })
}

impl Store for Engine {
    fn open(job: &Job, cache_bytes: usize) -> Result<Self> {
        let dir = &job.dir;
        let db = Database::builder(dir)
            .cache_size(cache_bytes as u64)
            .open()?;
        let keyspace = db.keyspace("race", || options(cache_bytes))?;
        Ok(Self(db, keyspace))
    }

    fn write_batch(&self, pairs: &[Pair], durable: bool) -> Result {
        let mut batch = self.0.batch().durability(mode(durable));
        pairs.iter().for_each(|&(k, v)| batch.insert(&self.1, k, v));
        Ok(batch.commit()?)
    }

    fn put(&self, key: &[u8], value: &[u8], durable: bool) -> Result {
        self.1.insert(key, value)?;
        if durable { self.flush() } else { Ok(()) }
    }

    fn read(&self, body: impl FnOnce(&mut dyn Reader) -> Result) -> Result {
        body(&mut &self.1)
    }

    fn flush(&self) -> Result {
        Ok(self.0.persist(PersistMode::SyncData)?)
    }

    fn close(self) -> Result {
        self.1.rotate_memtable_and_wait()?;
        crate::os::wait_until(|| self.0.outstanding_flushes() + self.0.active_compactions() == 0);
        Ok(())
    }
}

impl Reader for &Keyspace {
    fn get(&mut self, key: &[u8], found: &mut dyn FnMut(&[u8])) -> Result {
        Keyspace::get(self, key)?.inspect(|v| found(v));
        Ok(())
    }

    fn scan(&mut self, from: &[u8], count: usize, visit: &mut Visit) -> Result {
        Ok(self
            .range(from..)
            .take(count)
            .try_for_each(|pair| pair.into_inner().map(|(k, v)| visit(&k, &v)))?)
    }
}

pub struct Optimistic(OptimisticTxDatabase, OptimisticTxKeyspace);

impl Bank for Optimistic {
    fn open_bank(job: &Job) -> Result<Self> {
        let db = OptimisticTxDatabase::builder(&job.dir)
            .cache_size(AMPLE_CACHE as u64)
            .open()?;
        let keyspace = db.keyspace("race", || options(AMPLE_CACHE))?;
        Ok(Self(db, keyspace))
    }

    fn transfer(&self, amounts: [(&[u8], i64); 2], durable: bool) -> Result {
        loop {
            let mut txn = self.0.write_tx()?.durability(mode(durable));
            for (key, amount) in amounts {
                let balance = credited(txn.get(&self.1, key)?.as_deref(), amount)?;
                txn.insert(&self.1, key, balance);
            }
            if txn.commit()?.is_ok() {
                return Ok(());
            }
        }
    }
}

pub struct SingleWriter(SingleWriterTxDatabase, SingleWriterTxKeyspace);

impl Bank for SingleWriter {
    fn open_bank(job: &Job) -> Result<Self> {
        let db = SingleWriterTxDatabase::builder(&job.dir)
            .cache_size(AMPLE_CACHE as u64)
            .open()?;
        let keyspace = db.keyspace("race", || options(AMPLE_CACHE))?;
        Ok(Self(db, keyspace))
    }

    fn transfer(&self, amounts: [(&[u8], i64); 2], durable: bool) -> Result {
        let mut txn = self.0.write_tx().durability(mode(durable));
        for (key, amount) in amounts {
            let balance = credited(txn.get(&self.1, key)?.as_deref(), amount)?;
            txn.insert(&self.1, key, balance);
        }
        Ok(txn.commit()?)
    }
}
