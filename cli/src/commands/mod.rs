//! What each command does.

mod indexes;
mod keys;
mod load;
mod maintenance;
mod opening;
mod rows;
mod scan;
mod stat;

use crate::arguments::{Arguments, Command, IndexCommand};
use anyhow::Result;
use clap::CommandFactory;
use std::io::{self, Write};

/// How a command ended, if not in an error.
pub enum Outcome {
    Done,
    NotFound,
    DamageFound,
}

pub fn run(Arguments { command, settings }: Arguments) -> Result<Outcome> {
    let settings = &settings;
    match command {
        Command::Load(load) => load::load(settings, &load),
        Command::Dump(dump) => scan::dump(settings, &dump),
        Command::Get(get) => rows::get(settings, &get),
        Command::Put(put) => rows::put(settings, &put),
        Command::Remove(row) => rows::remove(settings, &row),
        Command::Scan(scan) => scan::scan(settings, &scan),
        Command::Tables(database) => maintenance::tables(settings, &database.db),
        Command::Drop(place) => maintenance::drop_table(settings, &place),
        Command::Index(IndexCommand::Create(create)) => indexes::create(settings, &create),
        Command::Index(IndexCommand::List { database, table }) => {
            indexes::list(settings, &database.db, table)
        }
        Command::Index(IndexCommand::Drop { place, name }) => {
            indexes::drop_index(settings, &place, &name)
        }
        Command::Stat { database, json } => stat::stat(settings, &database.db, json),
        Command::Check(database) => maintenance::check(settings, &database.db),
        Command::Compact(database) => maintenance::compact(settings, &database.db),
        Command::Backup { database, copy } => maintenance::backup(settings, &database.db, &copy),
        Command::Salvage { damaged, new } => maintenance::salvage(&damaged, &new),
        Command::Completions { shell } => {
            // The generator panics if a write fails, so it writes to memory.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "nought", &mut script);
            io::stdout().write_all(&script)?;
            Ok(Outcome::Done)
        }
    }
}
