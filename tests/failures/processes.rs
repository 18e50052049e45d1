//! What the death of a process leaves, and what a living one keeps from others.

use crate::support::child::{MARK, live_as_long_as_the_parent, reports};
use crate::support::ledger::{Ledger, Writes};
use crate::support::{PATIENCE, assert_valid, child, open, roomy, simulation, unless_it_hangs};
use nought::testing::{Simulation, waiting_runs};
use nought::{Db, Durability, Error};
use nought_disk::SimDisk;
use nought_tests::small;
use rand::{Rng, SeedableRng, rngs::SmallRng};
use std::time::{Duration, Instant};

const KILLS: usize = 50;
const WRITERS: u8 = 4;

fn write_until_killed(path: &str, writes: Writes) -> ! {
    child::exit_on_panic();
    let db = writes
        .options(small().log_limit(128 << 10))
        .open(path)
        .unwrap();
    for writer in 0..WRITERS {
        let ledger = Ledger::open_for(&db, writes).unwrap();
        let durability = [Durability::Synced, Durability::Written][usize::from(writer % 2)];
        std::thread::spawn(move || {
            for number in ledger.count(writer).. {
                ledger.commit(writer, number, durability).unwrap();
                println!("{MARK}{writer} {}", number + 1);
            }
        });
    }
    std::thread::spawn(move || {
        loop {
            db.checkpoint().unwrap();
            db.compact().unwrap();
        }
    });
    live_as_long_as_the_parent()
}

#[test]
fn a_killed_writer_loses_no_acknowledged_commit_and_shows_no_half_batch() {
    kill_writers(Writes::Indexed);
}

#[test]
fn a_writer_that_is_killed_beside_sweeps_loses_nothing_either() {
    kill_writers(Writes::Buffered);
}

fn kill_writers(writes: Writes) {
    if let Some(path) = child::argument() {
        write_until_killed(&path, writes);
    }
    let (directory, mut random) = (tempfile::tempdir().unwrap(), SmallRng::seed_from_u64(0));
    let (mut counts, mut has_met_runs) = ([0u64; WRITERS as usize], false);
    for _ in 0..KILLS {
        let mut child = child::command(directory.path()).spawn().unwrap();
        // The first writer syncs, so the others are at least as busy.
        let last = counts[0] + random.random_range(1..8);
        for report in reports(&mut child) {
            let (writer, count) = report.split_once(' ').unwrap();
            counts[writer.parse::<usize>().unwrap()] = count.parse().unwrap();
            if counts[0] >= last {
                child.kill().unwrap();
            }
        }
        let killed = cfg!(windows).then_some(1);
        assert_eq!(child.wait().unwrap().code(), killed, "it ended by itself");

        // This changes nothing, so the next child has to recover as well.
        let db = small().read_only(true).open(directory.path()).unwrap();
        let ledger = Ledger::open_for(&db, writes).unwrap();
        has_met_runs |= waiting_runs(&db) > 0;
        for (writer, count) in (0..).zip(&mut counts) {
            let found = ledger.count(writer);
            assert!((*count..=*count + 1).contains(&found), "{found} of {count}");
            *count = found;
        }
        assert_valid(&db);
    }
    println!("{KILLS} kills; the writers' batches: {counts:?}");
    assert!(counts.iter().all(|&count| count > 0));
    assert_eq!(has_met_runs, writes == Writes::Buffered);
}

#[test]
fn a_database_that_another_process_holds_is_locked_until_it_dies() {
    if let Some(path) = child::argument() {
        let _held = Db::open(path).unwrap();
        println!("{MARK}open");
        live_as_long_as_the_parent();
    }
    let directory = tempfile::tempdir().unwrap();
    let mut child = child::command(directory.path()).spawn().unwrap();
    let mut reports = reports(&mut child);
    assert_eq!(reports.next().unwrap(), "open");
    for is_read_only in [false, true] {
        let path = directory.path().to_owned();
        let opened = unless_it_hangs(PATIENCE, move || small().read_only(is_read_only).open(path));
        assert!(matches!(opened, Err(Error::Locked { .. })));
    }
    child.kill().unwrap();
    child.wait().unwrap();
    assert_valid(&Db::open(directory.path()).unwrap());
}

#[test]
fn a_buffered_commit_is_written_without_a_further_call() {
    let disk = SimDisk::new(0);
    let threaded = Simulation {
        has_threads: true,
        ..simulation(disk.clone())
    };
    let ledger = Ledger::open(&threaded.open(roomy()).unwrap()).unwrap();
    let started = Instant::now();
    for number in 0..3 {
        ledger.commit(0, number, Durability::Buffered).unwrap();
        let survivor = || Ledger::open(&open(&disk.process_death(), roomy()).unwrap()).unwrap();
        while survivor().count(0) <= number {
            assert!(started.elapsed() < PATIENCE, "it is never written");
            std::thread::sleep(Duration::from_millis(10));
        }
    }
}

#[test]
fn a_recovered_log_is_removed_without_another_checkpoint() {
    let disk = SimDisk::new(0);
    let first = open(&disk, roomy()).unwrap();
    first.table("t").unwrap().insert("key", "value").unwrap();
    first.flush().unwrap();
    let crashed = disk.power_loss();
    let old = Vec::from_iter(
        crashed
            .names()
            .into_iter()
            .filter(|name| name.starts_with("log-")),
    );
    assert!(!old.is_empty());
    let threaded = Simulation {
        has_threads: true,
        ..simulation(crashed.clone())
    };
    let db = threaded.open(roomy()).unwrap();
    let start = Instant::now();
    while crashed.names().iter().any(|name| old.contains(name)) {
        assert!(start.elapsed() < PATIENCE, "{:?}", crashed.names());
        std::thread::sleep(Duration::from_millis(1));
    }
    assert_eq!(db.stats().log.checkpoints, 1);
    assert_eq!(
        db.table("t").unwrap().get("key").unwrap().unwrap(),
        b"value"
    );
}
