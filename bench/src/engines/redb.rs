//! redb.

use crate::Result;
use crate::job::Job;
use crate::store::{AMPLE_CACHE, Body, Edit, Pair, Reader, Store, Transactional, Visit, scan_all};
use redb::{
    CompactionMode, Database, Durability, ReadOnlyTable, ReadableDatabase, ReadableTable, Table,
    TableDefinition,
};

type Bytes = &'static [u8];
const TABLE: TableDefinition<Bytes, Bytes> = TableDefinition::new("race");

pub struct Engine(Database);

impl Engine {
    fn commit(
        &self,
        durable: bool,
        edit: impl FnOnce(&mut Table<Bytes, Bytes>) -> Result,
    ) -> Result {
        let mut txn = self.0.begin_write()?;
        txn.set_durability(if durable {
            Durability::Immediate
        } else {
            Durability::None
        })?;
        edit(&mut txn.open_table(TABLE)?)?;
        Ok(txn.commit()?)
    }
}

impl Store for Engine {
    fn open(job: &Job, cache_bytes: usize) -> Result<Self> {
        let dir = &job.dir;
        Ok(Self(
            Database::builder()
                .set_cache_size(cache_bytes)
                .create(dir.join("data.redb"))?,
        ))
    }

    fn write_batch(&self, pairs: &[Pair], durable: bool) -> Result {
        self.commit(durable, |table| {
            Ok(pairs
                .iter()
                .try_for_each(|(k, v)| table.insert(k, v).map(drop))?)
        })
    }

    fn read(&self, body: impl FnOnce(&mut dyn Reader) -> Result) -> Result {
        body(&mut self.0.begin_read()?.open_table(TABLE)?)
    }

    fn flush(&self) -> Result {
        self.write_batch(&[], true)
    }

    fn close(self) -> Result {
        Ok(self.0.close()?)
    }

    fn compact(&mut self) -> Result {
        Ok(self.0.compact(CompactionMode::Maximum).map(drop)?)
    }

    fn cached_bytes(&self) -> Result<u64> {
        let stats = self.0.begin_write()?.stats()?;
        Ok((stats.leaf_pages() + stats.branch_pages()) * stats.page_size() as u64)
    }
}

impl Reader for ReadOnlyTable<Bytes, Bytes> {
    fn get(&mut self, key: &[u8], found: &mut dyn FnMut(&[u8])) -> Result {
        ReadableTable::get(self, key)?.inspect(|v| found(v.value()));
        Ok(())
    }

    fn scan(&mut self, from: &[u8], count: usize, visit: &mut Visit) -> Result {
        Ok(self
            .range(from..)?
            .take(count)
            .try_for_each(|pair| pair.map(|(k, v)| visit(k.value(), v.value())))?)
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
        self.commit(durable, |table| body(table))
    }
}

impl Edit for Table<'_, Bytes, Bytes> {
    fn get(&mut self, key: &[u8], found: &mut dyn FnMut(&[u8])) -> Result {
        ReadableTable::get(self, key)?.inspect(|v| found(v.value()));
        Ok(())
    }

    fn put(&mut self, key: &[u8], value: &[u8]) -> Result {
        Ok(self.insert(key, value).map(drop)?)
    }

    fn remove(&mut self, key: &[u8]) -> Result {
        Ok(Table::remove(self, key).map(drop)?)
    }

    fn pop(&mut self, visit: &mut Visit) -> Result {
        self.pop_first()?
            .inspect(|(k, v)| visit(k.value(), v.value()));
        Ok(())
    }
}
