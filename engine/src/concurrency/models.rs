//! Loom models of the real clock, gate, stripes and bulk changes, with atomics standing for latched pages.

use super::{BulkChanges, Clock, Gate, Keeper, Scope, Stripe, Stripes, Timestamp};
use crate::format::ObjectId;
use loom::sync::atomic::AtomicU64;
use loom::thread;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

pub(crate) fn model(scenario: fn()) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(3);
    builder.check(scenario);
}

/// A row that goes from 0 to 1, and the timestamp under which its old value was saved.
#[derive(Default)]
struct Row {
    value: AtomicU64,
    saved_in: AtomicU64,
}

impl Row {
    fn read_at(&self, timestamp: Timestamp) -> u64 {
        let value = self.value.load(Acquire);
        if self.saved_in.load(Acquire) > timestamp.0 {
            0
        } else {
            value
        }
    }
}

#[test]
fn loom_a_snapshot_sees_a_racing_commit_whole_or_not_at_all() {
    model(|| race(Scope::Database, TABLE));
    model(|| race(TABLE, Scope::Database));
    model(|| race(TABLE, TABLE));
}

const TABLE: Scope = Scope::Table(ObjectId(1));

fn race(read: Scope, written: Scope) {
    let shared = Arc::new((Clock::default(), [Row::default(), Row::default()]));
    let committer = thread::spawn({
        let shared = Arc::clone(&shared);
        move || {
            let changing = shared.0.begin_changes(written);
            for row in &shared.1 {
                if changing.stamp.saves {
                    row.saved_in.store(changing.stamp.timestamp.0, Release);
                }
                row.value.store(1, Release);
            }
        }
    });
    let (clock, rows) = &*shared;
    let timestamp = clock.open_snapshot(read);
    let first = [rows[0].read_at(timestamp), rows[1].read_at(timestamp)];
    committer.join().unwrap();
    assert_eq!(first[0], first[1]);
    assert_eq!(
        [rows[0].read_at(timestamp), rows[1].read_at(timestamp)],
        first
    );
    clock.close_snapshot(read, timestamp).release(clock);
    assert!(!clock.begin_changes(written).stamp.saves);
}

/// Something that was replaced at the timestamp 3, and the snapshot that it is attached to.
#[derive(Default)]
struct Old(loom::sync::Mutex<Option<Timestamp>>);

impl Old {
    fn attach(self: &Arc<Self>, clock: &Clock) {
        let mut reader = self.0.lock().unwrap();
        *reader = clock.attach(self, (ObjectId(1), Timestamp::ORIGIN..Timestamp(3)), None);
    }
}

impl Keeper for Old {
    fn release(self: Arc<Self>, clock: &Clock, _: Timestamp) {
        self.attach(clock);
    }

    fn kept_bytes(&self, _: Timestamp) -> u64 {
        0
    }
}

#[test]
fn loom_what_is_saved_goes_with_its_last_reader_and_no_sooner() {
    model(|| {
        let (clock, old) = (Arc::new(Clock::default()), Arc::new(Old::default()));
        let readers = [Scope::Database, TABLE].map(|scope| {
            let (timestamp, clock, old) = (
                clock.open_snapshot(scope),
                Arc::clone(&clock),
                Arc::clone(&old),
            );
            move || {
                let attached = *old.0.lock().unwrap();
                assert!(attached.is_none_or(|reader| reader >= timestamp));
                clock.close_snapshot(scope, timestamp).release(&clock);
            }
        });
        let readers = readers.map(thread::spawn);
        old.attach(&clock);
        readers
            .into_iter()
            .for_each(|reader| reader.join().unwrap());
        assert_eq!(*old.0.lock().unwrap(), None);
    });
}

#[test]
fn loom_a_checkpoint_finds_the_pages_at_the_end_of_the_log() {
    model(|| {
        let shared = Arc::new((Gate::default(), AtomicU64::new(0), AtomicU64::new(0)));
        let committer = thread::spawn({
            let shared = Arc::clone(&shared);
            move || {
                let (gate, logged, applied) = &*shared;
                for commit in 1..=2 {
                    let _inside = gate.enter();
                    logged.store(commit, Relaxed);
                    applied.store(commit, Relaxed);
                }
            }
        });
        let (gate, logged, applied) = &*shared;
        let closed = gate.close();
        assert_eq!(logged.load(Relaxed), applied.load(Relaxed));
        drop(closed);
        committer.join().unwrap();
    });
}

#[test]
fn loom_a_snapshot_waits_for_just_the_bulk_changes_that_it_sees() {
    model(|| {
        let shared = Arc::new((Clock::default(), BulkChanges::default(), Row::default()));
        let changer = thread::spawn({
            let shared = Arc::clone(&shared);
            move || {
                let (clock, changes, row) = &*shared;
                let (stamp, _changing) = BulkChanges::begin([changes].into_iter(), clock);
                if stamp.saves {
                    row.saved_in.store(stamp.timestamp.0, Release);
                }
                row.value.store(1, Release);
                stamp.timestamp
            }
        });
        let (clock, changes, row) = &*shared;
        let timestamp = clock.open_snapshot(TABLE);
        changes.wait(timestamp);
        let value = row.read_at(timestamp);
        assert_eq!(value == 1, changer.join().unwrap() <= timestamp);
    });
}

/// Two rows, each under a stripe of its own, which commits add one to.
#[derive(Default)]
struct Counters {
    clock: Clock,
    stripes: Stripes,
    rows: [AtomicU64; 2],
}

impl Counters {
    fn stripe(row: usize) -> Stripe {
        let mut all = (0..=u8::MAX).map(|key| Stripe::of(ObjectId(1), &[key]));
        let first = all.next().unwrap();
        [first, all.find(|&other| other != first).unwrap()][row]
    }

    fn commit(self: &Arc<Self>, rows: &'static [usize]) -> thread::JoinHandle<Timestamp> {
        let all = Arc::clone(self);
        thread::spawn(move || {
            let mut held = all.stripes.lock(rows.iter().copied().map(Self::stripe));
            held.begin_applying();
            let changing = all.clock.begin_changes(TABLE);
            for row in rows.iter().map(|&row| &all.rows[row]) {
                row.store(row.load(Relaxed) + 1, Release);
            }
            changing.stamp.timestamp
        })
    }

    /// As a plain read does it.
    fn read(&self, row: usize) -> u64 {
        if self.stripes.is_applying_several() || self.clock.has_snapshots() {
            self.stripes.wait_until_applied(Self::stripe(row));
        }
        self.rows[row].load(Acquire)
    }
}

#[test]
fn loom_commits_to_one_key_take_turns() {
    model(|| {
        let counters = Arc::new(Counters::default());
        for commit in [counters.commit(&[0, 1]), counters.commit(&[1])] {
            commit.join().unwrap();
        }
        assert_eq!([counters.read(0), counters.read(1)], [1, 2]);
    });
}

#[test]
fn loom_plain_reads_never_see_half_of_a_commit() {
    model(|| {
        let counters = Arc::new(Counters::default());
        let commit = counters.commit(&[0, 1]);
        assert_ne!([counters.read(0), counters.read(1)], [1, 0]);
        commit.join().unwrap();
    });
}

#[test]
fn loom_a_plain_read_sees_a_commit_that_was_stamped_before_it() {
    model(|| {
        let counters = Arc::new(Counters::default());
        let commit = counters.commit(&[0]);
        // This moves the clock, and waits for no commit of the first table.
        let timestamp = counters.clock.open_snapshot(Scope::Table(ObjectId(2)));
        let value = counters.read(0);
        assert!(commit.join().unwrap() > timestamp || value == 1);
    });
}
