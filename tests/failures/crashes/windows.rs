//! The circumstances of crashes, and their counts.

use super::DEFAULT_CRASHES;
use crate::support::watched::Call;
use crate::support::work::{ACTIONS, Action};
use nought::Kind;
use nought_tests::KINDS;
use std::collections::BTreeMap;

/// What the database was doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    Creation,
    Recovery,
    Doing(Action),
    Closing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cause {
    PowerLoss,
    ProcessDeath,
}

/// A circumstance of a crash. Each must be met.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Window {
    By(Cause),
    In(Phase),
    Before(Call),
    AfterAcknowledgement,
    /// The commits have been advancing a checkpoint, which is about to end.
    CheckpointAmongCommits,
    PowerLossAfterProcessDeath,
    SecondCutRecovery,
    UnderSnapshot,
    /// Recovery has found writes waiting in runs.
    WithRuns,
    /// It has also found a sweep of them half done.
    MidSweep,
    /// The recovered rows were read from images, in a cache with no room for their pages.
    ReadBySlices,
    WithTable(usize),
}

impl Window {
    fn all() -> Vec<Self> {
        let mut all = vec![
            Self::By(Cause::PowerLoss),
            Self::By(Cause::ProcessDeath),
            Self::In(Phase::Creation),
            Self::In(Phase::Recovery),
            Self::In(Phase::Closing),
            Self::AfterAcknowledgement,
            Self::CheckpointAmongCommits,
            Self::PowerLossAfterProcessDeath,
            Self::SecondCutRecovery,
            Self::UnderSnapshot,
            Self::WithRuns,
            Self::MidSweep,
            Self::ReadBySlices,
        ];
        all.extend(ACTIONS.map(|(action, _)| Self::In(Phase::Doing(action))));
        all.extend(Call::ALL.map(Self::Before));
        all.extend(KINDS.map(Self::with_table));
        all
    }

    pub fn with_table(kind: Kind) -> Self {
        Self::WithTable(kind as usize)
    }

    pub fn name(self) -> String {
        match self {
            Self::WithTable(kind) => format!("WithTable({})", KINDS[kind]),
            _ => format!("{self:?}"),
        }
    }
}

#[derive(Default, Debug, PartialEq, Eq)]
pub struct Tally {
    pub runs: u64,
    pub crashes: u64,
    pub windows: BTreeMap<Window, u64>,
}

impl Tally {
    pub fn missed(&self) -> Vec<Window> {
        let mut missed = Window::all();
        missed.retain(|window| !self.windows.contains_key(window));
        missed
    }

    /// A short simulation goes on for a while if a rare window has yet to be hit.
    pub fn falls_short_of(&self, crashes: u64) -> bool {
        self.crashes < crashes || (self.crashes < 4 * DEFAULT_CRASHES && !self.missed().is_empty())
    }

    pub fn add(&mut self, other: Self) {
        self.runs += other.runs;
        self.crashes += other.crashes;
        for (window, count) in other.windows {
            *self.windows.entry(window).or_default() += count;
        }
    }
}
