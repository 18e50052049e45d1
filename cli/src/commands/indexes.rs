//! `index create`, `index list` and `index drop`.

use super::Outcome;
use super::opening::{Access, existing_table};
use crate::arguments::{CreateIndex, Place, Settings};
use crate::output::{counted, during, report, say};
use crate::quoting;
use anyhow::Result;
use nought::IndexOptions;
use std::path::Path;

pub fn create(settings: &Settings, create: &CreateIndex) -> Result<Outcome> {
    let db = settings.open(&create.place.db, Access::Write)?;
    let table = existing_table(&db, &create.place.table)?;
    let mut options = IndexOptions::new(create.choice.field.clone()).unique(create.unique);
    if let Some(kind) = create.storage.kind {
        options = options.kind(kind);
    }
    if let Some(compression) = create.storage.compression {
        options = options.compression(compression.into());
    }
    let index = during("indexing", || table.create_index(&create.name, options))?;
    let (indexed, rows) = (index.stats()?.rows, table.len()?);
    db.close()?;
    if indexed == 0 && rows > 0 {
        say(format_args!(
            "note: no row has the field {}; in JSON, letter case counts, and a string is never a number",
            index.field()
        ));
    }
    let indexed = match create.choice.is_repeated {
        true => counted(indexed, "element"),
        false => indexed.to_string(),
    };
    say(format_args!(
        "indexed {indexed} of {}",
        counted(rows, "row")
    ));
    Ok(Outcome::Done)
}

pub fn list(settings: &Settings, path: &Path, table: Option<String>) -> Result<Outcome> {
    let db = settings.open(path, Access::Read)?;
    for name in table.map_or_else(|| db.table_names(), |name| Ok(vec![name]))? {
        for index in existing_table(&db, &name)?.indexes()? {
            report(format_args!(
                "{}\t{}\t{}\t{}\t{}",
                quoting::field(name.as_bytes(), &[]),
                quoting::field(index.name().as_bytes(), &[]),
                index.kind(),
                if index.is_unique() {
                    "unique"
                } else {
                    "non-unique"
                },
                index.field()
            ))?;
        }
    }
    Ok(Outcome::Done)
}

pub fn drop_index(settings: &Settings, place: &Place, name: &str) -> Result<Outcome> {
    let db = settings.open(&place.db, Access::Write)?;
    let existed = existing_table(&db, &place.table)?.drop_index(name)?;
    db.close()?;
    if !existed {
        say(format_args!(
            "table {:?} has no index {name:?}",
            place.table
        ));
        return Ok(Outcome::NotFound);
    }
    Ok(Outcome::Done)
}
