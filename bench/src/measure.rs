//! The timing of loads and phases. The time spent making records is not counted.

use crate::check::{self, Totals};
use crate::data::{Dataset, Record, Rng};
use crate::job::{Job, Task};
use crate::phase::GET_MANY;
use crate::scans::{SCAN_ROWS, Scanned, Scans};
use crate::settings::Suite;
use crate::store::{AMPLE_CACHE, Store};
use crate::{Result, os};
use std::sync::atomic::{AtomicU8, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Barrier, Mutex};
use std::time::{Duration, Instant};

pub const BATCH_ROWS: usize = 1000;
const MANY_KEYS: usize = 64;

pub fn timed(work: impl FnOnce() -> Result) -> Result<Duration> {
    let start = Instant::now();
    work().map(|()| start.elapsed())
}

/// Runs `work` on so many threads, which start together and are told their numbers.
pub fn on_threads<T: Send>(
    threads: usize,
    work: impl Fn(usize) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let (barrier, work) = (&Barrier::new(threads), &work);
    std::thread::scope(|scope| {
        let handles = Vec::from_iter((0..threads).map(|thread| {
            scope.spawn(move || {
                barrier.wait();
                work(thread)
            })
        }));
        handles
            .into_iter()
            .map(|handle| handle.join().map_err(|_| "a thread panicked")?)
            .collect()
    })
}

/// Gives a record's value another last byte.
pub fn revise(record: &mut Record, rng: &mut Rng) {
    if let Some(last) = record.value.last_mut() {
        *last ^= 1 + rng.below(255) as u8;
    }
}

/// A job with its data, and the phases that several tasks share.
pub struct Bench {
    pub job: Job,
    pub data: Dataset,
    /// The number of the first record that has not been put.
    fresh: AtomicUsize,
    /// The count of phases so far, so that each draws other keys.
    phases: AtomicU64,
    /// How often each row has been updated, modulo 256. It is empty unless the task is to update.
    versions: Vec<AtomicU8>,
}

impl Bench {
    pub fn new(job: Job) -> Result<Self> {
        let updated_rows = if job.task == Task::Updates {
            job.rows
        } else {
            0
        };
        Ok(Self {
            data: Dataset::new(job.workload, job.rows)?,
            fresh: AtomicUsize::new(job.rows),
            phases: AtomicU64::new(0),
            versions: (0..updated_rows).map(|_| AtomicU8::new(0)).collect(),
            job,
        })
    }

    /// The cache that every engine has in the job's suite.
    pub fn cache_bytes(&self) -> usize {
        match self.job.suite {
            // An eighth of its data is more than all of its memory.
            Suite::Large => self.small_cache().min(256 << 20),
            suite if suite.is_beyond_the_cache() => self.small_cache(),
            _ => AMPLE_CACHE,
        }
    }

    /// A cache that holds the data, however large.
    pub fn matching_cache(&self) -> usize {
        AMPLE_CACHE.max(2 * self.data.raw_bytes())
    }

    /// An eighth of the raw data, but no less than the least that nought takes.
    pub fn small_cache(&self) -> usize {
        (self.data.raw_bytes() / 8).max(4 << 20)
    }

    /// Emits the peak resident memory of this process, and with nought, what it is to stay under.
    pub fn emit_memory(&self, name: &str) -> Result {
        self.job.emit_bytes(name, os::peak_resident_bytes()?);
        if self.job.is_ours() {
            self.emit_memory_budget(self.cache_bytes());
        }
        Ok(())
    }

    /// The budget is the cache, 64 MiB, the open batch, and 0.3% of the data.
    pub fn emit_memory_budget(&self, cache_bytes: usize) {
        let raw_bytes = self.data.raw_bytes();
        let batch_bytes = raw_bytes / self.data.rows * BATCH_ROWS;
        let budget = cache_bytes + (64 << 20) + batch_bytes + raw_bytes * 3 / 1000;
        self.job.emit_bytes("memory budget", budget as u64);
    }

