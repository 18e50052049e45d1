//! A page map that is read as it is needed.

use crate::support::watched::{Call, SUPERBLOCK_BYTES, Watched};
use crate::support::{DATA_FILE, assert_valid, open, roomy, simulation};
use nought::testing::detached_owners;
use nought::{Db, Error, Kind, Table, TableOptions};
use nought_disk::{Fault, SimDisk};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Two rows fill a page, so the map has at least twelve chunks.
const ROWS: u32 = 6000;

fn value(number: u32) -> Vec<u8> {
    number.to_le_bytes().repeat(750)
}

fn filled(kind: Kind) -> SimDisk {
    let disk = SimDisk::new(0);
    let db = open(&disk, roomy()).unwrap();
    let options = TableOptions::new().kind(kind);
    let mut loader = db.create_table("t", options).unwrap().loader();
    for number in 0..ROWS {
        loader.insert(number.to_be_bytes(), value(number)).unwrap();
    }
    loader.replace().unwrap();
    db.close().unwrap();
    disk
}

fn get(table: &Table, number: u32) -> nought::Result<()> {
    assert!(table.get(number.to_be_bytes())?.unwrap() == value(number));
    Ok(())
}

fn assert_whole(db: &Db) {
    let table = db.table("t").unwrap();
    (0..ROWS).step_by(7).for_each(|n| get(&table, n).unwrap());
    assert_valid(db);
}

/// The offsets of the chunks and directories, stale ones included.
fn map_offsets(disk: &SimDisk) -> Vec<usize> {
    let bytes = disk.contents(DATA_FILE).unwrap();
    (0..bytes.len())
        .filter(|&at| bytes[at..].starts_with(b"nM"))
        .collect()
}

#[test]
fn an_open_a_get_and_a_drop_read_a_few_chunks_and_write_no_image() {
    for kind in [Kind::C0, Kind::BTree] {
        let disk = filled(kind);
        for read_only in [true, false] {
            let calls = |options: nought::Options| {
                let (disk, writes) = (disk.deep_copy(), Arc::new(AtomicUsize::new(0)));
                let counted = Arc::clone(&writes);
                let watched = Watched::new(&disk, move |call| {
                    counted.fetch_add((call == Call::WritePages).into(), Relaxed);
                });
                let db = simulation(watched).open(options.read_only(read_only));
                get(&db.unwrap().table("t").unwrap(), 3000).unwrap();
                (disk.calls(), writes.load(Relaxed))
            };
            let (lazy, writes) = calls(roomy());
            let (eager, _) = calls(nought::testing::lazy_map(roomy(), false));
            assert!(lazy + 8 <= eager && writes == 0, "{lazy} {eager} {writes}");
        }
    }
}

#[test]
fn threads_read_while_the_first_write_reads_the_map() {
    let disk = filled(Kind::C0);
    for _ in 0..5 {
        let db = open(&disk.deep_copy(), roomy()).unwrap();
        let table = &db.table("t").unwrap();
        std::thread::scope(|scope| {
            for first in 0..3 {
                let numbers = (first..ROWS).step_by(101);
                scope.spawn(move || numbers.for_each(|n| get(table, n).unwrap()));
            }
            table.insert("new", value(0)).unwrap();
        });
        db.checkpoint().unwrap();
        assert_whole(&db);
    }
}

#[test]
fn a_damaged_chunk_costs_its_pages_and_stops_all_writes() {
    let (original, mut partly_read) = (filled(Kind::C0), 0);
    for offset in map_offsets(&original) {
        let disk = original.deep_copy();
        disk.overwrite(DATA_FILE, offset as u64, b"xx").unwrap();
        let images = || {
            disk.contents(DATA_FILE)
                .unwrap()
                .split_off(SUPERBLOCK_BYTES as usize)
        };
        let before = images();
        let db = match open(&disk, roomy()) {
            Err(Error::Corrupt { .. }) => continue,
            other => other.unwrap(),
        };
        let table = db.table("t").unwrap();
        let is_lost = |&number: &u32| match get(&table, number) {
            Err(Error::Corrupt { offset: at, .. }) if at == offset as u64 => true,
            other => other.map(|()| false).unwrap(),
        };
        let lost = (0..ROWS).step_by(50).filter(is_lost).count();
        if lost > 0 {
            assert!(matches!(
                table.insert("new", ""),
                Err(Error::Corrupt { .. })
            ));
            assert!(matches!(db.compact(), Err(Error::Corrupt { .. })));
            assert!(!db.check().unwrap().is_ok());
            db.close().unwrap();
            assert!(images() == before);
            partly_read += usize::from(lost < ROWS as usize / 100);
        }
    }
    // Most chunks list only rows, and the others a part of the index too.
    assert!(partly_read > 6, "{partly_read}");
}

#[test]
fn a_read_of_the_map_that_fails_is_made_again() {
    let original = filled(Kind::C0);
    for call in [0, 1, 5, 10] {
        let disk = original.deep_copy();
        let db = open(&disk, roomy()).unwrap();
        let table = db.table("t").unwrap();
        disk.inject(Fault::Io, disk.calls() + call);
        assert!(matches!(table.insert("new", ""), Err(Error::Io(_))));
        table.insert("new", "").unwrap();
        assert_whole(&db);
    }
}

#[test]
fn pages_that_no_table_has_are_freed_once_the_map_is_read() {
    let disk = filled(Kind::C0);
    let db = open(&disk, roomy()).unwrap();
    let _keep_the_pages = (db.snapshot(), db.table("t").unwrap());
    let live = db.stats().io.live_bytes;
    db.drop_table("t").unwrap();
    db.checkpoint().unwrap();
    assert!(db.stats().io.live_bytes > live / 2);
    let db = open(&disk.power_loss(), roomy()).unwrap();
    db.table("other").unwrap().insert("a", "row").unwrap();
    db.checkpoint().unwrap();
    assert!(db.stats().io.live_bytes < live / 10);
    assert_eq!(detached_owners(&db), 0);
    assert_valid(&db);
}
