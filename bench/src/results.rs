//! The figures, one to a line of JSON.

use crate::Result;
use crate::data::Workload;
use crate::job::Task;
use crate::settings::Suite;
use serde::{Deserialize, Serialize};
use std::path::Path;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Unit {
    PerSecond,
    Seconds,
    Bytes,
    Number,
    /// The job failed, and the measure says how.
    Failure,
}

impl Unit {
    pub fn show(self, value: f64) -> String {
        let (scaled, suffix) = match self {
            Self::PerSecond => (value / 1e3, "k/s"),
            Self::Seconds if value < 1e-3 => (value * 1e6, " µs"),
            Self::Seconds if value < 1.0 => (value * 1e3, " ms"),
            Self::Seconds => (value, " s"),
            Self::Bytes if value < 1e7 => (value / 1e3, " kB"),
            Self::Bytes => (value / 1e6, " MB"),
            Self::Number | Self::Failure => (value, ""),
        };
        let decimals = match scaled {
            100.0.. => 0,
            _ if scaled.fract() == 0.0 => 0,
            10.0.. => 1,
            _ => 2,
        };
        format!("{scaled:.decimals$}{suffix}")
    }

    /// How many times better `value` is than `other`.
    pub fn advantage(self, value: f64, other: f64) -> f64 {
        if self == Self::PerSecond {
            value / other
        } else {
            other / value
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Figure {
    pub suite: Suite,
    pub task: Task,
    pub workload: Workload,
    pub rows: usize,
    pub engine: String,
    pub round: u32,
    pub measure: String,
    pub value: f64,
    pub unit: Unit,
}

impl Figure {
    pub fn to_line(&self) -> String {
        serde_json::to_string(self).expect("a figure holds only strings and numbers")
    }

    /// Whether the two measure the same thing, perhaps in different engines and rounds.
    pub fn is_like(&self, other: &Self) -> bool {
        (self.suite, self.workload, &self.measure) == (other.suite, other.workload, &other.measure)
    }

    fn is_of_same_work(&self, other: &Self) -> bool {
        (self.suite, self.workload, self.task, &self.engine)
            == (other.suite, other.workload, other.task, &other.engine)
    }

    /// Whether this belongs to a later run of the work that gave `older`.
    fn supersedes(&self, older: &Self) -> bool {
        let is_repeat = older.round == self.round && older.measure == self.measure;
        let had_failed = older.round == self.round && older.unit == Unit::Failure;
        self.is_of_same_work(older) && (older.round > self.round || is_repeat || had_failed)
    }
}

/// Reads a results file. Where work was run again, the newer figures count.
pub fn read(path: &Path) -> Result<Vec<Figure>> {
    let text = std::fs::read_to_string(path).map_err(|e| format!("{}: {e}", path.display()))?;
    let mut figures = Vec::new();
    for (line, number) in text.lines().zip(1..) {
        let figure: Figure =
            serde_json::from_str(line).map_err(|e| format!("{}:{number}: {e}", path.display()))?;
        figures.retain(|older| !figure.supersedes(older));
        figures.push(figure);
    }
    Ok(figures)
}

pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    let upper = values.get(values.len() / 2)?;
    Some((values[(values.len() - 1) / 2] + upper) / 2.0)
}
