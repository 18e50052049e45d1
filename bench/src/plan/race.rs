//! The suites in which each engine loads a store, and the engines then take turns at each task.
//!
//! A loaded store stays as it was loaded for as long as a later round or run needs it. A job that
//! would change it works on a copy until then, and on the store itself afterwards.

use super::{Plan, prune};
use crate::data::Workload;
use crate::engines::{self, BTREE, C0, INDEXED, IO_VARIANTS, PEERS};
use crate::job::{Job, Task};
use crate::phase::{LOAD, Phase, SCAN, SCAN_AFTER, SETTLED_SCAN};
use crate::runner::remove_store;
use crate::scans::Scans;
use crate::settings::{Suite, name_of};
use crate::{Result, os};
use std::fs;
use std::path::PathBuf;

/// The order within a round.
const TASKS: [Task; 7] = [
    Task::Load,
    Task::Open,
    Task::Reads,
    Task::Check,
    Task::Updates,
    Task::Latency,
    Task::Warm,
];

impl Plan<'_, '_> {
    pub(super) fn race(&mut self, workloads: &[Workload]) -> Result {
        let settings = self.runner.settings;
        if let Err(error) = self.cgroup() {
            eprintln!("skipped {}: no memory cgroup: {error}", name_of(self.suite));
            return Ok(());
        }
        for &workload in workloads.iter().filter(|&&w| settings.has_workload(w)) {
            let mut engines = [self.kinds(), self.peers()].concat();
            self.in_rounds(|plan| plan.race_round(workload, &mut engines))?;
            for engine in engines.iter().filter(|_| !settings.keep) {
                remove_store(&self.loaded_store(&self.job(Task::Load, workload, engine)))?;
            }
        }
        Ok(())
    }

    /// nought's kinds, in each variant that the suite compares.
    fn kinds(&self) -> Vec<String> {
        let asked = &self.runner.settings.engines;
        let mut kinds = Vec::from_iter(asked.iter().map(String::as_str));
        if asked.is_empty() {
            kinds = if self.suite == Suite::Io {
                vec![C0]
            } else {
                vec![C0, BTREE]
            };
        }
        let mut names = Vec::new();
        for kind in kinds.into_iter().filter(|kind| engines::is_ours(kind)) {
            let with = |variant: &str| format!("{kind}:{variant}");
            match (self.suite, engines::split(kind).1) {
                (Suite::Io, "") => names.extend(IO_VARIANTS.map(with)),
                (Suite::Indexed, "") => names.extend([kind.to_owned(), with(INDEXED)]),
                _ => names.push(kind.to_owned()),
            }
        }
        names
    }

    fn peers(&self) -> Vec<String> {
        let takes_part = |peer: &str| match self.suite {
            Suite::Race | Suite::Confined => true,
            // LMDB has no cache to limit.
            Suite::Eighth => peer != "lmdb",
            Suite::Large => peer == "rocksdb",
            _ => false,
        };
        let peers = PEERS
            .iter()
            .filter(|peer| self.runner.settings.has_engine(peer));
        peers
            .filter(|peer| takes_part(peer))
            .map(|&peer| peer.to_owned())
            .collect()
    }

    /// An engine that cannot load is taken out of `engines`.
    fn race_round(&mut self, workload: Workload, engines: &mut Vec<String>) -> Result {
        for task in TASKS {
            let mut order = engines.clone();
            // No engine always runs first, or after the same other.
            if self.round.is_multiple_of(2) {
                order.reverse();
            }
            for engine in order {
                let Some(job) = self.narrowed(self.job(task, workload, &engine)) else {
                    continue;
                };
                if !self.load_for(&job)? {
                    engines.retain(|other| *other != engine);
                } else if task != Task::Load {
                    self.run_on_loaded(job)?;
                }
            }
        }
        Ok(())
    }

