//! What others do to a database's directory while it is open.

use crate::support::handles::fill;
use crate::support::{DATA_FILE, assert_valid, files_in, write_files};
use nought::{Db, Error, Result};
use nought_tests::small;
use std::fs;
use std::path::{Path, PathBuf};

const CALLS: [fn(&Db) -> Result<()>; 6] = [
    Db::flush,
    Db::checkpoint,
    Db::compact,
    Db::close,
    |db| db.check().map(drop),
    |db| db.table("t")?.loader().replace(),
];

fn filled(path: &Path) -> Db {
    let db = small().open(path).unwrap();
    fill(&db, &db.table("t").unwrap(), 0..600);
    db
}

fn logs(path: &Path) -> Vec<PathBuf> {
    let names = files_in(path).into_keys();
    Vec::from_iter(
        names
            .filter(|name| name != DATA_FILE)
            .map(|name| path.join(name)),
    )
}

#[track_caller]
fn assert_noticed(result: Result<()>) {
    let message = result.unwrap_err().to_string();
    assert!(message.contains("removed or replaced"), "{message}");
}

#[track_caller]
fn assert_holds_every_row(path: &Path) {
    let db = small().create(false).open(path).unwrap();
    assert_eq!(db.table("t").unwrap().len().unwrap(), 600);
    assert_valid(&db);
}

#[test]
fn a_data_file_that_is_taken_away_is_noticed() {
    let harms: [fn(&Path); 4] = [
        |path| fs::remove_dir_all(path).unwrap(),
        |path| fs::remove_file(path.join(DATA_FILE)).unwrap(),
        |path| fs::rename(path.join(DATA_FILE), path.with_extension("moved")).unwrap(),
        |path| {
            fs::copy(path.join(DATA_FILE), path.with_extension("copy")).unwrap();
            fs::rename(path.with_extension("copy"), path.join(DATA_FILE)).unwrap();
        },
    ];
    for (harm, call) in harms.iter().flat_map(|harm| CALLS.map(|call| (harm, call))) {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("db");
        let db = filled(&path);
        let table = db.table("t").unwrap();
        harm(&path);
        assert_noticed(call(&db));
        let later = table.insert("later", "row");
        assert!(matches!(later, Err(Error::Poisoned { .. } | Error::Closed)));
        assert!(db.close().is_err());
    }
}

#[test]
fn a_log_that_is_taken_away_is_noticed_and_closing_keeps_its_commits() {
    for is_checkpointed in [false, true] {
        for (call, segment) in CALLS.into_iter().zip((0..3).cycle()) {
            let directory = tempfile::tempdir().unwrap();
            let db = filled(directory.path());
            if is_checkpointed {
                db.checkpoint().unwrap();
            }
            let logs = logs(directory.path());
            fs::remove_file(&logs[segment % logs.len()]).unwrap();
            assert_noticed(call(&db));
            assert!(
                db.table("t")
                    .and_then(|table| table.insert("later", "row"))
                    .is_err()
            );
            assert!(db.close().is_err());
            assert_holds_every_row(directory.path());
        }
    }
}

#[test]
fn another_database_that_is_put_in_its_place_is_left_alone() {
    let (directory, other) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    drop(filled(other.path()));
    let (db, replacement) = (filled(directory.path()), files_in(other.path()));
    for name in files_in(directory.path()).keys() {
        fs::remove_file(directory.path().join(name)).unwrap();
    }
    write_files(&replacement, directory.path());
    assert_noticed(db.close());
    assert!(files_in(directory.path()) == replacement);
}

#[test]
#[cfg_attr(windows, ignore = "Windows refuses the renaming")]
fn a_directory_that_is_renamed_goes_on_working() {
    let directory = tempfile::tempdir().unwrap();
    let (old, new) = (directory.path().join("old"), directory.path().join("new"));
    let db = filled(&old);
    fs::rename(&old, &new).unwrap();
    fs::create_dir(&old).unwrap();
    fill(&db, &db.table("t").unwrap(), 0..600);
    CALLS[..4].iter().for_each(|call| call(&db).unwrap());
    assert_holds_every_row(&new);
}

/// Another machine sees the same files in a directory whose lock is its own, as links do here.
#[test]
fn the_data_file_is_locked_as_well_as_the_directory() {
    let directory = tempfile::tempdir().unwrap();
    let here = directory.path().join("here");
    let link_all = || {
        let there = tempfile::tempdir_in(&directory).unwrap().keep();
        for name in files_in(&here).keys() {
            fs::hard_link(here.join(name), there.join(name)).unwrap();
        }
        there
    };
    let is_locked = |path: &Path, read_only| match small().read_only(read_only).open(path) {
        Err(Error::Locked { .. }) => true,
        other => other.map(|_| false).unwrap(),
    };
    for _created_and_then_reopened in 0..2 {
        let writer = filled(&here);
        let there = link_all();
        assert!(is_locked(&there, false) && is_locked(&there, true));
        // Programs of the first release lock only the directory.
        #[cfg(unix)]
        assert!(fs::File::open(&here).unwrap().try_lock_shared().is_err());
        writer.close().unwrap();
    }
    let reader = small().read_only(true).open(&here).unwrap();
    let there = link_all();
    assert!(is_locked(&there, false) && !is_locked(&there, true));
    reader.close().unwrap();
    assert!(!is_locked(&there, false));
}
