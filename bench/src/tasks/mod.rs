//! What runs in a job's process.

mod kinds;
mod latency;
mod load;
mod papers;
mod reads;
mod scale;
mod secondary;
mod space;
mod transactions;
mod transfers;
mod updates;
mod warm;
mod ycsb;

use crate::job::{Job, Task};
use crate::measure::Bench;
use crate::store::{Store, Transactional};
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
        Task::Transfers | Task::LargeTransactions | Task::Queue => engines::run_transactions(bench),
        Task::Churn => space::churn(bench),
        Task::LongSnapshot => space::long_snapshot(bench),
        Task::LoadAndStop => scale::load_and_stop(bench),
        Task::Scale => scale::scale(bench),
        Task::Open => scale::cold_open(bench),
        Task::Check => scale::check(bench),
        Task::Recover => scale::recover(bench),
        _ => engines::run_store(bench),
    }
}

/// Runs one of the tasks that any engine can do.
pub fn run_on<S: Store>(bench: &Bench) -> Result {
    match bench.job.task {
        Task::Load => load::run::<S>(bench),
        Task::Reads => reads::run::<S>(bench),
        Task::Updates => updates::run::<S>(bench),
        Task::Warm => warm::run::<S>(bench),
        Task::Latency => latency::run::<S>(bench),
        Task::Secondary => secondary::by_hand::<S>(bench),
        other => Err(format!("{other:?} is not for every engine").into()),
    }
}

/// Runs one of the tasks for an engine with transactions.
pub fn run_transactional<S: Store, T: Transactional>(bench: &Bench) -> Result {
    match bench.job.task {
        Task::Transfers => transfers::run::<S, T>(bench),
        Task::Queue => transactions::queue::<S, T>(bench),
        _ => transactions::large::<S, T>(bench),
    }
}

/// Leaves a store open until the process ends, as if it had died. This saves the time of closing.
fn abandon(store: impl Store) -> Result {
    std::mem::forget(store);
    Ok(())
}
