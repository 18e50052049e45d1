//! LMDB, through heed.

use crate::Result;
use crate::job::Job;
use crate::store::{AMPLE_CACHE, Body, Edit, Pair, Reader, Store, Transactional, Visit, scan_all};
use heed::{
    CommitOrAbort, Database, Env, EnvFlags, EnvOpenOptions, FlagSetMode, RoTxn, RwTxn, types::Bytes,
};
use std::ops::Bound::{Included, Unbounded};

type Db<'env> = Database<'env, Bytes, Bytes>;

pub struct Engine(Env, Db<'static>);

impl Engine {
    fn commit(&self, durable: bool, edit: impl FnOnce(&mut RwTxn) -> Result) -> Result {
        let mut txn = self.0.write_txn()?;
        let mode = if durable {
            FlagSetMode::Disable
        } else {
            FlagSetMode::Enable
        };
        // SAFETY: holding the write transaction makes this the only thread that sets flags.
        unsafe { self.0.set_flags(EnvFlags::NO_SYNC, mode)? };
        edit(&mut txn)?;
        Ok(txn.commit()?)
    }
}

impl Store for Engine {
    /// LMDB has no cache to size. For data beyond the budget, read-ahead goes off, as its docs advise.
    fn open(job: &Job, cache_bytes: usize) -> Result<Self> {
        let dir = &job.dir;
        let fits = crate::os::disk_bytes(dir)? <= cache_bytes as u64;
        let flags = if fits {
            EnvFlags::empty()
        } else {
            EnvFlags::NO_READ_AHEAD
        };
        // SAFETY: nothing else touches the mapped file.
        let env = unsafe {
            EnvOpenOptions::new()
                .map_size(64 << 30)
                .flags(flags)
                .open(dir)?
        };
        let created = env.create_databases_and_commit(env.write_txn()?, |opener, txn| {
            opener
                .create_database(txn, None)
                .map(CommitOrAbort::<_, ()>::Commit)
        })?;
        // SAFETY: the lifetime is only a marker, and the handle is dropped along with its environment.
        let db = unsafe { std::mem::transmute::<Db<'_>, Db<'static>>(created.unwrap_commit()) };
        Ok(Self(env, db))
    }

    fn write_batch(&self, pairs: &[Pair], durable: bool) -> Result {
        self.commit(durable, |txn| {
            Ok(pairs.iter().try_for_each(|(k, v)| self.1.put(txn, k, v))?)
        })
    }

    fn read(&self, body: impl FnOnce(&mut dyn Reader) -> Result) -> Result {
        body(&mut (self.1, self.0.read_txn()?))
    }

    fn flush(&self) -> Result {
        Ok(self.0.force_sync()?)
    }
}

impl Reader for (Db<'_>, RoTxn<'_, heed::WithTls>) {
    fn get(&mut self, key: &[u8], found: &mut dyn FnMut(&[u8])) -> Result {
        self.0.get(&self.1, key)?.inspect(|v| found(v));
        Ok(())
    }

    fn scan(&mut self, from: &[u8], count: usize, visit: &mut Visit) -> Result {
        let range = self.0.range(&self.1, &(Included(from), Unbounded))?;
        Ok(range
            .take(count)
            .try_for_each(|pair| pair.map(|(k, v)| visit(k, v)))?)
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
        self.commit(durable, |txn| body(&mut (self.1, txn)))
    }
}

impl Edit for (Db<'_>, &mut RwTxn<'_>) {
    fn get(&mut self, key: &[u8], found: &mut dyn FnMut(&[u8])) -> Result {
        self.0.get(self.1, key)?.inspect(|v| found(v));
        Ok(())
    }

    fn put(&mut self, key: &[u8], value: &[u8]) -> Result {
        Ok(self.0.put(self.1, key, value)?)
    }

    fn remove(&mut self, key: &[u8]) -> Result {
        Ok(self.0.delete(self.1, key).map(drop)?)
    }

    fn pop(&mut self, visit: &mut Visit) -> Result {
        let Some((key, value)) = self.0.first(self.1)? else {
            return Ok(());
        };
        visit(key, value);
        let key = Vec::from(key);
        self.remove(&key)
    }
}
