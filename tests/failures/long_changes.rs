//! A change that takes long holds up only its own table, also when a checkpoint wants to begin.

use crate::support::handles::{fill, row};
use crate::support::watched::{Call, Watched};
use crate::support::{PATIENCE, assert_valid, open, roomy, simulation, unless_it_hangs};
use nought::testing::Simulation;
use nought::{Db, Durability, Field, IndexOptions, Kind, Table, TableOptions};
use nought_disk::SimDisk;
use nought_tests::for_every_kind;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread::{self, JoinHandle};
use std::time::Duration;

for_every_kind!(checkpoints_and_other_tables_go_on_during_a_range_removal);

const ROWS: u32 = 12_000;
const SLOW_THREAD: &str = "slow";

/// A database with a table that is far larger than its cache, and a thread whose reads take long.
struct Fixture {
    disk: SimDisk,
    db: Db,
    large: Table,
    has_read: Arc<AtomicBool>,
    is_released: Arc<AtomicBool>,
}

impl Fixture {
    /// Until it is released, the slow thread waits so many milliseconds for each read.
    fn new(kind: Kind, pause: u32) -> Self {
        let disk = SimDisk::new(0);
        let [has_read, is_released] = [(); 2].map(|()| Arc::new(AtomicBool::new(false)));
        let flags = (Arc::clone(&has_read), Arc::clone(&is_released));
        let watched = Watched::new(&disk, move |call| {
            if call == Call::Read && thread::current().name() == Some(SLOW_THREAD) {
                flags.0.store(true, SeqCst);
                for _ in (0..pause).take_while(|_| !flags.1.load(SeqCst)) {
                    thread::sleep(Duration::from_millis(1));
                }
            }
        });
        let threaded = Simulation {
            has_threads: true,
            segment_size: 4 << 20,
            ..simulation(watched)
        };
        let db = threaded.open(roomy().durability(Durability::Written));
        let db = db.unwrap();
        let large = db.create_table("large", TableOptions::new().kind(kind));
        let large = large.unwrap();
        fill(&db, &large, 0..ROWS);
        Self {
            disk,
            db,
            large,
            has_read,
            is_released,
        }
    }

    /// Returns once `work` has met its first read.
    fn start(&self, work: impl FnOnce(&Db, &Table) + Send + 'static) -> JoinHandle<()> {
        let (db, large) = (self.db.clone(), self.large.clone());
        let slow = thread::Builder::new().name(SLOW_THREAD.into());
        let slow = slow.spawn(move || work(&db, &large)).unwrap();
        while !self.has_read.load(SeqCst) {
            assert!(!slow.is_finished());
            thread::yield_now();
        }
        slow
    }

    fn finish(&self, slow: JoinHandle<()>) {
        assert!(!slow.is_finished(), "the others have waited for it");
        self.is_released.store(true, SeqCst);
        slow.join().unwrap();
        assert_valid(&self.db);
    }
}

fn checkpoints_and_other_tables_go_on_during_a_range_removal(kind: Kind) {
    let fixture = Fixture::new(kind, 10);
    let slow = fixture.start(|_, large| {
        assert_eq!(large.remove_range(row(1).0..).unwrap(), u64::from(ROWS) - 1);
    });
    let other = fixture.db.table("other").unwrap();
    let index = IndexOptions::new(Field::bytes(..1));
    other.create_index("i", index).unwrap();
    other.insert("key", "value").unwrap();
    fixture.db.checkpoint().unwrap();
    let crashes = [(); 3].map(|()| fixture.disk.power_loss());
    fixture.finish(slow);

    // The checkpoint has stored a part of the removal, so recovery must do the rest.
    for crash in crashes {
        let db = open(&crash, roomy()).unwrap();
        let counts = ["large", "other"].map(|name| db.table(name).unwrap().len().unwrap());
        assert_eq!(counts, [1, 1]);
        assert_valid(&db);
    }
}

#[test]
fn other_tables_go_on_while_a_checkpoint_waits_for_a_large_commit() {
    let fixture = Fixture::new(Kind::C0, u32::MAX);
    let other = fixture.db.table("other").unwrap();
    let slow = fixture.start(|db, large| {
        let mut batch = db.batch();
        (0..1500)
            .map(row)
            .for_each(|(key, value)| batch.insert(large, key, value));
        batch.commit().unwrap();
    });
    let db = fixture.db.clone();
    let checkpoint = thread::spawn(move || db.checkpoint().unwrap());
    unless_it_hangs(PATIENCE, move || {
        for _ in 0..100 {
            thread::sleep(Duration::from_millis(1));
            other.insert("key", "value").unwrap();
        }
    });
    fixture.finish(slow);
    checkpoint.join().unwrap();
}
