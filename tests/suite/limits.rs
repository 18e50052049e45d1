//! A limit gives an error that names it, and the database goes on.

use nought::{Error, Field, IndexOptions, Kind};
use nought_tests::{Fixture, for_every_kind, is_long, keys};

for_every_kind!(keys_and_values_have_limits, an_index_limits_keys_and_fields);

fn keys_and_values_have_limits(kind: Kind) {
    let db = Fixture::new();
    let table = db.table_of("t", kind);
    let limit = if kind == Kind::Cosb { 1 << 20 } else { 1024 };
    let error = table.insert(vec![0; limit + 1], "").unwrap_err();
    assert!(
        matches!(error, Error::KeyTooLarge { .. })
            && error.to_string().contains(&limit.to_string())
    );
    // Zeroed memory that is never touched costs nothing.
    let error = table.insert("a", vec![0; (1 << 30) + 1]).unwrap_err();
    assert!(matches!(error, Error::ValueTooLarge { .. }) && error.to_string().contains("\"t\""));

    let mut batch = db.batch();
    batch.insert(&table, "innocent", "");
    batch.insert(&table, vec![0; limit + 1], "");
    assert!(matches!(batch.commit(), Err(Error::KeyTooLarge { .. })));
    assert!(matches!(
        table.loader().insert(vec![0; limit + 1], ""),
        Err(Error::KeyTooLarge { .. })
    ));
    assert!(table.is_empty().unwrap());

    let before = db.snapshot();
    table.insert(vec![0; limit], "longest").unwrap();
    assert_eq!(table.get(vec![0; limit]).unwrap().unwrap(), b"longest");
    assert_eq!(before.iter(&table).count(), 0);
}

fn an_index_limits_keys_and_fields(kind: Kind) {
    let db = Fixture::new();
    let table = db.table_of("t", kind);
    table.insert("too long to index", [0; 1025]).unwrap();
    let options = IndexOptions::new(Field::value()).kind(kind);
    assert!(matches!(
        table.create_index("i", options.clone()),
        Err(Error::KeyTooLarge { .. })
    ));
    table.clear().unwrap();
    let index = table.create_index("i", options).unwrap();
    assert!(matches!(
        table.insert("a", [0; 1025]),
        Err(Error::KeyTooLarge { .. })
    ));
    assert!(matches!(
        table.insert([0; 1025], ""),
        Err(Error::KeyTooLarge { .. })
    ));

    assert!(matches!(
        table.loader().insert("a", [0; 1025]),
        Err(Error::KeyTooLarge { .. })
    ));

    // Zeros are escaped, so these make the longest entries that there can be.
    let before = db.snapshot();
    for last in 0..20 {
        table
            .insert(
                [&[0; 1023][..], &[last]].concat(),
                [&[0; 1023][..], &[last % 2]].concat(),
            )
            .unwrap();
    }
    assert_eq!(
        (index.get([0; 1024]).count(), before.iter(&index).count()),
        (10, 0)
    );
}

#[test]
fn a_commit_has_a_limit() {
    let db = Fixture::new();
    let (table, largest) = (db.table("t").unwrap(), vec![0; 1 << 30]);
    let mut transaction = db.begin();
    transaction.insert(&table, "a", &largest).unwrap();
    assert!(matches!(
        transaction.insert(&table, "b", &largest),
        Err(Error::TransactionTooLarge { .. })
    ));
    transaction.insert(&table, "a", "small after all").unwrap();
    transaction.commit().unwrap();
    assert_eq!(keys(table.iter()), ["a"]);
    if is_long() {
        let mut batch = db.batch();
        batch.insert(&table, "b", &largest);
        batch.insert(&table, "c", &largest);
        assert!(matches!(
            batch.commit(),
            Err(Error::TransactionTooLarge { .. })
        ));
        table.insert("largest", &largest).unwrap();
        assert!(table.get("largest").unwrap() == Some(largest));
    }
}
