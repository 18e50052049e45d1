//! One call fails, or the disk fills, at every point of some work.

use crate::support::handles;
use crate::support::ledger::Ledger;
use crate::support::model::{History, State, read_table};
use crate::support::watched::SUPERBLOCK_BYTES;
use crate::support::work::{Action, Shape, Work};
use crate::support::{DATA_FILE, Trying, assert_valid, open, roomy};
use nought::testing::{force_buffering, is_sweeping};
use nought::{Compression, Db, Durability, Error, Kind, Options, Table, TableOptions};
use nought_disk::{CallKind, Fault, SimDisk};
use nought_tests::{for_c0_and_b_tree, for_every_kind, small};
use std::io::ErrorKind;
use std::path::PathBuf;

for_every_kind!(
    any_call_may_fail,
    the_disk_may_fill_at_any_call,
    descriptors_may_run_out_at_any_call
);
for_c0_and_b_tree!(any_call_may_fail_beside_sweeps);

#[derive(Clone, Copy)]
struct Script {
    /// The first ends in the death of the process, and the second by closing.
    openings: [&'static [Action]; 2],
    shape: Shape,
    /// Whether the write buffer is forced on.
    is_forced: bool,
}

const EVERY_ACTION: Script = {
    use Action::*;
    let openings: [&[Action]; 2] = [
        &[CreateTable, Batch, CreateIndex, InsertLarge, Batch, Insert],
        &[
            Snapshot,
            Transaction,
            Load,
            RemoveRange,
            Update,
            Pop,
            NextId,
            Checkpoint,
            Retain,
            Replace,
            Flush,
            Snapshot,
            Compact,
            Remove,
            DropIndex,
            RenameTable,
            Checkpoint,
            Clear,
            Insert,
            DropTable,
        ],
    ];
    let shape = Shape {
        keys: 60,
        longest_value: 900,
        largest_batch: 16,
    };
    Script {
        openings,
        shape,
        is_forced: false,
    }
};

const SWEEPS: Script = {
    use Action::*;
    let openings: [&[Action]; 2] = [
        &[
            CreateTable,
            Batch,
            Batch,
            Batch,
            Batch,
            Batch,
            Batch,
            Checkpoint,
            Batch,
            Insert,
        ],
        &[
            Snapshot,
            Transaction,
            Batch,
            RemoveRange,
            Snapshot,
            Compact,
            Batch,
            CreateIndex,
        ],
    ];
    let shape = Shape {
        keys: 300,
        longest_value: 300,
        largest_batch: 90,
    };
    Script {
        openings,
        shape,
        is_forced: true,
    }
};

impl Script {
    fn options(self) -> Options {
        let tight = Options::new().cache_size(72 << 10).log_limit(24 << 10);
        if self.is_forced {
            force_buffering(tight)
        } else {
            tight
        }
    }
}

/// An error must be of a kind that a failing disk explains, and name the file and the cause.
fn assert_clear(error: &Error) {
    let message = error.to_string();
    let is_expected = matches!(
        error,
        Error::Io(_) | Error::Poisoned { .. } | Error::OutcomeUnknown { .. }
    );
    let in_directory = format!("simulated{}", std::path::MAIN_SEPARATOR);
    assert!(
        is_expected && message.contains(&in_directory) && message.contains("os error"),
        "{error:?}"
    );
}

struct Trial {
    script: Script,
    has_met_a_sweep: bool,
    disk: SimDisk,
    work: Work,
    history: History,
}

impl Trial {
    fn new(script: Script, kind: Kind, seed: u64) -> Self {
        Self {
            script,
            has_met_a_sweep: false,
            disk: SimDisk::new(seed),
            work: Work::new(3, script.shape, Some(kind)),
            history: History::new(State::new()),
        }
    }

    /// Goes on after errors, as a careless caller would. Says whether all went well.
    fn perform_all(&mut self, db: &Db, actions: &[Action]) -> bool {
        let mut present = self.history.latest().clone();
        let (mut is_in_doubt, mut has_failed) = (false, false);
        for &action in actions {
            let must_refuse = is_in_doubt || self.has_failed_to_write();
            self.has_met_a_sweep |= is_sweeping(db);
            let mut next = present.clone();
            match self.work.perform(action, db, &mut next) {
                Ok(_) if must_refuse => assert!(next == present, "{action:?} follows a failure"),
                Ok(promise) => {
                    present = next.clone();
                    self.history.push(next);
                    self.history.promise(promise);
                }
                Err(error) => {
                    assert_clear(&error);
                    if matches!(error, Error::OutcomeUnknown { .. }) {
                        assert!(
                            !must_refuse,
                            "{action:?} was tried after {:?}: {error}",
                            self.disk.hit()
                        );
                        is_in_doubt = true;
                        self.history.push(next);
                    }
                    if !std::mem::replace(&mut has_failed, true) {
                        self.read(db, &present);
                    }
                }
            }
        }
        self.work.snapshot = None;
        !has_failed
    }

