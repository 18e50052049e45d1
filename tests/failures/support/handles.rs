//! One of every handle that a user can hold, each in mid-use.

use nought::watch::Watcher;
use nought::{
    Batch, Db, Field, Index, IndexOptions, Iter, Kind, Loader, Result, Snapshot, Table,
    TableOptions, Transaction,
};
use pollster::block_on;
use std::time::Duration;

pub struct Handles {
    pub db: Db,
    pub table: Table,
    index: Index,
    /// The snapshot keeps its rows.
    dropped: Table,
    snapshot: Snapshot,
    iterators: [Iter; 2],
    transaction: Transaction,
    batch: Batch,
    loader: Loader,
    watcher: Watcher,
}

pub fn row(number: u32) -> ([u8; 4], Vec<u8>) {
    let key = number.to_be_bytes();
    (key, key.repeat(250))
}

pub fn fill(db: &Db, table: &Table, rows: std::ops::Range<u32>) {
    for first in rows.clone().step_by(500) {
        let mut batch = db.batch();
        for (key, value) in (first..rows.end).take(500).map(row) {
            batch.insert(table, key, value);
        }
        batch.commit().unwrap();
    }
}

impl Handles {
    /// The table and the loader each get so many rows of 1,000 bytes.
    pub fn new(db: Db, kind: Kind, rows: u32) -> Self {
        let create = |name| db.create_table(name, TableOptions::new().kind(kind));
        let (table, dropped) = (create("t").unwrap(), create("dropped").unwrap());
        let index = table.create_index("i", IndexOptions::new(Field::bytes(..4)));
        let index = index.unwrap();
        fill(&db, &table, 0..rows);
        fill(&db, &dropped, 0..100);
        let (snapshot, mut transaction, mut batch) = (db.snapshot(), db.begin(), db.batch());
        let mut iterators = [table.iter(), index.iter()];
        iterators
            .iter_mut()
            .for_each(|rows| assert!(rows.next().is_some()));
        assert!(db.drop_table("dropped").unwrap());
        fill(&db, &table, 0..100);
        transaction.get(&table, "read").unwrap();
        transaction.insert(&table, "written", "1").unwrap();
        batch.insert(&table, "batched", "1");
        let mut loader = table.loader();
        for (key, value) in (0..rows).map(row) {
            loader.insert(key, value).unwrap();
        }
        Self {
            watcher: table.watch("quiet"),
            db,
            table,
            index,
            dropped,
            snapshot,
            iterators,
            transaction,
            batch,
            loader,
        }
    }

    /// Makes every sort of call, and returns the results by their names.
    pub fn use_all(mut self) -> Vec<(&'static str, Result<()>)> {
        let (db, table, index) = (&self.db, &self.table, &self.index);
        let drain = |rows: Iter| rows.into_iter().try_for_each(|row| row.map(drop));
        let [of_table, of_index] = self.iterators;
        let with_a_write = || {
            let mut batch = db.batch();
            batch.insert(table, "k", "v");
            batch
        };
        let elsewhere = std::env::temp_dir().join("never made");
        assert_eq!(table.name(), "t");
        assert!(db.stats().cache.used_bytes <= db.stats().cache.capacity_bytes);
        vec![
            ("get", table.get("k").map(drop)),
            ("get_many", table.get_many(["k"]).map(drop)),
            ("insert", table.insert("k", "v")),
            ("remove_range", table.remove_range("a".."b").map(drop)),
            ("clear", table.clear()),
            ("update", table.update("k", |_| None).map(drop)),
            ("pop_first", table.pop_first().map(drop)),
            ("retain", table.retain(|_, _| true).map(drop)),
            ("next_id", db.next_id().map(drop)),
            (
                "keys",
                table.iter().keys().try_for_each(|key| key.map(drop)),
            ),
            (
                "an old watcher",
                self.watcher.recv_timeout(Duration::ZERO).map(drop),
            ),
            (
                "a new watcher",
                table.watch("").recv_timeout(Duration::ZERO).map(drop),
            ),
            ("a count in a snapshot", self.snapshot.len(table).map(drop)),
            (
                "a count in a transaction",
                self.transaction.len(table).map(drop),
            ),
            (
                "a pop in a transaction",
                self.transaction.pop_last(table).map(drop),
            ),
            (
                "a range in a transaction",
                self.transaction.remove_range(table, "a".."b"),
            ),
            (
                "a future of a batch",
                block_on(with_a_write().commit_async()),
            ),
            ("a future of a flush", block_on(db.flush_async())),
            ("len", table.len().map(drop)),
            ("first", table.first().map(drop)),
            ("indexes", table.indexes().map(drop)),
            ("drop_index", table.drop_index("i").map(drop)),
            ("stats of a table", table.stats().map(drop)),
            ("stats of an index", index.stats().map(drop)),
            ("a new scan of an index", drain(index.iter())),
            ("an old scan of a table", drain(of_table)),
            ("an old scan of an index", drain(of_index)),
            (
                "an old snapshot",
                self.snapshot.get(&self.dropped, "k").map(drop),
            ),
            ("a new snapshot", db.snapshot().get(table, "k").map(drop)),
            (
                "a read in a transaction",
                self.transaction.get(table, "written").map(drop),
            ),
            (
                "a write in a transaction",
                self.transaction.insert(table, "k", "v"),
            ),
            ("a transaction's commit", self.transaction.commit()),
            ("transact", db.transact(|tx| tx.insert(table, "k", "v"))),
            ("a batch", self.batch.commit()),
            ("an old loader's insert", self.loader.insert("k", "v")),
            ("an old loader's commit", self.loader.commit()),
            ("a new loader", table.loader().replace()),
            ("table", db.table("t").map(drop)),
            ("table_names", db.table_names().map(drop)),
            ("rename_table", db.rename_table("t", "u")),
            ("drop_table", db.drop_table("t").map(drop)),
            ("catch_up", db.catch_up()),
            ("flush", db.flush()),
            ("checkpoint", db.checkpoint()),
            ("compact", db.compact()),
            ("check", db.check().map(drop)),
            ("backup", db.backup(elsewhere)),
            ("close", db.close()),
        ]
    }
}
