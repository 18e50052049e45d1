//! Sweeps and sorts that meet a damaged page.

use super::{key, loaded, pages_read_by, scattered, simulated, unforced, value, write};
use crate::support::{DATA_FILE, open, roomy, simulation};
use nought::testing::{force_buffering, swept_runs, waiting_runs, waiting_writes};
use nought::{Db, Error, Kind};
use nought_disk::SimDisk;
use nought_tests::for_every_buffered_kind;

for_every_buffered_kind!(a_sweep_that_meets_damage_keeps_its_runs_for_salvage);

const ROWS: u32 = 3000;

/// Flips a bit in the page that has a row of round 0.
fn damage_row(disk: &SimDisk, number: u32) {
    let (data, row) = (disk.contents(DATA_FILE).unwrap(), value(number, 0));
    let offset = data.windows(row.len()).position(|bytes| bytes == row);
    let offset = offset.expect("the row is stored as it is") as u64;
    disk.overwrite(DATA_FILE, offset, &[row[0] ^ 1]).unwrap();
}

fn a_sweep_that_meets_damage_keeps_its_runs_for_salvage(kind: Kind) {
    let (disk, db) = simulated(force_buffering(roomy()));
    let table = loaded(&db, "t", kind, ROWS);
    // The first writes go to the table itself, and start the buffering.
    write(&table, 0..10, 1);
    let changed = || (0..ROWS).step_by(150);
    write(&table, changed(), 1);
    assert!(table.remove(key(1501)).unwrap());
    assert!(waiting_writes(&db) > changed().count() && swept_runs(&db) == 0);
    db.close().unwrap();
    damage_row(&disk, 1502);

    let db = open(&disk, roomy()).unwrap();
    let table = db.table("t").unwrap();
    table.insert(key(1500), value(1500, 2)).unwrap();
    assert!(matches!(db.compact(), Err(Error::Corrupt { .. })));
    assert!(matches!(table.insert("k", ""), Err(Error::Corrupt { .. })));
    db.table("other").unwrap().insert("k", "v").unwrap();
    let killed = disk.process_death();
    db.close().unwrap();
    assert!(waiting_runs(&open(&disk, roomy()).unwrap()) > 0);

    for disk in [killed, disk] {
        let new = tempfile::tempdir().unwrap();
        assert!(!simulation(disk).salvage(new.path()).unwrap().is_ok());
        let db = Db::open(new.path()).unwrap();
        let (table, mut lost) = (db.table("t").unwrap(), 0);
        for number in 0..ROWS {
            let round = u32::from(number < 10 || number % 150 == 0) + u32::from(number == 1500);
            match table.get(key(number)).unwrap() {
                Some(found) => assert!(found == value(number, round) && number != 1501),
                None if round == 0 => lost += 1,
                None => panic!("the commit of row {number} is lost"),
            }
        }
        assert!((2..100).contains(&lost), "{lost}");
        assert_eq!(db.table("other").unwrap().len().unwrap(), 1);
    }
}

#[test]
fn a_sort_that_meets_damage_leaves_the_other_rows_readable() {
    for kind in [Kind::C0, Kind::CbTrie] {
        let (disk, db) = simulated(unforced(1 << 20));
        write(&loaded(&db, "t", kind, 0), scattered(ROWS), 0);
        db.close().unwrap();
        damage_row(&disk, ROWS - 1);

        let db = open(&disk, force_buffering(roomy())).unwrap();
        let table = db.table("t").unwrap();
        // These writes read a few pages, and the sort that they start reads the others.
        assert!(pages_read_by(&db, || write(&table, 0..6, 1)) > 20);
        let mut lost = 0;
        for number in 0..ROWS {
            match table.get(key(number)) {
                Ok(found) => assert_eq!(found.unwrap(), value(number, (number < 6).into())),
                Err(Error::Corrupt { .. }) => lost += 1,
                Err(error) => panic!("{error}"),
            }
        }
        assert!((1..100).contains(&lost), "{lost}");
    }
}