    fn has_failed_to_write(&self) -> bool {
        use CallKind::*;
        (self.disk.hit())
            .is_some_and(|call| matches!(call.kind, Write | Sync | SyncDirectory | SetSize))
    }

    /// After a failure, a read gives an error or the state of the acknowledged commits, and
    /// check does not take the failure for damage.
    fn read(&self, db: &Db, present: &State) {
        for (name, expected) in present {
            match db.open_table(name).unwrap().as_ref().map(read_table) {
                Some(Ok(table)) => assert!(table == **expected),
                Some(Err(error)) => assert_clear(&error),
                None => panic!("{name} is gone"),
            }
        }
        let may_have_torn_a_superblock = self.disk.hit().is_some_and(|call| {
            call.kind == CallKind::Write && call.file == DATA_FILE && call.offset < SUPERBLOCK_BYTES
        });
        match db.check() {
            Ok(report) => assert!(report.is_ok() || may_have_torn_a_superblock, "{report}"),
            Err(error) => assert_clear(&error),
        }
    }

    /// Runs the script from the start of `opening`, with a fault at `call`.
    fn open_and_run(&mut self, opening: usize, fault: Fault, call: u64) {
        self.disk.inject(fault, call);
        let db = match open(&self.disk, self.script.options()) {
            Ok(db) => db,
            Err(error) => return assert_clear(&error),
        };
        let has_succeeded = self.perform_all(&db, self.script.openings[opening]);
        if opening == 0 && has_succeeded && self.disk.hit().is_none() {
            // The last commit was synced, so this loses none.
            self.disk = self.disk.process_death();
            return;
        }
        match db.close() {
            Ok(()) => self.history.promise(Durability::Synced),
            Err(error) => assert_clear(&error),
        }
    }

