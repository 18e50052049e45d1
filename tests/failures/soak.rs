//! Eight threads do everything at once on the smallest cache, in a process of their own.
//!
//! The time is split into rounds. Between them the database stays open, and is checked and measured.

use crate::support::ledger::{Ledger, Writes};
use crate::support::model::{INDEXES, index_options};
use crate::support::work::DURABILITIES;
use crate::support::{PATIENCE, assert_valid, child, setting, unless_it_hangs};
use nought::testing::{detached_owners, swept_runs};
use nought::{Db, Error, Kind, Result, Table, TableOptions};
use nought_tests::{Fixture, KINDS, rows, small, some_value};
use peak_alloc::PeakAlloc;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng, rngs::SmallRng};
use std::time::{Duration, Instant};

#[global_allocator]
pub static HEAP: PeakAlloc = PeakAlloc;

const THREADS: u8 = 8;
const ROUNDS: u32 = 6;
const ACCOUNTS: u8 = 20;

/// With their values, these make the churned tables several times the cache.
const CHURNED_KEYS: u16 = 1500;

/// What the heap may gain after the first round, as the page map reaches its full size.
const HEAP_SLACK_BYTES: usize = 1 << 20;

/// What may become resident after a short first round: the rest of the cache and of the code.
const RESIDENT_SLACK_BYTES: u64 = 12 << 20;

/// The disk makes a ring when all its others are busy, up to this many.
const MAX_RINGS: usize = 8;

fn table_of(db: &Db, purpose: &str, kind: Kind) -> Result<Table> {
    db.create_table(&format!("{purpose} {kind}"), TableOptions::new().kind(kind))
}

fn balance(value: Option<Vec<u8>>) -> i64 {
    value.map_or(0, |value| i64::from_le_bytes(value.try_into().unwrap()))
}

/// Transfers leave the sum of all accounts at zero, and the ledger is whole at every moment.
fn audit(db: &Db, writes: Writes, writer: u8) -> Result<u64> {
    let (snapshot, mut sum) = (db.snapshot(), 0);
    for kind in KINDS {
        let accounts = rows(snapshot.iter(&table_of(db, "accounts", kind)?));
        sum += accounts
            .into_iter()
            .map(|(_, value)| balance(Some(value)))
            .sum::<i64>();
    }
    assert_eq!(sum, 0);
    Ok(Ledger::open_for(db, writes)?.count_in(&snapshot, writer))
}

struct Worker {
    db: Db,
    writes: Writes,
    ledger: Ledger,
    writer: u8,
    batches: u64,
    operations: u64,
    random: SmallRng,
}

impl Worker {
    fn kind(&mut self) -> Kind {
        *KINDS.choose(&mut self.random).unwrap()
    }

    fn key(&mut self) -> [u8; 2] {
        self.random.random_range(0..CHURNED_KEYS).to_be_bytes()
    }

    fn work_until(&mut self, end: Instant) {
        while Instant::now() < end {
            self.operations += 1;
            match self.random.random_range(0..400) {
                0..40 => self.add_to_ledger(),
                40..80 => self.transfer().unwrap(),
                80..84 => self.audit_own(&self.db).unwrap(),
                84..88 => {
                    let writer = self.random.random_range(0..THREADS);
                    audit(&self.db, self.writes, writer).unwrap();
                }
                88 => self.maintain().unwrap(),
                _ => match self.churn() {
                    // Another thread has dropped or renamed it.
                    Ok(()) | Err(Error::NoSuchTable { .. } | Error::NoSuchIndex { .. }) => {}
                    Err(error) => panic!("{error}"),
                },
            }
        }
    }

    fn audit_own(&self, db: &Db) -> Result<()> {
        assert_eq!(audit(db, self.writes, self.writer)?, self.batches);
        Ok(())
    }

    fn add_to_ledger(&mut self) {
        let durability = *DURABILITIES.choose(&mut self.random).unwrap();
        self.ledger
            .commit(self.writer, self.batches, durability)
            .unwrap();
        self.batches += 1;
    }

    fn transfer(&mut self) -> Result<()> {
        let mut legs = Vec::new();
        for amount in [7, -7] {
            let (kind, account) = (self.kind(), self.random.random_range(0..ACCOUNTS));
            legs.push((table_of(&self.db, "accounts", kind)?, [account], amount));
        }
        self.db.transact(|transaction| {
            for (table, account, amount) in &legs {
                let new = balance(transaction.get(table, account)?) + amount;
                transaction.insert(table, account, new.to_le_bytes())?;
            }
            Ok(())
        })
    }

    fn maintain(&mut self) -> Result<()> {
        match self.random.random_range(0..4) {
            0 => self.db.compact()?,
            1 => self.db.checkpoint()?,
            2 => assert_valid(&self.db),
            _ => {
                let directory = tempfile::tempdir().unwrap();
                self.db.backup(directory.path())?;
                let copy = small().open(directory.path())?;
                self.audit_own(&copy)?;
                assert_valid(&copy);
            }
        }
        Ok(())
    }

    /// Works on tables that any thread may change in any way.
    fn churn(&mut self) -> Result<()> {
        let (kind, key) = (self.kind(), self.key());
        let table = table_of(&self.db, "churned", kind)?;
        match self.random.random_range(0..300) {
            0..3 => {
                // Enough for a second thread to help apply it.
                let mut batch = self.db.batch();
                (0..400).for_each(|_| batch.insert(&table, self.key(), [7; 200]));
                batch.commit()?;
            }
            3..120 => table.insert(key, some_value(&mut self.random))?,
            120..150 => _ = table.remove(key)?,
            150..230 => drop(table.get(key)?),
            230..250 => drop(table.get_many([key, self.key(), self.key()])?),
            250..275 => {
                let found = Result::<Vec<_>>::from_iter(table.range(key..).take(50))?;
                assert!(found.is_sorted_by(|a, b| a.0 < b.0));
            }
            275..295 => {
                for index in table.indexes()? {
                    let found = Result::<Vec<_>>::from_iter(index.iter().take(50))?;
                    assert!(found.is_sorted_by_key(|(key, value)| (&value[..2], key)));
                }
            }
            _ => self.change_whole(&table)?,
        }
        Ok(())
    }

