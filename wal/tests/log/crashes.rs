//! Seeded work that a fault strikes at every call in turn.

use crate::*;
use nought_disk::{CallKind, Fault};
use nought_wal::Durability::{Buffered, Synced, Written};
use nought_wal::Error;
use std::collections::BTreeSet;

/// What an engine would know when the work stops.
#[derive(Default)]
struct History {
    /// The epoch and position of the last checkpoint, which is taken to be durable at once.
    checkpoint: Option<(LogId, Lsn)>,
    /// The records offered since then.
    records: Vec<Vec<u8>>,
    /// The positions after those that were acknowledged.
    ends: Vec<Lsn>,
    /// How many must survive the process, and how many must survive power loss.
    written: usize,
    synced: usize,
}

impl History {
    fn step(&mut self, log: &Log, random: &mut fastrand::Rng) -> Result<()> {
        match random.u8(..16) {
            0 => {
                log.sync()?;
                (self.written, self.synced) = (self.ends.len(), self.ends.len());
            }
            1 => {
                log.write_buffered()?;
                self.written = self.ends.len();
            }
            2 | 3 if !self.ends.is_empty() => {
                let count = random.usize(1..2 * self.ends.len()).min(self.ends.len());
                let position = self.ends[count - 1];
                self.cover(log.id(), position, count);
                if random.bool() {
                    log.trim(position)?;
                }
            }
            _ => self.commit(log, random)?,
        }
        Ok(())
    }

    fn commit(&mut self, log: &Log, random: &mut fastrand::Rng) -> Result<()> {
        let longest = if random.u8(..30) == 0 { 90_000 } else { 900 };
        let body = record(random.u64(..), random.usize(..longest));
        let durability = [Synced, Written, Written, Buffered, Buffered][random.usize(..5)];
        let outcome = log.commit(&body, durability);
        if !matches!(outcome, Err(Error::Poisoned(_))) {
            self.records.push(body);
        }
        self.ends.push(outcome?);
        match durability {
            Synced => (self.written, self.synced) = (self.ends.len(), self.ends.len()),
            Written => self.written = self.ends.len(),
            Buffered => {}
        }
        Ok(())
    }

    /// Takes a checkpoint that covers the first `count` records.
    fn cover(&mut self, id: LogId, position: Lsn, count: usize) {
        self.checkpoint = Some((id, position));
        self.records.drain(..count);
        self.ends.drain(..count);
        self.written = self.written.saturating_sub(count);
        self.synced = self.synced.saturating_sub(count);
    }

    fn run(&mut self, disk: &SimDisk, seed: u64) -> Result<()> {
        let mut random = fastrand::Rng::with_seed(seed);
        for id in [ID, NEXT_ID] {
            let log = create(disk, id, 2000)?;
            self.cover(id, Lsn(0), self.ends.len());
            log.trim(Lsn(0))?;
            for _ in 0..30 {
                let outcome = self.step(&log, &mut random);
                outcome.inspect_err(|_| assert_poisoned(disk, &log))?;
            }
            if random.bool() {
                self.cover(id, log.end(), self.ends.len());
                log.close()?;
            }
        }
        Ok(())
    }

    /// Whether the disk replays a prefix of the records that has at least `least` of them.
    fn is_kept(&self, disk: SimDisk, least: usize) -> bool {
        self.checkpoint.is_none_or(|(id, from)| {
            read_all(Arc::new(disk), id, from)
                .is_ok_and(|found| found.len() >= least && self.records.starts_with(&found))
        })
    }

    fn survives(&self, disk: &SimDisk) -> bool {
        self.is_kept(disk.process_death(), self.written)
            && (0..4).all(|_| self.is_kept(disk.power_loss(), self.synced))
    }
}

fn assert_poisoned(disk: &SimDisk, log: &Log) {
    // A file that cannot be removed costs only space.
    if matches!(disk.hit().unwrap().kind, CallKind::List | CallKind::Remove) {
        return;
    }
    let calls = disk.calls();
    let commit = log.commit(b"late", Buffered).map(drop);
    for outcome in [
        commit,
        log.write_buffered(),
        log.sync(),
        log.trim(Lsn(0)),
        log.close(),
    ] {
        assert!(matches!(outcome, Err(Error::Poisoned(_))));
    }
    assert_eq!(disk.calls(), calls);
}

/// Strikes every call of a seed's work in turn. Returns the kinds hit, or a call that lost data.
fn strike_every_call(
    seed: u64,
    fault: Fault,
    prepare: impl Fn(&SimDisk),
) -> std::result::Result<BTreeSet<CallKind>, u64> {
    let mut kinds = BTreeSet::new();
    for call in 0.. {
        let disk = SimDisk::new(seed << 32 | call);
        prepare(&disk);
        disk.inject(fault, call);
        let mut history = History::default();
        let outcome = history.run(&disk, seed);
        if !history.survives(&disk) {
            return Err(call);
        }
        let Some(hit) = disk.hit() else {
            outcome.unwrap();
            break;
        };
        kinds.insert(hit.kind);
    }
    Ok(kinds)
}

fn assert_nothing_is_lost(fault: Fault, kinds_of_call: usize) {
    let seeds = if std::env::var_os("NOUGHT_LONG").is_some() {
        500
    } else {
        8
    };
    let mut kinds = BTreeSet::new();
    for seed in 0..seeds {
        match strike_every_call(seed, fault, |_| {}) {
            Ok(hit) => kinds.extend(hit),
            Err(call) => panic!("seed {seed} loses data after {fault:?} at call {call}"),
        }
    }
    assert_eq!(kinds.len(), kinds_of_call, "{kinds:?}");
}

#[test]
fn power_loss_at_any_call_keeps_a_prefix_with_every_synced_commit() {
    assert_nothing_is_lost(Fault::PowerCut, 7);
}

#[test]
fn an_error_at_any_call_poisons_the_log_and_loses_nothing() {
    assert_nothing_is_lost(Fault::Io, 7);
}

#[test]
fn a_disk_that_fills_at_any_call_poisons_the_log_and_loses_nothing() {
    assert_nothing_is_lost(Fault::Full, 2);
}

#[test]
fn the_simulation_notices_a_missing_sync() {
    for of_directory in [false, true] {
        let prepare =
            |disk: &SimDisk| disk.ignore_syncs(move |sync| sync.file.is_none() == of_directory);
        assert!(strike_every_call(0, Fault::PowerCut, prepare).is_err());
    }
}

#[test]
fn a_failed_read_is_an_error_and_not_the_end_of_the_log() {
    let disk = SimDisk::new(1);
    let log = create(&disk, ID, 100).unwrap();
    for seed in 0..9 {
        log.commit(&record(seed, 20), Written).unwrap();
    }
    let counter = disk.deep_copy();
    assert_eq!(replay(&counter, Lsn(0)).unwrap().len(), 9);
    for call in 0..counter.calls() {
        let copy = disk.deep_copy();
        copy.inject(Fault::Io, call);
        assert!(matches!(replay(&copy, Lsn(0)), Err(Error::Io(_))));
    }
}
