//! `scan` and `dump`.

use super::Outcome;
use super::keys::query_bytes;
use super::opening::{Access, existing_index, existing_table};
use crate::arguments::{Dump, Scan, Settings};
use crate::formats::{Format, WriteRows};
use crate::output::progress;
use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;
use nought::{Field, Table};
use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::ops::Bound;
use std::path::Path;

type Pair = nought::Result<(Vec<u8>, Vec<u8>)>;
type KeyRange = (Bound<Vec<u8>>, Bound<Vec<u8>>);

/// The first key after all that start with `prefix`, if there is one.
fn after_prefix(prefix: &[u8]) -> Option<Vec<u8>> {
    let last = prefix.iter().rposition(|&byte| byte != 0xff)?;
    Some([&prefix[..last], &[prefix[last] + 1]].concat())
}

/// The keys that satisfy all of `--prefix`, `--from` and `--to`.
fn bounds(scan: &Scan, field: Option<&Field>) -> Result<KeyRange> {
    ensure!(
        scan.prefix.is_none() || scan.hex || !field.is_some_and(Field::is_typed),
        "the index holds typed values, which have no prefixes; give --from and --to"
    );
    let [prefix, from, to] = [&scan.prefix, &scan.from, &scan.to].map(|argument| {
        let bytes = |argument| query_bytes(field, argument, scan.hex);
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

/// Prints rows that come from `table`, and returns their count.
pub fn print_rows(table: &Table, rows: impl Iterator<Item = Pair>, format: Format) -> Result<u64> {
    write_rows(rows, &mut *format.writer(table)?, io::stdout().lock())
}

pub fn scan(settings: &Settings, scan: &Scan) -> Result<Outcome> {
    let db = settings.open(&scan.place.db, Access::Read)?;
    let table = existing_table(&db, &scan.place.table)?;
    let mut rows = match &scan.index {
        Some(name) => {
            let index = existing_index(&table, name)?;
            index.range::<Vec<u8>, _>(bounds(scan, Some(index.field()))?)
        }
        None => table.range::<Vec<u8>, _>(bounds(scan, None)?),
    };
    let rows = (0..scan.limit.unwrap_or(u64::MAX)).map_while(|_| match scan.reverse {
        true => rows.next_back(),
        false => rows.next(),
    });
    print_rows(&table, rows, scan.format)?;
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
    let progress = match path.is_none() && io::stdout().is_terminal() {
        true => ProgressBar::hidden(),
        false => progress("dumping", "{human_pos} rows", Some(table.len()?)),
    };
    let rows = progress.wrap_iter(table.iter());
    let Some(path) = path else {
        return print_rows(&table, rows, format).map(|_| Outcome::Done);
    };
    ensure!(
        !is_file_of(&dump.place.db, path)?,
        "{} is a file in the database's directory; dump to one outside it",
        path.display()
    );
    let mut writer = format.writer(&table)?;
    let file = File::create(path).with_context(|| path.display().to_string())?;
    let write = || -> Result<()> {
        write_rows(rows, &mut *writer, &file)?;
        // A pipe or a device cannot be synced.
        if file.metadata()?.is_file() {
            file.sync_all()?;
        }
        Ok(())
    };
    write().with_context(|| format!("{} is incomplete", path.display()))?;
    Ok(Outcome::Done)
}
