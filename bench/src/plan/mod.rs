//! The jobs of each suite, and their order.

mod race;

use crate::Result;
use crate::data::Workload::{self, *};
use crate::engines::{BTREE, C0, CBTRIE, COSB, KINDS};
use crate::job::{Job, Task};
use crate::runner::{Runner, remove_store};
use crate::settings::{Settings, Suite};
use clap::ValueEnum;

pub fn run(settings: &Settings) -> Result {
    let suites = match &settings.suites[..] {
        [] if settings.short => &[Suite::Race],
        [] => Suite::value_variants(),
        asked => asked,
    };
    let mut runner = Runner::new(settings)?;
    for &suite in suites {
        Plan {
            runner: &mut runner,
            suite,
            round: 1,
        }
        .run()?;
    }
    Ok(())
}

struct Plan<'a, 'b> {
    runner: &'a mut Runner<'b>,
    suite: Suite,
    round: u32,
}

impl Plan<'_, '_> {
    fn run(&mut self) -> Result {
        match self.suite {
            Suite::Race => self.race(),
            Suite::Kinds => self.in_rounds(|plan| {
                plan.each(Task::Kind, &[Kv, Paths, Words, LongKeys], &KINDS)?;
                plan.each(Task::Kind, &[HugeKeys], &[COSB])
            }),
            Suite::Papers => {
                self.each(Task::Shape, &[Sequential, Random, Words], &[C0, CBTRIE])?;
                self.each(Task::Coding, &[FewInts], &compressed(&[C0, CBTRIE]))
            }
            Suite::Items => self
                .in_rounds(|plan| plan.each(Task::Items, &Workload::ITEMS, &compressed(&[BTREE]))),
            Suite::Secondary => {
                let engines = [C0, CBTRIE, BTREE, "redb", "rocksdb"];
                self.each(Task::Secondary, &Workload::FIELDS, &engines)
            }
            Suite::Transfers => self.in_rounds(|plan| {
                let engines = [
                    C0,
                    BTREE,
                    "lmdb",
                    "redb",
                    "canopydb",
                    "fjall",
                    "fjall:single-writer",
                ];
                plan.each(Task::Transfers, &[Accounts], &engines)
            }),
            Suite::Space => {
                self.each(Task::Churn, &[FewKv], &[C0, BTREE])?;
                self.each(Task::LongSnapshot, &[Blobs], &[C0, BTREE])?;
                self.in_rounds(|plan| plan.then_recover(Task::LoadAndStop, &[FewKv]))
            }
            Suite::Scale => self.in_rounds(|plan| plan.then_recover(Task::Scale, &[Kv, ManyKv])),
            Suite::Kernels => self.in_rounds(Self::kernels),
        }
    }

    /// The job, unless the command line leaves it out.
    fn job(&self, task: Task, workload: Workload, engine: &str) -> Option<Job> {
        let settings = self.runner.settings;
        (settings.has_workload(workload) && settings.has_engine(engine)).then(|| Job {
            suite: self.suite,
            task,
            workload,
            rows: settings.rows(workload),
            engine: engine.to_owned(),
            round: self.round,
            phase: settings.phase(),
            dir: self.runner.store(engine),
            cgroup: None,
            only: None,
        })
    }

    fn jobs(&self, task: Task, workloads: &[Workload], engines: &[impl AsRef<str>]) -> Vec<Job> {
        let mut jobs = Vec::new();
        for &workload in workloads {
            jobs.extend(
                engines
                    .iter()
                    .filter_map(|e| self.job(task, workload, e.as_ref())),
            );
        }
        jobs
    }

    fn each(&mut self, task: Task, workloads: &[Workload], engines: &[impl AsRef<str>]) -> Result {
        let jobs = self.jobs(task, workloads, engines);
        jobs.iter().try_for_each(|job| self.runner.run_last(job))
    }

    fn in_rounds(&mut self, mut body: impl FnMut(&mut Self) -> Result) -> Result {
        for round in 1..=self.runner.settings.rounds() {
            self.round = round;
            body(self)?;
        }
        Ok(())
    }

    /// Runs a task that ends without closing its store, and then recovers that store.
    fn then_recover(&mut self, task: Task, workloads: &[Workload]) -> Result {
        for job in self.jobs(task, workloads, &[C0, BTREE]) {
            if self.runner.run(&job)? {
                self.runner.run(&Job {
                    task: Task::Recover,
                    ..job.clone()
                })?;
            }
            remove_store(&job.dir)?;
        }
        Ok(())
    }

    fn kernels(&mut self) -> Result {
        self.each(Task::Kernels, &[FewInts, Words], &[C0, BTREE])?;
        let Some(portable) = self.runner.settings.portable.clone() else {
            eprintln!("skipped the portable kernels: give --portable PROGRAM");
            return Ok(());
        };
        let usual = std::mem::replace(&mut self.runner.program, portable);
        self.each(Task::Kernels, &[FewInts, Words], &[C0, BTREE])?;
        self.runner.program = usual;
        Ok(())
    }
}

/// Each engine under each compression.
fn compressed(engines: &[&str]) -> Vec<String> {
    let variants =
        |engine| ["none", "fibonacci", "invariable", "auto"].map(|c| format!("{engine}:{c}"));
    engines.iter().flat_map(variants).collect()
}
