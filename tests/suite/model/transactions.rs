//! Transactions that make every call, and roll back in part or whole.

use super::steps::keeps;
use super::{Model, Run, assert_scans, assert_yields, ends, filed_under, within};
use nought::{Db, Transaction};
use nought_tests::some_value;
use rand::Rng;
use std::ops::RangeBounds;

/// What each write to the model has replaced, oldest first.
#[derive(Default)]
struct Undo(Vec<(Vec<u8>, Option<Vec<u8>>)>);

impl Undo {
    fn write(&mut self, model: &mut Model, key: Vec<u8>, value: Option<Vec<u8>>) {
        self.0.push((key.clone(), model.remove(&key)));
        model.extend(value.map(|value| (key, value)));
    }

    fn retain(&mut self, model: &mut Model, keep: impl Fn(&Vec<u8>, &[u8]) -> bool) -> u64 {
        let before = self.0.len();
        let removed = model.extract_if(.., |key, value| !keep(key, value));
        self.0.extend(removed.map(|(key, old)| (key, Some(old))));
        (self.0.len() - before) as u64
    }

    fn roll_back(&mut self, model: &mut Model, len: usize) {
        for (key, old) in self.0.drain(len..).rev() {
            model.remove(&key);
            model.extend(old.map(|old| (key, old)));
        }
    }
}

impl Run {
    pub fn transaction(&mut self, db: &Db) {
        let (mut tx, mut undo, mut marks) = (db.begin(), Undo::default(), Vec::new());
        let rows_before = self.model.len();
        for _ in 0..self.random.random_range(0..30) {
            match self.random.random_range(0..20) {
                0 | 1 => marks.push((tx.savepoint(), undo.0.len())),
                2 if !marks.is_empty() => {
                    let later = marks.split_off(self.random.random_range(1..=marks.len()));
                    let (mark, len) = &marks[marks.len() - 1];
                    tx.rollback_to(mark).unwrap();
                    undo.roll_back(&mut self.model, *len);
                    assert!(later.iter().all(|(mark, _)| tx.rollback_to(mark).is_err()));
                }
                3..10 => self.read_in(&tx),
                _ => self.write_in(&mut tx, &mut undo),
            }
        }
        // A large table is kept, so that it outgrows the cache.
        let has_shrunk = self.model.len() + 100 < rows_before;
        match self.random.random_range(0..5) {
            1 if !has_shrunk => pollster::block_on(tx.commit_async()).unwrap(),
            2.. if !has_shrunk => tx.commit().unwrap(),
            _ => undo.roll_back(&mut self.model, 0),
        }
    }

    fn write_in(&mut self, tx: &mut Transaction, undo: &mut Undo) {
        let (key, bounds) = (self.key(), self.bounds(10));
        let (table, model) = (&self.table, &mut self.model);
        match self.random.random_range(0..400) {
            0 => {
                let keep = keeps(self.random.random());
                let removed = undo.retain(model, |key, value| keep(key, value));
                assert_eq!(tx.retain(table, keep).unwrap(), removed);
            }
            1..5 => {
                undo.retain(model, |_, _| false);
                tx.clear(table).unwrap();
            }
            5..30 => {
                undo.retain(model, |key, _| !bounds.contains(key));
                tx.remove_range::<Vec<u8>, _>(table, bounds).unwrap();
            }
            choice @ 30..90 => {
                let [first, last] = ends(model);
                let (found, wanted) = match choice % 2 {
                    0 => (tx.pop_first(table), first),
                    _ => (tx.pop_last(table), last),
                };
                assert!(found.unwrap() == wanted);
                (wanted.into_iter()).for_each(|(key, _)| undo.write(model, key, None));
            }
            90..140 => {
                tx.remove(table, &key).unwrap();
                undo.write(model, key, None);
            }
            _ => {
                let value = some_value(&mut self.random);
                tx.insert(table, &key, &value).unwrap();
                undo.write(model, key, Some(value));
            }
        }
    }

    fn read_in(&mut self, tx: &Transaction) {
        let (key, bounds) = (self.key(), self.bounds(20));
        let (table, model, random) = (&self.table, &self.model, &mut self.random);
        match (random.random_range(0..8), table.index("front").unwrap()) {
            (0 | 1, _) => {
                assert_eq!(tx.len(table).unwrap(), model.len() as u64);
                assert_eq!(tx.is_empty(table).unwrap(), model.is_empty());
            }
            (2, _) => assert!([tx.first(table), tx.last(table)].map(Result::unwrap) == ends(model)),
            (3 | 4, _) => {
                let expected = within(model, &bounds);
                assert_scans(tx.range::<Vec<u8>, _>(table, bounds), expected, random);
            }
            (5, Some(index)) => {
                let first = random.random();
                assert_yields(
                    tx.prefix(&index, [first]),
                    filed_under(model, first),
                    random,
                );
            }
            _ => assert!(tx.get(table, &key).unwrap().as_ref() == model.get(&key)),
        }
    }
}
