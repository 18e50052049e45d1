//! What an engine implements to be measured.

use crate::Result;
use crate::job::Job;

/// A cache that holds every data set of the race.
pub const AMPLE_CACHE: usize = 2 << 30;

/// The size of a peer's memtable, or of what stands for one: a quarter of its cache, up to the
/// 64 MiB that is RocksDB's default and the most that fjall recommends.
#[allow(dead_code, reason = "a build may have no peer with a write buffer")]
pub fn write_buffer_bytes(cache_bytes: usize) -> usize {
    (cache_bytes / 4).min(64 << 20)
}

pub type Pair<'a> = (&'a [u8], &'a [u8]);
pub type Visit<'a> = dyn FnMut(&[u8], &[u8]) + 'a;

pub trait Store: Sized + Sync {
    /// Opens the store in the job's directory, creating it if that is empty.
    fn open(job: &Job, cache_bytes: usize) -> Result<Self>;

    /// Readies a warm store for commits that are `durable`, or not. Most engines need nothing.
    fn switch_to(self, _job: &Job, _durable: bool) -> Result<Self> {
        Ok(self)
    }

    /// Commits atomically. A `durable` commit must survive power loss once this returns.
    fn write_batch(&self, pairs: &[Pair], durable: bool) -> Result;

    fn put(&self, key: &[u8], value: &[u8], durable: bool) -> Result {
        self.write_batch(&[(key, value)], durable)
    }

    /// Lends the calling thread a reader: one read transaction, where the engine needs them.
    fn read(&self, body: impl FnOnce(&mut dyn Reader) -> Result) -> Result;

    /// Gets the keys in one call, and gives `found` the place and value of each that is present.
    fn get_many(&self, _keys: &[&[u8]], _found: &mut dyn FnMut(usize, &[u8])) -> Result {
        Err("this engine has no batched get".into())
    }

    /// Makes every earlier commit durable.
    fn flush(&self) -> Result;

    /// Finishes the work that writes have put off, and shuts down cleanly. It must not compact the
    /// whole store.
    fn close(self) -> Result {
        Ok(())
    }

    /// Makes the files as small as they get. Only the suite `secondary` asks for this.
    fn compact(&mut self) -> Result {
        Err("this engine's adapter cannot compact".into())
    }

    /// The memory that the rows take once all are read. Only the suite `secondary` asks for this.
    fn cached_bytes(&self) -> Result<u64> {
        Err("this engine's adapter cannot measure its cache".into())
    }

    /// The store itself if it is nought, for the measures that only nought has.
    fn as_nought(&self) -> Option<&crate::engines::Nought> {
        None
    }
}

pub trait Reader {
    /// Calls `found` with the value, if there is one.
    fn get(&mut self, key: &[u8], found: &mut dyn FnMut(&[u8])) -> Result;

    /// Visits up to `count` rows in ascending order, from the first key that is `from` or more.
    fn scan(&mut self, from: &[u8], count: usize, visit: &mut Visit) -> Result;
}

/// The calls of one transaction.
pub trait Edit {
    /// Calls `found` with the value, if there is one.
    fn get(&mut self, key: &[u8], found: &mut dyn FnMut(&[u8])) -> Result;

    fn put(&mut self, key: &[u8], value: &[u8]) -> Result;

    fn remove(&mut self, key: &[u8]) -> Result;

    /// Visits and removes the first row, if there is one.
    fn pop(&mut self, visit: &mut Visit) -> Result;
}

pub type Body<'a> = dyn FnMut(&mut dyn Edit) -> Result + 'a;

/// An engine with serializable transactions. It opens what its [`Store`] has made.
pub trait Transactional: Sized + Sync {
    fn open_for_transactions(job: &Job) -> Result<Self>;

    /// Readies it for durable commits. Most engines need nothing.
    fn switch_to_durable(self, _job: &Job) -> Result<Self> {
        Ok(self)
    }

    /// Runs `body` in a transaction and commits it, again after each conflict.
    fn transact(&self, durable: bool, body: &mut Body) -> Result;

    /// Visits every row of one moment, in order.
    fn scan_all(&self, visit: &mut Visit) -> Result;

    fn finish(self) -> Result {
        Ok(())
    }
}

/// [`Transactional::scan_all`], for an engine whose readers see one moment.
pub fn scan_all(store: &impl Store, visit: &mut Visit) -> Result {
    // LMDB refuses an empty key, and no data set has one.
    store.read(|reader| reader.scan(&[0], usize::MAX, visit))
}

/// [`Edit::pop`], for a transaction that has no such call.
#[allow(dead_code, reason = "a build may have no such peer")]
pub fn pop_by_scan(edit: &mut (impl Edit + Reader), visit: &mut Visit) -> Result {
    let mut first = None;
    edit.scan(&[0], 1, &mut |key, value| {
        visit(key, value);
        first = Some(key.to_vec());
    })?;
    first.map_or(Ok(()), |key| edit.remove(&key))
}
