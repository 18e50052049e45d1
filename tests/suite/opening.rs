//! Opening, sharing and closing a database.

use nought::{Db, Durability, Error, Index, IoMode, Iter, Options, Snapshot, Table, Transaction};
use nought_tests::{Fixture, allocated_bytes, keys, small};
use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

fn files(directory: &Path) -> BTreeMap<String, Vec<u8>> {
    let read = |entry: fs::DirEntry| {
        (
            entry.file_name().into_string().unwrap(),
            fs::read(entry.path()).unwrap(),
        )
    };
    fs::read_dir(directory)
        .unwrap()
        .map(Result::unwrap)
        .map(read)
        .collect()
}

#[test]
fn handles_can_be_sent_and_shared() {
    fn shareable<T: Send + Sync + 'static>() {}
    fn handle<T: Clone + Send + Sync + 'static>() {}
    let _ = (
        handle::<Db>,
        handle::<Table>,
        handle::<Index>,
        handle::<Snapshot>,
    );
    let _ = (
        shareable::<Error>,
        shareable::<Iter>,
        shareable::<Transaction>,
        shareable::<nought::Batch>,
        shareable::<nought::Loader>,
    );
    let db = Fixture::new();
    let table = db.table("t").unwrap();
    std::thread::spawn(move || table.insert("from afar", "").unwrap())
        .join()
        .unwrap();
    assert_eq!(db.table("t").unwrap().len().unwrap(), 1);
}

#[test]
fn a_path_that_holds_something_else_is_refused_and_left_alone() {
    for name in ["notes.txt", "nought.data"] {
        let directory = tempfile::tempdir().unwrap();
        let file = directory.path().join(name);
        fs::write(&file, "not ours").unwrap();
        for path in [directory.path(), &file] {
            assert!(
                matches!(Db::open(path), Err(Error::NotADatabase { .. })),
                "{path:?}"
            );
        }
        assert_eq!(
            files(directory.path()),
            [(name.into(), "not ours".into())].into()
        );
    }
}

#[test]
fn an_open_that_may_not_create_creates_nothing() {
    let directory = tempfile::tempdir().unwrap();
    for options in [Options::new().create(false), Options::new().read_only(true)] {
        for path in [directory.path(), &directory.path().join("mistyped")] {
            assert!(matches!(
                options.open(path),
                Err(Error::NotADatabase { .. })
            ));
        }
    }
    assert!(matches!(
        Options::new().cache_size(1 << 20).open(directory.path()),
        Err(Error::InvalidArgument { .. })
    ));
    assert!(files(directory.path()).is_empty());
}

#[test]
fn only_read_only_opens_share_a_database() {
    let db = Fixture::new();
    let read_only = || small().read_only(true).open(db.path());
    assert!(matches!(Db::open(db.path()), Err(Error::Locked { .. })));
    assert!(matches!(read_only(), Err(Error::Locked { .. })));
    db.close().unwrap();
    let _readers = (read_only().unwrap(), read_only().unwrap());
    assert!(matches!(Db::open(db.path()), Err(Error::Locked { .. })));
}

#[test]
fn a_read_only_open_replays_more_than_its_cache_and_changes_no_byte() {
    let db = Fixture::with(small().cache_size(64 << 20));
    let table = db.table("t").unwrap();
    (0..10_000u32).for_each(|number| {
        table
            .insert(number.to_be_bytes(), [number as u8; 1000])
            .unwrap()
    });
    let copy = tempfile::tempdir().unwrap();
    let before = files(db.path());
    before
        .iter()
        .for_each(|(name, bytes)| fs::write(copy.path().join(name), bytes).unwrap());

    let reader = small().read_only(true).open(copy.path()).unwrap();
    let table = reader.table("t").unwrap();
    assert!(reader.stats().cache.evictions > 0 && reader.check().unwrap().is_ok());
    assert_eq!(table.get(7u32.to_be_bytes()).unwrap().unwrap(), [7; 1000]);
    let refusals = [
        table.insert("a", ""),
        table.clear(),
        reader.table("new").map(drop),
        reader.checkpoint(),
        reader.compact(),
    ];
    assert!(
        refusals
            .iter()
            .all(|result| matches!(result, Err(Error::ReadOnly))),
        "{refusals:?}"
    );
    reader.close().unwrap();
    assert!(files(copy.path()) == before);
}

#[test]
fn closing_ends_every_handle() {
    let db = Fixture::new();
    let table = db.table("t").unwrap();
    let (snapshot, mut iterator, mut transaction) = (db.snapshot(), table.iter(), db.begin());
    transaction.insert(&table, "a", "").unwrap();
    db.close().unwrap();
    let results = [
        table.get("a").map(drop),
        table.insert("a", ""),
        table.len().map(drop),
        snapshot.get(&table, "a").map(drop),
        iterator.next().unwrap().map(drop),
        transaction.commit(),
        db.table("t").map(drop),
        db.flush(),
        db.close(),
    ];
    assert!(
        results
            .iter()
            .all(|result| matches!(result, Err(Error::Closed))),
        "{results:?}"
    );
}

#[test]
fn dropping_the_last_handle_flushes_and_unlocks() {
    let directory = tempfile::tempdir().unwrap();
    let table = Options::new()
        .durability(Durability::Buffered)
        .open(directory.path())
        .unwrap()
        .table("t")
        .unwrap();
    table.insert("buffered", "").unwrap();
    assert!(matches!(
        Db::open(directory.path()),
        Err(Error::Locked { .. })
    ));
    drop(table);
    assert_eq!(
        keys(
            Db::open(directory.path())
                .unwrap()
                .table("t")
                .unwrap()
                .iter()
        ),
        ["buffered"]
    );
}

#[test]
fn an_empty_database_is_small() {
    let db = Fixture::with(Options::new());
    assert!(allocated_bytes(db.path()) < 256 << 10);
}

#[test]
fn stats_name_the_io_in_use() {
    assert_eq!(
        Fixture::with(small().io(IoMode::Posix)).stats().io.mode,
        IoMode::Posix
    );
    let directory = tempfile::tempdir().unwrap();
    let allows_uring = small().io(IoMode::Uring).open(directory.path()).is_ok();
    assert_eq!(
        Fixture::new().stats().io.mode,
        if allows_uring {
            IoMode::Uring
        } else {
            IoMode::Posix
        }
    );
}

#[test]
fn a_table_of_another_database_is_refused() {
    let (db, other) = (Fixture::new(), Fixture::new());
    let (own, foreign) = (db.table("t").unwrap(), other.table("t").unwrap());
    let mut batch = db.batch();
    batch.insert(&own, "a", "");
    batch.insert(&foreign, "a", "");
    let results = [
        batch.commit(),
        db.snapshot().get(&foreign, "a").map(drop),
        db.begin().insert(&foreign, "a", ""),
    ];
    assert!(
        results
            .iter()
            .all(|result| matches!(result, Err(Error::InvalidArgument { .. }))),
        "{results:?}"
    );
    assert!(own.is_empty().unwrap());
}
