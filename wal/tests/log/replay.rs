//! Writing and reading back, trimming, closing and epochs, with no faults.

use crate::*;
use nought_wal::Durability::{Buffered, Synced, Written};
use nought_wal::{Error, is_segment_name};

#[test]
fn records_of_every_size_and_durability_come_back_in_order() {
    let (_directory, real) = real_disk();
    for disk in [real, Arc::new(SimDisk::new(1))] {
        let log = Log::create(
            disk.clone(),
            ID,
            LogOptions {
                segment_size: 2 << 20,
            },
        )
        .unwrap();
        let mut random = fastrand::Rng::with_seed(1);
        let mut records = Vec::new();
        for seed in 0..30_000 {
            let (length, durability) = match random.u32(..1000) {
                _ if seed % 20_000 == 0 => (3 << 20, Written),
                0 => (random.usize(..100_000), Buffered),
                1 => (random.usize(..300), Synced),
                2..100 => (random.usize(..300), Buffered),
                _ => (random.usize(..300), Written),
            };
            records.push(record(seed, length));
            assert_eq!(
                log.commit(&records[seed as usize], durability).unwrap(),
                log.end()
            );
        }
        log.write_buffered().unwrap();
        assert!(read_all(disk, ID, Lsn(0)).unwrap() == records);
        assert_eq!(
            (log.stats().records, log.stats().bytes),
            (30_000, log.end().0)
        );
    }
}

#[test]
fn a_commit_waits_for_no_more_than_it_asks() {
    let disk = SimDisk::new(1);
    let log = create(&disk, ID, 4096).unwrap();
    let calls = disk.calls();
    log.commit(b"buffered", Buffered).unwrap();
    assert_eq!(disk.calls(), calls);
    disk.ignore_syncs(|_| panic!("nothing asked for a sync"));
    for seed in 0..100 {
        log.commit(&record(seed, 500), Written).unwrap();
    }
    assert_eq!(replay(&disk.process_death(), Lsn(0)).unwrap().len(), 101);
}

#[test]
fn unsynced_segments_do_not_keep_files_open_without_limit() {
    let log = create(&SimDisk::new(1), ID, 10).unwrap();
    for _ in 0..200 {
        log.commit(b"a segment to itself", Written).unwrap();
    }
    assert_eq!(log.stats().syncs, 3);
}

#[test]
fn the_log_starts_small_and_shrinks_when_idle_and_when_closed() {
    let disk = SimDisk::new(1);
    let log = create(&disk, ID, 1 << 20).unwrap();
    let size = || {
        disk.names()
            .iter()
            .map(|name| disk.contents(name).unwrap().len() as u64)
            .sum::<u64>()
    };
    assert_eq!(size(), 64 << 10);
    let ends: Vec<Lsn> = (0..300)
        .map(|seed| log.commit(&record(seed, 10_000), Written).unwrap())
        .collect();
    let full = size();
    log.trim(ends[289]).unwrap();
    assert!(size() < full / 2);
    assert_eq!(log.stats().disk_bytes, size());
    assert_eq!(replay(&disk, ends[289]).unwrap().len(), 10);
    assert!(matches!(replay(&disk, Lsn(0)), Err(Error::Corrupt { .. })));

    log.trim(log.end()).unwrap();
    assert_eq!(size(), 64 << 10);
    log.close().unwrap();
    assert_eq!(size(), 4096);
    assert!(replay(&disk.power_loss(), log.end()).unwrap().is_empty());
    assert!(matches!(log.commit(b"late", Written), Err(Error::Closed)));
}

#[test]
fn a_new_epoch_is_harmless_until_it_is_used() {
    let disk = SimDisk::new(1);
    disk.set_contents("data", b"not the log's");
    create(&disk, ID, 4096)
        .unwrap()
        .commit(b"old", Synced)
        .unwrap();
    create(&disk, NEXT_ID, 4096).unwrap();
    let log = create(&disk, NEXT_ID, 4096).unwrap();
    assert_eq!(replay(&disk, Lsn(0)).unwrap(), [b"old"]);
    log.commit(b"new", Written).unwrap();
    assert!(matches!(replay(&disk, Lsn(0)), Err(Error::Corrupt { .. })));
    log.trim(Lsn(0)).unwrap();
    assert_eq!(disk.names(), ["data", "log-00000002-0000000000000000"]);
    assert_eq!(read_all(Arc::new(disk), NEXT_ID, Lsn(0)).unwrap(), [b"new"]);
}

#[test]
fn a_missing_or_foreign_log_is_damage() {
    let disk = SimDisk::new(1);
    assert!(matches!(replay(&disk, Lsn(0)), Err(Error::Corrupt { .. })));
    create(&disk, LogId { database: 9, ..ID }, 4096).unwrap();
    assert!(matches!(replay(&disk, Lsn(0)), Err(Error::Corrupt { .. })));
}

#[test]
fn only_exact_names_are_segments() {
    assert!(is_segment_name(FIRST_SEGMENT));
    for name in [
        "log",
        "log-1-0",
        "log-+0000001-0000000000000000",
        "log-0000000A-0000000000000000",
    ] {
        assert!(!is_segment_name(name));
    }
}

#[test]
fn the_bytes_are_those_of_the_documented_example() {
    let disk = SimDisk::new(1);
    let log = create(&disk, ID, 4096).unwrap();
    log.commit(b"abc", Synced).unwrap();
    log.commit(b"de", Synced).unwrap();
    log.sync().unwrap();

    let mut expected = vec![0; 8192];
    let page = include_str!("../../../docs/log-format.md");
    for (offset, rest) in page
        .lines()
        .filter_map(|line| line.strip_prefix('@')?.split_once(' '))
    {
        let digits = rest.split('|').next().unwrap().split_whitespace();
        for (offset, digits) in (offset.parse::<usize>().unwrap()..).zip(digits) {
            expected[offset] = u8::from_str_radix(digits, 16).unwrap();
        }
    }
    assert!(disk.contents(FIRST_SEGMENT).unwrap() == expected);

    let mut reader = Reader::open(Arc::new(disk.clone()), ID, Lsn(27)).unwrap();
    assert_eq!(reader.next_record().unwrap().unwrap(), b"de");
    assert_eq!(reader.location(), (disk.path().join(FIRST_SEGMENT), 4123));
    assert_eq!(reader.position(), log.end());
}
