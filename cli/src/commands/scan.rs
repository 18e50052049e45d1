//! `scan` and `dump`.

use super::Outcome;
use super::opening::{Access, existing_index, existing_table};
use super::rows::argument_bytes;
use crate::arguments::{Dump, Scan, Settings};
use crate::formats::{Format, WriteRows};
use crate::output::progress;
use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;
use nought::{Index, Table, key};
use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::ops::Bound;

type Pair = nought::Result<(Vec<u8>, Vec<u8>)>;
type KeyRange = (Bound<Vec<u8>>, Bound<Vec<u8>>);

/// How the keys of a table, or the fields of an index, are encoded.
#[derive(PartialEq)]
enum Encoded {
    Plain,
    Number,
    /// As any typed key.
    Element,
}

impl Encoded {
    fn of(index: Option<&Index>, is_hex: bool) -> Self {
        let field = index
            .filter(|_| !is_hex)
            .map(|index| index.field().to_string());
        match field.unwrap_or_default().split_once('(') {
            Some(("json_number", _)) => Self::Number,
            Some(("tuple", _)) => Self::Element,
            _ => Self::Plain,
        }
    }
}

/// Reads a number as an index reads one from a row: integers are exact.
fn number_bytes(text: &str) -> Option<Vec<u8>> {
    let whole = match text.split_once('.') {
        Some((whole, fraction)) if fraction.bytes().all(|digit| digit == b'0') => whole,
        _ => text,
    };
    let signed = whole.parse::<i128>().map(|number| key::encode(&number));
    let exact = signed.or_else(|_| whole.parse::<u128>().map(|number| key::encode(&number)));
    let nearest = || text.parse::<f64>().ok().filter(|number| number.is_finite());
    exact
        .ok()
        .or_else(|| nearest().map(|number| key::encode(&number)))
}

/// The bytes to look for in `index`, or in the table itself.
pub fn field_bytes(index: Option<&Index>, argument: &OsStr, is_hex: bool) -> Result<Vec<u8>> {
    let number = || argument.to_str().and_then(number_bytes);
    match Encoded::of(index, is_hex) {
        Encoded::Plain => argument_bytes(argument, is_hex),
        Encoded::Number => number()
            .with_context(|| format!("the index holds numbers, and {argument:?} is not one")),
        Encoded::Element => {
            Ok(number().unwrap_or_else(|| key::encode(argument.as_encoded_bytes())))
        }
    }
}

/// The first key after all that start with `prefix`, if there is one.
fn after_prefix(prefix: &[u8]) -> Option<Vec<u8>> {
    let last = prefix.iter().rposition(|&byte| byte != 0xff)?;
    Some([&prefix[..last], &[prefix[last] + 1]].concat())
}

/// The keys that satisfy all of `--prefix`, `--from` and `--to`.
fn bounds(scan: &Scan, index: Option<&Index>) -> Result<KeyRange> {
    ensure!(
        scan.prefix.is_none() || Encoded::of(index, scan.hex) == Encoded::Plain,
        "the index holds typed values, which have no prefixes; give --from and --to"
    );
    let [prefix, from, to] = [&scan.prefix, &scan.from, &scan.to].map(|argument| {
        let bytes = |argument| field_bytes(index, argument, scan.hex);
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
            index.range::<Vec<u8>, _>(bounds(scan, Some(&index))?)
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
