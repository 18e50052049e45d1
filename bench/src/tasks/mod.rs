//! What runs in a job's process.

mod kinds;
mod latency;
mod papers;
mod race;
mod scale;
mod secondary;
mod space;
pub mod transfers;
mod ycsb;

use crate::job::{Job, Task};
use crate::measure::Bench;
use crate::store::Store;
use crate::{Result, engines, os};

pub fn run(json: &str) -> Result {
    let job: Job = serde_json::from_str(json)?;
    if let Some(cgroup) = &job.cgroup {
        os::Cgroup::join(cgroup)?;
    }
    let bench = &Bench::new(job)?;
    match bench.job.task {
        Task::Kind => kinds::compare(bench),
        Task::Kernels => kinds::kernels(bench),
        Task::Shape => papers::shape(bench),
        Task::Coding => papers::coding(bench),
        Task::Items => papers::items(bench),
        Task::Secondary if bench.job.is_ours() => secondary::built_in(bench),
        Task::Transfers => engines::run_bank(bench),
        Task::Churn => space::churn(bench),
        Task::LongSnapshot => space::long_snapshot(bench),
        Task::LoadAndStop => scale::load_and_stop(bench),
        Task::Scale => scale::scale(bench),
        Task::Recover => scale::recover(bench),
        _ => engines::run_store(bench),
    }
}

/// Runs one of the tasks that any engine can do.
pub fn run_on<S: Store>(bench: &Bench) -> Result {
    match bench.job.task {
        Task::Load => race::load::<S>(bench),
        Task::SmallLoad => race::small_load::<S>(bench),
        Task::SmallCache => race::small_cache::<S>(bench),
        Task::Confined => race::confined::<S>(bench),
        Task::Warm => race::warm::<S>(bench),
        Task::Latency => latency::ample::<S>(bench),
        Task::SmallLatency => latency::small::<S>(bench),
        Task::Secondary => secondary::by_hand::<S>(bench),
        other => Err(format!("{other:?} is not for every engine").into()),
    }
}

/// Leaves a store open until the process ends, as if it had died. This saves the time of closing.
fn abandon(store: impl Store) -> Result {
    std::mem::forget(store);
    Ok(())
}
