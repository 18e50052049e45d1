//! The work of one process.

use crate::data::Workload;
use crate::results::{Figure, Unit};
use crate::settings::Suite;
use serde::{Deserialize, Serialize};
use std::path::PathBuf;
use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Task {
    Load,
    Reads,
    Updates,
    Open,
    Check,
    Warm,
    Latency,
    Kind,
    Shape,
    Coding,
    Items,
    Secondary,
    Transfers,
    LargeTransactions,
    Queue,
    Churn,
    LongSnapshot,
    LoadAndStop,
    Scale,
    Recover,
    Kernels,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Job {
    pub suite: Suite,
    pub task: Task,
    pub workload: Workload,
    pub rows: usize,
    pub engine: String,
    pub round: u32,
    pub phase: Duration,
    pub update_limit: Duration,
    pub settle_limit: Duration,
    pub settles_by_scanning: bool,
    /// The rows a second below which a load or the updates are cut short.
    pub least_rate: Option<f64>,
    /// The directory of the store.
    pub dir: PathBuf,
    /// The cgroup to join first.
    pub cgroup: Option<PathBuf>,
    /// The only measures that are wanted, if not all.
    pub only: Option<Vec<String>>,
}

impl Job {
    pub fn wants(&self, measure: &str) -> bool {
        self.only
            .as_ref()
            .is_none_or(|only| only.iter().any(|name| name == measure))
    }

    pub fn is_far_behind(&self, rows: usize, time: Duration) -> bool {
        self.least_rate
            .is_some_and(|least| (rows as f64) < least * time.as_secs_f64())
    }

    pub fn is_ours(&self) -> bool {
        crate::engines::is_ours(&self.engine)
    }

    pub fn figure(&self, measure: &str, value: f64, unit: Unit) -> Figure {
        Figure {
            suite: self.suite,
            task: self.task,
            workload: self.workload,
            rows: self.rows,
            engine: self.engine.clone(),
            round: self.round,
            measure: measure.to_owned(),
            value,
            unit,
        }
    }

    /// Whether the figure comes from this work in this round.
    pub fn gave(&self, figure: &Figure) -> bool {
        (
            self.suite,
            self.task,
            self.workload,
            self.round,
            &self.engine,
        ) == (
            figure.suite,
            figure.task,
            figure.workload,
            figure.round,
            &figure.engine,
        )
    }

    /// Hands a figure to the runner.
    pub fn emit(&self, measure: &str, value: f64, unit: Unit) {
        println!("{}", self.figure(measure, value, unit).to_line());
    }

    pub fn emit_rate(&self, measure: &str, operations: usize, time: Duration) {
        self.emit(
            measure,
            operations as f64 / time.as_secs_f64(),
            Unit::PerSecond,
        );
    }

    pub fn emit_time(&self, measure: &str, time: Duration) {
        self.emit(measure, time.as_secs_f64(), Unit::Seconds);
    }

    pub fn emit_bytes(&self, measure: &str, bytes: u64) {
        self.emit(measure, bytes as f64, Unit::Bytes);
    }

    pub fn emit_per_row(&self, measure: &str, total: u64) {
        self.emit(measure, total as f64 / self.rows as f64, Unit::Number);
    }
}
