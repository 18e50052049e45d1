//! `get`, `put` and `remove`.

use super::Outcome;
use super::keys::{argument_bytes, query_bytes};
use super::opening::{Access, existing_index, existing_table};
use super::scan::print_rows;
use crate::arguments::{Get, Put, Row, Settings};
use crate::formats::Format;
use crate::input::MAX_LINE;
use crate::output::say;
use crate::quoting;
use anyhow::Result;
use std::io::{self, IsTerminal, Read, Write};

fn not_found(row: &Row) -> Outcome {
    say(format_args!("{:?} was not found", row.key));
    Outcome::NotFound
}

pub fn get(settings: &Settings, Get { row, index, raw }: &Get) -> Result<Outcome> {
    let db = settings.open(&row.place.db, Access::Read)?;
    let table = existing_table(&db, &row.place.table)?;
    if let Some(name) = index {
        let index = existing_index(&table, name)?;
        let rows = index.get(query_bytes(Some(index.field()), &row.key, row.hex)?);
        return Ok(match print_rows(&table, rows, Format::Tsv)? {
            0 => not_found(row),
            _ => Outcome::Done,
        });
    }
    let Some(value) = table.get(argument_bytes(&row.key, row.hex)?)? else {
        return Ok(not_found(row));
    };
    let mut out = io::stdout().lock();
    if out.is_terminal() {
        out.write_all(quoting::field(&value, &['\t', '\n']).as_bytes())?;
    } else {
        out.write_all(&value)?;
    }
    if !raw {
        out.write_all(b"\n")?;
    }
    out.flush()?;
    Ok(Outcome::Done)
}

pub fn put(settings: &Settings, Put { row, value }: &Put) -> Result<Outcome> {
    let key = argument_bytes(&row.key, row.hex)?;
    let value = match value {
        Some(value) => argument_bytes(value, row.hex)?,
        None => read_standard_input()?,
    };
    let db = settings.open(&row.place.db, Access::Create)?;
    db.table(&row.place.table)?.insert(key, value)?;
    db.close()?;
    Ok(Outcome::Done)
}

fn read_standard_input() -> Result<Vec<u8>> {
    if io::stdin().is_terminal() {
        say("reading the value from standard input; end it with Ctrl-D");
    }
    // What is cut off here is over the limit of a value anyway, and is refused.
    let mut value = Vec::new();
    io::stdin().take(MAX_LINE).read_to_end(&mut value)?;
    Ok(value)
}

pub fn remove(settings: &Settings, row: &Row) -> Result<Outcome> {
    let key = argument_bytes(&row.key, row.hex)?;
    let db = settings.open(&row.place.db, Access::Write)?;
    let was_present = existing_table(&db, &row.place.table)?.remove(key)?;
    db.close()?;
    Ok(match was_present {
        true => Outcome::Done,
        false => not_found(row),
    })
}
