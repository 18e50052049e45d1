//! `format-2`, which has all that the second format adds, and `format-2-moved`, which was `format-1`.
//!
//! `write_born` and `write_moved` wrote them, in release 0.1.1.

use super::{KINDS, copy_of, kinds, stored};
use crate::support::{assert_valid, open, roomy};
use nought::testing::{force_buffering, is_sweeping, slice_reads, waiting_runs};
use nought::{Db, Field, IndexOptions, Kind, Options, Result, Table, TableOptions, key};
use nought_disk::SimDisk;
use nought_tests::{Pair, keys, rows, small};
use std::collections::BTreeMap;

const BUFFERED: [Kind; 4] = [Kind::C0, Kind::CbTrie, Kind::Stratified, Kind::BTree];
const SLICED: [Kind; 2] = [Kind::BTree, Kind::C0];
const DOCUMENTS: u32 = 12;

/// No id above this was given.
const LAST_ID: u64 = 40;

fn options() -> Options {
    Options::new().cache_size(3 << 19)
}

fn create(db: &Db, name: &str, kind: Kind) -> Result<Table> {
    db.create_table(&format!("{name} {kind}"), TableOptions::new().kind(kind))
}

/// Its value does not compress, so the image of its page is cut into slices.
fn noisy(number: u32) -> Pair {
    let word = |at: u32| crc32fast::hash(&(number << 8 | at).to_be_bytes()).wrapping_pow(3);
    let value = (0..25).flat_map(|at| word(at).to_le_bytes());
    (format!("{number:03}").into(), value.collect())
}

/// The writes that are put off. Some values begin with the byte that marks a removal.
fn waiting_writes() -> impl Iterator<Item = (Vec<u8>, Option<Vec<u8>>)> {
    (0..330u32).map(|step| {
        let value = vec![0xfd + (step % 3) as u8; step as usize % 4];
        (
            format!("{:03}", step * 37 % 200).into(),
            (step % 7 > 0).then_some(value),
        )
    })
}

