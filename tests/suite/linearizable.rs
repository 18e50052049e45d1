//! Records every sort of read and write from several threads, and looks for one order of commits
//! that explains them all and respects real time.
//!
//! Each *register* is a key with one writer, whose versions therefore have a known order. A read shows
//! which version it followed and which it preceded. An order exists if "must come before" has no cycle.

use crate::serial_order::is_acyclic;
use nought::testing::{force_buffering, swept_runs, waiting_runs};
use nought::{Durability, Error, Field, Index, IndexOptions, Iter, Kind, Table};
use nought_tests::{Fixture, for_every_buffered_kind, for_every_kind, is_long, small};
use rand::{Rng, SeedableRng, rngs::SmallRng};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

for_every_kind!(
    reads_agree_on_the_order_of_inserts_batches_and_transactions,
    reads_agree_on_the_order_of_range_removals,
    reads_agree_on_the_order_of_clears,
);
for_every_buffered_kind!(reads_agree_on_the_order_of_writes_that_are_put_off);

type Time = u32;
type Register = u32;
/// Every register starts at version 0.
type Version = u32;

/// The registers that are overwritten again and again, each by a thread of its own.
const QUICK: Register = 0;
const SLOW: Register = 1;
/// The registers from here on are removed one after another, which is their version 1.
const FIRST_REMOVED: Register = 2;

/// The other rows of a slow commit, which take a while to apply before its register's turn comes.
const BALLAST: u32 = 60;

#[derive(Clone, Default)]
struct Event {
    /// The times before it began and after it ended. The first is also its id.
    times: [Time; 2],
    reads: Vec<(Register, Version)>,
    writes: Vec<(Register, Version)>,
}

/// The nodes are the events, by id, and after them the moments in time, each before the next.
fn is_linearizable(events: &[Event]) -> bool {
    let end_of_time = events.iter().map(|event| event.times[1] + 1).max().unwrap();
    let moment = |time: Time| end_of_time + time;
    let mut edges = Vec::from_iter((1..end_of_time).map(|time| (moment(time - 1), moment(time))));
    let mut writers = BTreeMap::new();
    for event in events {
        writers.extend(event.writes.iter().map(|&write| (write, event.times[0])));
    }
    for event in events {
        let [id, ended] = event.times;
        edges.extend([(moment(id), id), (id, moment(ended))]);
        for &(register, version) in &event.reads {
            match writers.get(&(register, version)) {
                Some(&writer) => edges.push((writer, id)),
                None if version > 0 => return false,
                None => {}
            }
            let next = writers.get(&(register, version + 1));
            edges.extend(next.filter(|&&next| next != id).map(|&next| (id, next)));
        }
    }
    is_acyclic(2 * end_of_time as usize, &edges)
}

/// A register's ballast sorts just before it.
fn key(register: Register, row: u32) -> Vec<u8> {
    [register.to_be_bytes(), row.to_be_bytes()].concat()
}

fn own_key(register: Register) -> Vec<u8> {
    key(register, BALLAST)
}

/// A value is the key, for the index to file it under, and then the version.
fn value(key: &[u8], version: Version) -> Vec<u8> {
    [key, &version.to_be_bytes()].concat()
}

fn version_of(value: Option<Vec<u8>>) -> Version {
    value.map_or(1, |value| {
        u32::from_be_bytes(value[8..].try_into().unwrap())
    })
}

