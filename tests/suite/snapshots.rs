//! A snapshot keeps its moment, whatever happens to the table.

use nought::testing::detached_owners;
use nought::{Error, Field, IndexOptions, Kind, Table};
use nought_tests::{Fixture, for_every_kind, keys, rows};

for_every_kind!(
    a_snapshot_outlasts_every_change_to_its_table,
    a_long_reader_costs_disk_until_it_goes,
    a_table_made_later_is_empty_and_an_index_made_later_is_an_error,
);

fn fill(table: &Table, count: u32, value: &[u8]) {
    (0..count).for_each(|number| {
        table
            .insert(number.to_be_bytes(), [&[number as u8], value].concat())
            .unwrap()
    });
}

fn a_snapshot_outlasts_every_change_to_its_table(kind: Kind) {
    let db = Fixture::new();
    let table = db.table_of("t", kind);
    let index = table
        .create_index("i", IndexOptions::new(Field::bytes(..1)))
        .unwrap();
    let changes: [&dyn Fn(); 8] = [
        &|| fill(&table, 3000, &[1; 100]),
        &|| fill(&table, 2000, &[2; 300]),
        &|| {
            assert_eq!(
                table
                    .remove_range(100u32.to_be_bytes()..2900u32.to_be_bytes())
                    .unwrap(),
                2800
            )
        },
        &|| db.compact().unwrap(),
        &|| table.clear().unwrap(),
        &|| fill(&table, 10, b"again"),
        &|| table.loader().replace().unwrap(),
        &|| assert!(db.drop_table("t").unwrap()),
    ];
    let mut moments = Vec::new();
    for change in changes {
        moments.push((
            db.snapshot(),
            rows(table.iter()),
            rows(index.iter()),
            table.iter(),
        ));
        change();
        for (snapshot, by_key, by_field, _) in &moments {
            assert!(
                rows(snapshot.iter(&table)) == *by_key && rows(snapshot.iter(&index)) == *by_field
            );
            assert!(rows(snapshot.iter(&table).rev()).iter().rev().eq(by_key));
            assert!(
                by_key.iter().step_by(97).all(|(key, value)| snapshot
                    .get(&table, key)
                    .unwrap()
                    .as_ref()
                    == Some(value))
            );
        }
    }
    assert!(matches!(
        db.snapshot().get(&table, "a"),
        Err(Error::NoSuchTable { .. })
    ));
    moments
        .into_iter()
        .for_each(|(_, by_key, _, iterator)| assert!(rows(iterator) == by_key));
    assert_eq!((detached_owners(&db), db.stats().cache.used_bytes), (0, 0));
}

fn a_long_reader_costs_disk_until_it_goes(kind: Kind) {
    let db = Fixture::new();
    let table = db.table_of("t", kind);
    let noise = Vec::from_iter(
        (0..5000u32)
            .map(|number| (number.wrapping_mul(number).wrapping_mul(0x9e37_79b9) >> 24) as u8),
    );
    fill(&table, 4000, &noise);
    db.checkpoint().unwrap();
    let snapshot = db.snapshot();
    fill(&table, 4000, b"");
    db.checkpoint().unwrap();
    let stats = db.stats();
    assert!(
        stats.io.live_bytes > 12 << 20 && stats.cache.used_bytes <= 4 << 20,
        "{stats:?}"
    );
    assert!(
        snapshot
            .iter(&table)
            .map(Result::unwrap)
            .filter(|(_, value)| value[1..] == noise)
            .count()
            == 4000
    );
    drop(snapshot);
    assert!(db.stats().io.live_bytes < 1 << 20);
}

fn a_table_made_later_is_empty_and_an_index_made_later_is_an_error(kind: Kind) {
    let db = Fixture::new();
    let early = db.snapshot();
    let table = db.table_of("t", kind);
    table.insert("a", "x").unwrap();
    let index = table
        .create_index("i", IndexOptions::new(Field::value()))
        .unwrap();
    let late = db.snapshot();
    assert_eq!(
        (
            early.iter(&table).count(),
            early.contains_key(&table, "a").unwrap()
        ),
        (0, false)
    );
    assert!(matches!(
        early.iter(&index).next(),
        Some(Err(Error::NoSuchIndex { .. }))
    ));
    assert_eq!(keys(late.get(&index, "x")), ["a"]);
    let mut begun = late.iter(&index);
    assert!(table.drop_index("i").unwrap());
    assert!(matches!(begun.next(), Some(Err(Error::NoSuchIndex { .. }))) && begun.next().is_none());
}

#[test]
fn with_no_snapshot_open_a_write_saves_nothing() {
    let db = Fixture::new();
    let table = db.table("t").unwrap();
    drop(db.snapshot());
    fill(&table, 1000, b"old");
    fill(&table, 1000, b"new");
    assert_eq!(detached_owners(&db), 0);
}
