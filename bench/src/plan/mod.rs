//! The jobs of each suite, and their order.

mod prune;
mod race;

use crate::Result;
use crate::check::ensure;
use crate::data::Workload::{self, *};
use crate::engines::{BTREE, C0, CBTRIE, COSB, kinds};
use crate::job::{Job, Task};
use crate::results::Figure;
use crate::runner::{Runner, SCRATCH, remove_store};
use crate::scans::Scans;
use crate::settings::{Settings, Suite};
use clap::ValueEnum;

/// The engines that have transactions.
const TRANSACTIONAL: [&str; 9] = [
    C0,
    BTREE,
    "lmdb",
    "redb",
    "canopydb",
    "fjall",
    "fjall:single-writer",
    "mace-kv",
    "surrealkv",
];

/// Runs what the command line asks for, and returns the figures to sum up.
pub fn run(settings: &Settings) -> Result<Vec<Figure>> {
    let mut runner = Runner::new(settings)?;
    for &suite in Suite::value_variants() {
        if settings.has_suite(suite) {
            Plan {
                runner: &mut runner,
                suite,
                round: 1,
            }
            .run()?;
        }
    }
    if settings.resume {
        return Ok(runner.figures);
    }
    ensure(
        !runner.measured.is_empty(),
        "no job matches what was asked for",
    )?;
    Ok(runner.measured)
}

struct Plan<'a, 'b> {
    runner: &'a mut Runner<'b>,
    suite: Suite,
    round: u32,
}

impl Plan<'_, '_> {
    fn run(&mut self) -> Result {
        match self.suite {
            Suite::Race | Suite::Eighth => self.race(&Workload::RACE),
            Suite::Confined => self.race(&[Kv, Rows]),
            Suite::Indexed => self.race(&[Emails]),
            Suite::Io | Suite::Open | Suite::Large => self.race(&[Kv]),
            Suite::Kinds => self.in_rounds(|plan| {
                plan.each(Task::Kind, &[Kv, Paths, Words, LongKeys], &kinds())?;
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
            Suite::Transfers => {
                self.in_rounds(|plan| plan.each(Task::Transfers, &[Accounts], &TRANSACTIONAL))
            }
            Suite::Transactions => self.in_rounds(|plan| {
                plan.each(Task::LargeTransactions, &[Kv], &TRANSACTIONAL)?;
                plan.each(Task::Queue, &[Kv], &TRANSACTIONAL)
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

    fn job(&self, task: Task, workload: Workload, engine: &str) -> Job {
        let settings = self.runner.settings;
        Job {
            suite: self.suite,
            task,
            workload,
            rows: settings.rows(self.suite, workload),
            engine: engine.to_owned(),
            round: self.round,
            phase: settings.phase(),
            update_limit: settings.update_limit(),
            settle_limit: settings.settle_limit(),
            settles_by_scanning: settings.settle_by_scanning,
            least_rate: None,
            dir: self.runner.store(SCRATCH),
            cgroup: None,
            only: None,
        }
    }

    /// The jobs that the command line leaves in.
    fn jobs(&self, task: Task, workloads: &[Workload], engines: &[impl AsRef<str>]) -> Vec<Job> {
        let (settings, mut jobs) = (self.runner.settings, Vec::new());
        for &workload in workloads {
            for engine in engines.iter().map(AsRef::as_ref) {
                if settings.has_workload(workload) && settings.has_engine(engine) {
                    jobs.push(self.job(task, workload, engine));
                }
            }
        }
        jobs
    }

    fn each(&mut self, task: Task, workloads: &[Workload], engines: &[impl AsRef<str>]) -> Result {
        // The two builds of the suite `kernels` run the same jobs, and differ only in their measures.
        let is_portable = self.runner.settings.portable.as_ref() == Some(&self.runner.program);
        for job in self.jobs(task, workloads, engines) {
            if self
                .runner
                .has_done(&job, |measure| measure.ends_with("portable") == is_portable)
            {
                continue;
            }
            if task == Task::Kind {
                Scans::prepare(&job)?;
            }
            self.runner.run(&job)?;
            remove_store(&job.dir)?;
        }
        Ok(())
    }

    fn rounds(&self) -> u32 {
        match self.suite {
            Suite::Large => 1,
            _ => self.runner.settings.rounds(),
        }
    }

    fn in_rounds(&mut self, mut body: impl FnMut(&mut Self) -> Result) -> Result {
        for round in 1..=self.rounds() {
            self.round = round;
            body(self)?;
        }
        Ok(())
    }

    /// Runs a task that ends without closing its store, and then recovers that store.
    fn then_recover(&mut self, task: Task, workloads: &[Workload]) -> Result {
        for job in self.jobs(task, workloads, &[C0, BTREE]) {
            let recovery = Job {
                task: Task::Recover,
                ..job.clone()
            };
            if !self.runner.has_done(&recovery, |_| true) && self.runner.run(&job)? {
                self.runner.run(&recovery)?;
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
