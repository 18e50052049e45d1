//! A reader pays for its own past, and only what someone can see is kept.

use super::{assert_flat, fill, indexed, key, steps_of};
use nought::testing::detached_owners;
use nought::{Iter, Kind, Snapshot, Transaction};
use nought_tests::{Fixture, Pair, for_every_kind, rows};
use rand::{Rng, SeedableRng, rngs::SmallRng};
use std::collections::BTreeMap;

for_every_kind!(
    a_pop_pays_nothing_for_the_history_of_an_older_snapshot,
    a_scan_and_its_validation_pay_only_for_changes_in_their_range,
    a_snapshot_keeps_one_value_of_a_key,
    snapshots_that_close_in_any_order_leave_the_others_their_moments,
    a_version_is_kept_only_for_the_snapshots_that_see_it,
);

/// Reads the row at one end of a table or an index.
type End<'a> = dyn Fn(&Transaction) -> Option<nought::Result<Pair>> + 'a;

fn kept_bytes(db: &Fixture) -> u64 {
    db.stats().snapshots.kept_bytes
}

fn a_pop_pays_nothing_for_the_history_of_an_older_snapshot(kind: Kind) {
    assert_flat(500, |jobs| {
        let db = Fixture::new();
        let (table, index) = indexed(&db, kind);
        let _old = db.snapshot();
        fill(&db, &table, 0..2 * jobs + 40);
        table.remove_range(..key(jobs)).unwrap();
        table.remove_range(key(jobs + 40)..).unwrap();
        let ends: [&End<'_>; 4] = [
            &|tx| tx.iter(&table).next(),
            &|tx| tx.iter(&table).next_back(),
            &|tx| tx.iter(&index).next(),
            &|tx| tx.iter(&index).next_back(),
        ];
        ends.map(|end| {
            let mut tx = db.begin();
            table
                .insert(key(jobs + 20), [&key(jobs + 20)[..], b"busy"].concat())
                .unwrap();
            // The size of a scan's first buffer follows the last scan.
            table.first().unwrap();
            steps_of(|| {
                tx.remove(&table, end(&tx).unwrap().unwrap().0).unwrap();
                tx.commit().unwrap();
            })
        })
    });
}

fn a_scan_and_its_validation_pay_only_for_changes_in_their_range(kind: Kind) {
    assert_flat(500, |count| {
        let db = Fixture::new();
        let (table, index) = indexed(&db, kind);
        fill(&db, &table, 0..count);
        let (mut tx, middle) = (db.begin(), key(count / 2)..key(count / 2 + 20));
        let mut whole = db.begin();
        assert_eq!(whole.iter(&table).count(), count as usize);
        table.insert(key(1), key(1)).unwrap();
        whole.insert(&table, "done", "").unwrap();
        let validation = steps_of(|| whole.commit().unwrap());
        table.remove_range(..middle.start).unwrap();
        table.remove_range(middle.end..).unwrap();
        let scan = |rows: Iter| steps_of(|| assert_eq!(rows.rev().count(), 20));
        let scans = [
            scan(tx.range(&table, middle.clone())),
            scan(tx.range(&index, middle)),
        ];
        tx.insert(&table, "done", "").unwrap();
        [
            validation,
            scans[0],
            scans[1],
            steps_of(|| tx.commit().unwrap()),
        ]
    });
}

fn a_snapshot_keeps_one_value_of_a_key(kind: Kind) {
    assert_flat(100, |writes| {
        let db = Fixture::new();
        let (table, _index) = indexed(&db, kind);
        table.insert("hot", [0xff; 1000]).unwrap();
        let old = db.snapshot();
        let mut recent = db.snapshot();
        for number in 1..=writes {
            let value = [&[0xff; 996][..], &key(number)].concat();
            db.transact(|tx| tx.insert(&table, "hot", &value)).unwrap();
            if number % 10 == 5 {
                recent = db.snapshot();
            }
        }
        assert_eq!(old.get(&table, "hot").unwrap().unwrap(), [0xff; 1000]);
        assert!(
            recent
                .get(&table, "hot")
                .unwrap()
                .unwrap()
                .ends_with(&key(writes - 5))
        );
        let stats = db.stats().snapshots;
        assert!(
            stats.open == 2 && (2000..3000).contains(&stats.kept_bytes),
            "{stats:?}"
        );
        assert!(!stats.oldest_age.is_zero());
        drop((old, recent));
        let after = db.stats().snapshots;
        assert!(after.open == 0 && after.kept_bytes == 0 && after.oldest_age.is_zero());
        [stats.kept_bytes]
    });
}

fn snapshots_that_close_in_any_order_leave_the_others_their_moments(kind: Kind) {
    let (db, mut random) = (Fixture::new(), SmallRng::seed_from_u64(kind as u64));
    let (table, index) = indexed(&db, kind);
    let (mut model, mut moments) = (BTreeMap::new(), Vec::<(Snapshot, Vec<Pair>)>::new());
    for _ in 0..40 {
        moments.push((db.snapshot(), Vec::from_iter(model.clone())));
        let mut batch = db.batch();
        // Some intervals stay in memory, and some take several steps to merge.
        for _ in 0..[1, 30, 900][random.random_range(0..3)] {
            let row = key(random.random_range(0..1500)).to_vec();
            let value = random.random::<[u8; 12]>().map(|byte| byte | 0xfc).to_vec();
            if random.random_ratio(1, 3) {
                batch.remove(&table, &row);
                model.remove(&row);
            } else {
                batch.insert(&table, &row, &value);
                model.insert(row, value);
            }
        }
        batch.commit().unwrap();
        if moments.len() > 4 {
            moments.remove(random.random_range(0..moments.len()));
        }
        let (snapshot, expected) = &moments[random.random_range(0..moments.len())];
        assert!(rows(snapshot.iter(&table)) == *expected);
        let mut by_field = expected.clone();
        by_field.sort_by(|a, b| b.1[..4].cmp(&a.1[..4]).then(b.0.cmp(&a.0)));
        assert!(rows(snapshot.iter(&index).rev()) == by_field);
    }
    moments.clear();
    assert_eq!((kept_bytes(&db), detached_owners(&db)), (0, 0));
}

fn a_version_is_kept_only_for_the_snapshots_that_see_it(kind: Kind) {
    let db = Fixture::new();
    let (small, table) = (db.table_of("small", kind), db.table_of("t", kind));
    let cycle = |table| {
        fill(&db, table, 0..3000);
        fill(&db, table, 1000..2000);
        table.clear().unwrap();
    };
    small.insert("a", "b").unwrap();
    let iterator = small.iter();
    cycle(&table);
    assert_eq!((kept_bytes(&db), detached_owners(&db)), (0, 0));

    fill(&db, &table, 0..10);
    let (old, newer) = (db.snapshot(), db.snapshot());
    table.clear().unwrap();
    let kept = (kept_bytes(&db), detached_owners(&db));
    assert!(kept.0 > 0 && kept.1 > 0);
    drop(newer);
    (0..3).for_each(|_| cycle(&table));
    assert_eq!((kept_bytes(&db), detached_owners(&db)), kept);

    let later = db.table_of("later", kind);
    let kept = kept_bytes(&db);
    fill(&db, &later, 0..3000);
    assert_eq!(kept_bytes(&db), kept);
    assert_eq!(
        (old.iter(&table).count(), old.iter(&later).count()),
        (10, 0)
    );
    drop(old);
    assert_eq!(
        (kept_bytes(&db), detached_owners(&db), iterator.count()),
        (0, 0, 1)
    );
}
