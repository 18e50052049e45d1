//! A transaction that stays open while other commits go on.

use super::Run;
use super::model::{Bounds, Bytes, Change, Model, assert_yields};
use crate::input::Input;
use nought::{Error, Transaction};
use std::collections::BTreeSet;
use std::ops::Bound;

/// A range that was read, less the keys that the transaction had written by then.
struct Read {
    table: usize,
    bounds: Bounds,
    own: BTreeSet<Bytes>,
}

pub struct Open {
    transaction: Transaction,
    /// The tables when it began, and as it sees them.
    base: Vec<Model>,
    view: Vec<Model>,
    reads: Vec<Read>,
    changes: Vec<Change>,
    commits_before: usize,
}

impl Open {
    fn note_read(&mut self, table: usize, bounds: Bounds) {
        let own = self.changes.iter().filter(|change| change.table == table);
        let own = own.map(|change| change.key.clone()).collect();
        self.reads.push(Read { table, bounds, own });
    }

    fn reads_hold_in(&self, now: &[Model]) -> bool {
        self.reads.iter().all(|Read { table, bounds, own }| {
            let [then, now] = [&self.base[..], now].map(|models| {
                let mut rows = models[*table].within(bounds);
                rows.retain(|(key, _)| !own.contains(key));
                rows
            });
            then == now
        })
    }
}

impl Run {
    pub(super) fn step_transaction(&mut self, input: &mut Input<'_>) {
        let mut open = self.transaction.take().unwrap_or_else(|| Open {
            transaction: self.db.begin(),
            base: self.models.clone(),
            view: self.models.clone(),
            reads: Vec::new(),
            changes: Vec::new(),
            commits_before: self.commits,
        });
        let table = input.table();
        let (handle, view) = (&self.tables[table], &open.view[table]);
        match input.below(8) {
            0 => return self.commit_transaction(open),
            1 => {
                let key = input.key(table);
                let found = open.transaction.get(handle, &key).unwrap();
                assert_eq!(found.as_deref(), view.get(&key));
                open.note_read(table, (Bound::Included(key.clone()), Bound::Included(key)));
            }
            2 => {
                let bounds = input.bounds(table);
                let rows = open.transaction.range::<Bytes, _>(handle, bounds.clone());
                assert_yields(rows, view.within(&bounds), input.byte());
                open.note_read(table, bounds);
            }
            _ => {
                let change = input.change();
                let handle = &self.tables[change.table];
                let written = match &change.value {
                    Some(value) => open.transaction.insert(handle, &change.key, value),
                    None => open.transaction.remove(handle, &change.key),
                };
                written.unwrap();
                open.view[change.table].apply(&change);
                open.changes.push(change);
            }
        }
        self.transaction = Some(open);
    }

    fn commit_transaction(&mut self, open: Open) {
        let may_commit = open.changes.is_empty() || open.reads_hold_in(&self.models);
        match open.transaction.commit() {
            Err(Error::Conflict) => assert!(self.commits > open.commits_before),
            outcome => {
                assert!(may_commit, "a conflict was missed");
                self.settle(outcome, |models| super::apply(models, &open.changes));
            }
        }
    }
}
