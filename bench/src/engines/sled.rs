//! sled. It buffers unsynced writes in the process.

use crate::Result;
use crate::job::Job;
use crate::store::{Pair, Reader, Store, Visit};
use sled::{Batch, Config, Db, Tree};

pub struct Engine(Db);

impl Store for Engine {
    fn open(job: &Job, cache_bytes: usize) -> Result<Self> {
        let dir = &job.dir;
        Ok(Self(
            Config::new()
                .path(dir)
                .cache_capacity(cache_bytes as u64)
                .open()?,
        ))
    }

    fn write_batch(&self, pairs: &[Pair], durable: bool) -> Result {
        let mut batch = Batch::default();
        pairs.iter().for_each(|&(k, v)| batch.insert(k, v));
        self.0.apply_batch(batch)?;
        if durable { self.flush() } else { Ok(()) }
    }

    fn put(&self, key: &[u8], value: &[u8], durable: bool) -> Result {
        self.0.insert(key, value)?;
        if durable { self.flush() } else { Ok(()) }
    }

    fn read(&self, body: impl FnOnce(&mut dyn Reader) -> Result) -> Result {
        body(&mut &*self.0)
    }

    fn flush(&self) -> Result {
        Ok(self.0.flush().map(drop)?)
    }
}

impl Reader for &Tree {
    fn get(&mut self, key: &[u8], found: &mut dyn FnMut(&[u8])) -> Result {
        Tree::get(self, key)?.inspect(|v| found(v));
        Ok(())
    }

    fn scan(&mut self, from: &[u8], count: usize, visit: &mut Visit) -> Result {
        Ok(self
            .range(from..)
            .take(count)
            .try_for_each(|pair| pair.map(|(k, v)| visit(&k, &v)))?)
    }
}
