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
mod plan;
mod report;
mod results;
mod runner;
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
    /// Runs suites, appends their figures to a file, and reports on that file.
    Run(settings::Settings),
    /// Prints the tables of a results file, and draws its chart beside it.
    Report { file: PathBuf },
    #[command(hide = true)]
    Job { json: String },
}

fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Run(settings) => {
            plan::run(&settings).and_then(|()| report::print(&settings.results_file()))
        }
        Command::Report { file } => report::print(&file),
        Command::Job { json } => tasks::run(&json),
    };
    if let Err(error) = outcome {
        eprintln!("error: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
