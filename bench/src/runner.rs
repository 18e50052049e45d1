//! Runs each job in a process of its own, and keeps what it measures.

use crate::check::ensure;
use crate::job::Job;
use crate::results::{self, Figure, Unit};
use crate::settings::{Settings, name_of};
use crate::{Result, os};
use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Instant;
use tempfile::TempDir;

/// The name of the store that a job may do as it likes with.
pub const SCRATCH: &str = "scratch";

pub struct Runner<'a> {
    pub settings: &'a Settings,
    /// What the results file holds.
    pub figures: Vec<Figure>,
    /// What this run has added to it.
    pub measured: Vec<Figure>,
    pub program: PathBuf,
    stores: PathBuf,
    _temporary: TempDir,
    file: File,
    start: Instant,
}

impl<'a> Runner<'a> {
    pub fn new(settings: &'a Settings) -> Result<Self> {
        let path = settings.results_file();
        let file = File::options().create(true).append(true).open(&path);
        let file = file.map_err(|e| format!("{}: {e}", path.display()))?;
        let temporary = TempDir::with_prefix_in("race-", &settings.dir)?;
        let stores = if settings.keep {
            settings.dir.join("race-stores")
        } else {
            temporary.path().to_owned()
        };
        fs::create_dir_all(&stores)?;
        // A run that was interrupted may have left this behind.
        remove_store(&stores.join(SCRATCH))?;
        Ok(Self {
            settings,
            figures: results::read(&path)?,
            measured: Vec::new(),
            program: std::env::current_exe()?,
            stores,
            _temporary: temporary,
            file,
            start: Instant::now(),
        })
    }

    pub fn store(&self, name: &str) -> PathBuf {
        self.stores.join(name)
    }

    /// Whether the run is resumed, and the job has already given this measure or failed.
    pub fn has_done(&self, job: &Job, is_measure: impl Fn(&str) -> bool) -> bool {
        let mut given = self.figures.iter().filter(|figure| job.gave(figure));
        self.settings.resume
            && given.any(|figure| figure.unit == Unit::Failure || is_measure(&figure.measure))
    }

    /// Runs a job on its store, and says whether it succeeded. Only then are its figures kept, since
    /// some reads are checked after their phase.
    pub fn run(&mut self, job: &Job) -> Result<bool> {
        let is_comparable = self.figures.iter().all(|figure| {
            (figure.suite, figure.workload) != (job.suite, job.workload) || figure.rows == job.rows
        });
        ensure(
            is_comparable,
            "the results file is for another count of rows: give another --out",
        )?;
        fs::create_dir_all(&job.dir)?;
        // No job is to pay for the writes of the one before.
        os::sync_file_system(&job.dir)?;
        let start = Instant::now();
        let mut figures = Vec::new();
        let failure = self.supervise(job, &mut figures)?;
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
            figures = vec![job.figure(failure, 0.0, Unit::Failure)];
        }
        self.keep(figures)?;
        Ok(failure.is_none())
    }

    /// Collects the figures of the job's process until it ends, and returns how it failed, if it did.
    fn supervise(&self, job: &Job, figures: &mut Vec<Figure>) -> Result<Option<String>> {
        let limit = self.settings.job_limit(job.suite);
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
                    Ok(figure) => figures.push(figure),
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

    fn keep(&mut self, figures: Vec<Figure>) -> Result {
        let lines = String::from_iter(figures.iter().map(|figure| figure.to_line() + "\n"));
        self.file.write_all(lines.as_bytes())?;
        for figure in figures {
            self.measured.push(figure.clone());
            results::add(&mut self.figures, figure);
        }
        Ok(())
    }
}

pub fn remove_store(dir: &Path) -> Result {
    if dir.exists() {
        fs::remove_dir_all(dir)?;
    }
    Ok(())
}
