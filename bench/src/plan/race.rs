//! The rounds of the race. The first has every phase of every engine. To save time, the later ones
//! leave out each phase of a peer that was too far behind in it to be the best.

use super::Plan;
use crate::data::Workload;
use crate::engines::{BTREE, C0, PEERS, is_ours};
use crate::job::{Job, Task};
use crate::results::{Figure, Unit};
use crate::runner::remove_store;
use crate::{Result, os};
use std::fs;

const CONFINED_BYTES: u64 = 128 << 20;

impl Plan<'_, '_> {
    pub(super) fn race(&mut self) -> Result {
        let mut engines = self.runner.settings.engines.clone();
        if engines.is_empty() {
            engines.extend([C0, BTREE].iter().chain(PEERS).map(|&name| name.to_owned()));
        }
        for workload in Workload::RACE {
            self.in_rounds(|plan| plan.race_round(workload, &engines))?;
            for engine in &engines {
                remove_store(&self.runner.store(engine))?;
            }
        }
        Ok(())
    }

    fn race_round(&mut self, workload: Workload, engines: &[String]) -> Result {
        use Task::*;
        let tasks: &[Task] = match workload {
            Workload::Kv => &[
                Load,
                SmallLoad,
                SmallCache,
                Confined,
                SmallLatency,
                Latency,
                Warm,
            ],
            _ => &[Load, Warm],
        };
        for &task in tasks {
            let mut jobs = self.jobs(task, &[workload], engines);
            // No engine always runs first, or after the same other.
            if self.round.is_multiple_of(2) {
                jobs.reverse();
            }
            for mut job in jobs {
                job.only = self.contested(&job);
                if self.is_needed(&job) {
                    self.race_job(job)?;
                }
            }
        }
        Ok(())
    }

    fn is_needed(&self, job: &Job) -> bool {
        let is_contested = job.only.as_ref().is_none_or(|only| !only.is_empty());
        match job.task {
            Task::Load => is_contested,
            // LMDB has no cache to limit.
            Task::SmallLoad | Task::SmallCache if job.engine == "lmdb" => false,
            Task::SmallLoad => is_contested && self.loads_every_round(job),
            _ => is_contested && job.dir.exists(),
        }
    }

    fn race_job(&mut self, job: Job) -> Result {
        let scratch = Job {
            dir: self.runner.store("scratch"),
            ..job.clone()
        };
        match job.task {
            Task::Load => {
                remove_store(&job.dir)?;
                if !self.runner.run(&job)? {
                    remove_store(&job.dir)?;
                }
                Ok(())
            }
            Task::SmallLoad => self.runner.run_last(&scratch),
            Task::SmallCache => self.runner.run(&job).map(drop),
            Task::Confined => self.confined(job),
            _ => {
                let is_last_round = self.round == self.runner.settings.rounds();
                if job.task == Task::Warm && (is_last_round || self.loads_every_round(&job)) {
                    fs::rename(&job.dir, &scratch.dir)?;
                } else {
                    os::copy_store(&job.dir, &scratch.dir)?;
                }
                self.runner.run_last(&scratch)
            }
        }
    }

    fn confined(&mut self, job: Job) -> Result {
        match os::Cgroup::new(self.runner.settings.cgroup.as_deref(), CONFINED_BYTES) {
            Ok(cgroup) => {
                os::uncache_files(&job.dir)?;
                self.runner.run(&Job {
                    cgroup: Some(cgroup.path().to_owned()),
                    ..job
                })?;
            }
            Err(error) => eprintln!(
                "skipped {} in 128 MiB: no memory cgroup: {error}",
                job.engine
            ),
        }
        Ok(())
    }

    fn loads_every_round(&self, job: &Job) -> bool {
        let load = Job {
            task: Task::Load,
            round: 2,
            ..job.clone()
        };
        self.contested(&load).is_none_or(|only| !only.is_empty())
    }

    /// The measures of a job that are worth repeating, or `None` for all of them.
    fn contested(&self, job: &Job) -> Option<Vec<String>> {
        let is_named_rival =
            matches!(job.task, Task::Latency | Task::SmallLatency) && job.engine == "rocksdb";
        if job.round == 1 || job.is_ours() || is_named_rival || self.runner.settings.repeat_all {
            return None;
        }
        let margin = if matches!(job.task, Task::Load | Task::SmallLoad) {
            1.5
        } else {
            2.0
        };
        let first = Vec::from_iter(self.runner.figures.iter().filter(|figure| {
            (figure.workload, figure.task, figure.round) == (job.workload, job.task, 1)
                && matches!(figure.unit, Unit::PerSecond | Unit::Seconds)
                && !is_ours(&figure.engine)
        }));
        let is_close = |own: &Figure| {
            let mut rivals = first.iter().filter(|rival| rival.is_like(own));
            rivals.all(|rival| own.unit.advantage(rival.value, own.value) <= margin)
        };
        let close = first
            .iter()
            .filter(|own| own.engine == job.engine && is_close(own));
        Some(close.map(|own| own.measure.clone()).collect())
    }
}
