//! Salvage copies every readable row, and says what it could not read.

use crate::support::model::{State, read_state};
use crate::support::specimen::{Specimen, TABLES};
use crate::support::watched::Watched;
use crate::support::{assert_valid, files_in, files_of, open, roomy, simulation, write_files};
use nought::testing::lazy_map;
use nought::{Error, Kind, Problem, SalvageReport};
use nought_disk::{BLOCK_SIZE, Fault, SimDisk};
use nought_tests::{KINDS, for_every_kind, small};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

for_every_kind!(
    a_valid_database_is_copied_whole,
    a_damaged_index_loses_no_row,
    damaged_rows_are_counted_and_the_rest_copied,
    a_damaged_page_map_is_reported,
    a_damaged_log_gives_the_commits_before_the_damage,
);

/// Salvages real files with the contents of `disk`, which must not change.
fn salvage(disk: &SimDisk) -> (State, SalvageReport) {
    let (directory, files) = (tempfile::tempdir().unwrap(), files_of(disk));
    let [damaged, new] = ["damaged", "new"].map(|name| directory.path().join(name));
    write_files(&files, &damaged);
    let report = nought::salvage(&damaged, &new).unwrap();
    assert!(files_in(&damaged) == files);
    assert_eq!(directory.path().read_dir().unwrap().count(), 2);
    let db = small().read_only(true).open(&new).unwrap();
    assert_valid(&db);
    let state = read_state(&db).unwrap();
    let rows: usize = state.values().map(|table| table.rows.len()).sum();
    assert_eq!(
        (report.tables, report.rows),
        (state.len() as u64, rows as u64)
    );
    (state, report)
}

/// The first damage that `check` finds.
fn problem(disk: &SimDisk) -> Option<Problem> {
    let db = open(disk, roomy().read_only(true)).unwrap();
    db.check().unwrap().problems.into_iter().next()
}

/// The count of rows that are missing from a table. Those that are there must be right.
fn missing(rescued: &State, whole: &State, name: &str) -> usize {
    let (rescued, whole) = (&rescued[name], &whole[name]);
    assert!(rescued.kind == whole.kind && rescued.indexes == whole.indexes);
    assert!((rescued.rows.iter()).all(|(key, value)| whole.rows[key] == *value));
    whole.rows.len() - rescued.rows.len()
}

fn a_valid_database_is_copied_whole(kind: Kind) {
    for has_log in [false, true] {
        let specimen = Specimen::new(kind, has_log);
        let (state, report) = salvage(&specimen.disk);
        assert!(state == *specimen.state() && report.is_ok(), "{report}");
    }
}

fn a_damaged_index_loses_no_row(kind: Kind) {
    let specimen = Specimen::new(kind, false);
    let is_in_index = |disk: &SimDisk| problem(disk).is_some_and(|found| found.index.is_some());
    let disks = Vec::from_iter(specimen.flips_of_images());
    let (state, report) = salvage(disks.iter().find(|disk| is_in_index(disk)).unwrap());
    assert!(state == *specimen.state() && report.is_ok(), "{report}");

    // The page that every search starts from is damaged, so no row can be found.
    let is_at_root = |disk: &SimDisk| {
        let table = open(disk, roomy().read_only(true))
            .unwrap()
            .table(TABLES[0]);
        let (table, rows) = (table.unwrap(), &specimen.state()[TABLES[0]].rows);
        rows.keys().step_by(10).all(|key| table.get(key).is_err())
    };
    let is_in_map = |disk: &SimDisk| open(&disk.deep_copy(), lazy_map(roomy(), false)).is_err();
    let disk = disks
        .iter()
        .find(|disk| is_at_root(disk) && !is_in_map(disk));
    assert!(salvage(disk.unwrap()).0 == *specimen.state());
}

