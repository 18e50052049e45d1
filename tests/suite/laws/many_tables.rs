//! A call about one table does not cost in proportion to the others.

use super::{assert_flat, fill, key};
use nought::{Field, IndexOptions, Kind};
use nought_tests::{Fixture, for_every_kind, keys, small};

for_every_kind!(a_new_index_and_small_loads_write_as_little_beside_many_tables);

fn a_new_index_and_small_loads_write_as_little_beside_many_tables(kind: Kind) {
    assert_flat(20, |others| {
        let mut db = Fixture::with(small().cache_size(64 << 20));
        for number in 0..others {
            db.table_of(&format!("other {number}"), kind)
                .insert("a", "b")
                .unwrap();
        }
        let table = db.table_of("t", kind);
        let written = |work: &dyn Fn()| {
            let total = |stats: nought::Stats| stats.io.bytes_written + stats.log.bytes_written;
            let before = total(db.stats());
            work();
            total(db.stats()) - before
        };
        let loader = |rows: &[&str]| {
            let mut loader = table.loader();
            rows.iter()
                .for_each(|row| loader.insert(row, row.to_uppercase()).unwrap());
            loader
        };
        fill(&db, &table, 0..3);
        let options = IndexOptions::new(Field::value()).kind(kind).unique(true);
        let costs = [
            written(&|| drop(table.create_index("i", options.clone()).unwrap())),
            written(&|| loader(&["b"]).replace().unwrap()),
            written(&|| loader(&["c", "a"]).commit().unwrap()),
        ];
        table.insert("d", key(0)).unwrap();
        db.crash();
        let index = db.table("t").unwrap().index("i").unwrap().unwrap();
        assert_eq!(keys(index.iter()), ["d", "a", "b", "c"]);
        costs
    });
}
