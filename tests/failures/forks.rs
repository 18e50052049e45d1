//! A forked child cannot use its parent's handles, and cannot harm the parent with them.

use crate::support::handles::{Handles, fill};
use crate::support::system::fork;
use crate::support::{assert_valid, child, files_in, write_files};
use nought::{Db, Error, Kind, Options};
use nought_tests::small;
use std::io::{Read, Write};
use std::path::Path;

const ROWS: u32 = 3000;

fn assert_locked(path: &Path) {
    assert!(matches!(Db::open(path), Err(Error::Locked { .. })));
}

/// Has a child do `work` with every handle, and then holds the parent to its promises.
fn beside_a_child(work: fn(Handles)) {
    for kind in [Kind::C0, Kind::BTree] {
        let (directory, crashed) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        let handles = Handles::new(small().open(directory.path()).unwrap(), kind, ROWS);
        let (handles, forked) = fork(handles, work);
        forked.assert_succeeds();
        assert_locked(directory.path());
        handles.db.checkpoint().unwrap();
        fill(&handles.db, &handles.table, ROWS..ROWS + 10);
        write_files(&files_in(directory.path()), crashed.path());
        handles.db.close().unwrap();
        for path in [directory.path(), crashed.path()] {
            let db = small().open(path).unwrap();
            assert_eq!(db.table("t").unwrap().len().unwrap(), u64::from(ROWS) + 10);
            assert_valid(&db);
        }
    }
}

#[test]
fn dropping_handles_in_a_child_touches_nothing() {
    child::isolate(|| beside_a_child(drop));
}

#[test]
fn every_call_in_a_child_is_refused() {
    child::isolate(|| {
        beside_a_child(|handles| {
            for (call, result) in handles.use_all() {
                let is_clear = |error: Error| error.to_string().contains("fork");
                assert!(result.is_err_and(is_clear), "{call}");
            }
        })
    });
}

#[test]
fn a_child_leaves_a_reader_its_lock() {
    child::isolate(|| {
        let directory = tempfile::tempdir().unwrap();
        drop(Db::open(directory.path()).unwrap());
        let reader = Options::new().read_only(true).open(directory.path());
        let (_reader, forked) = fork(reader.unwrap(), drop);
        forked.assert_succeeds();
        assert_locked(directory.path());
    });
}

#[test]
fn a_child_opens_the_database_once_its_parent_has_died() {
    child::isolate(|| {
        let directory = tempfile::tempdir().unwrap();
        let (mut verdict, mut tell) = std::io::pipe().unwrap();
        let ((), parent) = fork((), |()| {
            let db = Db::open(directory.path()).unwrap();
            db.table("t").unwrap().insert("by", "the parent").unwrap();
            let parent = std::process::id();
            let (db, child) = fork(db, |_inherited| {
                while std::os::unix::process::parent_id() == parent {
                    std::thread::yield_now();
                }
                let db = Db::open(directory.path()).unwrap();
                let value = db.table("t").unwrap().get("by").unwrap();
                db.close().unwrap();
                tell.write_all(&value.unwrap()).unwrap();
            });
            // It ends as if it were killed.
            std::mem::forget((db, child));
        });
        drop(tell);
        parent.assert_succeeds();
        let mut found = String::new();
        verdict.read_to_string(&mut found).unwrap();
        assert_eq!(found, "the parent");
    });
}
