//! A small database with every kind of table and of log record, on a simulated disk.

use nought::testing::{Simulation, force_buffering, is_sweeping};
use nought::{Db, Durability, Field, IndexOptions, Kind, Options, Result, Table, TableOptions};
use nought_disk::SimDisk;
use nought_wal::LogOptions;
use std::sync::{Arc, LazyLock};

pub const DATA_FILE: &str = "nought.data";
/// The name of the one index that refuses rows.
pub const UNIQUE_INDEX: &str = "unique";

pub const KINDS: [Kind; Kind::ALL.len()] = *Kind::ALL.first_chunk().unwrap();

pub const LOG_OPTIONS: LogOptions = LogOptions {
    segment_size: 8 << 10,
};

pub fn simulation(disk: &SimDisk) -> Simulation {
    Simulation {
        disk: Arc::new(disk.clone()),
        has_threads: false,
        segment_size: LOG_OPTIONS.segment_size,
        sort_bytes: 16 << 10,
    }
}

pub fn open(disk: &SimDisk, read_only: bool) -> Result<Db> {
    let options = Options::new().cache_size(1 << 20).read_only(read_only);
    simulation(disk).open(options.durability(Durability::Written))
}

/// The tables are in a checkpoint, and the log is empty and at its start.
pub static CHECKPOINTED: LazyLock<SimDisk> = LazyLock::new(|| {
    let disk = SimDisk::new(0);
    fill(&open(&disk, false).unwrap()).unwrap();
    begin_sweep(&disk).unwrap();
    let _still_open = open(&disk, false).unwrap();
    disk.process_death()
});

/// [`CHECKPOINTED`], with records to replay.
pub static LOGGED: LazyLock<SimDisk> = LazyLock::new(|| {
    let disk = CHECKPOINTED.deep_copy();
    let db = open(&disk, false).unwrap();
    log_everything(&db).unwrap();
    disk.process_death()
});

fn fill(db: &Db) -> Result<()> {
    for (number, kind) in KINDS.into_iter().enumerate() {
        let table = db.create_table(&format!("t{number}"), TableOptions::new().kind(kind))?;
        for row in 0..20 {
            let value = format!(r#"{{"n": {row}, "s": "v{}", "t": [1, {row}]}}"#, row % 3);
            table.insert(format!("k{row}"), value)?;
        }
        table.insert("large", [b','; 17_000])?;
        let field = [Field::json("/s"), Field::bytes(6..8)][number % 2].clone();
        table.create_index("plain", IndexOptions::new(field).kind(kind))?;
    }
    let unique = IndexOptions::new(Field::json_number("/n")).unique(true);
    db.table("t0")?.create_index(UNIQUE_INDEX, unique)?;
    let compound = Field::compound([Field::json("/s"), Field::json_scalar("/n")]);
    (db.table("t2")?).create_index("compound", IndexOptions::new(compound))?;
    (db.table("t3")?).create_index("each", IndexOptions::new(Field::json_each("/t")))?;
    db.next_id()?;
    db.close()
}

/// Adds a table with runs, and a sweep of them that is half done.
fn begin_sweep(disk: &SimDisk) -> Result<()> {
    let db = simulation(disk).open(force_buffering(Options::new().cache_size(1 << 20)))?;
    let table = db.table("waiting")?;
    for row in (0..1000).take_while(|_| !is_sweeping(&db)) {
        table.insert(format!("k{row}"), "v")?;
    }
    table.remove("k7")?;
    assert!(is_sweeping(&db));
    db.close()
}

fn log_everything(db: &Db) -> Result<()> {
    let tables = tables(db)?;
    let mut batch = db.batch();
    for table in &tables {
        batch.insert(table, "k3", r#"{"n": 99, "s": "new"}"#);
        batch.remove(table, "k4");
        batch.remove_range(table, "k16".."k18")?;
    }
    db.next_id()?;
    batch.commit()?;
    tables[0].remove_range("k10".."k15")?;
    tables[1].drop_index("plain")?;
    db.table("new")?.insert("a", "b")?;
    db.rename_table("new", "renamed")?;
    let renamed = db.table("renamed")?;
    let mut loader = renamed.loader();
    loader.insert("c", "d")?;
    loader.commit()?;
    renamed.create_index("logged", IndexOptions::new(Field::value()))?;
    renamed.clear()?;
    db.drop_table("renamed")?;
    db.flush()
}

pub fn tables(db: &Db) -> Result<Vec<Table>> {
    let names = db.table_names()?;
    names.iter().map(|name| db.table(name)).collect()
}

/// Reads a table and its indexes in every way.
pub fn read(table: &Table) -> Result<()> {
    let mut outcomes = vec![
        table.get("k3").map(drop),
        table.get_many(["k1", "large", "absent"]).map(drop),
        table.iter().try_for_each(|row| row.map(drop)),
        table.iter().rev().try_for_each(|row| row.map(drop)),
        table.len().map(drop),
        table.stats().map(drop),
    ];
    for index in table.indexes()? {
        outcomes.push(index.iter().try_for_each(|row| row.map(drop)));
        outcomes.push(index.get("v1").rev().try_for_each(|row| row.map(drop)));
        outcomes.push(index.stats().map(drop));
    }
    outcomes.into_iter().collect()
}
