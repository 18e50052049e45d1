//! canopydb, with checksums, and with exclusive write transactions: its serializable ones.

use crate::Result;
use crate::job::Job;
use crate::store::{
    AMPLE_CACHE, Body, Edit, Pair, Reader, Store, Transactional, Visit, pop_by_scan, scan_all,
    write_buffer_bytes,
};
use canopydb::{Database, DbOptions, EnvOptions, Tree};

const TREE: &[u8] = b"race";

pub struct Engine(Database);

impl Engine {
    fn commit(&self, durable: bool, edit: impl FnOnce(&mut Tree) -> Result) -> Result {
        let txn = self.0.begin_write()?;
        edit(&mut txn.get_or_create_tree(TREE)?)?;
        Ok(txn.commit_with(durable).map(drop)?)
    }
}

impl Store for Engine {
    fn open(job: &Job, cache_bytes: usize) -> Result<Self> {
        let dir = &job.dir;
        let mut options = EnvOptions::new(dir);
        options.page_cache_size = cache_bytes;
        options.use_checksums = true;
        // Changed pages wait outside the cache. The limits keep the proportions of their defaults.
        let buffer_bytes = write_buffer_bytes(cache_bytes);
        let mut limits = DbOptions::default();
        limits.write_txn_memory_limit = buffer_bytes;
        limits.checkpoint_target_size = buffer_bytes;
        limits.throttle_memory_limit = 4 * buffer_bytes;
        limits.stall_memory_limit = 4 * buffer_bytes;
        Ok(Self(Database::with_options(options, limits)?))
    }

    fn write_batch(&self, pairs: &[Pair], durable: bool) -> Result {
        self.commit(durable, |tree| {
            Ok(pairs.iter().try_for_each(|(k, v)| tree.insert(k, v))?)
        })
    }

    fn read(&self, body: impl FnOnce(&mut dyn Reader) -> Result) -> Result {
        body(&mut self.0.begin_read()?.get_tree(TREE)?.ok_or("no tree")?)
    }

    fn flush(&self) -> Result {
        Ok(self.0.sync()?)
    }

    fn close(self) -> Result {
        Ok(self.0.checkpoint()?)
    }
}

impl Reader for Tree<'_> {
    fn get(&mut self, key: &[u8], found: &mut dyn FnMut(&[u8])) -> Result {
        Tree::get(self, key)?.inspect(|v| found(v));
        Ok(())
    }

    fn scan(&mut self, from: &[u8], count: usize, visit: &mut Visit) -> Result {
        Ok(self
            .range(from..)?
            .take(count)
            .try_for_each(|pair| pair.map(|(k, v)| visit(&k, &v)))?)
    }
}

impl Transactional for Engine {
    fn open_for_transactions(job: &Job) -> Result<Self> {
        Self::open(job, AMPLE_CACHE)
    }

    fn scan_all(&self, visit: &mut Visit) -> Result {
        scan_all(self, visit)
    }

    fn transact(&self, durable: bool, body: &mut Body) -> Result {
        self.commit(durable, |tree| body(tree))
    }
}

impl Edit for Tree<'_> {
    fn get(&mut self, key: &[u8], found: &mut dyn FnMut(&[u8])) -> Result {
        Reader::get(self, key, found)
    }

    fn put(&mut self, key: &[u8], value: &[u8]) -> Result {
        Ok(self.insert(key, value)?)
    }

    fn remove(&mut self, key: &[u8]) -> Result {
        Ok(self.delete(key).map(drop)?)
    }

    fn pop(&mut self, visit: &mut Visit) -> Result {
        pop_by_scan(self, visit)
    }
}
