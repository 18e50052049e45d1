//! Hot rows stay in memory, and no change leaves an old one there.

use super::{key, loaded, pages_read_by, simulated, unforced, value};
use nought::{Db, Field, IndexOptions, Kind, Table};
use nought_tests::{Fixture, for_every_kind};

for_every_kind!(a_cached_row_never_outlives_a_change);

/// Rows so far apart are on different pages.
const STRIDE: usize = 100;

fn hot(rows: u32) -> impl Iterator<Item = u32> {
    (0..rows).step_by(STRIDE)
}

fn assert_hot_rows(table: &Table, rows: u32, round: Option<u32>) {
    for number in hot(rows) {
        let expected = round.map(|round| value(number, round).to_vec());
        assert_eq!(table.get(key(number)).unwrap(), expected);
    }
}

/// Reads the hot rows until that takes no page, although their pages are several times the cache.
fn warm(db: &Db, table: &Table, rows: u32, round: u32) {
    let is_cached = |_| pages_read_by(db, || assert_hot_rows(table, rows, Some(round))) == 0;
    assert!((0..10).any(is_cached), "the hot rows keep missing");
}

#[test]
fn hot_rows_are_served_without_their_pages() {
    const ROWS: u32 = 150_000;
    let db = Fixture::with(unforced(4 << 20));
    for kind in [Kind::C0, Kind::BTree] {
        warm(&db, &loaded(&db, &kind.to_string(), kind, ROWS), ROWS, 0);
        let cache = db.stats().cache;
        assert!(cache.evictions > 0 && cache.used_bytes <= cache.capacity_bytes);
    }
}

fn a_cached_row_never_outlives_a_change(kind: Kind) {
    const ROWS: u32 = 20_000;
    let (_, db) = simulated(unforced(1 << 20));
    let table = loaded(&db, "t", kind, ROWS);
    let load = |round, replaces: bool| {
        let mut loader = table.loader();
        (0..ROWS).for_each(|at| loader.insert(key(at), value(at, round)).unwrap());
        if replaces {
            loader.replace()
        } else {
            loader.commit()
        }
        .unwrap();
    };
    let insert = |round| super::write(&table, hot(ROWS), round);
    let overwrites: [&dyn Fn(u32); 7] = [
        &insert,
        &|round| {
            let mut batch = db.batch();
            hot(ROWS).for_each(|at| batch.insert(&table, key(at), value(at, round)));
            batch.commit().unwrap();
        },
        &|round| {
            let mut tx = db.begin();
            hot(ROWS).for_each(|at| tx.insert(&table, key(at), value(at, round)).unwrap());
            tx.commit().unwrap();
        },
        &|round| {
            for at in hot(ROWS) {
                let (old, new) = (value(at, round - 1), value(at, round));
                assert!(
                    table
                        .compare_and_swap(key(at), Some(&old), Some(&new))
                        .unwrap()
                );
            }
        },
        &|round| load(round, false),
        &|round| load(round, true),
        &|round| {
            let options = IndexOptions::new(Field::bytes(..1)).kind(Kind::BTree);
            table.create_index("i", options).unwrap();
            insert(round);
            assert!(table.drop_index("i").unwrap());
        },
    ];
    for (round, overwrite) in (1..).zip(overwrites) {
        warm(&db, &table, ROWS, round - 1);
        let (before, old) = (db.snapshot(), value(0, round - 1));
        overwrite(round);
        // Nor does a snapshot's read bring the old row back.
        (0..3).for_each(|_| assert_eq!(before.get(&table, key(0)).unwrap().unwrap(), old));
        assert_hot_rows(&table, ROWS, Some(round));
    }
    let removals: [&dyn Fn(); 4] = [
        &|| hot(ROWS).for_each(|at| assert!(table.remove(key(at)).unwrap())),
        &|| assert!(table.remove_range(key(0)..).unwrap() > 0),
        &|| table.clear().unwrap(),
        &|| table.loader().replace().unwrap(),
    ];
    for remove in removals {
        load(0, true);
        warm(&db, &table, ROWS, 0);
        remove();
        assert_hot_rows(&table, ROWS, None);
    }
}
