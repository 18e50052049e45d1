//! A copy of a prefix of a table, kept up by a watcher.

use super::Model;
use nought::Table;
use nought::watch::{Change, Watcher};
use nought_tests::rows;
use std::ops::RangeBounds;
use std::time::Duration;

pub struct Mirror {
    prefix: Vec<u8>,
    watcher: Watcher,
    rows: Model,
}

impl Mirror {
    pub fn new(table: &Table, prefix: &[u8]) -> Self {
        Self {
            prefix: prefix.to_vec(),
            watcher: table.watch(prefix),
            rows: Model::from_iter(rows(table.prefix(prefix))),
        }
    }

    /// No commit may be running.
    pub fn catch_up(&mut self, table: &Table) {
        while let Some(changes) = self.watcher.recv_timeout(Duration::ZERO).unwrap() {
            assert!(!changes.is_empty());
            for change in changes {
                match change {
                    Change::Insert { key, value } => drop(self.rows.insert(key, value)),
                    Change::Remove { key } => drop(self.rows.remove(&key)),
                    Change::RemoveRange(range) => self.rows.retain(|key, _| !range.contains(key)),
                    Change::Load(range) => {
                        self.rows.retain(|key, _| !range.contains(key));
                        self.rows.extend(rows(table.range::<Vec<u8>, _>(range)));
                    }
                    other => panic!("{other:?} is not known"),
                }
            }
        }
    }

    pub fn assert_agrees_on(&self, key: &[u8], model: &Model) {
        assert!(self.rows.get(key) == model.get(key).filter(|_| key.starts_with(&self.prefix)));
    }

    pub fn assert_agrees(&self, model: &Model) {
        let watched = model
            .iter()
            .filter(|(key, _)| key.starts_with(&self.prefix));
        assert!(watched.eq(&self.rows));
    }
}
