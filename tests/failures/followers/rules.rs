//! What a follower sees, and what it may do.

use super::{follow, following};
use crate::support::handles::{fill, row};
use crate::support::{DATA_FILE, assert_valid, files_in, write_files};
use nought::watch::Change;
use nought::{Db, Error, Field, IndexOptions};
use nought_tests::{Fixture, keys, small};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

/// Runs `test` with changes that reach the follower through the log, and then through a checkpoint.
fn in_both_ways(test: impl Fn(&Fixture, &Db, &dyn Fn())) {
    for checkpoints in [false, true] {
        let writer = Fixture::new();
        fill(&writer, &writer.table("large").unwrap(), 0..1000);
        writer.table("t").unwrap().insert("a", "1").unwrap();
        let db = follow(writer.path());
        test(&writer, &db, &|| {
            if checkpoints {
                writer.checkpoint().unwrap();
            }
            db.catch_up().unwrap();
        });
        assert_valid(&db);
    }
}

#[test]
fn handles_go_on_and_snapshots_stay_through_changes_to_whole_tables() {
    in_both_ways(|writer, db, catch_up| {
        let (table, before) = (db.table("t").unwrap(), db.snapshot());
        let mut scan = table.iter();
        let written = writer.table("t").unwrap();
        written
            .create_index("i", IndexOptions::new(Field::value()))
            .unwrap();
        let mut loader = written.loader();
        loader.insert("b", "0").and(loader.commit()).unwrap();
        writer.rename_table("t", "u").unwrap();
        writer.table("t").unwrap().insert("new", "").unwrap();
        catch_up();
        let (index, new) = (table.index("i").unwrap().unwrap(), db.table("t").unwrap());
        assert_eq!(
            (table.name(), keys(index.iter())),
            ("u".into(), vec!["b".into(), "a".into()])
        );
        assert_eq!(keys(new.iter()), ["new"]);
        assert_eq!(before.len(&new).unwrap(), 0);
        assert!(matches!(
            before.first(&index),
            Err(Error::NoSuchIndex { .. })
        ));

        written.insert("c", "2").unwrap();
        catch_up();
        assert_eq!(keys(index.iter()), ["b", "a", "c"]);
        writer.drop_table("u").unwrap();
        writer.table("u").unwrap().insert("again", "").unwrap();
        catch_up();
        assert!(matches!(table.get("a"), Err(Error::NoSuchTable { .. })));
        assert_eq!(keys(db.table("u").unwrap().iter()), ["again"]);
        assert_eq!([keys(before.iter(&table)), keys(&mut scan)], [["a"], ["a"]]);
    });
}

#[test]
fn its_watchers_hear_of_commits_or_are_told_to_read_again() {
    in_both_ways(|writer, db, catch_up| {
        let (mut changes, checkpoints) = (
            db.table("t").unwrap().watch(""),
            writer.stats().log.checkpoints,
        );
        let table = writer.table("t").unwrap();
        writer
            .transact(|tx| tx.clear(&table).and(tx.insert(&table, "b", "2")))
            .unwrap();
        assert_eq!(changes.recv_timeout(Duration::ZERO).unwrap(), None);
        catch_up();
        match &changes.recv().unwrap()[..] {
            [Change::Load(_)] => assert!(writer.stats().log.checkpoints > checkpoints),
            [Change::RemoveRange(_), Change::Insert { key, .. }] => assert_eq!(key, b"b"),
            other => panic!("{other:?}"),
        }
        writer.drop_table("t").unwrap();
        catch_up();
        assert!(matches!(changes.recv(), Err(Error::NoSuchTable { .. })));
    });
}

#[test]
fn its_other_threads_see_each_commit_whole() {
    in_both_ways(|writer, db, catch_up| {
        let typed = |db: &Db| ["x", "y"].map(|name| db.table(name).unwrap().typed::<u8, u32>());
        let written = typed(writer);
        catch_up();
        let ([x, y], is_done) = (typed(db), AtomicBool::new(false));
        std::thread::scope(|scope| {
            scope.spawn(|| {
                while !is_done.load(Relaxed) {
                    assert!(x.get(&0).unwrap() <= y.get(&0).unwrap());
                    let snapshot = db.snapshot();
                    assert_eq!(
                        snapshot.typed(&x).get(&0).unwrap(),
                        snapshot.typed(&y).get(&0).unwrap()
                    );
                }
            });
            for count in 0..3000 {
                let mut batch = writer.batch();
                (written.iter()).for_each(|table| batch.typed(table).insert(&0, &count).unwrap());
                batch.commit().unwrap();
                if count % 100 == 99 {
                    catch_up();
                }
            }
            is_done.store(true, Relaxed);
        });
        assert_eq!(y.get(&0).unwrap(), Some(2999));
    });
}

