//! surrealkv. Its commits are futures, on which the calling thread blocks.

use crate::Result;
use crate::job::Job;
use crate::store::{
    AMPLE_CACHE, Body, Edit, Pair, Reader, Store, Transactional, Visit, pop_by_scan, scan_all,
    write_buffer_bytes,
};
use surrealkv::{Durability, Error, LSMIterator, Mode, Transaction, Tree, TreeBuilder};
use tokio::runtime::{Builder, Runtime};

/// The block size of RocksDB and fjall. With its usual 64 KiB, surrealkv reads that much for a miss.
const SMALL_BLOCK_BYTES: usize = 4 << 10;

pub struct Engine(Tree, Runtime);

impl Engine {
    fn commit(
        &self,
        mode: Mode,
        durable: bool,
        mut edit: impl FnMut(&mut Transaction) -> Result,
    ) -> Result {
        loop {
            let mut txn = self.0.begin_with_mode(mode)?;
            if durable {
                txn.set_durability(Durability::Immediate);
            }
            edit(&mut txn)?;
            match self.1.block_on(txn.commit()) {
                Err(Error::TransactionWriteConflict | Error::TransactionRetry) => {}
                outcome => return Ok(outcome?),
            }
        }
    }
}

impl Store for Engine {
    fn open(job: &Job, cache_bytes: usize) -> Result<Self> {
        let runtime = Builder::new_multi_thread().enable_all().build()?;
        let mut builder = TreeBuilder::new()
            .with_path(job.dir.clone())
            .with_block_cache_capacity(cache_bytes as u64)
            .with_max_memtable_size(write_buffer_bytes(cache_bytes));
        if job.suite.is_beyond_the_cache() {
            builder = builder
                .with_block_size(SMALL_BLOCK_BYTES)
                .with_index_partition_size(SMALL_BLOCK_BYTES);
        }
        let tree = runtime.block_on(builder.build_async())?;
        Ok(Self(tree, runtime))
    }

    fn write_batch(&self, pairs: &[Pair], durable: bool) -> Result {
        self.commit(Mode::WriteOnly, durable, |txn| {
            Ok(pairs.iter().try_for_each(|&(k, v)| txn.set(k, v))?)
        })
    }

    fn read(&self, body: impl FnOnce(&mut dyn Reader) -> Result) -> Result {
        body(&mut self.0.begin_with_mode(Mode::ReadOnly)?)
    }

    fn flush(&self) -> Result {
        Ok(self.0.flush_wal(true)?)
    }

    /// This flushes the memtable. There is no way to wait for the compactions that are due.
    fn close(self) -> Result {
        Ok(self.1.block_on(self.0.close())?)
    }
}

impl Reader for Transaction {
    fn get(&mut self, key: &[u8], found: &mut dyn FnMut(&[u8])) -> Result {
        Transaction::get(self, key)?.inspect(|v| found(v));
        Ok(())
    }

    fn scan(&mut self, from: &[u8], count: usize, visit: &mut Visit) -> Result {
        let mut rows = Transaction::scan(self, from..)?;
        rows.seek_first()?;
        for _ in 0..count {
            if !rows.valid() {
                break;
            }
            visit(rows.key().user_key(), &rows.value()?);
            rows.next()?;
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

    fn transact(&self, durable: bool, body: &mut Body) -> Result {
        self.commit(Mode::ReadWrite, durable, |txn| body(txn))
    }

    fn finish(self) -> Result {
        self.close()
    }
}

impl Edit for Transaction {
    fn get(&mut self, key: &[u8], found: &mut dyn FnMut(&[u8])) -> Result {
        Reader::get(self, key, found)
    }

    fn put(&mut self, key: &[u8], value: &[u8]) -> Result {
        Ok(self.set(key, value)?)
    }

    fn remove(&mut self, key: &[u8]) -> Result {
        Ok(self.delete(key)?)
    }

    fn pop(&mut self, visit: &mut Visit) -> Result {
        pop_by_scan(self, visit)
    }
}
