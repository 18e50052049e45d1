//! The timing of loads and phases. The time spent making records is not counted.

use crate::check::{self, Totals, ensure};
use crate::data::{Dataset, Record, Rng};
use crate::job::Job;
use crate::results::Unit;
use crate::store::Store;
use crate::{Result, engines::Nought};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

pub const BATCH_ROWS: usize = 1000;
pub const SCAN_ROWS: usize = 100;
pub const MANY_KEYS: usize = 64;
const WARM_UP: &str = "warm-up";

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
    /// The count of warm-ups so far, so that each draws other keys.
    warm_ups: AtomicUsize,
}

impl Bench {
    pub fn new(job: Job) -> Result<Self> {
        let data = Dataset::new(job.workload, job.rows)?;
        Ok(Self {
            fresh: AtomicUsize::new(job.rows),
            warm_ups: AtomicUsize::new(0),
            job,
            data,
        })
    }

    /// An eighth of the raw data, but no less than the least that nought takes.
    pub fn small_cache(&self) -> usize {
        (self.data.raw_bytes() / 8).max(4 << 20)
    }

    /// Writes the records that `make` gives for `numbers` in unsynced batches, and flushes.
    pub fn write(
        &self,
        store: &impl Store,
        numbers: impl Iterator<Item = usize>,
        mut make: impl FnMut(usize, &mut Record),
    ) -> Result<Duration> {
        let (mut records, mut busy) = (vec![Record::default(); BATCH_ROWS], Duration::ZERO);
        let mut numbers = numbers.peekable();
        while numbers.peek().is_some() {
            let mut pairs = Vec::with_capacity(BATCH_ROWS);
            for (record, number) in records.iter_mut().zip(&mut numbers) {
                make(number, record);
                pairs.push((&record.key[..], &record.value[..]));
            }
            busy += timed(|| store.write_batch(&pairs, false))?;
        }
        Ok(busy + timed(|| store.flush())?)
    }

    pub fn load(&self, store: &impl Store) -> Result<Duration> {
        self.write(store, self.data.load_order(), |number, record| {
            self.data.fill(number, record)
        })
    }

    /// Has each thread `make` a chunk of operations and then `work` on it until the time is up.
    /// Returns the operations a second.
    pub fn rate<T: Clone + Default>(
        &self,
        name: &str,
        (threads, chunk): (usize, usize),
        make: impl Fn(&mut Rng, &mut T) + Sync,
        work: impl Fn(&[T]) -> Result + Sync,
    ) -> Result<f64> {
        let repeat = if name == WARM_UP {
            self.warm_ups.fetch_add(1, Relaxed)
        } else {
            0
        };
        let runs = on_threads(threads, |thread| {
            let seed = (name, thread, self.job.round, repeat);
            let mut rng = Rng(BuildHasherDefault::<DefaultHasher>::new().hash_one(seed));
            let mut items = vec![T::default(); chunk];
            let (start, mut operations, mut making) = (Instant::now(), 0, Duration::ZERO);
            while operations == 0 || start.elapsed() < self.job.phase {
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
        let operations = runs.iter().map(|run| run.operations).sum::<usize>();
        Ok(operations as f64 / (end - start - making).as_secs_f64())
    }

    /// Emits the [`Bench::rate`] as the measure `name`, if the job wants that.
    pub fn phase<T: Clone + Default>(
        &self,
        name: &str,
        threads_and_chunk: (usize, usize),
        make: impl Fn(&mut Rng, &mut T) + Sync,
        work: impl Fn(&[T]) -> Result + Sync,
    ) -> Result {
        if self.job.wants(name) {
            self.job.emit(
                name,
                self.rate(name, threads_and_chunk, make, work)?,
                Unit::PerSecond,
            );
        }
        Ok(())
    }

    /// Makes one of the loaded records, each as likely as another.
    pub fn pick(&self, rng: &mut Rng, record: &mut Record) {
        self.data.fill(rng.below(self.data.rows), record);
    }

    /// The number of a record that has not been put.
    pub fn fresh_number(&self) -> usize {
        self.fresh.fetch_add(1, Relaxed)
    }

    /// Fills a cache that is smaller than the data.
    pub fn warm_up(&self, store: &impl Store) -> Result {
        let work = |records: &[Record]| check::get_all(store, records);
        self.rate(WARM_UP, (2, 20), |rng, record| self.pick(rng, record), work)
            .map(drop)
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

    pub fn get_many(&self, store: &Nought, name: &str) -> Result {
        let work = |records: &[Record]| store.check_many(records);
        self.phase(
            name,
            (1, MANY_KEYS),
            |rng, record| self.pick(rng, record),
            work,
        )
    }

    /// Puts new keys, one to a commit, and afterwards reads a sample of them back.
    pub fn puts(&self, store: &impl Store, name: &str, threads: usize, durable: bool) -> Result {
        let first = self.fresh.load(Relaxed);
        self.phase(
            name,
            (threads, if durable { 4 } else { 100 }),
            |_, record| self.data.fill(self.fresh_number(), record),
            |records| {
                records
                    .iter()
                    .try_for_each(|new| store.put(&new.key, &new.value, durable))
            },
        )?;
        let sample = (first..self.fresh.load(Relaxed)).rev().step_by(97);
        check::get_all(
            store,
            &Vec::from_iter(sample.map(|number| self.data.record(number))),
        )
    }

    /// Checks and warms the whole store, and notes what the scans from every 20th row must give.
    pub fn survey(&self, store: &impl Store) -> Result<Vec<Scan>> {
        const STRIDE: usize = 20;
        let mut marks = Vec::new();
        check::contents(store, &self.data, |key, before| {
            if before.rows.is_multiple_of(STRIDE) {
                marks.push((key.to_vec(), before));
            }
        })?;
        let ends = marks.iter().skip(SCAN_ROWS / STRIDE);
        let scans = marks
            .iter()
            .zip(ends)
            .map(|((from, before), (_, after))| Scan {
                from: from.clone(),
                expected: after.since(*before),
            });
        Ok(scans.collect())
    }

    pub fn scans(&self, store: &impl Store, name: &str, scans: &[Scan]) -> Result {
        ensure(!scans.is_empty(), "too few rows for a scan")?;
        let make = |rng: &mut Rng, scan: &mut Scan| {
            let chosen = &scans[rng.below(scans.len())];
            scan.from.clone_from(&chosen.from);
            scan.expected = chosen.expected;
        };
        self.phase(name, (1, 50), make, |scans| {
            store.read(|reader| {
                for scan in scans {
                    let mut found = Totals::default();
                    reader.scan(&scan.from, SCAN_ROWS, &mut |key, value| {
                        found.add(key, value)
                    })?;
                    ensure(found == scan.expected, "a scan gave the wrong rows")?;
                }
                Ok(())
            })
        })
    }
}

struct Run {
    start: Instant,
    end: Instant,
    making: Duration,
    operations: usize,
}

#[derive(Clone, Default)]
pub struct Scan {
    from: Vec<u8>,
    expected: Totals,
}
