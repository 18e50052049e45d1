//! How time is saved on a peer that is too far behind to be the best. Its first round decides.

use crate::engines::is_ours;
use crate::job::{Job, Task};
use crate::phase::{LOAD, UPDATE};
use crate::results::{Figure, Unit};

/// A peer that is this many times slower than another is cut short in its load or its updates.
const CUT_MARGIN: f64 = 3.0;

/// The peers' figures for a measure in the first round.
fn first_round<'a>(figures: &'a [Figure], job: &Job, measure: &str) -> Vec<&'a Figure> {
    let like = job.figure(measure, 0.0, Unit::Number);
    let is_first = |figure: &&Figure| figure.round == 1 && figure.is_like(&like);
    figures
        .iter()
        .filter(is_first)
        .filter(|figure| !is_ours(&figure.engine))
        .collect()
}

/// Whether a peer's job should take this measure in its round.
pub fn is_contested(figures: &[Figure], job: &Job, measure: &str) -> bool {
    if job.round == 1 {
        return true;
    }
    let margin = if measure == LOAD { 1.5 } else { 2.0 };
    let peers = first_round(figures, job, measure);
    let Some(own) = peers.iter().find(|figure| figure.engine == job.engine) else {
        return false;
    };
    peers
        .iter()
        .all(|rival| own.unit.advantage(rival.value, own.value) <= margin)
}

/// The rate that a peer's job must keep up to be run to its end.
pub fn least_rate(figures: &[Figure], job: &Job) -> Option<f64> {
    let measure = match job.task {
        Task::Load => LOAD,
        Task::Updates => UPDATE,
        _ => return None,
    };
    let peers = first_round(figures, job, measure);
    let rivals = peers.iter().filter(|figure| figure.engine != job.engine);
    rivals
        .map(|rival| rival.value / CUT_MARGIN)
        .reduce(f64::max)
}
