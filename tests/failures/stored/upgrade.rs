//! The move from format 1 to format 2, starting from the stored databases.

use super::{copy_of, fields, kinds, stored};
use crate::support::{DATA_FILE, Files, Trying, files_in, files_of, open, roomy, simulation};
use nought::{Db, Error, Options};
use nought_disk::{BLOCK_SIZE, Fault, SimDisk};
use nought_tests::{Pair, is_long, small};
use std::collections::{BTreeMap, BTreeSet};

fn superblocks(files: &Files) -> [&[u8]; 2] {
    [0, BLOCK_SIZE].map(|offset| &files[DATA_FILE][offset..offset + 512])
}

fn version_of(superblock: &[u8]) -> u32 {
    u32::from_le_bytes(*superblock[8..].first_chunk().unwrap())
}

fn versions(files: &Files) -> [u32; 2] {
    superblocks(files).map(version_of)
}

/// The first release's rule, in opening and in salvage alike: either copy has the magic and a
/// version above 1, and its checksum holds or the other copy has the same version.
fn first_release_refuses(files: &Files) -> bool {
    let [first, second] = versions(files);
    superblocks(files).iter().any(|copy| {
        let is_intact = crc32fast::hash(&copy[..508]).to_le_bytes() == copy[508..];
        copy.starts_with(b"nought\r\n") && version_of(copy) > 1 && (is_intact || first == second)
    })
}

fn read_only() -> Options {
    roomy().read_only(true)
}

#[test]
fn only_a_writable_open_that_may_upgrade_changes_format_1() {
    let copy = copy_of("format-1");
    let before = files_in(copy.path());
    let error = small().upgrade(false).open(copy.path()).unwrap_err();
    assert!(matches!(error, Error::InvalidArgument { .. }), "{error}");
    assert!(error.to_string().contains("has format version 1"));
    for upgrade in [false, true] {
        let options = small().read_only(true).upgrade(upgrade);
        kinds::assert_whole(&options.open(copy.path()).unwrap());
    }
    assert!(files_in(copy.path()) == before);

    drop(small().open(copy.path()).unwrap());
    assert_eq!(versions(&files_in(copy.path())), [2, 2]);
    kinds::assert_whole(&small().upgrade(false).open(copy.path()).unwrap());
}

#[test]
fn on_format_1_a_follower_is_an_ordinary_reader() {
    let copy = copy_of("format-1");
    let before = files_in(copy.path());
    let db = small().follow(true).open(copy.path()).unwrap();
    assert!(matches!(
        small().open(copy.path()),
        Err(Error::Locked { .. })
    ));
    db.catch_up().unwrap();
    kinds::assert_whole(&db);
    assert!(files_in(copy.path()) == before);
}

#[test]
fn a_new_database_has_format_2() {
    let disk = SimDisk::new(1);
    drop(open(&disk, roomy().upgrade(false)).unwrap());
    assert_eq!(versions(&files_of(&disk)), [2, 2]);
}

#[test]
fn a_read_only_open_counts_the_log_that_it_replayed() {
    let disk = SimDisk::new(1);
    let db = open(&disk, roomy()).unwrap();
    let table = db.table("rows").unwrap();
    table.insert("before", "a checkpoint").unwrap();
    db.checkpoint().unwrap();
    table.insert("after", [7; 300]).unwrap();
    let replay_bytes = |disk| open(&disk, read_only()).unwrap().stats().log.replay_bytes;
    assert!(db.stats().log.replay_bytes > 300);
    assert_eq!(replay_bytes(disk.power_loss()), db.stats().log.replay_bytes);
    db.close().unwrap();
    assert_eq!(replay_bytes(disk), 0);
}

/// Stops the open at each call that can matter. The cache is so small that replay writes pages.
fn stop_the_move_at_each_step(database: &str, assert_whole: fn(&Db)) {
    let (original, cramped) = (files_of(&stored(database)), roomy().cache_size(64 << 10));
    let (mut seen, mut after_the_move) = (BTreeSet::new(), 0);
    for call in 0.. {
        // Once both copies are marked, the rest is an ordinary recovery, so a sample will do.
        if after_the_move > 8 && !is_long() && call % 97 != 0 {
            continue;
        }
        let _trying = Trying(format!("{database}, stopped at call {call}"));
        let disk = stored(database);
        disk.inject(Fault::PowerCut, call);
        drop(open(&disk, cramped.clone()));
        if disk.hit().is_none() {
            break;
        }
        for survivor in [disk.process_death(), disk.power_loss(), disk.power_loss()] {
            let files = files_of(&survivor);
            if !first_release_refuses(&files) {
                assert!(
                    files == original,
                    "format 1 was changed before it was marked"
                );
            }
            let is_new = seen.insert(versions(&files));
            if is_new || call % 97 == 0 || (is_long() && files != original) {
                assert_whole(&open(&survivor, read_only()).unwrap());
                assert_whole(&open(&survivor, roomy()).unwrap());
                assert_eq!(versions(&files_of(&survivor)), [2, 2]);
            }
        }
        after_the_move += usize::from(versions(&files_of(&disk)) == [2, 2]);
    }
    assert_eq!(seen, [[1, 1], [2, 1], [2, 2]].into());
}

#[test]
fn a_move_of_every_kind_of_table_survives_a_stop_at_each_step() {
    stop_the_move_at_each_step("format-1", kinds::assert_whole);
}

#[test]
fn a_move_of_every_kind_of_index_survives_a_stop_at_each_step() {
    stop_the_move_at_each_step("format-1-fields", fields::assert_whole);
}

/// The rows that each table gives before its first error.
type Readable = BTreeMap<String, Vec<Pair>>;

fn readable(db: &Db) -> Readable {
    let rows_of = |name: &str| match db.table(name) {
        Ok(table) => table.iter().map_while(Result::ok).collect(),
        Err(_) => Vec::new(),
    };
    let names = db.table_names().unwrap().into_iter();
    names.map(|name| (name.clone(), rows_of(&name))).collect()
}

fn salvaged(disk: &SimDisk) -> Readable {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("copy");
    simulation(disk.clone()).salvage(&path).unwrap();
    readable(&small().read_only(true).open(path).unwrap())
}

#[test]
fn a_damaged_database_is_left_as_it_was_or_loses_nothing_more_by_the_move() {
    let (mut refused, mut moved) = (BTreeSet::new(), 0);
    for (name, bytes) in files_of(&stored("format-1")) {
        let step = if name == DATA_FILE && !is_long() {
            4
        } else {
            1
        };
        for offset in (100..bytes.len()).step_by(BLOCK_SIZE).rev().step_by(step) {
            let _trying = Trying(format!("damage at {offset} of {name}"));
            let disk = stored("format-1");
            disk.overwrite(&name, offset as u64, &[!bytes[offset]])
                .unwrap();
            let before = disk.deep_copy();
            match open(&disk, roomy()).map(drop) {
                Err(Error::Corrupt { .. }) => {
                    assert!(files_of(&disk) == files_of(&before));
                    refused.insert(name.clone());
                }
                Err(error) => panic!("{error}"),
                Ok(()) => {
                    let read = |disk| readable(&open(disk, read_only()).unwrap());
                    assert!(read(&disk) == read(&before));
                    assert!(salvaged(&disk) == salvaged(&before));
                    moved += 1;
                }
            }
        }
    }
    assert!(refused.iter().any(|name| name != DATA_FILE) && moved > 0);
}
