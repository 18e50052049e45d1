//! Group commit: the lock around the writer, and who syncs when.
//!
//! A thread that needs a sync *waits*. One waiter at a time *leads* a round: it writes the buffer,
//! syncs without the lock, and wakes the rest.
//!
//! The threads that a round releases tend to come straight back. If the first of them led at once,
//! the others would miss its round, and groups would be half the size. So a round starts when as
//! many commits wait as there were in and behind the last one, and the last to arrive leads. In
//! case they do not come, one waiter *gathers*: it sleeps for a short time only, and then leads.
//!
//! 1. At most one round runs at a time, so no sync can swallow the failure of another.
//! 2. A waiter sleeps without a limit only while another leads or gathers. A gatherer goes on to
//!    lead, unless another has. The end of a round wakes everyone, and so does a failure.
//! 3. After a failure or a panic, nothing more is written or synced.

use crate::writer::Writer;
use crate::{Error, Lsn, Result};
use nought_disk::Disk;
use nought_sync::poisoning::{self, Condvar, Mutex, MutexGuard};
use std::io;
use std::sync::{Arc, LockResult};
use std::time::{Duration, Instant};

const MAX_GATHERING: Duration = Duration::from_millis(1);

/// What a waiter needs.
#[derive(Clone, Copy)]
pub(crate) enum Goal {
    /// The record from `start` to `end` is durable. This alone is worth gathering for.
    Commit { start: Lsn, end: Lsn },
    /// Everything before the position is durable.
    Synced(Lsn),
    /// A durable note says so.
    Proven(Lsn),
    /// The oldest segment, which starts at the position, is durable.
    Anchored(Lsn),
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Idle,
    Gathering,
    Syncing,
}

pub(crate) struct State {
    pub writer: Writer,
    pub is_closed: bool,
    failure: Option<nought_disk::Error>,
    phase: Phase,
    /// Rounds begun, by which a gatherer knows that another has led.
    rounds: u64,
    /// Commits that wait for a round that has not begun.
    arrived: usize,
    /// How many of those make a full group.
    expected: usize,
    /// How long to gather: no longer than a missed round would cost.
    patience: Duration,
}

impl State {
    fn has_reached(&self, goal: Goal) -> bool {
        match goal {
            Goal::Commit { end, .. } | Goal::Synced(end) => self.writer.synced >= end,
            Goal::Proven(end) => self.writer.proven >= end,
            Goal::Anchored(start) => self.writer.is_durable_from(start),
        }
    }

    fn error_for(&self, goal: Goal) -> Option<Error> {
        let failure = self.failure.clone()?;
        Some(match goal {
            Goal::Commit { start, .. } if start >= self.writer.written => Error::Poisoned(failure),
            _ => Error::Io(failure),
        })
    }
}

pub(crate) type Guard<'a> = MutexGuard<'a, State>;

pub(crate) struct Group {
    pub disk: Arc<dyn Disk>,
    state: Mutex<State>,
    changed: Condvar,
}

impl Group {
    pub fn new(disk: Arc<dyn Disk>, writer: Writer) -> Self {
        let state = State {
            writer,
            is_closed: false,
            failure: None,
            phase: Phase::Idle,
            rounds: 0,
            arrived: 0,
            expected: 0,
            patience: Duration::ZERO,
        };
        Self {
            disk,
            state: Mutex::new(state),
            changed: Condvar::new(),
        }
    }

