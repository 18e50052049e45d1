//! The `nought` command: loads, queries, checks and copies databases.

// Modules, in reading order. Each uses only those above it.
//
// quoting    any bytes as one field of text
// numbers    numbers as people write them
// keys/      keys as text, and as the library types them
// output     standard output, messages and progress
// input/     a file as lines, compressed or not, in any encoding
// formats/   the text formats of rows
// arguments/ the grammar of the command line
// commands/  what each command does

mod arguments;
mod commands;
mod formats;
mod input;
mod keys;
mod numbers;
mod output;
mod quoting;

use clap::Parser;
use commands::Outcome;
use std::process::ExitCode;

fn main() -> ExitCode {
    match commands::run(arguments::Arguments::parse()) {
        Ok(Outcome::Done) => ExitCode::SUCCESS,
        Ok(Outcome::NotFound | Outcome::DamageFound) => ExitCode::from(1),
        Err(error) if output::is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            output::say(format_args!("error: {error:#}"));
            ExitCode::from(2)
        }
    }
}