    /// Writes the records that `make` gives for `numbers` in unsynced batches, for as long as `go_on`
    /// accepts the count and the time so far. Returns those two.
    pub fn write_while(
        store: &impl Store,
        numbers: &mut impl Iterator<Item = usize>,
        batch_rows: usize,
        mut make: impl FnMut(usize, &mut Record),
        go_on: impl Fn(usize, Duration) -> bool,
    ) -> Result<(usize, Duration)> {
        let mut records = vec![Record::default(); batch_rows];
        let (mut rows, mut busy) = (0, Duration::ZERO);
        while go_on(rows, busy) {
            let mut pairs = Vec::with_capacity(batch_rows);
            for (record, number) in records.iter_mut().zip(&mut *numbers) {
                make(number, record);
                pairs.push((&record.key[..], &record.value[..]));
            }
            if pairs.is_empty() {
                break;
            }
            busy += timed(|| store.write_batch(&pairs, false))?;
            rows += pairs.len();
        }
        Ok((rows, busy))
    }

    /// Writes the records that `make` gives for `numbers` in unsynced batches, and flushes.
    pub fn write(
        &self,
        store: &impl Store,
        mut numbers: impl Iterator<Item = usize>,
        make: impl FnMut(usize, &mut Record),
    ) -> Result<Duration> {
        let (_, busy) = Self::write_while(store, &mut numbers, BATCH_ROWS, make, |_, _| true)?;
        Ok(busy + timed(|| store.flush())?)
    }

    pub fn load(&self, store: &impl Store) -> Result<Duration> {
        self.write(store, self.data.load_order(), |number, record| {
            self.data.fill(number, record)
        })
    }

    /// Has each thread `make` a chunk of operations and then `work` on it, until the time is up or
    /// it has done its share of `most`. Returns the count of operations, and their time.
    fn repeat_until<T: Clone + Default>(
        &self,
        (limit, most): (Duration, usize),
        (threads, chunk): (usize, usize),
        make: impl Fn(&mut Rng, &mut T) + Sync,
        work: impl Fn(&[T]) -> Result + Sync,
    ) -> Result<(usize, Duration)> {
        let seed = u64::from(self.job.round) << 48 | self.phases.fetch_add(1, Relaxed) << 16;
        let runs = on_threads(threads, |thread| {
            let mut rng = Rng(Rng(seed | thread as u64).next());
            let mut items = vec![T::default(); chunk];
            let (start, mut operations, mut making) = (Instant::now(), 0, Duration::ZERO);
            while operations == 0 || (start.elapsed() < limit && operations < most / threads) {
                let before = Instant::now();
                items.iter_mut().for_each(|item| make(&mut rng, item));
                making += before.elapsed();
                work(&items)?;
                operations += chunk;
            }
            Ok(Run {
                start,
                end: Instant::now(),
                making,
                operations,
            })
        })?;
        let start = runs.iter().map(|run| run.start).min().ok_or("no thread")?;
        let end = runs.iter().map(|run| run.end).max().ok_or("no thread")?;
        let making = runs.iter().map(|run| run.making).sum::<Duration>() / threads as u32;
        let operations = runs.iter().map(|run| run.operations).sum();
        Ok((operations, end - start - making))
    }

    /// Makes operations and works on them for a phase. Returns their count and their time.
    pub fn repeat<T: Clone + Default>(
        &self,
        threads_and_chunk: (usize, usize),
        make: impl Fn(&mut Rng, &mut T) + Sync,
        work: impl Fn(&[T]) -> Result + Sync,
    ) -> Result<(usize, Duration)> {
        self.repeat_until((self.job.phase, usize::MAX), threads_and_chunk, make, work)
    }

    /// Emits the rate of a phase as the measure `name`, if the job wants that.
    pub fn phase<T: Clone + Default>(
        &self,
        name: &str,
        threads_and_chunk: (usize, usize),
        make: impl Fn(&mut Rng, &mut T) + Sync,
        work: impl Fn(&[T]) -> Result + Sync,
    ) -> Result {
        if self.job.wants(name) {
            let (operations, time) = self.repeat(threads_and_chunk, make, work)?;
            self.job.emit_rate(name, operations, time);
        }
        Ok(())
    }

    /// The same for unsynced writes, which run three times as long. The first third only fills the
    /// buffers that would flatter a short phase.
    pub fn write_phase<T: Clone + Default>(
        &self,
        name: &str,
        threads_and_chunk: (usize, usize),
        make: impl Fn(&mut Rng, &mut T) + Sync,
        work: impl Fn(&[T]) -> Result + Sync,
    ) -> Result {
        if self.job.wants(name) {
            self.repeat(threads_and_chunk, &make, &work)?;
            let limits = (2 * self.job.phase, usize::MAX);
            let (operations, time) = self.repeat_until(limits, threads_and_chunk, make, work)?;
            self.job.emit_rate(name, operations, time);
        }
        Ok(())
    }

