//! A transaction's own writes are an index.

use super::{assert_flat, fill, indexed, key, steps_of};
use nought::{Error, Field, IndexOptions, Kind, Readable, Table, Transaction};
use nought_tests::{Fixture, Pair, for_every_kind, rows};
use rand::{Rng, SeedableRng, rngs::SmallRng};
use std::collections::BTreeMap;

for_every_kind!(
    a_pop_does_not_pass_the_earlier_ones_again,
    a_write_beside_an_iterator_does_not_copy_the_others,
    iterators_keep_their_moments_among_pops_and_inserts,
);

/// The steps of one pop, when a transaction takes `count` rows from one end.
fn pop_all(
    mut tx: Transaction,
    (table, source): (&Table, &impl Readable),
    count: u32,
    is_backward: bool,
) -> u64 {
    let steps = steps_of(|| {
        for number in 0..count {
            let mut rows = tx.iter(source);
            let row = if is_backward {
                rows.next_back()
            } else {
                rows.next()
            };
            let expected = if is_backward {
                count - 1 - number
            } else {
                number
            };
            assert_eq!(row.unwrap().unwrap().0, key(expected));
            tx.remove(table, key(expected)).unwrap();
        }
    });
    assert_eq!(tx.iter(source).count(), 0);
    steps / u64::from(count)
}

fn a_pop_does_not_pass_the_earlier_ones_again(kind: Kind) {
    assert_flat(600, |count| {
        let db = Fixture::new();
        let (table, index) = indexed(&db, kind);
        let mut own = db.begin();
        (0..count).for_each(|number| own.insert(&table, key(number), "").unwrap());
        let of_own_rows = pop_all(own, (&table, &table), count, false);
        fill(&db, &table, 0..count);
        [
            of_own_rows,
            pop_all(db.begin(), (&table, &table), count, false),
            pop_all(db.begin(), (&table, &table), count, true),
            pop_all(db.begin(), (&table, &index), count, false),
            pop_all(db.begin(), (&table, &index), count, true),
        ]
    });
}

fn a_write_beside_an_iterator_does_not_copy_the_others(kind: Kind) {
    assert_flat(600, |count| {
        let db = Fixture::new();
        let (table, index) = indexed(&db, kind);
        fill(&db, &table, 0..count);
        let mut tx = db.begin();
        let steps = steps_of(|| {
            for number in 0..count {
                let mut open = [
                    tx.range(&table, key(number)..),
                    tx.range(&index, key(number)..),
                ];
                tx.insert(&table, key(number), [key(number), key(1)].concat())
                    .unwrap();
                for rows in &mut open {
                    assert_eq!(rows.next().unwrap().unwrap().1, key(number));
                }
            }
        });
        tx.commit().unwrap();
        [steps / u64::from(count)]
    });
}

fn iterators_keep_their_moments_among_pops_and_inserts(kind: Kind) {
    let (db, mut random) = (Fixture::new(), SmallRng::seed_from_u64(kind as u64));
    let (table, index) = indexed(&db, kind);
    fill(&db, &table, 0..600);
    let mut model = BTreeMap::from_iter(rows(table.iter()));
    let (mut tx, mut open) = (db.begin(), Vec::new());
    for step in 0..1500 {
        let at =
            key([0, 300, 700, random.random_range(0..600)][random.random_range(0..4)]).to_vec();
        let owned = |(key, value): (&Vec<u8>, &Vec<u8>)| (key.clone(), value.clone());
        let (found, expected): (_, Option<Pair>) = match random.random_range(0..6) {
            0 => (
                tx.range(&table, &at[..]..).next(),
                model.range(at..).next().map(owned),
            ),
            1 => (
                tx.range(&index, &at[..]..).next(),
                model.range(at..).next().map(owned),
            ),
            2 => (
                tx.range(&table, ..&at[..]).next_back(),
                model.range(..at).next_back().map(owned),
            ),
            3 => (
                tx.range(&index, ..&at[..]).next_back(),
                model.range(..at).next_back().map(owned),
            ),
            _ => {
                let row = key(random.random_range(0..600));
                tx.insert(&table, row, [row, key(step)].concat()).unwrap();
                model.insert(row.into(), [row, key(step)].concat());
                (None, None)
            }
        };
        assert_eq!(found.transpose().unwrap(), expected);
        if let Some((row, _)) = expected {
            tx.remove(&table, &row).unwrap();
            model.remove(&row);
        }
        if step % 100 == 0 {
            open.push((tx.iter(&table), tx.iter(&index), model.clone()));
        }
    }
    tx.commit().unwrap();
    open.push((table.iter(), index.iter(), model));
    for (by_key, by_field, model) in open {
        assert!(rows(by_key).into_iter().eq(model.clone()));
        assert!(rows(by_field.rev()).into_iter().rev().eq(model));
    }
}

#[test]
fn bounds_and_fields_may_be_longer_than_any_key() {
    let (db, long) = (Fixture::new(), vec![7; 2 << 20]);
    let (table, long_keys) = (db.table("t").unwrap(), db.table_of("long", Kind::Cosb));
    let index = table
        .create_index("i", IndexOptions::new(Field::value()))
        .unwrap();
    let mut tx = db.begin();
    assert_eq!(tx.range(&long_keys, &long[..]..).count(), 0);
    tx.insert(&table, "k", "v").unwrap();
    tx.commit().unwrap();

    let mut tx = db.begin();
    tx.insert(&table, "k", &long).unwrap();
    assert_eq!(tx.iter(&index).count(), 1);
    assert!(matches!(tx.commit(), Err(Error::KeyTooLarge { .. })));
}
