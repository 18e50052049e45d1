//! A key on each line, and optionally a tab and a value, which is the rest of the line.

use super::csv::Splitter;
use super::rows::{ReadRows, Row, WriteRows};
use crate::input::Lines;
use crate::keys::{KeyForm, typed};
use crate::output::counted;
use crate::quoting;
use anyhow::Result;
use std::io::{self, Write};

pub struct Reader {
    /// There is one if quotes are a spreadsheet's.
    splitter: Option<Splitter>,
    keys: KeyForm,
    seen: Seen,
}

/// The signs that a file is not the plain pairs that it is taken for.
#[derive(Default)]
struct Seen {
    rows: u64,
    with_tab: u64,
    with_value: u64,
    with_quote: u64,
    with_other_delimiter: u64,
    /// The number of the first line that has a value, if rows without one come before it.
    after_title: Option<u64>,
}

impl Seen {
    fn add(&mut self, line_number: u64, key: &[u8], value: Option<&[u8]>) {
        // A spreadsheet pads a title with tabs.
        let has_value = value.is_some_and(|value| !value.trim_ascii().is_empty());
        if has_value && self.with_value == 0 && self.rows > 0 {
            self.after_title = Some(line_number);
        }
        self.rows += 1;
        self.with_tab += u64::from(value.is_some());
        self.with_value += u64::from(has_value);
        self.with_quote += u64::from(
            key.starts_with(b"\"") || value.is_some_and(|value| value.starts_with(b"\"")),
        );
        self.with_other_delimiter += u64::from(key.iter().any(|byte| matches!(byte, b',' | b';')));
    }

    fn remark(&self) -> Option<String> {
        if self.rows > 1 && self.with_tab == 0 && self.with_other_delimiter == self.rows {
            return Some("each whole line became a key, as none has a tab; if they are columns or JSON, load with --format csv or jsonl, and --key".to_owned());
        }
        if self.with_quote > 0 {
            return Some(format!(
                "the double quote that starts a key or value was kept in {}; if a spreadsheet added such quotes, load with --quoted",
                counted(self.with_quote, "row")
            ));
        }
        let number = self
            .after_title
            .filter(|_| 2 * self.with_value > self.rows)?;
        Some(format!(
            "the lines above line {number} became keys with no value; if they are a title, load with --skip {}",
            number - 1
        ))
    }
}

impl Reader {
    pub fn new(is_quoted: bool, keys: KeyForm) -> Self {
        Self {
            splitter: is_quoted.then(|| Splitter::new(b'\t')),
            keys,
            seen: Seen::default(),
        }
    }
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
            row.key = match self.keys {
                KeyForm::Text => cells[0].clone().into_bytes(),
                KeyForm::Typed => typed::parse(cells[0].as_bytes())?,
            };
            row.value.extend(cells[1..].join("\t").bytes());
            return Ok(true);
        }
        let mut fields = lines.line().splitn(2, |&byte| byte == b'\t');
        let key = fields.next().unwrap_or_default();
        let value = fields.next();
        if self.keys == KeyForm::Typed {
            // Its quotes and commas are no sign of anything.
            self.seen.add(lines.number(), b"", value);
            row.key = typed::parse(key)?;
        } else {
            self.seen.add(lines.number(), key, value);
            read_field(key, &mut row.key);
        }
        read_field(value.unwrap_or_default(), &mut row.value);
        Ok(true)
    }

    fn remarks(&self) -> Vec<String> {
        Vec::from_iter(self.seen.remark())
    }
}

pub struct Writer(pub KeyForm);

impl WriteRows for Writer {
    fn write(&mut self, out: &mut dyn Write, key: &[u8], value: &[u8]) -> io::Result<()> {
        let key = match self.0 {
            KeyForm::Typed => typed::show(key).into(),
            // A blank key could make a blank line, which is no row.
            KeyForm::Text if key.trim_ascii().is_empty() => quoting::quote(key).into(),
            KeyForm::Text => quoting::field(key, &[]),
        };
        out.write_all(key.as_bytes())?;
        if !value.is_empty() {
            out.write_all(b"\t")?;
            out.write_all(quoting::field(value, &['\t']).as_bytes())?;
        }
        out.write_all(b"\n")
    }
}