    /// The job with only the measures that are asked for, contested and not yet taken, if any are.
    fn narrowed(&self, mut job: Job) -> Option<Job> {
        let (settings, figures) = (self.runner.settings, &self.runner.figures);
        let is_pruned = !job.is_ours() && !settings.repeat_all;
        let phases = Phase::of(job.suite).iter().filter(|phase| {
            phase.task(job.suite) == job.task
                && phase.applies_to(job.workload, &job.engine)
                && settings.has_phase(**phase)
        });
        let measures = phases
            .flat_map(|phase| phase.measures())
            .filter(|&&measure| {
                let is_done = self.runner.has_done(&job, |taken| taken == measure);
                !is_done && (!is_pruned || prune::is_contested(figures, &job, measure))
            });
        let only = Vec::from_iter(measures.map(|&measure| measure.to_owned()));
        if only.is_empty() {
            return None;
        }
        job.only = Some(only);
        job.least_rate = prune::least_rate(figures, &job).filter(|_| is_pruned);
        Some(job)
    }

    fn loaded_store(&self, job: &Job) -> PathBuf {
        let (suite, workload) = (name_of(job.suite), name_of(job.workload));
        self.runner
            .store(&format!("{suite}-{workload}-{}-{}", job.rows, job.engine))
    }

    /// Runs the job if it is a load, or else the load that it lacks. Says whether there is a store.
    fn load_for(&mut self, job: &Job) -> Result<bool> {
        let loaded = self.loaded_store(job);
        let mut load = job.clone();
        if job.task != Task::Load {
            (load.task, load.only, load.least_rate) = (Task::Load, Some(Vec::new()), None);
            let first = Job {
                round: 1,
                ..load.clone()
            };
            let has_failed_before = self.runner.has_done(&first, |_| false);
            if loaded.exists() || has_failed_before {
                return Ok(loaded.exists());
            }
        }
        remove_store(&loaded)?;
        if self.run_within_limit(&load)? {
            fs::rename(&load.dir, &loaded)?;
        }
        remove_store(&load.dir)?;
        Ok(loaded.exists())
    }

    fn run_on_loaded(&mut self, job: Job) -> Result {
        let loaded = self.loaded_store(&job);
        let scans = [SCAN, SETTLED_SCAN, SCAN_AFTER]
            .iter()
            .any(|name| job.wants(name));
        if scans {
            Scans::prepare(&job)?;
        }
        let writes = matches!(job.task, Task::Updates | Task::Latency | Task::Warm);
        // Scans may lead nought to sort its rows.
        let changes_store = writes || (scans && job.is_ours());
        let is_needed_later = self.outlives_round(&job) || (writes && self.has_later_task(&job));
        if changes_store && is_needed_later {
            os::copy_store(&loaded, &job.dir)?;
        } else {
            fs::rename(&loaded, &job.dir)?;
        }
        if self.run_within_limit(&job)? && !writes && !loaded.exists() {
            fs::rename(&job.dir, &loaded)?;
        }
        remove_store(&job.dir)
    }

    /// Whether a later round or run will use the store without loading it anew.
    fn outlives_round(&self, job: &Job) -> bool {
        let next_load = Job {
            task: Task::Load,
            round: job.round + 1,
            ..job.clone()
        };
        let has_next_round = job.round < self.rounds();
        self.runner.settings.keep || (has_next_round && self.narrowed(next_load).is_none())
    }

    fn has_later_task(&self, job: &Job) -> bool {
        let mut later = TASKS
            .into_iter()
            .skip_while(|&task| task != job.task)
            .skip(1);
        later.any(|task| {
            self.narrowed(Job {
                task,
                ..job.clone()
            })
            .is_some()
        })
    }

    fn cgroup(&self) -> Result<Option<os::Cgroup>> {
        let parent = self.runner.settings.cgroup.as_deref();
        let limit = self.suite.memory_limit();
        limit
            .map(|bytes| os::Cgroup::new(parent, bytes))
            .transpose()
    }

    /// Runs a job with the store in the system's cache, or confined and with none of it there.
    fn run_within_limit(&mut self, job: &Job) -> Result<bool> {
        fs::create_dir_all(&job.dir)?;
        let is_timed = job.task != Task::Load || job.wants(LOAD);
        let cgroup = self.cgroup()?.filter(|_| is_timed);
        if cgroup.is_some() || job.task == Task::Open {
            os::uncache_files(&job.dir)?;
        } else {
            os::cache_files(&job.dir)?;
        }
        self.runner.run(&Job {
            cgroup: cgroup.as_ref().map(|cgroup| cgroup.path().to_owned()),
            ..job.clone()
        })
    }
}