    /// Makes one of the loaded records, with the value that it has now.
    pub fn fill(&self, number: usize, record: &mut Record) {
        let version = self
            .versions
            .get(number)
            .map_or(0, |version| version.load(Relaxed));
        self.data.fill_version(number, version, record);
    }

    /// Gives a record a new value, which the caller must write.
    pub fn fill_next_version(&self, number: usize, record: &mut Record) {
        let version = self.versions[number].fetch_add(1, Relaxed).wrapping_add(1);
        self.data.fill_version(number, version, record);
    }

    /// Makes one of the loaded records, each as likely as another.
    pub fn pick(&self, rng: &mut Rng, record: &mut Record) {
        self.fill(rng.below(self.data.rows), record);
    }

    /// The number of a record that has not been put.
    pub fn fresh_number(&self) -> usize {
        self.fresh.fetch_add(1, Relaxed)
    }

    /// Fills a cache that is smaller than the data.
    pub fn warm_up(&self, store: &impl Store) -> Result {
        self.warm_up_with(store, |rng, record| self.pick(rng, record))
    }

    /// Gets as many rows as such a cache can hold, for a phase at most, or three from the disk.
    pub fn warm_up_with(
        &self,
        store: &impl Store,
        pick: impl Fn(&mut Rng, &mut Record) + Sync,
    ) -> Result {
        let phases = if self.job.cgroup.is_some() { 3 } else { 1 };
        let limits = (phases * self.job.phase, self.data.rows / 8);
        let work = |records: &[Record]| check::get_all(store, records);
        self.repeat_until(limits, (2, 20), pick, work).map(drop)
    }

    pub fn gets(&self, store: &impl Store, name: &str, threads: usize) -> Result {
        let work = |records: &[Record]| check::get_all(store, records);
        self.phase(
            name,
            (threads, 250),
            |rng, record| self.pick(rng, record),
            work,
        )
    }

    pub fn get_many(&self, store: &impl Store) -> Result {
        let work = |records: &[Record]| check::get_many(store, records);
        self.phase(
            GET_MANY,
            (1, MANY_KEYS),
            |rng, record| self.pick(rng, record),
            work,
        )
    }

    /// Puts new keys, one to a commit, and afterwards reads a sample of them back.
    pub fn puts(&self, store: &impl Store, name: &str, threads: usize, durable: bool) -> Result {
        let first = self.fresh.load(Relaxed);
        let make = |_: &mut Rng, record: &mut Record| self.data.fill(self.fresh_number(), record);
        let work = |records: &[Record]| {
            records
                .iter()
                .try_for_each(|new| store.put(&new.key, &new.value, durable))
        };
        if durable {
            self.phase(name, (threads, 4), make, work)?;
        } else {
            self.write_phase(name, (threads, 100), make, work)?;
        }
        let sample = (first..self.fresh.load(Relaxed)).rev().step_by(97);
        check::get_all(
            store,
            &Vec::from_iter(sample.map(|number| self.data.record(number))),
        )
    }

    /// Emits the rate of scans, and returns what they gave for the caller to verify.
    pub fn scans(&self, store: &impl Store, name: &str, scans: &Scans) -> Result<Vec<Scanned>> {
        let (scanned, time) = self.scan_for_a_phase(store, scans)?;
        self.job.emit_rate(name, scanned.len(), time);
        Ok(scanned)
    }

    pub fn scan_for_a_phase(
        &self,
        store: &impl Store,
        scans: &Scans,
    ) -> Result<(Vec<Scanned>, Duration)> {
        let make = |rng: &mut Rng, (start, from): &mut (usize, Record)| {
            *start = rng.below(scans.starts().len());
            self.data.fill(scans.starts()[*start] as usize, from);
        };
        let scanned = Mutex::new(Vec::new());
        let (_, time) = self.repeat((1, 50), make, |chunk| {
            let mut scanned = scanned.lock().map_err(|_| "a thread panicked")?;
            store.read(|reader| {
                for &(start, ref from) in chunk {
                    let mut found = Totals::default();
                    reader.scan(&from.key, SCAN_ROWS, &mut |key, value| {
                        found.add(key, value)
                    })?;
                    scanned.push(Scanned { start, found });
                }
                Ok(())
            })
        })?;
        Ok((scanned.into_inner()?, time))
    }
}

struct Run {
    start: Instant,
    end: Instant,
    making: Duration,
    operations: usize,
}