#[test]
fn it_changes_no_byte_and_blocks_no_open() {
    let mut writer = Fixture::new();
    writer.table("t").unwrap().insert("a", "1").unwrap();
    writer.crash();
    writer.close().unwrap();
    let (before, db) = (files_in(writer.path()), follow(writer.path()));
    let table = db.table("t").unwrap();
    for refused in [
        table.insert("b", ""),
        db.table("new").map(drop),
        db.compact(),
        db.next_id().map(drop),
    ] {
        assert!(matches!(refused, Err(Error::ReadOnly)));
    }
    db.catch_up()
        .and(pollster::block_on(db.flush_async()))
        .unwrap();
    assert!(files_in(writer.path()) == before);

    drop(small().read_only(true).open(writer.path()).unwrap());
    let again = small().open(writer.path()).unwrap();
    again
        .table("t")
        .unwrap()
        .insert("b", "2")
        .and(again.catch_up())
        .unwrap();
    let other = follow(writer.path());
    again.close().unwrap();
    assert_eq!(
        [&db, &other].map(|db| db.table("t").unwrap().len().unwrap()),
        [1, 2]
    );
    other.close().and(db.catch_up()).unwrap();
    assert_eq!(table.len().unwrap(), 2);
    assert!(matches!(
        following().open(writer.path().join("absent")),
        Err(Error::NotADatabase { .. })
    ));
}

#[test]
fn it_says_when_another_database_has_taken_the_place_of_its_own() {
    for way in [
        "removed",
        "made again",
        "restored",
        "overwritten",
        "rolled back",
    ] {
        let root = tempfile::tempdir().unwrap();
        let (path, other) = (root.path().join("db"), root.path().join("other"));
        let write = |path, key| {
            small()
                .open(path)
                .unwrap()
                .table("t")
                .unwrap()
                .insert(key, "")
                .unwrap()
        };
        write(&path, "first");
        let older = files_in(&path);
        write(&path, "second");
        (0..3).for_each(|_| write(&other, "other"));
        let (db, same) = (follow(&path), files_in(&path));
        match way {
            "overwritten" => write_files(&files_in(&other), &path),
            "rolled back" => write_files(&older, &path),
            _ => {
                // Windows keeps the name of a file that is open, unless that is moved first.
                for name in same.keys() {
                    std::fs::rename(path.join(name), root.path().join(name)).unwrap();
                }
                assert!(root.path().join(DATA_FILE).exists());
            }
        }
        match way {
            "made again" => write(&path, "again"),
            "restored" => write_files(&same, &path),
            _ => {}
        }
        assert!(
            matches!(db.catch_up(), Err(Error::Replaced { .. })),
            "{way}"
        );
    }
}

#[cfg(unix)]
#[test]
fn it_follows_a_directory_that_is_moved_until_another_stands_in_its_place() {
    let root = tempfile::tempdir().unwrap();
    let (path, moved) = (root.path().join("db"), root.path().join("moved"));
    let (writer, db) = (small().open(&path).unwrap(), follow(&path));
    std::fs::rename(&path, moved).unwrap();
    writer.table("t").and(db.catch_up()).unwrap();
    assert_eq!(db.table_names().unwrap(), ["t"]);
    small().open(&path).unwrap();
    assert!(matches!(db.catch_up(), Err(Error::Replaced { .. })));
}

#[test]
fn damage_to_synced_commits_is_not_taken_for_the_end_of_the_log() {
    let writer = Fixture::new();
    let (table, db) = (writer.table("t").unwrap(), follow(writer.path()));
    table
        .insert("key", "a value to damage")
        .and(writer.flush())
        .unwrap();
    let (name, mut log) = files_in(writer.path()).pop_first().unwrap();
    let at = log.windows(6).position(|bytes| bytes == b"damage").unwrap();
    log[at] ^= 1;
    let mut file = std::fs::File::options()
        .write(true)
        .open(writer.path().join(name))
        .unwrap();
    std::io::Write::write_all(&mut file, &log[..=at]).unwrap();
    assert!(matches!(db.catch_up(), Err(Error::Corrupt { .. })));
    assert!(db.table("t").unwrap().is_empty().unwrap());
}

#[test]
fn catching_up_reads_in_proportion_to_what_has_changed() {
    let writer = Fixture::new();
    let table = writer.table("t").unwrap();
    fill(&writer, &table, 0..20_000);
    writer.checkpoint().unwrap();
    fill(&writer, &table, 20_000..25_000);
    let db = follow(writer.path());
    let pages_read = || db.stats().io.pages_read;
    let before = pages_read();
    table.insert(row(7).0, "new").and(db.catch_up()).unwrap();
    assert!(pages_read() - before < 10);
    // After a checkpoint it counts afresh, and has read only the page map and one row's pages.
    writer
        .checkpoint()
        .and(table.insert(row(8).0, "new"))
        .and(db.catch_up())
        .unwrap();
    assert!(pages_read() < 40, "{}", pages_read());
    assert_eq!(
        db.table("t").unwrap().get(row(8).0).unwrap().unwrap(),
        b"new"
    );
}

#[test]
fn its_backup_gives_no_id_that_the_writer_has_given_since() {
    for checkpoints in [false, true] {
        let (writer, copy) = (Fixture::new(), tempfile::tempdir().unwrap());
        let db = follow(writer.path());
        let last = (0..500).map(|_| writer.next_id().unwrap()).max().unwrap();
        if checkpoints {
            writer.checkpoint().unwrap();
        }
        db.backup(copy.path()).unwrap();
        let next = small().open(copy.path()).unwrap().next_id().unwrap();
        assert!((last + 1..10 * last).contains(&next));
    }
}
