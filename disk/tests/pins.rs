//! Pins, between handles and between processes.

use nought_disk::{Disk, File, OpenMode, OsDisk, OsOptions, PIN_LIMIT, SimDisk, Usage};
use std::io::{BufRead, BufReader, ErrorKind, Read};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

const ALL: std::ops::Range<u64> = 0..u64::MAX;

fn open(disk: &dyn Disk, mode: OpenMode) -> Arc<dyn File> {
    disk.open("data", mode, Usage::Pages).unwrap()
}

/// A disk with the locks that a database's writer has.
fn locked(path: &Path) -> OsDisk {
    let disk = OsDisk::open(path, OsOptions::default()).unwrap();
    disk.lock_file("data", true).unwrap();
    disk
}

fn unlocked(path: &Path) -> OsDisk {
    OsDisk::open_unlocked(path, OsOptions::default()).unwrap()
}

/// Gives `test` a writer's file, and the disk from which readers open it.
fn on_every_disk(test: impl Fn(&dyn File, &dyn Disk)) {
    let simulated = SimDisk::new(1);
    test(&*open(&simulated, OpenMode::Create), &simulated);
    let directory = tempfile::tempdir().unwrap();
    let disk = locked(directory.path());
    test(&*open(&disk, OpenMode::Write), &unlocked(directory.path()));
}

#[test]
fn a_pin_is_seen_in_exactly_the_ranges_that_hold_its_number() {
    on_every_disk(|writer, disk| {
        let reader = open(disk, OpenMode::Read);
        for number in [0, 7, u32::MAX.into(), 1 << 40, PIN_LIMIT - 1] {
            let pin = reader.pin(number).unwrap();
            for numbers in [ALL, number..number + 1, 0..number + 1, number..PIN_LIMIT] {
                assert!(writer.is_pinned(numbers).unwrap(), "{number}");
            }
            for numbers in [0..number, number..number, number + 1..u64::MAX] {
                assert!(!writer.is_pinned(numbers).unwrap(), "{number}");
            }
            drop(pin);
            assert!(!writer.is_pinned(ALL).unwrap());
        }
        let error = reader.pin(PIN_LIMIT).err().unwrap();
        assert_eq!(error.kind(), ErrorKind::InvalidInput);
    });
}

#[test]
fn a_number_is_pinned_until_its_last_guard_goes() {
    on_every_disk(|writer, disk| {
        let readers = [0, 1].map(|_| open(disk, OpenMode::Read));
        let pins = [0, 0, 1, 0].map(|reader| readers[reader].pin(5).unwrap());
        let _neighbours = [4, 6].map(|number| readers[0].pin(number).unwrap());
        drop(readers);
        for pin in pins {
            // A lock that belonged to the process would go with any descriptor of the file.
            drop(open(disk, OpenMode::Read));
            assert!(writer.is_pinned(5..6).unwrap());
            drop(pin);
        }
        let are_pinned = [4, 5, 6].map(|number| writer.is_pinned(number..number + 1).unwrap());
        assert_eq!(are_pinned, [true, false, true]);
    });
}

#[test]
fn a_handle_that_pins_still_sees_the_pins_of_others() {
    on_every_disk(|_, disk| {
        let [first, second] = [0, 1].map(|_| open(disk, OpenMode::Read));
        let _own = first.pin(1).unwrap();
        assert!(!first.is_pinned(2..9).unwrap());
        let _others = [1, 3].map(|number| second.pin(number).unwrap());
        assert!(first.is_pinned(1..2).unwrap() && first.is_pinned(2..9).unwrap());
    });
}

#[test]
#[cfg(unix)]
fn a_handle_does_not_count_its_own_pins() {
    on_every_disk(|writer, _| {
        let _own = writer.pin(1).unwrap();
        assert!(!writer.is_pinned(ALL).unwrap());
    });
}

#[test]
fn a_pin_disturbs_no_read_or_write() {
    on_every_disk(|writer, disk| {
        let reader = open(disk, OpenMode::Read);
        let _pins = [0, 4096].map(|number| reader.pin(number).unwrap());
        writer.write_at(0, &[7; 8192]).unwrap();
        writer.discard(4096, 4096).unwrap();
        writer.set_size(3).unwrap();
        writer.sync().unwrap();
        let mut bytes = [0; 4];
        assert_eq!(reader.read_at(0, &mut bytes).unwrap(), 3);
        assert_eq!(bytes, [7, 7, 7, 0]);
        assert!(writer.is_pinned(0..1).unwrap() && writer.is_pinned(1..4097).unwrap());
    });
}

