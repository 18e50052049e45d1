//! A new index or a load that is small beside the other tables goes through the log.

use crate::support::specimen::Specimen;
use crate::support::{DATA_FILE, open, roomy};
use nought::testing::{Simulation, force_buffering, waiting_runs};
use nought::{Db, Error, Field, IndexOptions, Kind, TableOptions};
use nought_disk::SimDisk;
use nought_tests::{for_every_kind, keys};
use std::sync::Arc;

for_every_kind!(a_logged_index_outlasts_damage_to_its_table);

/// A database whose log has a load and a new index for a small table, which its checkpoint has.
fn with_logged_builds(kind: Kind) -> SimDisk {
    let disk = SimDisk::new(0);
    let db = open(&disk, force_buffering(roomy())).unwrap();
    db.table("large")
        .unwrap()
        .insert("a", vec![0; 1 << 20])
        .unwrap();
    let table = db
        .create_table("t", TableOptions::new().kind(kind))
        .unwrap();
    table.insert("old", "3").unwrap();
    db.checkpoint().unwrap();
    let checkpoints = db.stats().log.checkpoints;
    table
        .create_index("i", IndexOptions::new(Field::value()).unique(true))
        .unwrap();
    let mut loader = table.loader();
    loader.insert("x", "2").unwrap();
    loader.insert("y", "1").unwrap();
    loader.commit().unwrap();
    assert_eq!(db.stats().log.checkpoints, checkpoints);
    disk.power_loss()
}

fn indexed_keys(db: &Db) -> Vec<String> {
    let index = db.table("t").unwrap().index("i").unwrap().unwrap();
    assert!(index.is_unique());
    keys(index.iter())
}

fn a_logged_index_outlasts_damage_to_its_table(kind: Kind) {
    let specimen = Specimen {
        disk: with_logged_builds(kind),
        states: Vec::new(),
        past: Vec::new(),
    };
    let whole = open(&specimen.disk.deep_copy(), roomy()).unwrap();
    assert_eq!(indexed_keys(&whole), ["y", "x", "old"]);
    assert_eq!(waiting_runs(&whole), 0);

    let data = specimen.disk.contents(DATA_FILE).unwrap();
    let rows = (0..data.len()).filter(|&at| data[at..].starts_with(b"old"));
    let mut set_aside = 0;
    for disk in rows.map(|offset| specimen.with_flip(DATA_FILE, offset)) {
        let db = open(&disk, roomy()).unwrap();
        let Err(Error::Corrupt { .. }) = db.table("t").unwrap().get("x") else {
            continue;
        };
        set_aside += 1;
        db.close().unwrap();
        let copy = tempfile::tempdir().unwrap();
        let simulation = Simulation {
            disk: Arc::new(disk),
            has_threads: false,
            segment_size: 1 << 20,
            sort_bytes: 1 << 20,
        };
        assert!(!simulation.salvage(copy.path()).unwrap().losses.is_empty());
        assert_eq!(indexed_keys(&Db::open(copy.path()).unwrap()), ["y", "x"]);
    }
    assert!(set_aside > 0);
}
