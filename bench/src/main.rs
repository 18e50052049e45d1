//! Measures nought, alone and against other embedded ordered key-value engines. See README.md.
//!
//! The `plan` turns suites into jobs, and the `runner` gives each a process, in which one of the
//! `tasks` prints figures. The `report` is made from the file of those figures alone.

mod check;
mod data;
mod engines;
mod job;
mod measure;
mod os;
mod phase;
mod plan;
mod report;
mod results;
mod runner;
mod scans;
mod settings;
mod store;
mod tasks;

use clap::Parser;
use std::path::PathBuf;
use std::process::ExitCode;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Measures nought, alone and against other embedded ordered key-value engines.
#[derive(Parser)]
enum Command {
    /// Runs suites, appends their figures to a file, and sums up what it ran.
    Run(Box<settings::Settings>),
    /// Sums up a results file against the targets.
    Report {
        file: PathBuf,
        /// Prints every figure of every engine instead.
        #[arg(long)]
        tables: bool,
    },
    /// Puts a results file's tables and charts into the manual, in place of those on the same work.
    Publish { file: PathBuf, docs: PathBuf },
    #[command(hide = true)]
    Job { json: String },
}

fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Run(settings) => plan::run(&settings)
            .and_then(|measured| report::print_summary(&settings.results_file(), Some(&measured))),
        Command::Report { file, tables: true } => report::print_tables(&file),
        Command::Report { file, .. } => report::print_summary(&file, None),
        Command::Publish { file, docs } => report::publish(&file, &docs),
        Command::Job { json } => tasks::run(&json),
    };
    if let Err(error) = outcome {
        eprintln!("error: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