#[test]
fn pins_outlast_a_writer_and_neither_refuse_the_next_nor_admit_a_second() {
    let directory = tempfile::tempdir().unwrap();
    let first = locked(directory.path());
    let follower = unlocked(directory.path());
    let _pin = open(&follower, OpenMode::Read).pin(PIN_LIMIT - 1).unwrap();
    assert!(follower.remove("data").is_err());
    drop(first);
    let second = locked(directory.path());
    assert!(open(&second, OpenMode::Write).is_pinned(ALL).unwrap());
    let refused = follower.lock_file("data", false).unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::WouldBlock);
}

#[test]
fn a_file_that_has_been_replaced_is_not_pinned_in_its_place() {
    let directory = tempfile::tempdir().unwrap();
    let disk = locked(directory.path());
    let (old, new) = (open(&disk, OpenMode::Read), open(&disk, OpenMode::Create));
    assert_eq!(old.pin(1).err().unwrap().kind(), ErrorKind::NotFound);
    assert!(!new.is_pinned(ALL).unwrap());
}

#[test]
fn a_simulated_crash_leaves_no_pin() {
    let disk = SimDisk::new(1);
    let _pin = open(&disk, OpenMode::Create).pin(1).unwrap();
    assert!(open(&disk, OpenMode::Read).is_pinned(ALL).unwrap());
    let survivor = open(&disk.process_death(), OpenMode::Read);
    assert!(!survivor.is_pinned(ALL).unwrap());
}

#[test]
fn questions_never_refuse_a_pin_or_miss_one() {
    on_every_disk(|writer, disk| {
        let (reader, is_over) = (open(disk, OpenMode::Read), AtomicBool::new(false));
        std::thread::scope(|scope| {
            scope.spawn(|| {
                while !is_over.load(Relaxed) {
                    writer.is_pinned(ALL).unwrap();
                    std::thread::yield_now();
                }
            });
            let pinning = scope.spawn(|| {
                for number in 0..100 {
                    let pin = reader.pin(number).unwrap();
                    assert!(writer.is_pinned(number..number + 1).unwrap());
                    drop(pin);
                    assert!(!writer.is_pinned(ALL).unwrap());
                }
            });
            let outcome = pinning.join();
            is_over.store(true, Relaxed);
            outcome.unwrap();
        });
    });
}

#[test]
fn the_pins_of_a_process_go_when_it_is_killed() {
    const DIRECTORY: &str = "NOUGHT_PINNED_DIRECTORY";
    if let Some(path) = std::env::var_os(DIRECTORY) {
        let _pin = open(&unlocked(path.as_ref()), OpenMode::Read)
            .pin(42)
            .unwrap();
        println!("has pinned");
        // The input ends when the parent has gone.
        drop(std::io::stdin().read(&mut [0]));
        return;
    }
    let directory = tempfile::tempdir().unwrap();
    let disk = locked(directory.path());
    let writer = open(&disk, OpenMode::Write);
    let program = std::env::current_exe().unwrap().into();
    let mut words = std::env::var_os("NOUGHT_EMULATOR")
        .into_iter()
        .chain([program]);
    let mut child = Command::new(words.next().unwrap())
        .args(words)
        .args(["the_pins_of_a_process", "--nocapture"])
        .env(DIRECTORY, directory.path())
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    assert!(lines.any(|line| line.unwrap().ends_with("has pinned")));
    assert!(writer.is_pinned(42..43).unwrap() && !writer.is_pinned(0..42).unwrap());
    child.kill().unwrap();
    child.wait().unwrap();
    // Windows may release the locks of a dead process a little later.
    let (start, grace) = (Instant::now(), if cfg!(windows) { 60 } else { 0 });
    while writer.is_pinned(ALL).unwrap() {
        assert!(
            start.elapsed() < Duration::from_secs(grace),
            "the pin stays"
        );
    }
}
