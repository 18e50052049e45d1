//! Data goes to standard output. Messages and progress go to standard error.

use crate::quoting;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::time::Duration;

/// Where rows are written.
#[derive(Clone, Copy, PartialEq)]
pub enum Destination {
    Terminal,
    /// Any other standard output.
    Pipe,
    File,
}

impl Destination {
    pub fn standard_output() -> Self {
        match io::stdout().is_terminal() {
            true => Self::Terminal,
            false => Self::Pipe,
        }
    }
}

/// Names and file contents find their way into messages, and must not act on a terminal.
pub fn harmless(text: impl Display) -> String {
    let mut out = String::new();
    for character in text.to_string().chars() {
        if quoting::is_control(character) && !matches!(character, '\n' | '\t') {
            out.extend(character.escape_default());
        } else {
            out.push(character);
        }
    }
    out
}

/// Writes a message to standard error.
pub fn say(message: impl Display) {
    let _nowhere_to_report_it = writeln!(io::stderr(), "{}", harmless(message));
}

/// Writes a report to standard output. A closed pipe is no error, so it cannot hide the exit status.
pub fn report(text: impl Display) -> io::Result<()> {
    match writeln!(io::stdout(), "{}", harmless(text)) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        other => other,
    }
}

pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

/// A count with its noun: `1 row`, `2 rows`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Shows progress, if standard error is a terminal, until it is dropped.
pub fn progress(message: &'static str, measure: &str, total: Option<u64>) -> ProgressBar {
    let bar = if total.is_some() { "{wide_bar}" } else { "" };
    let template = format!("{{spinner}} {{msg}} {{elapsed}} {measure} {bar}");
    let style = ProgressStyle::with_template(&template);
    let progress = total
        .map_or_else(ProgressBar::no_length, ProgressBar::new)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_spinner()))
        .with_message(message)
        .with_finish(ProgressFinish::AndClear);
    if !progress.is_hidden() {
        progress.enable_steady_tick(Duration::from_millis(100));
    }
    progress
}

/// Shows a spinner during work whose extent is not known.
pub fn during<T>(message: &'static str, work: impl FnOnce() -> T) -> T {
    let _spinner = progress(message, "", None);
    work()
}
