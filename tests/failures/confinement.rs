//! The database under the limits, filters and file systems that applications are deployed with.

use crate::support::handles::{fill, row};
use crate::support::system::{Resource, Verdict, exhaust_descriptors, filter, limit};
use crate::support::{assert_valid, child, files_in, write_files};
use nought::{Db, Error, Field, IndexOptions, IoMode};
use nought_tests::small;
use std::path::Path;

const ROWS: u32 = 8000;

const RING_CALLS: [libc::c_long; 3] = [
    libc::SYS_io_uring_setup,
    libc::SYS_io_uring_enter,
    libc::SYS_io_uring_register,
];

/// Writes twice what the cache holds, reads it in batches, and runs the chores that need no new
/// directory.
fn exercise(db: &Db) {
    let table = db.table("t").unwrap();
    fill(db, &table, 0..ROWS);
    let index = IndexOptions::new(Field::bytes(..4));
    table.create_index("i", index).unwrap();
    let found = table.get_many((0..64).map(|number| row(number * 100).0));
    assert!(found.unwrap().iter().all(Option::is_some));
    table.remove_range(..row(ROWS / 2).0).unwrap();
    db.flush().unwrap();
    db.compact().unwrap();
    table.insert("last", "row").unwrap();
    assert_valid(db);
}

fn assert_exercised(path: &Path) {
    let db = small().create(false).open(path).unwrap();
    let rows = db.table("t").unwrap().len().unwrap();
    assert_eq!(rows, u64::from(ROWS / 2) + 1);
    assert_valid(&db);
}

/// Creates, uses, copies, closes and reopens a database, and returns the I/O that it used.
fn whole_life() -> IoMode {
    let directory = tempfile::tempdir().unwrap();
    let [path, backup, salvaged] =
        ["a/db", "b/backup", "salvaged"].map(|name| directory.path().join(name));
    let db = small().open(&path).unwrap();
    exercise(&db);
    db.backup(&backup).unwrap();
    let mode = db.stats().io.mode;
    db.close().unwrap();
    assert!(nought::salvage(&path, &salvaged).unwrap().is_ok());
    [path, backup, salvaged]
        .iter()
        .for_each(|path| assert_exercised(path));
    mode
}

#[test]
fn a_shortage_of_descriptors_fails_only_the_calls_that_need_a_new_directory() {
    child::isolate(|| {
        let directory = tempfile::tempdir().unwrap();
        let [path, crashed, backup] =
            ["db", "crashed", "backup"].map(|name| directory.path().join(name));
        let db = small().open(&path).unwrap();
        let taken = exhaust_descriptors();
        exercise(&db);
        // The log may have given descriptors back.
        let more = exhaust_descriptors();
        assert!(matches!(db.backup(&backup), Err(Error::Io(_))));
        drop((taken, more));
        write_files(&files_in(&path), &crashed);
        db.backup(&backup).unwrap();
        let taken = exhaust_descriptors();
        db.close().unwrap();
        drop(taken);
        [path, crashed, backup]
            .iter()
            .for_each(|path| assert_exercised(path));
    });
}

#[test]
fn a_filter_that_kills_at_io_uring_gets_positional_io() {
    child::isolate(|| {
        filter(&RING_CALLS, Verdict::Kill);
        assert_eq!(whole_life(), IoMode::Posix);
    });
}

#[test]
fn a_filter_that_comes_after_the_open_gets_positional_io_too() {
    child::isolate(|| {
        let directory = tempfile::tempdir().unwrap();
        let db = small().open(directory.path()).unwrap();
        filter(&RING_CALLS, Verdict::Kill);
        exercise(&db);
        assert_eq!(db.stats().io.mode, IoMode::Posix);
    });
}

#[test]
fn a_demand_for_io_uring_is_not_given_up_under_a_filter() {
    child::isolate(|| {
        let directory = tempfile::tempdir().unwrap();
        filter(&RING_CALLS, Verdict::Fail(libc::EPERM));
        let refused = small().io(IoMode::Uring).open(directory.path());
        assert!(matches!(refused, Err(Error::Io(_))));
    });
}

#[test]
fn a_file_system_without_directory_syncs_or_holes_serves() {
    child::isolate(|| {
        // The filter that came last answers.
        for errno in [libc::EINVAL, libc::EOPNOTSUPP, libc::ENOSYS] {
            // Files are synced with `fdatasync`.
            filter(
                &[libc::SYS_fsync, libc::SYS_fallocate],
                Verdict::Fail(errno),
            );
            whole_life();
        }
    });
}

#[test]
fn a_directory_sync_that_really_fails_is_reported() {
    child::isolate(|| {
        let directory = tempfile::tempdir().unwrap();
        filter(&[libc::SYS_fsync], Verdict::Fail(libc::EIO));
        assert!(matches!(Db::open(directory.path()), Err(Error::Io(_))));
    });
}

#[test]
fn a_small_cache_needs_few_addresses() {
    child::isolate(|| {
        limit(Resource::Addresses, 128 << 20);
        whole_life();
    });
}
