//! Loom models of the real log, over the simulated disk.

use crate::{Durability, Error, Log, LogId, LogOptions, Lsn, Reader, Result};
use loom::thread::{self, JoinHandle};
use nought_disk::{CallKind, Fault, SimDisk};
use std::sync::Arc;

const ID: LogId = LogId {
    database: 7,
    epoch: 1,
};

fn model(body: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(3);
    builder.check(body);
}

fn create(segment_size: u64) -> (SimDisk, Arc<Log>) {
    let disk = SimDisk::new(1);
    let log = Log::create(Arc::new(disk.clone()), ID, LogOptions { segment_size });
    (disk, Arc::new(log.unwrap()))
}

fn holds(disk: SimDisk, from: Lsn, byte: u8) -> bool {
    let mut reader = Reader::open(Arc::new(disk), ID, from).unwrap();
    while let Some(record) = reader.next_record().unwrap() {
        if record == [byte] {
            return true;
        }
    }
    false
}

/// Commits one byte, and checks at once that an acknowledged commit is durable.
fn commit(disk: &SimDisk, log: &Log, from: Lsn, byte: u8) -> Result<()> {
    log.commit(&[byte], Durability::Synced)?;
    assert!((0..6).all(|_| holds(disk.power_loss(), from, byte)));
    Ok(())
}

fn spawn<T: 'static>(
    disk: &SimDisk,
    log: &Arc<Log>,
    body: impl FnOnce(&SimDisk, &Log) -> T + 'static,
) -> JoinHandle<T> {
    let (disk, log) = (disk.clone(), log.clone());
    thread::spawn(move || body(&disk, &log))
}

#[test]
fn loom_every_waiter_returns_with_its_commit_durable() {
    model(|| {
        let (disk, log) = create(256);
        let others = [1, 2].map(|byte| spawn(&disk, &log, move |d, l| commit(d, l, Lsn(0), byte)));
        commit(&disk, &log, Lsn(0), 3).unwrap();
        commit(&disk, &log, Lsn(0), 4).unwrap();
        for other in others {
            other.join().unwrap().unwrap();
        }
    });
}

#[test]
fn loom_a_failure_reaches_every_waiter_and_ends_all_writing() {
    for call in 0..5 {
        model(move || {
            let (disk, log) = create(256);
            disk.inject(Fault::Io, disk.calls() + call);
            let threads =
                [1, 2, 3].map(|byte| spawn(&disk, &log, move |d, l| commit(d, l, Lsn(0), byte)));
            for (byte, thread) in (1..).zip(threads) {
                if let Err(Error::Poisoned(_)) = thread.join().unwrap() {
                    assert!(!holds(disk.process_death(), Lsn(0), byte));
                }
            }
            if let Some(hit) = disk.hit() {
                assert!(matches!(hit.kind, CallKind::Write | CallKind::Sync));
                assert!(matches!(log.sync(), Err(Error::Poisoned(_))));
                assert_eq!(disk.calls(), hit.number + 1);
            }
        });
    }
}

#[test]
fn loom_a_trim_and_a_flush_run_beside_commits_that_start_segments() {
    model(|| {
        let (disk, log) = create(32);
        log.commit(&[0], Durability::Buffered).unwrap();
        let from = log.commit(&[0], Durability::Buffered).unwrap();
        let trimmer = spawn(&disk, &log, move |_, log| log.trim(from));
        let committer = spawn(&disk, &log, move |disk, log| commit(disk, log, from, 1));
        log.commit(&[2], Durability::Written).unwrap();
        log.sync().unwrap();
        assert!(holds(disk.power_loss(), from, 2));
        trimmer.join().unwrap().unwrap();
        committer.join().unwrap().unwrap();
    });
}
