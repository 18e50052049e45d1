//! What the command line asks for.

use crate::data::Workload;
use clap::{Args, ValueEnum};
use serde::{Deserialize, Serialize};
use std::path::PathBuf;
use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Suite {
    Race,
    Kinds,
    Papers,
    Items,
    Secondary,
    Transfers,
    Space,
    Scale,
    Kernels,
}

/// The name of a suite or a workload on the command line.
pub fn name_of(value: impl ValueEnum) -> String {
    let value = value.to_possible_value();
    value.map_or_else(String::new, |value| value.get_name().to_owned())
}

#[derive(Args)]
pub struct Settings {
    /// Only these suites.
    #[arg(long, value_delimiter = ',')]
    pub suites: Vec<Suite>,
    /// Only these engines.
    #[arg(long, value_delimiter = ',', value_parser = crate::engines::names())]
    pub engines: Vec<String>,
    /// Only these workloads.
    #[arg(long, value_delimiter = ',')]
    pub workloads: Vec<Workload>,
    /// The rounds of whatever is timed against something else [default: 3].
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: Option<u32>,
    /// The rows of every data set, in place of its usual count.
    #[arg(long, value_parser = clap::value_parser!(u32).range(1000..))]
    rows: Option<u32>,
    /// The length of a timed phase [default: 500].
    #[arg(long, value_parser = clap::value_parser!(u64).range(1..))]
    phase_ms: Option<u64>,
    /// For daily work: the race alone, one round, a tenth of the rows, and phases of 100 ms.
    #[arg(long)]
    pub short: bool,
    /// Repeats every phase of every peer in every round, however far behind it is.
    #[arg(long)]
    pub repeat_all: bool,
    /// Stops a job after this many seconds. A job with a small cache has a quarter of them.
    #[arg(long, default_value_t = 180)]
    pub limit_seconds: u64,
    /// The file that figures are appended to [default: results.jsonl, or short.jsonl].
    #[arg(long)]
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

    pub fn rows(&self, workload: Workload) -> usize {
        let usual = workload.usual_rows() / if self.short { 10 } else { 1 };
        self.rows.map_or(usual, |rows| rows as usize)
    }

    pub fn phase(&self) -> Duration {
        Duration::from_millis(self.phase_ms.unwrap_or(if self.short { 100 } else { 500 }))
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

    pub fn has_engine(&self, engine: &str) -> bool {
        let name = crate::engines::split(engine).0;
        let is_built = crate::engines::names().contains(&name);
        is_built && (self.engines.is_empty() || self.engines.iter().any(|asked| asked == name))
    }
}
