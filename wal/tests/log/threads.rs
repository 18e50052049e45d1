//! Many threads on one log.

use crate::*;
use nought_wal::Durability::{Buffered, Synced, Written};
use nought_wal::Error;
use std::sync::Barrier;
use std::thread;

#[test]
fn every_commit_lands_where_it_was_told_while_others_flush_and_trim() {
    let (_directory, disk) = real_disk();
    let log = Log::create(
        disk.clone(),
        ID,
        LogOptions {
            segment_size: 200_000,
        },
    )
    .unwrap();
    let from = log.commit(&record(0, 100_000), Written).unwrap();
    let work = |seed| {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut commits = Vec::new();
        for _ in 0..500 {
            let body = record(random.u64(..), random.usize(..400));
            let durability = match random.u8(..100) {
                0 => log.sync().map(|()| Written).unwrap(),
                1 => log.trim(from).map(|()| Written).unwrap(),
                2..6 => Synced,
                6..20 => Buffered,
                _ => Written,
            };
            commits.push((log.commit(&body, durability).unwrap(), body));
        }
        commits
    };
    let mut commits: Vec<_> = thread::scope(|scope| {
        let threads: Vec<_> = (0..16)
            .map(|seed| scope.spawn(move || work(seed)))
            .collect();
        threads
            .into_iter()
            .flat_map(|thread| thread.join().unwrap())
            .collect()
    });
    commits.sort();
    log.write_buffered().unwrap();

    let mut reader = Reader::open(disk, ID, from).unwrap();
    for (end, body) in commits {
        assert_eq!(reader.next_record().unwrap().unwrap(), body);
        assert_eq!(reader.position(), end);
    }
    assert!(reader.next_record().unwrap().is_none());
}

#[test]
fn a_leader_that_panics_leaves_no_waiter_hanging() {
    let disk = SimDisk::new(1);
    let log = create(&disk, ID, 4096).unwrap();
    let gate = Arc::new(Barrier::new(2));
    let in_sync = gate.clone();
    disk.ignore_syncs(move |_| {
        in_sync.wait();
        in_sync.wait();
        panic!("injected");
    });
    thread::scope(|scope| {
        let leader = scope.spawn(|| log.commit(b"leader", Synced));
        gate.wait();
        let waiters = [(); 4].map(|()| scope.spawn(|| log.commit(b"waiter", Synced)));
        while log.stats().records < 5 {
            thread::yield_now();
        }
        gate.wait();
        assert!(leader.join().is_err());
        for waiter in waiters {
            assert!(matches!(waiter.join().unwrap(), Err(Error::Poisoned(_))));
        }
    });
    assert_eq!(replay(&disk, Lsn(0)).unwrap(), [b"leader"]);
}

#[test]
fn commits_that_arrive_during_a_sync_share_the_next() {
    let disk = SimDisk::new(1);
    let log = create(&disk, ID, 4096).unwrap();
    let gate = Arc::new(Barrier::new(2));
    let (in_sync, first) = (gate.clone(), std::sync::Once::new());
    disk.ignore_syncs(move |_| {
        first.call_once(|| {
            in_sync.wait();
            in_sync.wait();
        });
        false
    });
    thread::scope(|scope| {
        scope.spawn(|| log.commit(b"first", Synced).unwrap());
        gate.wait();
        for _ in 0..7 {
            scope.spawn(|| log.commit(b"later", Synced).unwrap());
        }
        while log.stats().records < 8 {
            thread::yield_now();
        }
        gate.wait();
    });
    assert_eq!(log.stats().syncs, 2);
    assert_eq!(replay(&disk.power_loss(), Lsn(0)).unwrap().len(), 8);
}