    pub fn lock(&self) -> Guard<'_> {
        self.admit(self.state.lock())
    }

    /// Locks a log that is neither closed nor poisoned.
    pub fn lock_usable(&self) -> Result<Guard<'_>> {
        let state = self.lock();
        match &state.failure {
            Some(failure) => Err(Error::Poisoned(failure.clone())),
            None if state.is_closed => Err(Error::Closed),
            None => Ok(state),
        }
    }

    /// Changes the writer, and poisons the log if that fails.
    pub fn write(
        &self,
        state: &mut State,
        change: impl FnOnce(&mut Writer) -> nought_disk::Result<()>,
    ) -> Result<()> {
        if let Some(failure) = &state.failure {
            return Err(Error::Poisoned(failure.clone()));
        }
        change(&mut state.writer).map_err(|error| self.fail(state, error))
    }

    /// Waits, leading rounds if need be, until the goal is reached.
    pub fn wait_for<'a>(&'a self, mut state: Guard<'a>, goal: Goal) -> Result<Guard<'a>> {
        let is_commit = matches!(goal, Goal::Commit { .. });
        state.arrived += usize::from(is_commit);
        let mut gathered_at = None;
        while !state.has_reached(goal) {
            if let Some(error) = state.error_for(goal) {
                return Err(error);
            }
            let is_due =
                !is_commit || state.arrived >= state.expected || gathered_at == Some(state.rounds);
            state = match state.phase {
                Phase::Idle | Phase::Gathering if is_due => self.lead(state, goal)?,
                Phase::Idle => {
                    gathered_at = Some(state.rounds);
                    self.gather(state)
                }
                Phase::Gathering | Phase::Syncing => self.admit(self.changed.wait(state)),
            };
        }
        Ok(state)
    }

    fn gather<'a>(&'a self, mut state: Guard<'a>) -> Guard<'a> {
        state.phase = Phase::Gathering;
        let patience = state.patience;
        self.admit(poisoning::wait_briefly(
            &self.changed,
            &self.state,
            state,
            patience,
        ))
    }

    fn lead<'a>(&'a self, state: Guard<'a>, goal: Goal) -> Result<Guard<'a>> {
        let leadership = Leadership(self);
        let outcome = self.run_round(state, goal);
        std::mem::forget(leadership);
        // The lock is free by now, so the woken do not at once fall asleep on it.
        self.changed.notify_all();
        outcome.map(|()| self.lock())
    }

    fn run_round(&self, mut state: Guard<'_>, goal: Goal) -> Result<()> {
        let round = state.writer.begin_round(matches!(goal, Goal::Anchored(_)));
        let round = round.map_err(|error| self.fail(&mut state, error))?;
        state.phase = Phase::Syncing;
        state.rounds += 1;
        let members = std::mem::take(&mut state.arrived);
        drop(state);

        let began = Instant::now();
        let outcome = round.run(&*self.disk);
        let elapsed = began.elapsed();

        let mut state = self.lock();
        state.phase = Phase::Idle;
        state.expected = members + state.arrived;
        state.patience = elapsed.min(MAX_GATHERING);
        outcome.map_err(|error| self.fail(&mut state, error))?;
        // If this fails, each waiter finds out for itself whether its goal was reached.
        let _ = self.write(&mut state, |writer| writer.finish_round(&round));
        Ok(())
    }

    fn fail(&self, state: &mut State, error: nought_disk::Error) -> Error {
        state.failure.get_or_insert_with(|| error.clone());
        self.changed.notify_all();
        Error::Io(error)
    }

    fn fail_by_panic(&self, state: &mut State) {
        let cause = io::Error::other("a thread panicked while it was writing the log");
        self.fail(
            state,
            nought_disk::Error::new("write to", self.disk.path(), cause),
        );
    }

    /// Takes a lock that a panicking thread may have held.
    fn admit<'a>(&self, locked: LockResult<Guard<'a>>) -> Guard<'a> {
        locked.unwrap_or_else(|poisoned| {
            let mut state = poisoned.into_inner();
            self.fail_by_panic(&mut state);
            state
        })
    }
}

/// Dropped only if the leader panics.
struct Leadership<'a>(&'a Group);

impl Drop for Leadership<'_> {
    fn drop(&mut self) {
        self.0.fail_by_panic(&mut self.0.lock());
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;
    use crate::{LogId, LogOptions};
    use std::panic::{AssertUnwindSafe, catch_unwind};

    #[test]
    fn a_panic_in_the_middle_of_a_write_poisons_the_log() {
        let disk = Arc::new(nought_disk::SimDisk::new(1));
        let id = LogId {
            database: 1,
            epoch: 1,
        };
        let writer = Writer::create(disk.clone(), id, LogOptions::default()).unwrap();
        let group = Group::new(disk, writer);
        let write = || group.write(&mut group.lock(), |_| panic!("injected"));
        assert!(catch_unwind(AssertUnwindSafe(write)).is_err());
        assert!(matches!(group.lock_usable(), Err(Error::Poisoned(_))));
    }
}
