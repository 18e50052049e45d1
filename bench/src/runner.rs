//! Runs each job in a process of its own, and keeps what it measures.

use crate::job::{Job, Task};
use crate::results::{Figure, Unit};
use crate::settings::{Settings, name_of};
use crate::{Result, os};
use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};
use tempfile::TempDir;

pub struct Runner<'a> {
    pub settings: &'a Settings,
    /// What this run has measured so far.
    pub figures: Vec<Figure>,
    pub program: PathBuf,
    stores: TempDir,
    file: File,
    start: Instant,
}

impl<'a> Runner<'a> {
    pub fn new(settings: &'a Settings) -> Result<Self> {
        let path = settings.results_file();
        let file = File::options().create(true).append(true).open(&path);
        Ok(Self {
            settings,
            figures: Vec::new(),
            program: std::env::current_exe()?,
            stores: TempDir::with_prefix_in("race-", &settings.dir)?,
            file: file.map_err(|e| format!("{}: {e}", path.display()))?,
            start: Instant::now(),
        })
    }

    pub fn store(&self, name: &str) -> PathBuf {
        self.stores.path().join(name)
    }

    /// Runs a job on its store, and says whether it succeeded.
    pub fn run(&mut self, job: &Job) -> Result<bool> {
        fs::create_dir_all(&job.dir)?;
        // No job is to pay for the writes of the one before.
        os::sync_file_system(&job.dir)?;
        let start = Instant::now();
        let failure = self.supervise(job)?;
        eprintln!(
            "[{:4} s] {} {} round {}: {} {:?}, {:.1} s {}",
            self.start.elapsed().as_secs(),
            name_of(job.suite),
            name_of(job.workload),
            job.round,
            job.engine,
            job.task,
            start.elapsed().as_secs_f64(),
            failure.as_deref().unwrap_or_default(),
        );
        if let Some(failure) = &failure {
            self.keep(job.figure(failure, 0.0, Unit::Failure))?;
        }
        Ok(failure.is_none())
    }

    /// Runs a job whose store is of no further use.
    pub fn run_last(&mut self, job: &Job) -> Result {
        self.run(job)?;
        remove_store(&job.dir)
    }

    /// Keeps the figures of the job's process until it ends, and returns how it failed, if it did.
    fn supervise(&mut self, job: &Job) -> Result<Option<String>> {
        let is_brief = matches!(
            job.task,
            Task::SmallCache | Task::Confined | Task::SmallLatency
        );
        let limit = Duration::from_secs(self.settings.limit_seconds) / if is_brief { 4 } else { 1 };
        let start = Instant::now();
        let mut child = Command::new(&self.program)
            .args(["job", &serde_json::to_string(job)?])
            .stdout(Stdio::piped())
            .spawn()
            .map_err(|e| format!("{}: {e}", self.program.display()))?;
        let output = BufReader::new(child.stdout.take().ok_or("the job has no output")?);
        let (sender, lines) = mpsc::channel();
        std::thread::spawn(move || {
            output
                .lines()
                .map_while(|line| line.ok())
                .try_for_each(|line| sender.send(line))
        });
        loop {
            match lines.recv_timeout(limit.saturating_sub(start.elapsed())) {
                Ok(line) => match serde_json::from_str(&line) {
                    Ok(figure) => self.keep(figure)?,
                    Err(_) => eprintln!("{line}"),
                },
                Err(RecvTimeoutError::Disconnected) => {
                    let status = child.wait()?;
                    return Ok((!status.success()).then(|| format!("FAILED: {status}")));
                }
                Err(RecvTimeoutError::Timeout) => {
                    child.kill()?;
                    child.wait()?;
                    return Ok(Some(format!("FAILED: stopped after {limit:?}")));
                }
            }
        }
    }

    fn keep(&mut self, figure: Figure) -> Result {
        self.file.write_all((figure.to_line() + "\n").as_bytes())?;
        self.figures.push(figure);
        Ok(())
    }
}

pub fn remove_store(dir: &Path) -> Result {
    if dir.exists() {
        fs::remove_dir_all(dir)?;
    }
    Ok(())
}
