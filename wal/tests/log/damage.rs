//! Damage gives the right answer or an error, and never a shorter log.

use crate::*;
use nought_wal::Durability::{self, Synced, Written};
use nought_wal::Error;

struct Sample {
    disk: SimDisk,
    log: Log,
    records: Vec<Vec<u8>>,
}

fn sample(count: u64, segment_size: u64, durability: Durability) -> Sample {
    let disk = SimDisk::new(1);
    let log = create(&disk, ID, segment_size).unwrap();
    let records: Vec<_> = (0..count)
        .map(|seed| record(seed, 1 + seed as usize * 7 % 60))
        .collect();
    for record in &records {
        log.commit(record, durability).unwrap();
    }
    Sample { disk, log, records }
}

impl Sample {
    /// Replays a copy of the disk in which one file has been changed.
    fn replay_with(&self, name: &str, change: impl FnOnce(&mut Vec<u8>)) -> Result<Vec<Vec<u8>>> {
        let copy = self.disk.deep_copy();
        let mut bytes = copy.contents(name).unwrap();
        change(&mut bytes);
        copy.set_contents(name, &bytes);
        replay(&copy, Lsn(0))
    }

    /// The file and offset at which each record starts and ends.
    fn extents(&self) -> Vec<(String, usize, usize)> {
        let mut reader = Reader::open(Arc::new(self.disk.clone()), ID, Lsn(0)).unwrap();
        let mut extents = Vec::new();
        while let Some(length) = reader.next_record().unwrap().map(<[u8]>::len) {
            let (path, start) = reader.location();
            let name = path.file_name().unwrap().to_str().unwrap().to_owned();
            extents.push((
                name,
                start as usize,
                start as usize + RECORD_HEADER_SIZE + length,
            ));
        }
        extents
    }
}

#[track_caller]
fn assert_corrupt(outcome: Result<Vec<Vec<u8>>>, name: &str, at: usize) {
    match outcome.map(|records| records.len()) {
        Err(Error::Corrupt { path, offset, .. }) => {
            assert_eq!(
                (path.file_name().unwrap(), offset),
                (name.as_ref(), at as u64)
            );
        }
        other => panic!("expected damage in {name} at {at}, found {other:?}"),
    }
}

#[test]
fn after_a_flush_a_flip_of_any_byte_is_found_or_harmless() {
    let mut sample = sample(24, 500, Written);
    sample.log.sync().unwrap();
    sample.disk = sample.disk.power_loss();
    let extents = sample.extents();
    for name in sample.disk.names() {
        for at in 0..sample.disk.contents(&name).unwrap().len() {
            let outcome = sample.replay_with(&name, |bytes| bytes[at] ^= 1 << (at % 8));
            match extents
                .iter()
                .find(|(file, start, end)| *file == name && (*start..*end).contains(&at))
            {
                Some(&(_, start, _)) => assert_corrupt(outcome, &name, start),
                None if at < 40 => assert_corrupt(outcome, &name, 0),
                None => assert_eq!(outcome.unwrap(), sample.records),
            }
        }
    }
}

#[test]
fn a_cut_at_any_byte_leaves_a_prefix_of_what_is_unsynced_and_is_damage_to_what_is_synced() {
    for is_synced in [false, true] {
        let sample = sample(24, 500, Written);
        if is_synced {
            sample.log.sync().unwrap();
        }
        let extents = sample.extents();
        for name in sample.disk.names() {
            for at in (0..60).chain(RECORDS_OFFSET - 5..RECORDS_OFFSET + 500) {
                let outcome = sample.replay_with(&name, |bytes| bytes.truncate(at));
                match extents
                    .iter()
                    .position(|(file, _, end)| *file == name && *end > at)
                {
                    _ if at < 40 && (is_synced || name == FIRST_SEGMENT) => {
                        assert!(matches!(outcome, Err(Error::Corrupt { .. })));
                    }
                    Some(lost) if is_synced => {
                        assert_corrupt(outcome, &name, extents[lost].1);
                    }
                    lost => assert_eq!(outcome.unwrap(), sample.records[..lost.unwrap_or(24)]),
                }
            }
        }
    }
}

#[test]
fn later_records_vouch_for_all_but_the_last_group_even_without_the_note() {
    let sample = sample(24, 4096, Synced);
    for (index, (name, start, end)) in sample.extents().into_iter().enumerate() {
        for at in start..end {
            let outcome = sample.replay_with(&name, |bytes| {
                bytes[40..RECORDS_OFFSET].fill(0);
                bytes[at] ^= 0x80;
            });
            match index {
                23 => assert_eq!(outcome.unwrap(), sample.records[..23]),
                _ => assert_corrupt(outcome, &name, start),
            }
        }
    }
}