fn damaged_rows_are_counted_and_the_rest_copied(kind: Kind) {
    let specimen = Specimen::new(kind, false);
    let mut lossy = 0;
    for disk in specimen.flips(19_000) {
        let Some(name) = problem(&disk).and_then(|problem| problem.table) else {
            continue;
        };
        let (state, report) = salvage(&disk);
        let lost = TABLES.map(|name| missing(&state, specimen.state(), name));
        let count = missing(&state, specimen.state(), &name);
        // No page holds more rows than this.
        assert!(
            lost.iter().sum::<usize>() == count && count <= 80,
            "{lost:?}"
        );
        assert!((report.losses.iter()).all(|loss| loss.table.as_ref() == Some(&name)));
        if count > 0 {
            lossy += 1;
            let text = report.to_string();
            assert!(text.contains(&format!(": {count} of 250 rows")), "{text}");
            assert!(text.contains("nought.data is damaged at offset"), "{text}");
        }
    }
    assert!(lossy > 0);
}

fn a_damaged_page_map_is_reported(kind: Kind) {
    let specimen = Specimen::new(kind, true);
    let is_refused =
        |disk: &SimDisk| matches!(open(&disk.deep_copy(), roomy()), Err(Error::Corrupt { .. }));
    let disks = Vec::from_iter(specimen.flips_of_the_map().filter(is_refused));
    assert!(!disks.is_empty());
    for disk in disks {
        let (state, report) = salvage(&disk);
        assert!(report.to_string().contains("some pages cannot be found"));
        for name in TABLES {
            // The rows that the log has written need no page of the source.
            assert!(missing(&state, specimen.state(), name) <= 180);
        }
    }
}

fn a_damaged_log_gives_the_commits_before_the_damage(kind: Kind) {
    let specimen = Specimen::new(kind, true);
    let names = specimen.disk.names();
    // The data file sorts last, and the newest segment before it.
    let segment = &names[names.len() - 2];
    let (state, report) = salvage(&specimen.with_flip(segment, BLOCK_SIZE + 100));
    let earlier = &specimen.states[3..specimen.states.len() - 1];
    assert!(earlier.contains(&state));
    let text = report.to_string();
    assert!(text.contains("later commits are lost") && text.contains(segment));
}

#[test]
fn an_occupied_path_or_a_source_that_is_no_database_leaves_nothing() {
    let directory = tempfile::tempdir().unwrap();
    let [source, new] = ["source", "new"].map(|name| directory.path().join(name));
    let error = nought::salvage(&source, &new).unwrap_err();
    assert!(matches!(error, Error::NotADatabase { .. }), "{error}");
    assert_eq!(directory.path().read_dir().unwrap().count(), 0);

    let files = files_of(&Specimen::new(Kind::C0, true).disk);
    write_files(&files, &source);
    let error = nought::salvage(&source, &source).unwrap_err();
    assert!(matches!(error, Error::AlreadyExists { .. }), "{error}");
    assert!(files_in(&source) == files);
}

#[test]
fn a_block_that_the_disk_refuses_to_read_is_only_damage() {
    let specimens = KINDS.map(|kind| Specimen::new(kind, true));
    let mut losses = 0;
    for (first, specimen) in (0..).zip(specimens.iter().cycle()) {
        // Two reads in a row fail, so trying again does not help.
        let (disk, reads) = (specimen.disk.deep_copy(), AtomicU64::new(0));
        let failing = disk.clone();
        let watched = Watched::new(&disk, move |_| {
            if (first..first + 2).contains(&reads.fetch_add(1, Relaxed)) {
                failing.inject(Fault::Io, failing.calls());
            }
        });
        let new = tempfile::tempdir().unwrap();
        let salvaged = simulation(watched).salvage(new.path());
        let Some(hit) = disk.hit() else { break };
        let report = match salvaged {
            Ok(report) => report,
            Err(error) => {
                assert!(
                    !error.to_string().contains("cannot read"),
                    "{hit:?}: {error}"
                );
                continue;
            }
        };
        let state = read_state(&small().read_only(true).open(new.path()).unwrap()).unwrap();
        assert!(state == *specimen.state() || !report.is_ok());
        for name in TABLES {
            let was_stored = |(key, value)| {
                (specimen.states.iter()).any(|state| state[name].rows.get(key) == Some(value))
            };
            assert!(state[name].rows.iter().all(was_stored));
        }
        losses += usize::from(report.to_string().contains("os error"));
    }
    assert!(losses > 10);
}
