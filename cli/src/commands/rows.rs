//! `get`, `put` and `remove`.

use super::Outcome;
use super::keys::{argument_bytes, is_compound, key_bytes, query_bytes};
use super::opening::{Access, existing_index, existing_table};
use super::scan::print_rows;
use crate::arguments::{Get, Put, Row, Settings};
use crate::formats::{Format, Shown};
use crate::input::MAX_LINE;
use crate::keys::{KeyForm, RowNumbers, typed};
use crate::output::say;
use crate::quoting;
use anyhow::Result;
use nought::Table;
use std::io::{self, IsTerminal, Read, Write};

fn not_found(row: &Row) -> Outcome {
    say(format_args!("{:?} was not found", row.key));
    Outcome::NotFound
}

/// Says so if the table has the key that was not found in another form.
fn suggest_form(table: &Table, row: &Row) -> Result<()> {
    if row.hex || row.keys.form() == KeyForm::Typed {
        return Ok(());
    }
    if let Ok(key) = typed::parse(row.key.as_encoded_bytes())
        && table.contains_key(&key)?
    {
        say("note: the table has it as a typed key; give --typed-keys");
    } else if let Some(number) = row.key.to_str().and_then(|text| text.parse().ok())
        && let key = RowNumbers::key(number, KeyForm::Text)
        && table.contains_key(&key)?
    {
        say(format_args!("note: the table has {}", key.escape_ascii()));
    }
    Ok(())
}

fn key_of(row: &Row) -> Result<Vec<u8>> {
    key_bytes(&row.key, row.hex, row.keys.form())
}

pub fn get(settings: &Settings, Get { row, index, raw }: &Get) -> Result<Outcome> {
    let db = settings.open(&row.place.db, Access::Read)?;
    let table = existing_table(&db, &row.place.table)?;
    if let Some(name) = index {
        let index = existing_index(&table, name)?;
        let query = query_bytes(index.field(), &row.key, row.hex)?;
        let rows = || match is_compound(index.field()) {
            true => index.prefix(&query),
            false => index.get(&query),
        };
        let shown = Shown {
            keys: row.keys.form(),
            has_values: true,
        };
        return Ok(match print_rows(&table, rows, Format::Tsv, shown)? {
            0 => not_found(row),
            _ => Outcome::Done,
        });
    }
    let Some(value) = table.get(key_of(row)?)? else {
        let outcome = not_found(row);
        return suggest_form(&table, row).map(|()| outcome);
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
    let key = key_of(row)?;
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
    let key = key_of(row)?;
    let db = settings.open(&row.place.db, Access::Write)?;
    let was_present = existing_table(&db, &row.place.table)?.remove(key)?;
    db.close()?;
    Ok(match was_present {
        true => Outcome::Done,
        false => not_found(row),
    })
}
