//! fjall, with compression on every level, and with both of its serializable transactions.

use crate::Result;
use crate::job::Job;
use crate::store::{
    AMPLE_CACHE, Body, Edit, Pair, Reader, Store, Transactional, Visit, write_buffer_bytes,
};
use fjall::config::{CompressionPolicy, PinningPolicy};
use fjall::{
    CompressionType, Database, Keyspace, KeyspaceCreateOptions, OptimisticTxDatabase,
    OptimisticTxKeyspace, OptimisticWriteTx, PersistMode, Readable, SingleWriterTxDatabase,
    SingleWriterTxKeyspace, SingleWriterWriteTx,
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

/// Declares one of fjall's two modes of transaction.
macro_rules! mode_of_transaction {
    ($name:ident($database:ty, $keyspace:ty), $write:ty, $transact:expr) => {
        pub struct $name($database, $keyspace);

        impl Transactional for $name {
            fn open_for_transactions(job: &Job) -> Result<Self> {
                let builder = <$database>::builder(&job.dir);
                let db = builder.cache_size(AMPLE_CACHE as u64).open()?;
                let keyspace = db.keyspace("race", || options(AMPLE_CACHE))?;
                Ok(Self(db, keyspace))
            }

            fn transact(&self, durable: bool, body: &mut Body) -> Result {
                $transact(self, durable, body)
            }

            fn scan_all(&self, visit: &mut Visit) -> Result {
                let mut rows = self.0.read_tx().iter(&self.1);
                Ok(rows.try_for_each(|row| row.into_inner().map(|(k, v)| visit(&k, &v)))?)
            }
        }

        impl Edit for (&mut $write, &$keyspace) {
            fn get(&mut self, key: &[u8], found: &mut dyn FnMut(&[u8])) -> Result {
                self.0.get(self.1, key)?.inspect(|v| found(v));
                Ok(())
            }

            fn put(&mut self, key: &[u8], value: &[u8]) -> Result {
                self.0.insert(self.1, key, value);
                Ok(())
            }

            fn remove(&mut self, key: &[u8]) -> Result {
                self.0.remove(self.1, key);
                Ok(())
            }

            fn pop(&mut self, visit: &mut Visit) -> Result {
                if let Some(row) = self.0.first_key_value(self.1) {
                    let (key, value) = row.into_inner()?;
                    visit(&key, &value);
                    self.0.remove(self.1, key);
                }
                Ok(())
            }
        }
    };
}

mode_of_transaction!(
    Optimistic(OptimisticTxDatabase, OptimisticTxKeyspace),
    OptimisticWriteTx,
    retry
);

mode_of_transaction!(
    SingleWriter(SingleWriterTxDatabase, SingleWriterTxKeyspace),
    SingleWriterWriteTx<'_>,
    take_turn
);

fn retry(engine: &Optimistic, durable: bool, body: &mut Body) -> Result {
    loop {
        let mut txn = engine.0.write_tx()?.durability(mode(durable));
        body(&mut (&mut txn, &engine.1))?;
        if txn.commit()?.is_ok() {
            return Ok(());
        }
    }
}

fn take_turn(engine: &SingleWriter, durable: bool, body: &mut Body) -> Result {
    let mut txn = engine.0.write_tx().durability(mode(durable));
    body(&mut (&mut txn, &engine.1))?;
    Ok(txn.commit()?)
}
