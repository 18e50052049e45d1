//! `load`.

use super::Outcome;
use super::opening::Access;
use crate::arguments::{Load, Settings, Storage};
use crate::formats::{Format, ReadRows, Row, is_named_gzip};
use crate::input::Lines;
use crate::keys::{KeyForm, RowNumbers, typed};
use crate::output::{counted, progress, say};
use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;
use nought::{Loader, Table, TableOptions};
use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::Path;

/// A file whose header has been read.
struct Input {
    name: String,
    lines: Lines,
    reader: Box<dyn ReadRows>,
}

fn position(name: &str, lines: &Lines) -> String {
    match lines.number() {
        0 => name.to_owned(),
        number => format!("{name}, line {number}"),
    }
}

impl Input {
    fn open(load: &Load, progress: &ProgressBar) -> Result<Self> {
        let path = load.file.as_deref().filter(|path| path.as_os_str() != "-");
        let name = path.map_or("standard input".into(), |path| path.display().to_string());
        let source: Box<dyn Read> = match path {
            Some(path) => Box::new(File::open(path).context(name.clone())?),
            None => Box::new(io::stdin()),
        };
        let (source, is_named_gzip) = (Box::new(progress.wrap_read(source)), is_named_gzip(path));
        let mut lines = Lines::new(source, load.encoding, is_named_gzip).context(name.clone())?;
        let inner_path = match is_named_gzip && lines.is_compressed() {
            true => path.and_then(Path::file_stem).map(Path::new),
            false => path,
        };
        let format = load.format.unwrap_or(Format::of(inner_path));
        let mut read_header = || {
            while lines.number() < load.skip && lines.advance()? {}
            format.reader(&load.layout, &mut lines)
        };
        let reader = read_header().with_context(|| position(&name, &lines))?;
        Ok(Self {
            name,
            lines,
            reader,
        })
    }

    /// Gives every row to `loader`, and returns their count.
    fn read_into(&mut self, loader: &mut Loader, mut numbers: Option<RowNumbers>) -> Result<u64> {
        let (mut row, mut count) = (Row::default(), 0);
        while self.reader.read(&mut self.lines, &mut row)? {
            if let Some(numbers) = &mut numbers {
                row.key = numbers.next_key()?;
            }
            loader.insert(&row.key, &row.value)?;
            row.key.clear();
            row.value.clear();
            count += 1;
        }
        Ok(count)
    }
}

pub fn load(settings: &Settings, load: &Load) -> Result<Outcome> {
    let size_bytes = load.file.as_ref().and_then(|path| path.metadata().ok());
    let size_bytes = size_bytes
        .filter(|file| file.is_file())
        .map(|file| file.len());
    let progress = match load.file.is_none() && io::stdin().is_terminal() {
        true => ProgressBar::hidden(),
        false => progress("reading", "{bytes}", size_bytes),
    };
    // A file that is missing or has no header must not leave a new database behind.
    let mut input = Input::open(load, &progress)?;
    let db = progress.suspend(|| settings.open(&load.place.db, Access::Create))?;
    let (name, storage) = (&load.place.table, &load.storage);
    let existing = db.open_table(name)?;
    let table = match &existing {
        Some(table) => check_storage(table, storage).map(|()| table.clone())?,
        None => db.create_table(name, table_options(storage))?,
    };
    let summary = fill(&table, &mut input, load, &progress);
    progress.finish_and_clear();
    if summary.is_err() && existing.is_none() {
        let _hidden_by_the_first_error = db.drop_table(name);
    }
    let summary = summary?;
    db.close()?;
    for remark in input.reader.remarks() {
        say(format_args!("note: {remark}"));
    }
    say(summary);
    Ok(Outcome::Done)
}

fn table_options(storage: &Storage) -> TableOptions {
    TableOptions::new()
        .kind(storage.kind.unwrap_or_default())
        .compression(storage.compression.map(Into::into).unwrap_or_default())
}

fn check_storage(table: &Table, storage: &Storage) -> Result<()> {
    const ADVICE: &str = "leave the option out, or drop the table first";
    let (name, kind, compression) = (table.name(), table.kind(), table.compression());
    ensure!(
        storage.kind.is_none_or(|wanted| kind == wanted),
        "table {name:?} already exists, of kind {kind}; {ADVICE}"
    );
    ensure!(
        storage
            .compression
            .is_none_or(|wanted| compression == wanted.into()),
        "table {name:?} already exists, with compression {compression:?}; {ADVICE}"
    );
    Ok(())
}

/// They go on after the table's last row, so that none is overwritten.
fn row_numbers(table: &Table, load: &Load) -> Result<RowNumbers> {
    let form = load.layout.key_form();
    let last = table.iter().keys().next_back().transpose()?;
    let Some(last) = last.filter(|_| !load.replace) else {
        return Ok(RowNumbers::from_one(form));
    };
    RowNumbers::after(&last, form).with_context(|| {
        format!(
            "the last key of table {:?} is no row number to go on from; give --typed-keys as its first load did, or give --replace",
            table.name()
        )
    })
}

/// What to tell the user of the keys that `--row-numbers` has made.
fn last_row_number(table: &Table, form: KeyForm) -> Result<String> {
    let last = table.iter().keys().next_back().transpose()?;
    Ok(last.map_or_else(String::new, |key| match form {
        KeyForm::Text => format!("; the last key is {}", key.escape_ascii()),
        KeyForm::Typed => format!("; the last key is {}", typed::show(&key)),
    }))
}

/// Commits the rows of `input`, and returns what to tell the user.
fn fill(table: &Table, input: &mut Input, load: &Load, progress: &ProgressBar) -> Result<String> {
    let (layout, replace) = (&load.layout, load.replace);
    let numbers = layout.row_numbers.then(|| row_numbers(table, load));
    let mut loader = table.loader();
    let rows = input
        .read_into(&mut loader, numbers.transpose()?)
        .with_context(|| position(&input.name, &input.lines))?;
    // A failed export leaves an empty file, which must not cost the table its rows.
    ensure!(
        rows > 0 || !replace || table.is_empty()?,
        "{} has no rows to replace the table's with; to be rid of them, use `nought drop`",
        input.name
    );
    progress.set_message("building");
    let (kept, keys) = match replace {
        true => (0, loader.replace().and_then(|()| table.len())?),
        false => (table.len()?, loader.commit_and_count()?),
    };
    let total = table.len()?;
    let (loaded, name) = (counted(keys, "row"), table.name());
    let mut summary = format!("loaded {loaded} into {name:?}, which now has {total}");
    if rows > keys {
        let repeats = counted(rows - keys, "repeated key");
        summary += &format!("; {repeats} in the input, where the last value counts");
    }
    if kept + keys > total {
        summary += &format!("; {} overwritten", counted(kept + keys - total, "old row"));
    }
    if rows > keys && layout.key.is_some() {
        summary += "; to keep every row, name more fields in --key, or give --row-numbers";
    }
    if layout.row_numbers {
        summary += &last_row_number(table, layout.key_form())?;
    }
    Ok(summary)
}
