//! Turns each object of a file into a row.

use super::array::Array;
use super::key::KeyFields;
use super::pairs;
use super::parser::Parser;
use super::values::{Members, compact};
use crate::formats::layout::Layout;
use crate::formats::rows::{ReadRows, Row};
use crate::input::Lines;
use crate::keys::KeyForm;
use anyhow::{Result, anyhow};

pub struct Reader {
    source: Source,
    keying: Keying,
    form: KeyForm,
    /// Where the only row so far has an array of objects, which the user may have meant.
    nested_rows: Option<String>,
}

enum Source {
    /// Its start is the current part.
    FirstLine,
    LaterLines,
    Array(Array),
}

enum Keying {
    Pairs,
    RowNumbers,
    /// The fields are known from the first row on.
    Named(String, Option<KeyFields>),
}

fn parse_object(json: &[u8]) -> Result<Members<'_>> {
    serde_json::from_slice(json).map_err(|error| {
        let start = json.trim_ascii();
        if start.starts_with(b"[") || start == b"{" {
            return anyhow!(
                "the file must be one array, or have one whole JSON object on each line, which `jq -c .` makes of indented objects"
            );
        }
        if !start.starts_with(b"{") {
            return anyhow!(
                "the line is not a JSON object; pass over a title with --skip, or comments with --comment"
            );
        }
        let message = error.to_string().replace(" at line 1 column", " at column");
        anyhow!("the line is not a JSON object: {message}")
    })
}

fn advice(pointer: &str) -> String {
    format!("if the rows are in the array inside the object, give --rows {pointer}")
}

impl Reader {
    pub fn new(layout: &Layout, lines: &mut Lines) -> Result<Self> {
        let at = &mut lines.line().len();
        let mut parser = Parser { lines, at };
        let source = match (parser.peek()?, layout.rows.as_deref()) {
            (None, _) => Source::LaterLines,
            (_, Some(pointer)) => Source::Array(Array::find(&mut parser, pointer)?),
            (Some(b'['), None) => Source::Array(Array::find(&mut parser, "")?),
            (Some(_), None) => Source::FirstLine,
        };
        let keying = match &layout.key {
            Some(key) => Keying::Named(key.clone(), None),
            None if layout.row_numbers => Keying::RowNumbers,
            None => Keying::Pairs,
        };
        Ok(Self {
            source,
            keying,
            form: layout.key_form(),
            nested_rows: None,
        })
    }

    fn fill(&mut self, json: &[u8], row: &mut Row) -> Result<()> {
        let members = parse_object(json)?;
        match &mut self.keying {
            Keying::Pairs => return pairs::read(members, self.form, row),
            Keying::RowNumbers => {}
            Keying::Named(key, fields) => {
                let fields = match fields {
                    Some(fields) => fields,
                    None => fields.insert(KeyFields::new(key, &members)?),
                };
                fields.read(&members, self.form, &mut row.key)?;
            }
        }
        row.value.extend(compact(json));
        Ok(())
    }

    fn read_first_line(&mut self, lines: &mut Lines, row: &mut Row) -> Result<()> {
        lines.finish_line()?;
        let filled = self.fill(lines.line(), row);
        if filled.is_err() || !matches!(self.keying, Keying::Pairs) {
            self.nested_rows = Parser { lines, at: &mut 0 }.find_rows();
        }
        filled.map_err(|error| match &self.nested_rows {
            Some(pointer) => anyhow!("{error:#}; {}", advice(pointer)),
            None => error,
        })
    }
}

impl ReadRows for Reader {
    fn read(&mut self, lines: &mut Lines, row: &mut Row) -> Result<bool> {
        match &mut self.source {
            Source::FirstLine => {
                self.source = Source::LaterLines;
                self.read_first_line(lines, row)?;
            }
            Source::LaterLines => {
                if !lines.advance_past_blanks()? {
                    return Ok(false);
                }
                self.nested_rows = None;
                self.fill(lines.line(), row)?;
            }
            Source::Array(array) => {
                let Some(element) = array.next(lines)? else {
                    return Ok(false);
                };
                if let Err(error) = self.fill(element.json.get().as_bytes(), row) {
                    lines.blame(element.first_line);
                    return Err(error.context(format!("element {} of the array", element.number)));
                }
            }
        }
        Ok(true)
    }

    fn remarks(&self) -> Vec<String> {
        let remark = |pointer| format!("the whole file became one row; {}", advice(pointer));
        Vec::from_iter(self.nested_rows.as_deref().map(remark))
    }
}
