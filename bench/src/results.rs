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

    /// Whether this belongs to a later run of the work that gave `older`. A failure takes the place
    /// of all that its task gave, and any figure takes the place of a failure.
    fn supersedes(&self, older: &Self) -> bool {
        let is_of_same_store = (self.suite, self.workload, &self.engine)
            == (older.suite, older.workload, &older.engine);
        let has_failure = self.unit == Unit::Failure || older.unit == Unit::Failure;
        let is_repeat = if has_failure {
            self.task == older.task
        } else {
            self.measure == older.measure
        };
        is_of_same_store && is_repeat && older.round >= self.round
    }
}

/// Adds a figure. Where work was run again, the newer figures count.
pub fn add(figures: &mut Vec<Figure>, figure: Figure) {
    figures.retain(|older| !figure.supersedes(older));
    figures.push(figure);
}

pub fn read(path: &Path) -> Result<Vec<Figure>> {
    let text = std::fs::read_to_string(path).map_err(|e| format!("{}: {e}", path.display()))?;
    let mut figures = Vec::new();
    for (line, number) in text.lines().zip(1..) {
        let figure: Figure =
            serde_json::from_str(line).map_err(|e| format!("{}:{number}: {e}", path.display()))?;
        add(&mut figures, figure);
    }
    Ok(figures)
}

pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    let upper = values.get(values.len() / 2)?;
    Some((values[(values.len() - 1) / 2] + upper) / 2.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn kept(added: &[(&str, u32, Unit)]) -> Vec<usize> {
        let mut figures = Vec::new();
        for (place, &(measure, round, unit)) in added.iter().enumerate() {
            let figure = Figure {
                suite: Suite::Eighth,
                task: Task::Reads,
                workload: Workload::Kv,
                rows: 1000,
                engine: "redb".to_owned(),
                round,
                measure: measure.to_owned(),
                value: place as f64,
                unit,
            };
            add(&mut figures, figure);
        }
        figures.iter().map(|figure| figure.value as usize).collect()
    }

    #[test]
    fn a_new_run_replaces_its_own_measure_in_every_round() {
        let added = [("get", 1), ("scan", 1), ("get", 2), ("scan", 2), ("get", 1)];
        let added = added.map(|(measure, round)| (measure, round, Unit::PerSecond));
        assert_eq!(kept(&added), [1, 3, 4]);
    }

    #[test]
    fn a_failure_and_a_success_replace_each_other() {
        let (success, failure) = (("get", 1, Unit::PerSecond), ("FAILED", 1, Unit::Failure));
        assert_eq!(kept(&[success, failure]), [1]);
        assert_eq!(kept(&[failure, success]), [1]);
    }
}
