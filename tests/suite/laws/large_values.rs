//! A call about a key does not read the value.

use super::{assert_flat, key};
use nought::{Error, Field, IndexOptions, Kind};
use nought_tests::{Fixture, for_every_kind, keys};

for_every_kind!(finding_comparing_and_removing_large_rows_reads_few_pages);

/// A JSON object whose field comes last, as far as can be from the start.
fn document(number: u32, bytes: u32) -> String {
    format!(
        r#"{{"text": "{}", "id": "{number}"}}"#,
        "x".repeat(bytes as usize)
    )
}

fn finding_comparing_and_removing_large_rows_reads_few_pages(kind: Kind) {
    assert_flat(60_000, |bytes| {
        let mut db = Fixture::new();
        let (plain, table) = (db.table_of("plain", kind), db.table_of("t", kind));
        for number in 0..8 {
            // Some rows come before the index, and some after.
            if number == 4 {
                let options = IndexOptions::new(Field::json("/id"))
                    .kind(kind)
                    .unique(true);
                table.create_index("i", options).unwrap();
            }
            plain.insert(key(number), document(number, bytes)).unwrap();
            table.insert(key(number), document(number, bytes)).unwrap();
        }
        db.reopen();
        let (plain, table) = (db.table("plain").unwrap(), db.table("t").unwrap());
        let index = table.index("i").unwrap().unwrap();
        let pages_read = |work: &dyn Fn()| {
            let before = db.stats().io.pages_read;
            work();
            1 + db.stats().io.pages_read - before
        };
        let find = || {
            for number in 0..8 {
                assert!(db.snapshot().contains_key(&plain, key(number)).unwrap());
                assert!(db.begin().contains_key(&plain, key(number)).unwrap());
                assert!(
                    db.snapshot()
                        .contains_key(&index, number.to_string())
                        .unwrap()
                );
            }
        };
        let compare = || {
            for number in 0..8 {
                table
                    .insert("small", format!(r#"{{"id": "{number}a"}}"#))
                    .unwrap();
                assert_eq!(keys(index.get(format!("{number}a"))), ["small"]);
                let twin = table.insert("twin", document(number, 0));
                assert!(matches!(twin, Err(Error::UniqueViolation { .. })));
            }
        };
        let remove = || {
            for table in [&plain, &table] {
                assert!(table.remove(key(0)).unwrap());
                table.insert(key(1), "small now").unwrap();
                assert_eq!(table.remove_range(key(2)..key(7)).unwrap(), 5);
            }
        };
        let costs = [pages_read(&find), pages_read(&compare), pages_read(&remove)];
        assert!(index.get("7").next().unwrap().unwrap().1 == document(7, bytes).as_bytes());
        costs
    });
}
