//! mace-kv. Whether its commits are synced is fixed when it is opened.

use crate::Result;
use crate::check::{self, ensure};
use crate::job::Job;
use crate::store::{
    AMPLE_CACHE, Body, Edit, Pair, Reader, Store, Transactional, Visit, scan_all,
    write_buffer_bytes,
};
use mace::{Bucket, BucketOptions, Mace, OpCode, Options, TxnKV, TxnView};

const BUCKET: &str = "race";

pub struct Engine {
    bucket: Bucket,
    db: Mace,
}

impl Engine {
    fn with(job: &Job, cache_bytes: usize, durable: bool) -> Result<Self> {
        let buffer_bytes = write_buffer_bytes(cache_bytes);
        let mut options = Options::new(&job.dir);
        let mut bucket = BucketOptions::new();
        options.sync_on_write = durable;
        bucket.cache_capacity = cache_bytes;
        if cache_bytes < AMPLE_CACHE {
            // By default the pool of dirty pages holds four checkpoints.
            bucket.checkpoint_size = buffer_bytes;
            bucket.pool_capacity = 4 * buffer_bytes;
            options.lru_capacity = buffer_bytes;
            // Each writer has a buffer for its log.
            options.concurrent_write = 2;
            options.wal_buffer_size = 1 << 20;
        }
        let db = Mace::new(options.validate()?)?;
        let bucket = match db.update_bucket_opt(BUCKET, bucket.clone()) {
            Err(OpCode::NotFound) => db.new_bucket(BUCKET, bucket)?,
            outcome => outcome.and_then(|()| db.open_bucket(BUCKET))?,
        };
        Ok(Self { bucket, db })
    }

    fn commit(&self, durable: bool, mut edit: impl FnMut(&TxnKV) -> Result) -> Result {
        let is_as_opened = durable == self.db.options().sync_on_write;
        ensure(is_as_opened, "mace-kv is open for another durability")?;
        loop {
            let mut attempt = || {
                let txn = self.bucket.begin()?;
                edit(&txn)?;
                Ok(txn.commit()?)
            };
            let outcome: Result = attempt();
            let code = outcome.as_ref().err().and_then(|e| e.downcast_ref());
            if !matches!(code, Some(OpCode::AbortTx | OpCode::Again)) {
                return outcome;
            }
        }
    }
}

impl Store for Engine {
    fn open(job: &Job, cache_bytes: usize) -> Result<Self> {
        Self::with(job, cache_bytes, false)
    }

    fn switch_to(self, job: &Job, durable: bool) -> Result<Self> {
        self.close()?;
        let store = Self::with(job, AMPLE_CACHE, durable)?;
        // This warms the cache again.
        check::scan_all(&store, |_| ())?;
        Ok(store)
    }

    fn write_batch(&self, pairs: &[Pair], durable: bool) -> Result {
        self.commit(durable, |txn| {
            Ok(pairs.iter().try_for_each(|(k, v)| txn.upsert(k, v))?)
        })
    }

    fn read(&self, body: impl FnOnce(&mut dyn Reader) -> Result) -> Result {
        body(&mut self.bucket.view()?)
    }

    fn flush(&self) -> Result {
        Ok(self.db.sync()?)
    }
}

impl Reader for TxnView<'_> {
    fn get(&mut self, key: &[u8], found: &mut dyn FnMut(&[u8])) -> Result {
        match TxnView::get(self, key) {
            Err(OpCode::NotFound) => {}
            value => found(value?.slice()),
        }
        Ok(())
    }

    fn scan(&mut self, from: &[u8], count: usize, visit: &mut Visit) -> Result {
        let mut rows = self.range(from..);
        for _ in 0..count {
            let Some(row) = rows.try_next()? else { break };
            visit(row.key(), row.val());
        }
        Ok(())
    }
}

/// Its transactions write each row that they read, so snapshot isolation makes them serializable.
impl Transactional for Engine {
    fn open_for_transactions(job: &Job) -> Result<Self> {
        Self::open(job, AMPLE_CACHE)
    }

    fn scan_all(&self, visit: &mut Visit) -> Result {
        scan_all(self, visit)
    }

    fn switch_to_durable(self, job: &Job) -> Result<Self> {
        self.switch_to(job, true)
    }

    fn transact(&self, durable: bool, body: &mut Body) -> Result {
        self.commit(durable, |mut txn| body(&mut txn))
    }
}

impl Edit for &TxnKV<'_> {
    fn get(&mut self, key: &[u8], found: &mut dyn FnMut(&[u8])) -> Result {
        found(TxnKV::get(self, key)?.slice());
        Ok(())
    }

    fn put(&mut self, key: &[u8], value: &[u8]) -> Result {
        Ok(self.upsert(key, value)?)
    }

    fn remove(&mut self, key: &[u8]) -> Result {
        Ok(self.del(key)?)
    }

    fn pop(&mut self, visit: &mut Visit) -> Result {
        let mut rows = self.range(&[0u8][..]..);
        let Some(row) = rows.try_next()? else {
            return Ok(());
        };
        visit(row.key(), row.val());
        let key = row.key().to_vec();
        drop(rows);
        self.remove(&key)
    }
}
