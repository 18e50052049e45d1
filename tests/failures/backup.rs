//! A backup is one moment of the database, and appears whole or not at all.

use crate::support::ledger::Ledger;
use crate::support::model::read_state;
use crate::support::specimen::{Specimen, TABLES};
use crate::support::watched::Watched;
use crate::support::{assert_valid, files_in, open, roomy, simulation, write_files};
use nought::{Db, Durability, Error, Kind};
use nought_disk::Fault;
use nought_tests::{Fixture, for_every_kind, small};
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Barrier, Mutex};
use std::thread::JoinHandle;

for_every_kind!(
    a_backup_has_every_table_and_index,
    a_backup_that_fails_leaves_nothing
);

#[test]
fn a_backup_under_writers_is_one_moment_of_every_table() {
    let db = Fixture::with(small().log_limit(256 << 10));
    let (ledger, directory) = (Ledger::open(&db).unwrap(), tempfile::tempdir().unwrap());
    let acknowledged = [const { AtomicU64::new(0) }; 3];
    let counts = || acknowledged.each_ref().map(|count| count.load(SeqCst));
    let back_up = || {
        let mut overlaps = 0;
        for round in 0.. {
            let (path, before) = (directory.path().join(round.to_string()), counts());
            db.backup(&path).unwrap();
            let (after, copy) = (counts(), small().open(&path).unwrap());
            for writer in 0..acknowledged.len() {
                let count = Ledger::open(&copy).unwrap().count(writer as u8);
                assert!((before[writer]..=after[writer] + 1).contains(&count));
            }
            assert_valid(&copy);
            overlaps += usize::from(before[0] > 0 && after[0] > before[0] + 1);
            if overlaps == 4 {
                break;
            }
        }
    };
    std::thread::scope(|scope| {
        let backups = Arc::new(scope.spawn(back_up));
        for (writer, count) in (0..).zip(&acknowledged) {
            let (ledger, backups) = (&ledger, backups.clone());
            scope.spawn(move || {
                while !backups.is_finished() {
                    let number = count.load(SeqCst);
                    ledger.commit(writer, number, Durability::Written).unwrap();
                    count.store(number + 1, SeqCst);
                }
            });
        }
    });
}

fn a_backup_has_every_table_and_index(kind: Kind) {
    let (specimen, directory) = (Specimen::new(kind, true), tempfile::tempdir().unwrap());
    let db = open(&specimen.disk, roomy().read_only(true)).unwrap();
    let path = directory.path().join("not yet/there");
    db.backup(&path).unwrap();
    let copy = small().open(&path).unwrap();
    assert!(read_state(&copy).unwrap() == *specimen.state());
    copy.table("new").unwrap().insert("a", "b").unwrap();
    assert_valid(&copy);
}

#[test]
fn a_backup_refuses_an_occupied_path() {
    let (db, directory) = (Fixture::new(), tempfile::tempdir().unwrap());
    let file = directory.path().join("notes");
    std::fs::write(&file, "mine").unwrap();
    for path in [&file, directory.path(), db.path()] {
        let error = db.backup(path).unwrap_err();
        assert!(matches!(error, Error::AlreadyExists { .. }), "{error}");
    }
    assert!(
        files_in(directory.path())
            .into_iter()
            .eq([("notes".into(), b"mine".into())])
    );
    std::fs::remove_file(file).unwrap();
    db.backup(directory.path()).unwrap();
    assert_valid(&small().create(false).open(directory.path()).unwrap());
}

#[test]
#[cfg(unix)]
fn a_private_directory_stays_private() {
    use std::fs::Permissions;
    use std::os::unix::fs::PermissionsExt;

    let (db, directory) = (Fixture::new(), tempfile::tempdir().unwrap());
    let [backup, salvaged] = ["backup", "salvaged"].map(|name| directory.path().join(name));
    for (path, mode) in [(&backup, 0o700), (&salvaged, 0o750)] {
        std::fs::create_dir(path).unwrap();
        std::fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
    }
    db.backup(&backup).unwrap();
    assert!(nought::salvage(&backup, &salvaged).unwrap().is_ok());
    let modes = [backup, salvaged].map(|path| path.metadata().unwrap().permissions().mode());
    assert_eq!(modes.map(|mode| mode & 0o777), [0o700, 0o750]);
}

