//! `scan` and `dump`.

use super::Outcome;
use super::keys::{is_compound, key_bytes, query_bytes};
use super::opening::{Access, existing_index, existing_table};
use crate::arguments::{Dump, Scan, Settings};
use crate::formats::{Format, Pair, Shown, WriteRows, is_named_gzip};
use crate::output::{Destination, progress, report, say};
use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;
use nought::{Field, Index, Table};
use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::ops::Bound;
use std::path::Path;

type KeyRange = (Bound<Vec<u8>>, Bound<Vec<u8>>);

/// The first key after all that start with `prefix`, if there is one.
fn after_prefix(prefix: &[u8]) -> Option<Vec<u8>> {
    let last = prefix.iter().rposition(|&byte| byte != 0xff)?;
    Some([&prefix[..last], &[prefix[last] + 1]].concat())
}

/// The keys that satisfy all of `--prefix`, `--from` and `--to`.
fn bounds(scan: &Scan, field: Option<&Field>) -> Result<KeyRange> {
    let has_prefixes = field.is_none_or(|field| !field.is_typed() || is_compound(field));
    ensure!(
        scan.prefix.is_none() || scan.hex || has_prefixes,
        "the index holds typed values, which have no prefixes; give --from and --to"
    );
    let [prefix, from, to] = [&scan.prefix, &scan.from, &scan.to].map(|argument| {
        let bytes = |argument| match field {
            Some(field) => query_bytes(field, argument, scan.hex),
            None => key_bytes(argument, scan.hex, scan.keys.form()),
        };
        argument.as_deref().map(bytes).transpose()
    });
    let prefix = prefix?.unwrap_or_default();
    let end = to?.into_iter().chain(after_prefix(&prefix)).min();
    Ok((
        Bound::Included(from?.unwrap_or_default().max(prefix)),
        end.map_or(Bound::Unbounded, Bound::Excluded),
    ))
}

fn write_rows(
    rows: impl Iterator<Item = Pair>,
    writer: &mut dyn WriteRows,
    out: impl Write,
) -> Result<u64> {
    let mut out = BufWriter::with_capacity(64 << 10, out);
    let mut count = 0;
    writer.start(&mut out)?;
    for row in rows {
        let (key, value) = row?;
        writer.write(&mut out, &key, &value)?;
        count += 1;
    }
    writer.finish(&mut out)?;
    out.flush()?;
    Ok(count)
}

/// Prints the rows of `table` that each call of `rows` gives, and returns their count.
pub fn print_rows<I: Iterator<Item = Pair>>(
    table: &Table,
    rows: impl Fn() -> I,
    format: Format,
    shown: Shown,
) -> Result<u64> {
    let mut writer = format.writer((table, rows()), shown, Destination::standard_output())?;
    write_rows(rows(), &mut *writer, io::stdout().lock())
}

fn in_order<'a>(
    mut rows: impl DoubleEndedIterator<Item = Pair> + 'a,
    scan: &'a Scan,
) -> Box<dyn Iterator<Item = Pair> + 'a> {
    let next = move |_| match scan.reverse {
        true => rows.next_back(),
        false => rows.next(),
    };
    Box::new((0..scan.limit.unwrap_or(u64::MAX)).map_while(next))
}

pub fn scan(settings: &Settings, scan: &Scan) -> Result<Outcome> {
    let db = settings.open(&scan.place.db, Access::Read)?;
    let table = existing_table(&db, &scan.place.table)?;
    let index = scan.index.as_ref().map(|name| existing_index(&table, name));
    let index = index.transpose()?;
    let range = bounds(scan, index.as_ref().map(Index::field))?;
    let shown = Shown {
        keys: scan.keys.form(),
        has_values: !scan.keys_only && !scan.count,
    };
    let rows = || {
        let rows = match &index {
            Some(index) => index.range::<Vec<u8>, _>(range.clone()),
            None => table.range::<Vec<u8>, _>(range.clone()),
        };
        match shown.has_values {
            true => in_order(rows, scan),
            false => in_order(rows.keys().map(|key| Ok((key?, Vec::new()))), scan),
        }
    };
    if !scan.count {
        print_rows(&table, rows, scan.format, shown)?;
    } else if index.is_none() && range == (Bound::Included(Vec::new()), Bound::Unbounded) {
        report(table.len()?.min(scan.limit.unwrap_or(u64::MAX)))?;
    } else {
        report(rows().try_fold(0u64, |count, row| row.map(|_| count + 1))?)?;
    }
    Ok(Outcome::Done)
}

/// Whether `file` is one of the files of the database at `db`, by whatever name.
fn is_file_of(db: &Path, file: &Path) -> io::Result<bool> {
    // Comparing opens both, and opening a pipe would wait for its other end.
    if !file.is_file() {
        return Ok(false);
    }
    for entry in db.read_dir()? {
        let own = entry?.path();
        if own.is_file() && same_file::is_same_file(own, file).unwrap_or(false) {
            return Ok(true);
        }
    }
    Ok(false)
}

pub fn dump(settings: &Settings, dump: &Dump) -> Result<Outcome> {
    let db = settings.open(&dump.place.db, Access::Read)?;
    let table = existing_table(&db, &dump.place.table)?;
    let path = dump.file.as_deref().filter(|path| path.as_os_str() != "-");
    let format = dump.format.unwrap_or(Format::of(path));
    let shown = Shown {
        keys: dump.keys.form(),
        has_values: true,
    };
    let progress = match path.is_none() && io::stdout().is_terminal() {
        true => ProgressBar::hidden(),
        false => progress("dumping", "{human_pos} rows", Some(table.len()?)),
    };
    // Each pass over the rows fills the bar from its start.
    let rows = || {
        let counted = table.iter().zip(1..);
        counted.map(|(row, done)| {
            progress.set_position(done);
            row
        })
    };
    let Some(path) = path else {
        return print_rows(&table, rows, format, shown).map(|_| Outcome::Done);
    };
    ensure!(
        !is_file_of(&dump.place.db, path)?,
        "{} is a file in the database's directory; dump to one outside it",
        path.display()
    );
    let mut writer = format.writer((&table, rows()), shown, Destination::File)?;
    let file = File::create(path).with_context(|| path.display().to_string())?;
    let mut write = || -> Result<()> {
        write_rows(rows(), &mut *writer, &file)?;
        // A pipe or a device cannot be synced.
        if file.metadata()?.is_file() {
            file.sync_all()?;
        }
        Ok(())
    };
    write().with_context(|| format!("{} is incomplete", path.display()))?;
    if is_named_gzip(Some(path)) {
        say("note: the file is not compressed; for that, pipe the dump through gzip");
    }
    Ok(Outcome::Done)
}
