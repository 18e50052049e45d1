//! What the command line asks for.

use crate::data::Workload;
use crate::engines;
use crate::phase::Phase;
use clap::{Args, ValueEnum};
use serde::{Deserialize, Serialize};
use std::path::PathBuf;
use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Suite {
    Race,
    Eighth,
    Confined,
    Indexed,
    Io,
    Open,
    Large,
    Kinds,
    Papers,
    Items,
    Secondary,
    Transfers,
    Transactions,
    Space,
    Scale,
    Kernels,
}

impl Suite {
    pub fn is_beyond_the_cache(self) -> bool {
        matches!(self, Self::Eighth | Self::Indexed) || self.memory_limit().is_some()
    }

    /// The bytes that a job may have in all, with the files that the system caches for it.
    pub fn memory_limit(self) -> Option<usize> {
        match self {
            Self::Confined | Self::Io => Some(192 << 20),
            Self::Large => Some(1 << 30),
            _ => None,
        }
    }

    fn usual_rows(self, workload: Workload) -> usize {
        match (self, workload) {
            (Self::Confined, Workload::Rows) => 3_000_000,
            (Self::Transactions, _) => 5_000_000,
            // 4 GB and 10 GB of kv.
            (Self::Open, _) => 23_000_000,
            (Self::Large, _) => 57_500_000,
            _ => workload.usual_rows(),
        }
    }
}

/// The name of a suite or a workload on the command line.
pub fn name_of(value: impl ValueEnum) -> String {
    let value = value.to_possible_value();
    value.map_or_else(String::new, |value| value.get_name().to_owned())
}

#[derive(Args)]
pub struct Settings {
    /// Only these suites [default: all but large].
    #[arg(short, long, value_delimiter = ',')]
    pub suites: Vec<Suite>,
    /// Only these engines: c0, btree or another kind, a peer, or `peers` for all of those. A kind may
    /// name its I/O, as in c0:uring, c0:posix, c0:uring-direct and c0:posix-direct.
    #[arg(short, long, value_delimiter = ',', value_parser = engines::parse)]
    pub engines: Vec<String>,
    /// Only these workloads.
    #[arg(short, long, value_delimiter = ',')]
    pub workloads: Vec<Workload>,
    /// Only these phases, and so only the suites that have them.
    #[arg(short, long, value_delimiter = ',')]
    pub phases: Vec<Phase>,
    /// The rounds of whatever is timed against something else [default: 3].
    #[arg(short, long, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: Option<u32>,
    /// The rows of every data set, in place of its usual count.
    #[arg(long, value_parser = clap::value_parser!(u32).range(1000..))]
    rows: Option<u32>,
    /// The length of a timed phase [default: 2000].
    #[arg(long, value_parser = clap::value_parser!(u64).range(1..))]
    phase_ms: Option<u64>,
    /// The most that updates go on for [default: 30].
    #[arg(long, value_parser = clap::value_parser!(u64).range(1..))]
    update_seconds: Option<u64>,
    /// The most that a table is given to settle [default: 10].
    #[arg(long)]
    settle_seconds: Option<u64>,
    /// Goes on scanning while a table settles, instead of leaving it idle.
    #[arg(long)]
    pub settle_by_scanning: bool,
    /// For daily work: race and eighth, one round, a tenth of the rows, phases of 100 ms, and a
    /// second to update or to settle.
    #[arg(long)]
    pub short: bool,
    /// Runs only what the results file lacks.
    #[arg(long)]
    pub resume: bool,
    /// Keeps the loaded stores in DIR/race-stores, for later runs that leave out the phase `load`.
    #[arg(long)]
    pub keep: bool,
    /// Runs every phase of every peer to its end in every round, however far behind it is.
    #[arg(long)]
    pub repeat_all: bool,
    /// Stops a job after this many seconds. One of the suite `large` has twenty times as long.
    #[arg(long, default_value_t = 180)]
    limit_seconds: u64,
    /// The file that figures are appended to [default: results.jsonl, or short.jsonl].
    #[arg(short, long)]
    out: Option<PathBuf>,
    /// The directory for the stores.
    #[arg(long, default_value_os_t = std::env::temp_dir())]
    pub dir: PathBuf,
    /// The memory cgroup in which to make the confining one [default: this process's].
    #[arg(long)]
    pub cgroup: Option<PathBuf>,
    /// This program built with the feature `portable`, for the suite `kernels`.
    #[arg(long)]
    pub portable: Option<PathBuf>,
}

impl Settings {
    pub fn rounds(&self) -> u32 {
        self.rounds.unwrap_or(if self.short { 1 } else { 3 })
    }

    pub fn rows(&self, suite: Suite, workload: Workload) -> usize {
        let usual = suite.usual_rows(workload) / if self.short { 10 } else { 1 };
        self.rows.map_or(usual, |rows| rows as usize)
    }

    pub fn phase(&self) -> Duration {
        Duration::from_millis(self.phase_ms.unwrap_or(if self.short { 100 } else { 2000 }))
    }

    pub fn update_limit(&self) -> Duration {
        Duration::from_secs(
            self.update_seconds
                .unwrap_or(if self.short { 1 } else { 30 }),
        )
    }

    pub fn settle_limit(&self) -> Duration {
        Duration::from_secs(
            self.settle_seconds
                .unwrap_or(if self.short { 1 } else { 10 }),
        )
    }

    pub fn job_limit(&self, suite: Suite) -> Duration {
        Duration::from_secs(self.limit_seconds) * if suite == Suite::Large { 20 } else { 1 }
    }

    pub fn results_file(&self) -> PathBuf {
        let usual = if self.short {
            "short.jsonl"
        } else {
            "results.jsonl"
        };
        self.out.clone().unwrap_or_else(|| usual.into())
    }

    pub fn has_workload(&self, workload: Workload) -> bool {
        self.workloads.is_empty() || self.workloads.contains(&workload)
    }

    pub fn has_phase(&self, phase: Phase) -> bool {
        self.phases.is_empty() || self.phases.contains(&phase)
    }

    pub fn has_suite(&self, suite: Suite) -> bool {
        let is_asked = match &self.suites[..] {
            [] if self.short => matches!(suite, Suite::Race | Suite::Eighth),
            [] => suite != Suite::Large,
            asked => asked.contains(&suite),
        };
        let has_phase = Phase::of(suite).iter().any(|&phase| self.has_phase(phase));
        is_asked && (self.phases.is_empty() || has_phase)
    }

    pub fn has_engine(&self, engine: &str) -> bool {
        let name = engines::split(engine).0;
        let is_peer = engines::PEERS.contains(&name);
        let is_named = |asked: &String| {
            asked == engine || asked == name || (asked == engines::ALL_PEERS && is_peer)
        };
        let is_built = is_peer || engines::is_ours(name);
        is_built && (self.engines.is_empty() || self.engines.iter().any(is_named))
    }
}
