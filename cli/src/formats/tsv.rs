//! A key on each line, and optionally a tab and a value, which is the rest of the line.

use super::cells::Splitter;
use super::{ReadRows, Row, WriteRows};
use crate::input::Lines;
use crate::output::counted;
use crate::quoting;
use anyhow::Result;
use std::io::{self, Write};

pub struct Reader {
    /// There is one if quotes are a spreadsheet's.
    splitter: Option<Splitter>,
    rows_in_quotes: u64,
}

impl Reader {
    pub fn new(is_quoted: bool) -> Self {
        Self {
            splitter: is_quoted.then(|| Splitter::new(b'\t')),
            rows_in_quotes: 0,
        }
    }
}

fn is_in_quotes(field: &[u8]) -> bool {
    matches!(field, [b'"', .., b'"'])
}

fn read_field(field: &[u8], out: &mut Vec<u8>) {
    out.extend_from_slice(quoting::unquote(field).as_deref().unwrap_or(field));
}

impl ReadRows for Reader {
    fn read(&mut self, lines: &mut Lines, row: &mut Row) -> Result<bool> {
        if !lines.advance_past_blanks()? {
            return Ok(false);
        }
        if let Some(splitter) = &mut self.splitter {
            let cells = splitter.split_record(lines)?;
            row.key.extend(cells[0].bytes());
            row.value.extend(cells[1..].join("\t").bytes());
            return Ok(true);
        }
        let mut fields = lines.line().splitn(2, |&byte| byte == b'\t');
        let key = fields.next().unwrap_or_default();
        let value = fields.next().unwrap_or_default();
        self.rows_in_quotes += u64::from(is_in_quotes(key) || is_in_quotes(value));
        read_field(key, &mut row.key);
        read_field(value, &mut row.value);
        Ok(true)
    }

    fn remark(&self) -> Option<String> {
        (self.rows_in_quotes > 0).then(|| {
            format!(
                "the double quotes around a key or value were kept in {}; if a spreadsheet added them, load with --quoted",
                counted(self.rows_in_quotes, "row")
            )
        })
    }
}

pub struct Writer;

impl WriteRows for Writer {
    fn write(&mut self, out: &mut dyn Write, key: &[u8], value: &[u8]) -> io::Result<()> {
        // A blank key could make a blank line, which is no row.
        if key.trim_ascii().is_empty() {
            out.write_all(quoting::quote(key).as_bytes())?;
        } else {
            out.write_all(quoting::field(key, &[]).as_bytes())?;
        }
        if !value.is_empty() {
            out.write_all(b"\t")?;
            out.write_all(quoting::field(value, &['\t']).as_bytes())?;
        }
        out.write_all(b"\n")
    }
}