    fn change_whole(&mut self, table: &Table) -> Result<()> {
        let name = format!("churned {}", table.kind());
        match self.random.random_range(0..16) {
            0..3 => {
                let options = index_options(INDEXES[0]).kind(table.kind());
                table.create_index(INDEXES[0], options)?;
            }
            3..5 => _ = table.drop_index(INDEXES[0])?,
            5..8 => _ = table.remove_range(self.key()..self.key())?,
            8 => table.clear()?,
            9 => _ = self.db.drop_table(&name)?,
            10 => {
                let own = format!("renamed by {}", self.writer);
                self.db.rename_table(&name, &own)?;
                assert!(self.db.drop_table(&own)?);
            }
            choice => {
                let mut loader = table.loader();
                for _ in 0..self.random.random_range(0..1000) {
                    loader.insert(self.key(), some_value(&mut self.random))?;
                }
                if choice == 11 {
                    loader.replace()
                } else {
                    loader.commit()
                }?;
            }
        }
        Ok(())
    }
}

/// What the process holds between rounds.
#[derive(Clone, Copy)]
struct ResourceUse {
    heap_bytes: usize,
    resident_bytes: u64,
    files: usize,
    rings: usize,
}

fn rest(db: &Db) -> ResourceUse {
    db.checkpoint().unwrap();
    assert_valid(db);
    // No sweep may drop runs while the owners of pages are counted.
    db.compact().unwrap();
    // Each table and index may keep one small tree of history.
    let with_indexes = |name: String| 1 + db.table(&name).unwrap().indexes().unwrap().len();
    let structures = db.table_names().unwrap().into_iter().map(with_indexes);
    assert!(detached_owners(db) <= structures.sum());
    assert!(db.stats().cache.used_bytes <= 4 << 20);
    let descriptors = std::fs::read_dir("/proc/self/fd").unwrap();
    let targets = descriptors.map(|entry| entry.unwrap().path().read_link().unwrap());
    let (rings, files): (Vec<_>, _) =
        targets.partition(|target| target.ends_with("anon_inode:[io_uring]"));
    ResourceUse {
        heap_bytes: HEAP.current_usage(),
        resident_bytes: child::memory("VmRSS"),
        files: files.len(),
        rings: rings.len(),
    }
}

fn round(mut workers: Vec<Worker>, length: Duration) -> (Vec<Worker>, ResourceUse) {
    let end = Instant::now() + length;
    std::thread::scope(|scope| {
        let threads = workers
            .iter_mut()
            .map(|worker| scope.spawn(move || worker.work_until(end)));
        // Joining, unlike the end of a scope, also waits for what a thread owns to be dropped.
        Vec::from_iter(threads)
            .into_iter()
            .for_each(|thread| thread.join().unwrap());
    });
    let used = rest(&workers[0].db);
    (workers, used)
}

fn soak(writes: Writes, seconds: u64) {
    let mut db = Fixture::with(writes.options(small().log_limit(4 << 20)));
    let worker = |writer: u8| Worker {
        db: db.clone(),
        writes,
        ledger: Ledger::open_for(&db, writes).unwrap(),
        writer,
        batches: 0,
        operations: 0,
        random: SmallRng::seed_from_u64(writer.into()),
    };
    let (mut workers, mut first) = (Vec::from_iter((0..THREADS).map(worker)), None);
    let length = Duration::from_secs(seconds) / ROUNDS;
    for number in 1..=ROUNDS {
        let now;
        (workers, now) = unless_it_hangs(length + PATIENCE, move || round(workers, length));
        eprintln!(
            "round {number}: heap {} KiB, resident {} KiB, open files {}, rings {}",
            now.heap_bytes >> 10,
            now.resident_bytes >> 10,
            now.files,
            now.rings
        );
        let first = first.get_or_insert(now);
        assert!(now.heap_bytes <= first.heap_bytes + HEAP_SLACK_BYTES);
        assert!(now.resident_bytes <= first.resident_bytes + RESIDENT_SLACK_BYTES);
        assert!(now.files <= first.files && now.rings <= MAX_RINGS);
    }
    let stats = db.stats();
    let operations: u64 = workers.iter().map(|worker| worker.operations).sum();
    eprintln!(
        "{seconds} s: {operations} operations, {} commits, {} checkpoints, {} evictions",
        stats.log.commits, stats.log.checkpoints, stats.cache.evictions
    );
    assert!(stats.cache.evictions > 0);
    assert!(writes == Writes::Indexed || swept_runs(&db) > 0);
    db.reopen();
    for worker in workers {
        worker.audit_own(&db).unwrap();
    }
}

#[test]
fn eight_threads_do_everything_at_once() {
    soak_in_a_child(Writes::Indexed);
}

#[test]
fn eight_threads_do_everything_beside_sweeps() {
    soak_in_a_child(Writes::Buffered);
}

fn soak_in_a_child(writes: Writes) {
    match child::argument() {
        Some(_) => soak(writes, setting("NOUGHT_SOAK_SECONDS").unwrap_or(3)),
        // Left alone, glibc keeps tens of megabytes that have been freed, which would hide a leak.
        None => child::run(
            child::command("soak")
                .env("MALLOC_MMAP_THRESHOLD_", "65536")
                .env("MALLOC_ARENA_MAX", "1"),
        ),
    }
}