/// The first is so large that an index keeps a copy of its field.
fn document(n: u32) -> Pair {
    let id = [format!("{n}.5"), format!("\"{n:02}\""), (n < 6).to_string()];
    let (id, padding) = (
        &id[n as usize % 3],
        " ".repeat(if n == 0 { 40_000 } else { 0 }),
    );
    let (city, age, tag) = (["oslo", "lima"][n as usize % 2], 50 - n, n % 4);
    let value =
        format!(r#"{{"id":{id},"city":"{city}","age":{age},"tags":[{tag},"all",{tag}]{padding}}}"#);
    (format!("{n:x}").into(), value.into())
}

/// Each new kind of field, and the keys of the documents in the order of its index.
fn fields() -> [(Field, &'static str); 3] {
    let compound = Field::compound([Field::json("/city"), Field::json_number("/age")]);
    [
        (Field::json_scalar("/id"), "8b25147a0369"),
        (compound, "b97531a86420"),
        (Field::json_each("/tags"), "0123456789ab04815926a37b"),
    ]
}

fn indexes(table: Kind) -> impl Iterator<Item = (String, Field, Kind, &'static str)> {
    let stores_keys = |kind| [Kind::BTree, Kind::Cosb].contains(&kind);
    fields().into_iter().flat_map(move |(field, order)| {
        let needs_keys = stores_keys(table) || field == Field::json_each("/tags");
        let kinds = KINDS
            .into_iter()
            .filter(move |&kind| stores_keys(kind) || !needs_keys);
        kinds.map(move |kind| (format!("{field} {kind}"), field.clone(), kind, order))
    })
}

fn write_sliced(db: &Db) -> Result<()> {
    for kind in SLICED {
        let mut loader = create(db, "added", kind)?.loader();
        (0..300)
            .map(noisy)
            .try_for_each(|(key, value)| loader.insert(key, value))?;
        loader.commit()?;
    }
    Ok(())
}

fn write_born() -> Result<SimDisk> {
    let disk = SimDisk::new(1);
    let db = open(&disk, force_buffering(options()))?;
    for kind in BUFFERED {
        let table = create(&db, "waiting", kind)?;
        for (key, value) in waiting_writes() {
            let mut batch = db.batch();
            match value {
                Some(value) => batch.insert(&table, key, value),
                None => batch.remove(&table, key),
            }
            batch.commit()?;
        }
    }
    let table = db.table("sweeping")?;
    for (key, value) in (0..300).map(noisy).take_while(|_| !is_sweeping(&db)) {
        table.insert(key, value)?;
    }
    db.close()?;

    let db = open(&disk, options())?;
    write_sliced(&db)?;
    for kind in KINDS {
        let table = create(&db, "documents", kind)?;
        for (name, field, kind, _) in indexes(kind) {
            table.create_index(&name, IndexOptions::new(field).kind(kind))?;
        }
        let stale = [b"x", b"y"].map(|key| (key.to_vec(), document(1).1));
        for (key, value) in (0..DOCUMENTS - 2).map(document).chain(stale) {
            table.insert(key, value)?;
        }
    }
    db.table("logged")?.insert("cleared", "")?;
    db.next_id()?;
    db.checkpoint()?;

    // The rest is only in the log.
    while db.next_id()? < LAST_ID {}
    let (mut batch, logged) = (db.batch(), db.table("logged")?);
    batch.clear(&logged)?;
    for kind in KINDS {
        let table = create(&db, "documents", kind)?;
        batch.remove_range(&table, "x"..)?;
        for (key, value) in (DOCUMENTS - 2..DOCUMENTS).map(document) {
            batch.insert(&table, key, value);
        }
    }
    batch.commit()?;
    let (mut loader, checkpoints) = (logged.loader(), db.stats().log.checkpoints);
    loader
        .insert("loaded", key::encode(&7))
        .and(loader.replace())?;
    logged.create_index("built", IndexOptions::new(Field::tuple(0)))?;
    assert_eq!(db.stats().log.checkpoints, checkpoints);
    db.flush().map(|()| disk.process_death())
}

fn write_moved() -> Result<SimDisk> {
    let disk = stored("format-1");
    let db = open(&disk, options())?;
    write_sliced(&db)?;
    for kind in KINDS {
        let (key, value) = kinds::large(20_000);
        db.table(&format!("people {kind}"))?.insert(key, value)?;
    }
    db.close().map(|()| disk)
}

fn assert_sliced(db: &Db) {
    for kind in SLICED {
        let table = create(db, "added", kind).unwrap();
        for (key, value) in (0..300).map(|at| noisy(at * 71 % 300)) {
            assert_eq!(table.get(key).unwrap(), Some(value));
        }
        assert!(rows(table.iter()).into_iter().eq((0..300).map(noisy)));
    }
}

fn assert_born(db: &Db) {
    assert_eq!(db.table_names().unwrap().len(), 13);
    assert_sliced(db);
    let latest = BTreeMap::from_iter(waiting_writes());
    let present = Vec::from_iter(
        latest
            .iter()
            .filter_map(|(key, value)| Some((key.clone(), value.clone()?))),
    );
    for table in BUFFERED.map(|kind| create(db, "waiting", kind).unwrap()) {
        assert!(
            latest
                .iter()
                .all(|(key, value)| table.get(key).unwrap() == *value)
        );
        assert_eq!(
            (table.len().unwrap(), &rows(table.iter())),
            (present.len() as u64, &present)
        );
    }
    let swept = rows(db.table("sweeping").unwrap().iter());
    assert!(swept.iter().cloned().eq((0..swept.len() as u32).map(noisy)));
    for table in KINDS.map(|kind| create(db, "documents", kind).unwrap()) {
        assert!(
            rows(table.iter())
                .into_iter()
                .eq((0..DOCUMENTS).map(document))
        );
        for (name, field, kind, order) in indexes(table.kind()) {
            let index = table.index(&name).unwrap().unwrap();
            assert_eq!((index.field(), index.kind()), (&field, kind));
            assert_eq!(keys(index.iter()).concat(), order, "{index:?}");
        }
    }
    let logged = db.table("logged").unwrap();
    let index = logged.index("built").unwrap().unwrap();
    assert_eq!(
        [keys(logged.iter()), keys(index.get(key::encode(&7)))],
        [["loaded"]; 2]
    );
    assert_valid(db);
}

fn assert_moved(db: &Db) {
    assert_sliced(db);
    kinds::assert_whole_after(db, &SLICED.map(|kind| format!("added {kind}")));
}

/// Opens it with a cache that has no room for pages, so that gets read slices.
fn cramped(disk: &SimDisk) -> Db {
    let db = open(disk, roomy().cache_size(48 << 10).read_only(true)).unwrap();
    assert_sliced(&db);
    assert!(slice_reads(&db) > 0);
    db
}

#[test]
fn the_database_that_was_born_in_format_2_is_read_whole() {
    let db = cramped(&stored("format-2"));
    assert!(waiting_runs(&db) > BUFFERED.len() && is_sweeping(&db));
    assert_born(&db);

    let copy = copy_of("format-2");
    let db = small().upgrade(false).open(copy.path()).unwrap();
    assert_eq!(db.stats().log.checkpoints, 1, "the log had records");
    assert!(db.next_id().unwrap() > LAST_ID);
    db.compact().unwrap();
    assert_born(&db);
}

#[test]
fn the_database_that_was_moved_to_format_2_is_read_whole() {
    assert_moved(&cramped(&stored("format-2-moved")));
    let copy = copy_of("format-2-moved");
    let db = small().upgrade(false).open(copy.path()).unwrap();
    db.compact().unwrap();
    assert_moved(&db);
}

#[test]
fn the_same_work_gives_the_same_rows_today() {
    let (born, moved) = (write_born().unwrap(), write_moved().unwrap());
    assert_born(&cramped(&born));
    assert_moved(&cramped(&moved));
}
