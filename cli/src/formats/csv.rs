//! Columns under a header. Each row becomes a JSON object.

use super::cells::Splitter;
use super::{Layout, ReadRows, Row};
use crate::input::Lines;
use crate::output::counted;
use anyhow::{Result, bail, ensure};

const DELIMITERS: [u8; 4] = *b",;\t|";

/// How many lines are searched for a header that is not the first, to say where it is.
const LONGEST_TITLE: u64 = 50;

struct Column {
    /// It is empty for a column that has no heading, and so may have no data.
    name: String,
    is_number: bool,
}

pub struct Reader {
    splitter: Splitter,
    columns: Vec<Column>,
    key_column: usize,
    repeated_headers: u64,
}

fn is_same_name(a: &str, b: &str) -> bool {
    a.trim().to_lowercase() == b.trim().to_lowercase()
}

/// The delimiter that makes the most columns of `line`, among those that make one named `key`.
fn header_delimiter(line: &[u8], key: &str, delimiters: &[u8]) -> Option<u8> {
    let splits = delimiters.iter().rev().filter_map(|&delimiter| {
        let cells = Splitter::split_line(delimiter, line)?;
        let has_key = cells.iter().any(|cell| is_same_name(cell, key));
        has_key.then_some((cells.len(), delimiter))
    });
    let (_, delimiter) = splits.max_by_key(|&(columns, _)| columns)?;
    Some(delimiter)
}

/// Moves to the header, and returns its delimiter.
fn find_header(lines: &mut Lines, key: &str, stated: Option<u8>) -> Result<u8> {
    let mut delimiters = stated.map_or(DELIMITERS.to_vec(), |delimiter| vec![delimiter]);
    loop {
        ensure!(lines.advance_past_blanks()?, "the file has no header");
        match lines.line().trim_ascii_start() {
            // Excel's way to state the delimiter.
            &[b's', b'e', b'p', b'=', delimiter] => delimiters = vec![stated.unwrap_or(delimiter)],
            line if line.iter().all(|byte| delimiters.contains(byte)) => {}
            _ => break,
        }
    }
    if let Some(delimiter) = header_delimiter(lines.line(), key, &delimiters) {
        return Ok(delimiter);
    }
    let first = lines.number();
    let start = String::from_iter(String::from_utf8_lossy(lines.line()).chars().take(200));
    while lines.number() < first + LONGEST_TITLE && lines.advance()? {
        ensure!(
            header_delimiter(lines.line(), key, &delimiters).is_none(),
            "this looks like the header, as line {first} has no column {key:?}; pass over the lines above it with --skip {}",
            lines.number() - 1
        );
    }
    lines.blame(first);
    bail!("the header {start:?} has no column {key:?}; check --key and --delimiter")
}

/// The position of the column that an option names. The same letter case counts first.
fn position(headings: &[String], name: &str) -> Result<usize> {
    let exact = headings.iter().position(|heading| heading == name);
    match exact.or_else(|| {
        headings
            .iter()
            .position(|heading| is_same_name(heading, name))
    }) {
        Some(position) => Ok(position),
        None => bail!("the header has no column {name:?}; it has {headings:?}"),
    }
}

impl Reader {
    pub fn new(key: &str, layout: &Layout, lines: &mut Lines) -> Result<Self> {
        let mut splitter = Splitter::new(find_header(lines, key, layout.delimiter)?);
        let headings = splitter.split_record(lines)?;
        let mut columns: Vec<Column> = Vec::new();
        for heading in headings {
            let name = match layout.keep_case {
                true => heading.trim().to_owned(),
                false => heading.trim().to_lowercase(),
            };
            ensure!(
                name.is_empty() || columns.iter().all(|column| column.name != name),
                "the header has two columns named {name:?}; rename one, or give --keep-case if their letter case differs"
            );
            let is_number = false;
            columns.push(Column { name, is_number });
        }
        for name in &layout.number {
            columns[position(headings, name)?].is_number = true;
        }
        Ok(Self {
            key_column: position(headings, key)?,
            splitter,
            columns,
            repeated_headers: 0,
        })
    }
}

fn check_width(columns: &[Column], cells: &[String]) -> Result<()> {
    let last_named = columns.iter().rposition(|column| !column.name.is_empty());
    let width = last_named.map_or(0, |last| last + 1);
    ensure!(
        cells.len() >= width && cells.iter().skip(columns.len()).all(String::is_empty),
        "the row has {} and the header {width}; give every column a cell, and put quotes around a cell that has the delimiter in it",
        counted(cells.len() as u64, "cell")
    );
    Ok(())
}

fn write_object(columns: &[Column], cells: &[String], out: &mut Vec<u8>) -> Result<()> {
    out.push(b'{');
    for (position, (Column { name, is_number }, cell)) in columns.iter().zip(cells).enumerate() {
        if name.is_empty() {
            ensure!(
                cell.is_empty(),
                "column {} holds {cell:?} but has no name; give it one in the header",
                position + 1
            );
            continue;
        }
        if out.len() > 1 {
            out.push(b',');
        }
        serde_json::to_writer(&mut *out, name)?;
        out.push(b':');
        match (is_number, cell.trim()) {
            (false, _) => serde_json::to_writer(&mut *out, cell)?,
            (true, "") => out.extend(b"null"),
            (true, number) => {
                ensure!(
                    number.parse::<serde_json::Number>().is_ok(),
                    "column {name:?} holds {cell:?}, which is not a number of the form -1234.5; mend it, or leave the column out of --number"
                );
                out.extend(number.bytes());
            }
        }
    }
    out.push(b'}');
    Ok(())
}

impl ReadRows for Reader {
    fn read(&mut self, lines: &mut Lines, row: &mut Row) -> Result<bool> {
        while lines.advance_past_blanks()? {
            let cells = self.splitter.split_record(lines)?;
            if cells.iter().all(String::is_empty) {
                continue;
            }
            check_width(&self.columns, cells)?;
            let mut pairs = self.columns.iter().zip(cells);
            // Files that have been joined repeat their header. One column is too little to tell by.
            if self.columns.len() > 1
                && pairs.all(|(column, cell)| is_same_name(&column.name, cell))
            {
                self.repeated_headers += 1;
                continue;
            }
            let key = cells.get(self.key_column).map_or("", String::as_str);
            ensure!(
                !key.is_empty(),
                "the key, in column {:?}, is empty",
                self.columns[self.key_column].name
            );
            row.key.extend(key.bytes());
            write_object(&self.columns, cells, &mut row.value)?;
            return Ok(true);
        }
        Ok(false)
    }

    fn remark(&self) -> Option<String> {
        let repeats = counted(self.repeated_headers, "repeat");
        (self.repeated_headers > 0).then(|| format!("passed over {repeats} of the header"))
    }
}