fn first_version(mut rows: Iter) -> Version {
    version_of(rows.next().map(|row| row.unwrap().1))
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Tables {
    Indexed,
    /// They have no index, and the write buffer and the row cache are forced on.
    Buffered,
}

struct Recorder {
    db: Fixture,
    /// Register `n` lies in table `n`, or in the last one if there are fewer.
    tables: Vec<(Table, Option<Index>)>,
    time: AtomicU32,
    /// The register that the slow thread is about to change.
    watched: AtomicU32,
}

impl Recorder {
    fn new(kind: Kind, sort: Tables, tables: u32, registers: Register) -> Self {
        let options = small().durability(Durability::Buffered);
        let db = Fixture::with(match sort {
            Tables::Indexed => options,
            Tables::Buffered => force_buffering(options),
        });
        let create = |number: u32| {
            let table = db.table_of(&number.to_string(), kind);
            let options = IndexOptions::new(Field::bytes(..8));
            let index = (sort == Tables::Indexed).then(|| table.create_index("i", options));
            (table, index.transpose().unwrap())
        };
        let recorder = Self {
            tables: (0..tables).map(create).collect(),
            db,
            time: AtomicU32::new(0),
            watched: AtomicU32::new(SLOW),
        };
        (0..registers).for_each(|register| recorder.write_with_ballast(register, 0));
        let runs = waiting_runs(&recorder.db) + swept_runs(&recorder.db);
        assert_eq!(runs > 0, sort == Tables::Buffered);
        recorder
    }

    fn home(&self, register: Register) -> &(Table, Option<Index>) {
        &self.tables[(register as usize).min(self.tables.len() - 1)]
    }

    fn table(&self, register: Register) -> &Table {
        &self.home(register).0
    }

    fn record(&self, work: impl FnOnce(&mut Event)) -> Event {
        let mut event = Event::default();
        event.times[0] = self.time.fetch_add(1, SeqCst);
        work(&mut event);
        event.times[1] = self.time.fetch_add(1, SeqCst);
        event
    }

    fn write_with_ballast(&self, register: Register, version: Version) {
        let mut batch = self.db.batch();
        for key in (0..=BALLAST).map(|row| key(register, row)) {
            batch.insert(self.table(register), &key, value(&key, version));
        }
        batch.commit().unwrap();
    }

    /// Writes a version by any of the calls that commit one row.
    fn write(&self, register: Register, version: Version, random: &mut SmallRng) -> Event {
        let (table, key) = (self.table(register), own_key(register));
        let (old, new) = (value(&key, version - 1), value(&key, version));
        self.record(|event| {
            event.writes.push((register, version));
            match random.random_range(0..8) {
                0 => assert!(
                    table
                        .compare_and_swap(&key, Some(&old), Some(&new))
                        .unwrap()
                ),
                1 => {
                    let other = if register == QUICK {
                        self.watched.load(SeqCst)
                    } else {
                        QUICK
                    };
                    let seen = self.db.transact(|tx| {
                        tx.insert(table, &key, &new)?;
                        Ok::<_, Error>(version_of(tx.get(self.table(other), own_key(other))?))
                    });
                    event.reads.push((other, seen.unwrap()));
                }
                _ => table.insert(&key, &new).unwrap(),
            }
        })
    }

    /// Reads two registers at one moment, by any of the calls that can.
    fn read_both(&self, registers: [Register; 2], random: &mut SmallRng) -> Event {
        let is_one_table = self.tables.len() == 1;
        self.record(|event| {
            let versions = match random.random_range(0..5) {
                0 if is_one_table => {
                    let values = self.table(QUICK).get_many(registers.map(own_key)).unwrap();
                    [0, 1].map(|at| version_of(values[at].clone()))
                }
                1 if is_one_table && registers[1] == SLOW => {
                    let rows = self.table(QUICK).range(own_key(QUICK)..=own_key(SLOW));
                    let rows = BTreeMap::from_iter(rows.map(Result::unwrap));
                    registers.map(|register| version_of(rows.get(&own_key(register)).cloned()))
                }
                2 => {
                    let tx = self.db.begin();
                    registers.map(|at| version_of(tx.get(self.table(at), own_key(at)).unwrap()))
                }
                3 => {
                    let snapshot = self.db.snapshot();
                    registers.map(|at| match self.home(at) {
                        (_, Some(index)) => first_version(snapshot.get(index, own_key(at))),
                        (table, None) => version_of(snapshot.get(table, own_key(at)).unwrap()),
                    })
                }
                _ => {
                    let snapshot = self.db.snapshot();
                    registers.map(|at| first_version(snapshot.prefix(self.table(at), own_key(at))))
                }
            };
            event.reads.extend(registers.into_iter().zip(versions));
        })
    }

    /// Runs `slow` again and again, while one thread writes and gets, and another reads two
    /// registers at once.
    fn check(&self, rounds: u32, slow: impl Fn(u32, &mut SmallRng) -> Event + Sync) {
        let random = SmallRng::seed_from_u64;
        let events = std::thread::scope(|scope| {
            let slow = std::sync::Arc::new(scope.spawn(|| {
                let mut random = random(0);
                Vec::from_iter((0..rounds).map(|round| slow(round, &mut random)))
            }));
            let pace = slow.clone();
            let quick = scope.spawn(move || {
                let (mut random, mut events) = (random(1), Vec::new());
                for version in (1..).take_while(|_| !pace.is_finished()) {
                    events.push(self.write(QUICK, version, &mut random));
                    events.push(self.record(|event| {
                        let register = self.watched.load(SeqCst);
                        let value = self.table(register).get(own_key(register)).unwrap();
                        event.reads.push((register, version_of(value)));
                    }));
                }
                events
            });
            let (mut random, mut events) = (random(2), Vec::new());
            while !slow.is_finished() {
                events.push(self.read_both([QUICK, self.watched.load(SeqCst)], &mut random));
            }
            events.extend(quick.join().unwrap());
            events.extend(std::sync::Arc::into_inner(slow).unwrap().join().unwrap());
            events
        });
        assert!(is_linearizable(&events), "among {} events", events.len());
    }

    /// Removes a register by `remove`, once the other threads have had time to turn to it.
    fn remove(&self, register: Register, remove: impl FnOnce(&Table)) -> Event {
        self.watched.store(register, SeqCst);
        std::thread::sleep(std::time::Duration::from_micros(100));
        self.record(|event| {
            remove(self.table(register));
            event.writes.push((register, 1));
        })
    }
}

fn scaled(rounds: u32) -> u32 {
    rounds * if is_long() { 20 } else { 1 }
}

fn reads_agree_on_the_order_of_inserts_batches_and_transactions(kind: Kind) {
    check_commits(kind, Tables::Indexed);
}

fn reads_agree_on_the_order_of_range_removals(kind: Kind) {
    check_range_removals(kind, Tables::Indexed);
}

fn reads_agree_on_the_order_of_clears(kind: Kind) {
    check_clears(kind, Tables::Indexed);
}

fn reads_agree_on_the_order_of_writes_that_are_put_off(kind: Kind) {
    check_commits(kind, Tables::Buffered);
    check_range_removals(kind, Tables::Buffered);
    check_clears(kind, Tables::Buffered);
}

fn check_commits(kind: Kind, sort: Tables) {
    let recorder = Recorder::new(kind, sort, 1, FIRST_REMOVED);
    recorder.check(scaled(1500), |round, random| {
        if random.random_ratio(2, 3) {
            return recorder.write(SLOW, round + 1, random);
        }
        recorder.record(|event| {
            recorder.write_with_ballast(SLOW, round + 1);
            event.writes.push((SLOW, round + 1));
        })
    });
    assert_eq!(swept_runs(&recorder.db) > 0, sort == Tables::Buffered);
}

fn check_range_removals(kind: Kind, sort: Tables) {
    let rounds = scaled(300);
    let recorder = Recorder::new(kind, sort, 2, FIRST_REMOVED + rounds);
    recorder.check(rounds, |round, _| {
        let register = FIRST_REMOVED + round;
        recorder.remove(register, |table| {
            let removed = table.remove_range(key(register, 0)..=own_key(register));
            assert_eq!(removed.unwrap(), u64::from(BALLAST) + 1);
        })
    });
}

fn check_clears(kind: Kind, sort: Tables) {
    let (rounds, registers) = (scaled(30), FIRST_REMOVED + scaled(30));
    let recorder = Recorder::new(kind, sort, registers, registers);
    recorder.check(rounds, |round, _| {
        recorder.remove(FIRST_REMOVED + round, |table| table.clear().unwrap())
    });
}

/// No snapshot is open here, so only the row cache makes a get look at the key's lock.
#[test]
fn a_cached_row_is_not_got_once_it_has_been_seen_to_be_removed() {
    let db = Fixture::with(force_buffering(small().durability(Durability::Buffered)));
    let (table, cached) = (db.table("t").unwrap(), AtomicU32::new(0));
    let rounds = scaled(20_000);
    std::thread::scope(|scope| {
        let reader = scope.spawn(|| {
            for round in 1..=rounds {
                table.insert("key", "value").unwrap();
                (0..3).for_each(|_| assert!(table.get("key").unwrap().is_some()));
                cached.store(round, SeqCst);
                for looks in (0..).take_while(|_| table.contains_key("key").unwrap()) {
                    (looks > 100).then(std::thread::yield_now);
                }
                assert_eq!(table.get("key").unwrap(), None, "in round {round}");
            }
        });
        for round in 1..=rounds {
            while cached.load(SeqCst) < round && !reader.is_finished() {
                std::thread::yield_now();
            }
            table.remove("key").unwrap();
        }
    });
}

#[test]
fn the_checker_refuses_two_orders_stale_reads_and_unwritten_versions() {
    let event = |times, reads: &[_], writes: &[_]| Event {
        times,
        reads: reads.to_vec(),
        writes: writes.to_vec(),
    };
    // A snapshot has the slow commit before the quick one. A get that follows the quick one agrees
    // only if it sees the slow one too.
    let history = |got| {
        [
            event([0, 7], &[], &[(SLOW, 1)]),
            event([1, 6], &[(QUICK, 0), (SLOW, 1)], &[]),
            event([2, 3], &[], &[(QUICK, 1)]),
            event([4, 5], &[(SLOW, got)], &[]),
        ]
    };
    assert!(is_linearizable(&history(1)));
    assert!(!is_linearizable(&history(0)));
    assert!(!is_linearizable(&history(2)));
    assert!(!is_linearizable(&[
        event([0, 1], &[], &[(QUICK, 1)]),
        event([2, 3], &[(QUICK, 0)], &[]),
    ]));
}
