//! The simulated disk loses what a real one may lose, and nothing else.

use nought_disk::{CallKind, Disk, Fault, File, OpenMode, SECTOR_SIZE, SimDisk, Usage};
use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::sync::Arc;

/// A disk with one durable file, "a", of two sectors of ones.
fn prepared(seed: u64) -> (SimDisk, Arc<dyn File>) {
    let disk = SimDisk::new(seed);
    let file = disk.open("a", OpenMode::Create, Usage::Log).unwrap();
    file.write_at(0, &[1; 2 * SECTOR_SIZE]).unwrap();
    file.sync().unwrap();
    disk.sync().unwrap();
    (disk, file)
}

/// The byte that fills each sector of "a".
fn sectors(disk: &SimDisk) -> Vec<u8> {
    let bytes = disk.contents("a").unwrap();
    let sectors = bytes.chunks(SECTOR_SIZE);
    assert!(
        sectors
            .clone()
            .all(|sector| sector == [sector[0]; SECTOR_SIZE])
    );
    sectors.map(|sector| sector[0]).collect()
}

fn outcomes<T: Ord>(disk: &SimDisk, view: impl Fn(&SimDisk) -> T) -> Vec<T> {
    let distinct: BTreeSet<T> = (0..1000).map(|_| view(&disk.power_loss())).collect();
    distinct.into_iter().collect()
}

#[test]
fn each_sector_survives_in_any_of_its_versions_until_a_sync() {
    let (disk, file) = prepared(1);
    file.write_at(0, &[2; 2 * SECTOR_SIZE]).unwrap();
    file.write_at(0, &[3; SECTOR_SIZE]).unwrap();
    let any = [[1, 1], [1, 2], [2, 1], [2, 2], [3, 1], [3, 2]];
    assert_eq!(outcomes(&disk, sectors), any);
    let reborn = disk.process_death();
    file.sync().unwrap();
    assert_eq!(outcomes(&disk, sectors), [[3, 2]]);
    assert_eq!(sectors(&reborn), [3, 2]);
    assert_eq!(outcomes(&reborn, sectors), any);
}

#[test]
fn growth_and_data_survive_independently() {
    let (disk, file) = prepared(2);
    file.write_at(1024, &[2; SECTOR_SIZE]).unwrap();
    assert_eq!(
        outcomes(&disk, sectors),
        [&[1, 1][..], &[1, 1, 0], &[1, 1, 2]]
    );
    file.sync().unwrap();
    file.set_size(512).unwrap();
    assert_eq!(outcomes(&disk, sectors), [&[1][..], &[1, 1, 2]]);
}

#[test]
fn directory_changes_survive_independently_until_a_sync() {
    let (disk, _) = prepared(3);
    disk.rename("a", "b").unwrap();
    disk.open("c", OpenMode::Create, Usage::Log).unwrap();
    let names = |disk: &SimDisk| disk.names().concat();
    assert_eq!(outcomes(&disk, names), ["a", "ac", "b", "bc"]);
    disk.sync().unwrap();
    disk.remove("b").unwrap();
    assert_eq!(outcomes(&disk, names), ["bc", "c"]);
}

#[test]
fn a_seed_replays() {
    let run = |seed| {
        let (disk, file) = prepared(seed);
        file.write_at(0, &[2; 64 * SECTOR_SIZE]).unwrap();
        (0..20)
            .map(|_| sectors(&disk.power_loss()))
            .collect::<Vec<_>>()
    };
    assert_eq!(run(4), run(4));
    assert_ne!(run(4), run(5));
}

#[test]
fn a_power_cut_fails_every_later_call_and_is_reported() {
    let (disk, file) = prepared(6);
    disk.inject(Fault::PowerCut, disk.calls() + 1);
    file.size().unwrap();
    assert!(file.write_at(5, b"abc").is_err());
    let after_cut = disk.contents("a");
    assert!((0..9).all(|_| file.write_at(0, &[9; 99]).is_err()));
    assert!(file.sync().is_err() && disk.list().is_err());
    assert_eq!(disk.contents("a"), after_cut);
    let hit = disk.hit().unwrap();
    assert_eq!(
        (hit.kind, &*hit.file, hit.offset, hit.length),
        (CallKind::Write, "a", 5, 3)
    );
}

#[test]
fn a_second_sync_does_not_make_up_for_a_failed_one() {
    let mut lost = 0;
    for seed in 0..20 {
        let (disk, file) = prepared(seed);
        file.write_at(0, &[2; 2 * SECTOR_SIZE]).unwrap();
        disk.inject(Fault::Io, disk.calls());
        assert!(file.sync().is_err());
        file.sync().unwrap();
        assert_eq!(sectors(&disk), [2, 2]);
        lost += usize::from(sectors(&disk.power_loss()) != [2, 2]);
        file.write_at(0, &[2; 2 * SECTOR_SIZE]).unwrap();
        file.sync().unwrap();
        assert_eq!(sectors(&disk.power_loss()), [2, 2]);
    }
    assert!(lost > 0);
}

#[test]
fn a_full_disk_refuses_only_growth_and_new_blocks() {
    let (disk, file) = prepared(7);
    file.set_size(8192).unwrap();
    disk.inject(Fault::Full, 0);
    file.write_at(0, &[2; 4096]).unwrap();
    file.sync().unwrap();
    assert_eq!(
        file.write_at(4096, b"x").unwrap_err().kind(),
        ErrorKind::StorageFull
    );
    assert_eq!(
        file.set_size(9000).unwrap_err().kind(),
        ErrorKind::StorageFull
    );
    disk.lift_fault();
    file.write_at(9000, b"x").unwrap();
    assert_eq!(disk.allocated_bytes(), 8192);
}

#[test]
fn an_ignored_sync_leaves_its_writes_pending() {
    let (disk, file) = prepared(8);
    disk.ignore_syncs(|sync| sync.file == Some("a") && sync.writes.iter().all(|w| w.start == 0));
    file.write_at(0, &[2; SECTOR_SIZE]).unwrap();
    file.sync().unwrap();
    assert_eq!(outcomes(&disk, sectors), [[1, 1], [2, 1]]);
    file.write_at(512, &[3; SECTOR_SIZE]).unwrap();
    file.sync().unwrap();
    assert_eq!(outcomes(&disk, sectors), [[2, 3]]);
}

#[test]
fn damage_is_durable_and_stays_out_of_copies() {
    let (disk, _) = prepared(9);
    let copy = disk.deep_copy();
    disk.overwrite("a", 512, &[5; SECTOR_SIZE]).unwrap();
    assert_eq!(outcomes(&disk, sectors), [[1, 5]]);
    disk.set_contents("a", &[6; SECTOR_SIZE]);
    assert_eq!(outcomes(&disk, sectors), [[6]]);
    assert_eq!(sectors(&copy), [1, 1]);
}