#[test]
fn the_last_group_is_vouched_for_after_a_pause() {
    let sample = sample(3, 4096, Synced);
    sample.log.write_buffered().unwrap();
    let (name, start, end) = sample.extents().pop().unwrap();
    assert_corrupt(
        sample.replay_with(&name, |bytes| bytes[end - 1] = 0),
        &name,
        start,
    );
}

#[test]
fn a_zeroed_or_misplaced_block_is_found_even_at_the_end() {
    for count in [10, 100, 400] {
        let sample = sample(count, 12_000, Synced);
        for (name, start, _) in sample.extents() {
            let block = start / 4096 * 4096;
            for source in [None, Some(0)] {
                let outcome = sample.replay_with(&name, |bytes| {
                    let end = bytes.len().min(block + 4096);
                    match source {
                        Some(source) => bytes.copy_within(source..end - block, block),
                        None => bytes[block..end].fill(0),
                    }
                });
                assert!(matches!(outcome, Err(Error::Corrupt { .. })));
            }
        }
    }
}

#[test]
fn any_missing_run_of_segments_is_found() {
    let sample = sample(40, 500, Written);
    sample.log.commit(b"one group", Synced).unwrap();
    let names = sample.disk.names();
    for first in 0..names.len() {
        for last in first..names.len() {
            let copy = sample.disk.power_loss();
            names[first..=last]
                .iter()
                .for_each(|name| copy.remove(name).unwrap());
            let error = replay(&copy, Lsn(0)).unwrap_err();
            assert!(matches!(error, Error::Corrupt { .. }));
            assert!(error.to_string().contains(&names[first]), "{error}");
        }
    }
}

#[test]
fn records_of_another_epoch_or_database_never_replay() {
    for id in [LogId { epoch: 0, ..ID }, LogId { database: 1, ..ID }] {
        let other = SimDisk::new(1);
        create(&other, id, 4096)
            .unwrap()
            .commit(b"stale", Synced)
            .unwrap();
        let stale = other.contents(&other.names()[0]).unwrap();
        let outcome = sample(0, 4096, Synced).replay_with(FIRST_SEGMENT, |bytes| {
            bytes[40..].copy_from_slice(&stale[40..])
        });
        assert!(outcome.unwrap().is_empty());
    }
}

#[test]
fn a_well_sealed_header_with_a_huge_length_is_a_torn_record() {
    let mut header = [0; RECORD_HEADER_SIZE];
    header[4..8].fill(0xFF);
    let place = [ID.database, ID.epoch, 0].map(u64::to_le_bytes).concat();
    let checksum = crc32fast::hash(&[&place[..], &header].concat());
    header[20..].copy_from_slice(&checksum.to_le_bytes());
    let disk = sample(0, 4096, Synced).disk;
    disk.overwrite(FIRST_SEGMENT, RECORDS_OFFSET as u64, &header)
        .unwrap();
    assert!(replay(&disk, Lsn(0)).unwrap().is_empty());
    assert!(replay(&disk, Lsn(u64::MAX)).unwrap().is_empty());
    // The header does pass for one: it shows that its epoch was used.
    create(&disk, LogId { epoch: 0, ..ID }, 4096).unwrap();
    assert!(read_all(Arc::new(disk), LogId { epoch: 0, ..ID }, Lsn(0)).is_err());
}

#[test]
fn a_newer_format_is_refused_by_its_version() {
    let outcome = sample(1, 4096, Synced).replay_with(FIRST_SEGMENT, |bytes| {
        bytes[8] = 2;
        let checksum = crc32fast::hash(&bytes[..36]);
        bytes[36..40].copy_from_slice(&checksum.to_le_bytes());
    });
    assert!(outcome.unwrap_err().to_string().contains("version 2"));
}

#[test]
fn proof_is_found_beyond_a_long_run_of_zeros() {
    // The reader takes 256 KiB at a time, so these put the proof on both sides of a seam, and on it.
    for length in (512 << 10) - 100..(512 << 10) + 10 {
        let disk = SimDisk::new(1);
        let log = create(&disk, ID, 4 << 20).unwrap();
        for body in [
            record(0, 200 << 10),
            record(1, 40 << 10),
            record(2, length),
            record(3, 1),
        ] {
            log.commit(&body, Synced).unwrap();
        }
        let sample = Sample {
            disk,
            log,
            records: Vec::new(),
        };
        let (name, start, end) = sample.extents().remove(2);
        assert_eq!(sample.extents()[3].0, name);
        let outcome = sample.replay_with(&name, |bytes| {
            bytes[start..end].fill(0);
            // The note would be proof too.
            bytes[40..52].fill(0);
        });
        assert_corrupt(outcome, &name, start);
    }
}
