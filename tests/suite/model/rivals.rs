//! A transaction that commits must have seen what it would see if it ran whole at its commit.

use super::Model;
use nought::{Error, Field, Index, IndexOptions, Kind, Result, Table, Transaction};
use nought_tests::{Fixture, Pair, for_c0_and_b_tree, is_long, rows};
use rand::{Rng, SeedableRng, rngs::SmallRng};

for_c0_and_b_tree!(no_conflict_is_missed);

const KEYS: u8 = 10;

#[derive(Clone, Copy, Debug)]
enum Call {
    Insert(u8, u8),
    Remove(u8),
    RemoveRange(u8, u8),
    Clear,
    Retain(u8),
    PopFirst,
    PopLast,
    Get(u8),
    Len,
    /// The first row, and then the first from this key on.
    Seek(u8),
    LastBefore(u8),
    WithValue(u8),
    Savepoint,
    Rollback,
}

fn some_call(random: &mut SmallRng) -> Call {
    let [key, other] = [(); 2].map(|()| random.random_range(0..KEYS));
    match random.random_range(0..40) {
        0..12 => Call::Insert(key, other % 3),
        12..15 => Call::Remove(key),
        15..18 => Call::RemoveRange(key, key + other / 2),
        18 => Call::Clear,
        19 => Call::Retain(other % 3),
        20 | 21 => Call::PopFirst,
        22 | 23 => Call::PopLast,
        24 | 25 => Call::Get(key),
        26..31 => Call::Len,
        31 | 32 => Call::Seek(key),
        33 => Call::LastBefore(key),
        34 => Call::WithValue(other % 3),
        35..38 => Call::Savepoint,
        _ => Call::Rollback,
    }
}

fn count(rows: u64) -> Vec<Pair> {
    vec![(vec![rows as u8], Vec::new())]
}

/// What each call gives.
fn on_model(calls: &[Call], model: &mut Model) -> Vec<Vec<Pair>> {
    let mut marks = Vec::new();
    let answer = |&call: &Call| {
        let (before, mut all) = (model.len(), model.clone().into_iter());
        match call {
            Call::Insert(key, value) => drop(model.insert(vec![key], vec![value])),
            Call::Remove(key) => drop(model.remove(&vec![key])),
            Call::RemoveRange(start, end) => model.retain(|key, _| !(start..end).contains(&key[0])),
            Call::Clear => model.clear(),
            Call::Retain(value) => {
                model.retain(|_, other| other[0] != value);
                return count((before - model.len()) as u64);
            }
            Call::PopFirst => return Vec::from_iter(model.pop_first()),
            Call::PopLast => return Vec::from_iter(model.pop_last()),
            Call::Get(key) => return all.filter(|row| row.0 == [key]).collect(),
            Call::Len => return count(before as u64),
            Call::Seek(key) => {
                let both = [all.next(), all.find(|row| row.0[0] >= key)];
                return both.into_iter().flatten().collect();
            }
            Call::LastBefore(key) => return Vec::from_iter(all.rfind(|row| row.0[0] < key)),
            Call::WithValue(value) => return all.filter(|row| row.1 == [value]).collect(),
            Call::Savepoint => marks.push(model.clone()),
            Call::Rollback => marks.pop().into_iter().for_each(|mark| *model = mark),
        }
        Vec::new()
    };
    calls.iter().map(answer).collect()
}

fn in_transaction(
    calls: &[Call],
    tx: &mut Transaction,
    (table, index): (&Table, &Index),
) -> Vec<Vec<Pair>> {
    let mut marks = Vec::new();
    let answer = |&call: &Call| -> Result<Vec<Pair>> {
        match call {
            Call::Insert(key, value) => tx.insert(table, [key], [value])?,
            Call::Remove(key) => tx.remove(table, [key])?,
            Call::RemoveRange(start, end) => tx.remove_range(table, [start]..[end])?,
            Call::Clear => tx.clear(table)?,
            Call::Retain(value) => return tx.retain(table, |_, other| other != [value]).map(count),
            Call::PopFirst => return tx.pop_first(table).map(Vec::from_iter),
            Call::PopLast => return tx.pop_last(table).map(Vec::from_iter),
            Call::Get(key) => {
                return Ok(Vec::from_iter(
                    tx.get(table, [key])?.map(|it| (vec![key], it)),
                ));
            }
            Call::Len => return tx.len(table).map(count),
            Call::Seek(key) => {
                let mut all = tx.iter(table);
                let first = all.next();
                all.seek([key]);
                return first.into_iter().chain(all.next()).collect();
            }
            Call::LastBefore(key) => return tx.range(table, ..[key]).rev().take(1).collect(),
            Call::WithValue(value) => return tx.get(index, [value]).collect(),
            Call::Savepoint => marks.push(tx.savepoint()),
            Call::Rollback => marks.pop().map_or(Ok(()), |mark| tx.rollback_to(&mark))?,
        }
        Ok(Vec::new())
    };
    calls.iter().map(answer).map(Result::unwrap).collect()
}

fn no_conflict_is_missed(kind: Kind) {
    let (db, mut random) = (Fixture::new(), SmallRng::seed_from_u64(kind as u64));
    let (table, other) = (db.table_of("t", kind), db.table("other").unwrap());
    let index = table
        .create_index("i", IndexOptions::new(Field::value()))
        .unwrap();
    let (mut model, mut conflicts) = (Model::new(), 0);
    let rounds = if is_long() { 1_000_000 } else { 20_000 };
    for _ in 0..rounds {
        let [own, rival] = [8, 4].map(|most| {
            let length = random.random_range(1..most);
            Vec::from_iter((0..length).map(|_| some_call(&mut random)))
        });
        let (before, [mut tx, mut first]) = (model.clone(), [db.begin(), db.begin()]);
        tx.insert(&other, "so that it is validated", "").unwrap();
        let rival_saw = in_transaction(&rival, &mut first, (&table, &index));
        assert_eq!(rival_saw, on_model(&rival, &mut model));
        let mut first = Some(first);
        (first.take_if(|_| random.random()))
            .into_iter()
            .for_each(|it| it.commit().unwrap());
        let seen = in_transaction(&own, &mut tx, (&table, &index));
        first.into_iter().for_each(|it| it.commit().unwrap());

        let case = || format!("{own:?} beside {rival:?} on {before:?}");
        assert!(seen == on_model(&own, &mut before.clone()), "{}", case());
        match tx.commit() {
            Ok(()) => assert!(seen == on_model(&own, &mut model), "{}", case()),
            Err(Error::Conflict) if model != before => conflicts += 1,
            Err(error) => panic!("{error}: {}", case()),
        }
        assert!(
            rows(table.iter()).into_iter().eq(model.clone()),
            "{}",
            case()
        );
    }
    assert!(
        (rounds / 20..rounds / 2).contains(&conflicts),
        "{conflicts}"
    );
}