fn a_backup_that_fails_leaves_nothing(kind: Kind) {
    let (specimen, directory) = (Specimen::new(kind, false), tempfile::tempdir().unwrap());
    let path = directory.path().join("not yet/there");
    let is_empty = || directory.path().read_dir().unwrap().count() == 0;
    for reads in [0, 4, 9] {
        let disk = specimen.disk.deep_copy();
        let db = open(&disk, roomy()).unwrap();
        disk.inject(Fault::PowerCut, disk.calls() + reads);
        assert!(matches!(db.backup(&path), Err(Error::Io(_))));
        assert!(is_empty());
    }
    let is_unreadable = |db: &Db| db.table(TABLES[1]).unwrap().iter().any(|row| row.is_err());
    let mut damaged = specimen.flips(3000).flat_map(|disk| open(&disk, roomy()));
    let db = damaged.find(is_unreadable);
    assert!(matches!(
        db.unwrap().backup(&path),
        Err(Error::Corrupt { .. })
    ));
    assert!(is_empty());
}

/// Starts a backup to `path`, and returns the directory that it is being built in. The backup stops
/// at its first read until the sender is dropped.
fn start_backup(path: &Path) -> (PathBuf, Sender<()>, JoinHandle<()>) {
    let (has_stopped, is_armed) = (Arc::new(Barrier::new(2)), Arc::new(AtomicBool::new(false)));
    let (resume, resumed) = channel();
    let shared = (has_stopped.clone(), is_armed.clone(), Mutex::new(resumed));
    let watched = Watched::new(&Specimen::new(Kind::C0, false).disk, move |_| {
        if shared.1.swap(false, SeqCst) {
            shared.0.wait();
            shared.2.lock().unwrap().recv().unwrap_err();
        }
    });
    let db = simulation(watched).open(roomy().read_only(true)).unwrap();
    is_armed.store(true, SeqCst);
    let (before, target) = (entries(path.parent().unwrap()), path.to_owned());
    let backup = std::thread::spawn(move || db.backup(target).unwrap());
    has_stopped.wait();
    let mut made = entries(path.parent().unwrap());
    made.retain(|entry| !before.contains(entry));
    (made.pop_first().unwrap(), resume, backup)
}

fn entries(directory: &Path) -> BTreeSet<PathBuf> {
    let entries = directory.read_dir().unwrap();
    entries.map(|entry| entry.unwrap().path()).collect()
}

#[test]
fn a_killed_backup_never_opens_and_the_next_one_clears_it_away() {
    let (db, directory) = (Fixture::new(), tempfile::tempdir().unwrap());
    let at = |name: &str| directory.path().join(name);
    let (live, resume, backup) = start_backup(&at("first"));
    let (dead, renamed) = (at(".nought-partial-Ab3xYz"), at("renamed"));
    for path in [&dead, &renamed] {
        write_files(&files_in(&live), path);
        for read_only in [false, true] {
            let opened = small().read_only(read_only).open(path);
            assert!(matches!(opened, Err(Error::NotADatabase { .. })));
        }
        assert!(nought::salvage(path, at("salvaged")).is_err());
    }
    // Neither of these is a backup's own leaving.
    let (foreign, link) = (at(".nought-partial-Mine00"), at(".nought-partial-Link00"));
    write_files(&files_in(&live), &foreign);
    std::fs::write(foreign.join("notes"), "mine").unwrap();
    #[cfg(unix)]
    std::os::unix::fs::symlink(&renamed, &link).unwrap();
    // A symbolic link needs a privilege there.
    #[cfg(windows)]
    std::fs::write(&link, "mine").unwrap();
    let kept = [&foreign, &renamed].map(|path| files_in(path));

    db.backup(at("second")).unwrap();
    assert!(!dead.exists() && live.exists());
    assert!([&foreign, &renamed].map(|path| files_in(path)) == kept);
    drop(resume);
    backup.join().unwrap();
    let expected = [at("first"), at("second"), foreign, link, renamed];
    assert_eq!(entries(directory.path()), BTreeSet::from(expected));
    assert_valid(&small().create(false).open(at("first")).unwrap());
}