    /// The database opens and takes writes, both at once and after power loss.
    fn reopen(&mut self) {
        let mut after_power_loss = self.history.clone();
        after_power_loss.lose_power();
        after_power_loss
            .judge(&open(&self.disk.power_loss(), roomy()).unwrap())
            .unwrap();

        self.disk.lift_fault();
        let db = open(&self.disk, roomy()).unwrap();
        let mut state = self.history.judge(&db).unwrap();
        self.work
            .perform(Action::CreateTable, &db, &mut state)
            .unwrap();
        // What a failed sync left in the system's cache must not be relied on.
        let survivor = open(&self.disk.power_loss(), roomy().read_only(true)).unwrap();
        History::new(state).judge(&survivor).unwrap();
    }
}

fn at_every_call(script: Script, kind: Kind, fault: Fault) {
    let (mut count, mut has_met_a_sweep) = (0, false);
    for opening in 0..script.openings.len() {
        let mut call = 0;
        loop {
            let _trying = Trying(format!("{fault:?} at call {call} of opening {opening}"));
            let mut trial = Trial::new(script, kind, call);
            (0..opening).for_each(|earlier| trial.open_and_run(earlier, fault, u64::MAX));
            trial.open_and_run(opening, fault, call);
            let Some(hit) = trial.disk.hit() else { break };
            has_met_a_sweep |= trial.has_met_a_sweep;
            trial.reopen();
            // A full disk is the same from any call up to the first that needs room.
            call = hit.number + 1;
            count += 1;
        }
    }
    println!("{count} calls failed in turn");
    assert!(count > 30);
    assert!(has_met_a_sweep || !script.is_forced);
}

fn any_call_may_fail(kind: Kind) {
    at_every_call(EVERY_ACTION, kind, Fault::Io);
}

fn any_call_may_fail_beside_sweeps(kind: Kind) {
    at_every_call(SWEEPS, kind, Fault::Io);
}

#[test]
fn the_disk_may_fill_at_any_call_beside_sweeps() {
    at_every_call(SWEEPS, Kind::C0, Fault::Full);
}

fn the_disk_may_fill_at_any_call(kind: Kind) {
    at_every_call(EVERY_ACTION, kind, Fault::Full);
}

/// An open may fail. Nothing that follows one does.
fn descriptors_may_run_out_at_any_call(kind: Kind) {
    let mut met_while_open = 0;
    for call in (0..300).step_by(3) {
        let _trying = Trying(format!("a shortage from call {call}"));
        let mut trial = Trial::new(EVERY_ACTION, kind, call);
        trial.disk.inject(Fault::Shortage, call);
        match open(&trial.disk, EVERY_ACTION.options()) {
            Ok(db) => {
                let openings = EVERY_ACTION.openings;
                assert!(
                    openings
                        .iter()
                        .all(|actions| trial.perform_all(&db, actions))
                );
                met_while_open += usize::from(trial.disk.hit().is_some());
                let crashed = open(&trial.disk.power_loss(), roomy()).unwrap();
                trial.history.judge(&crashed).unwrap();
                db.close().unwrap();
            }
            Err(error) => assert_clear(&error),
        }
        trial.reopen();
    }
    assert!(met_while_open > 10, "{met_while_open}");
}

#[test]
fn a_reader_that_could_not_spill_tries_again() {
    let disk = SimDisk::new(0);
    let writer = open(&disk, roomy()).unwrap();
    let (old, new) = (writer.table("old").unwrap(), writer.table("new").unwrap());
    handles::fill(&writer, &old, 0..1000);
    writer.checkpoint().unwrap();
    handles::fill(&writer, &new, 0..100);

    // Replay leaves changed pages, which only a temporary file can take.
    let crashed = disk.process_death();
    let reader = open(&crashed, roomy().cache_size(200 << 10).read_only(true)).unwrap();
    // Gets push the changed pages out, where a scan would pass them by.
    let count = |name| {
        let table = reader.table(name).unwrap();
        let is_there = |number| table.contains_key(handles::row(number).0).unwrap();
        (0..1000).filter(|&number| is_there(number)).count()
    };
    crashed.inject(Fault::Shortage, crashed.calls());
    assert_eq!(count("old"), 1000);
    assert!(crashed.hit().is_some() && reader.stats().io.bytes_written == 0);
    crashed.lift_fault();
    assert_eq!([count("old"), count("new")], [1000, 100]);
    assert!(reader.stats().io.bytes_written > 0);
}

#[test]
fn an_unreadable_page_does_not_stop_checkpoints() {
    let disk = SimDisk::new(0);
    let db = open(&disk, roomy()).unwrap();
    let tables = Vec::from_iter((0..150).map(|number| db.table(&number.to_string()).unwrap()));
    // Each checkpoint leaves a few short images in a block of their own, until a later one finds
    // enough waste to move them. That is the first thing that it does, and the only read.
    let meets_a_read = |table: &Table| {
        table.insert("k", "v").unwrap();
        let copy = disk.process_death();
        db.checkpoint().unwrap();
        let db = open(&copy, roomy()).unwrap();
        copy.inject(Fault::Io, copy.calls());
        let result = db.checkpoint();
        let is_read = copy.hit().is_some_and(|call| call.kind == CallKind::Read);
        if is_read {
            result.unwrap();
            db.table("0").unwrap().insert("still", "writable").unwrap();
            assert_valid(&db);
        }
        is_read
    };
    assert!(tables.iter().any(meets_a_read));
}

/// Commits until the disk is full, and returns the count of batches that were acknowledged.
fn fill(db: &Db, durability: Durability) -> u64 {
    let uncompressed = TableOptions::new().compression(Compression::None);
    let filler = db.create_table("filler", uncompressed).unwrap();
    let ledger = Ledger::open(db).unwrap();
    let mut count = 0;
    let error = loop {
        if let Err(error) = ledger.commit(0, count, durability) {
            break error;
        }
        count += 1;
        if let Err(error) = filler.insert(count.to_be_bytes(), [1; 6000]) {
            break error;
        }
    };
    assert!(error.to_string().contains("No space left"), "{error}");
    assert!(ledger.commit(0, count, durability).is_err());
    count
}

#[test]
#[ignore = "needs NOUGHT_SMALL_DISK to name a directory on a file system of about 32 MiB"]
fn a_real_disk_may_fill() {
    let directory = std::env::var_os("NOUGHT_SMALL_DISK").map(PathBuf::from);
    let directory = directory.expect("NOUGHT_SMALL_DISK names no directory");
    // The log fills the disk first, or else the pages do.
    for log_limit in [u64::MAX, 256 << 10] {
        for durability in [Durability::Synced, Durability::Written] {
            let scratch = tempfile::tempdir_in(&directory).unwrap();
            let (path, ballast) = (scratch.path().join("db"), scratch.path().join("ballast"));
            let options = small().log_limit(log_limit);
            std::fs::write(&ballast, vec![1; 20 << 20]).unwrap();
            let count = fill(&options.open(&path).unwrap(), durability);

            let assert_whole = |db: &Db| {
                let found = Ledger::open(db).unwrap().count(0);
                assert!((count..=count + 1).contains(&found), "{found} of {count}");
                assert_valid(db);
                found
            };
            assert_whole(&small().read_only(true).open(&path).unwrap());
            match options.open(&path) {
                Ok(db) => drop(assert_whole(&db)),
                Err(Error::Io(error)) => assert_eq!(error.kind(), ErrorKind::StorageFull),
                Err(error) => panic!("{error}"),
            }
            std::fs::remove_file(ballast).unwrap();
            let db = options.open(&path).unwrap();
            let (found, ledger) = (assert_whole(&db), Ledger::open(&db).unwrap());
            ledger.commit(0, found, Durability::Synced).unwrap();
            assert_eq!(ledger.count(0), found + 1);
            println!("full after {count} batches: {durability:?}, log limit {log_limit}");
        }
    }
}
