//! Turns each record into a key and a JSON object.

use super::cells::Splitter;
use super::header::{Header, comment_advice};
use super::names::is_same_name;
use super::numeric::Spelling;
use crate::formats::layout::Layout;
use crate::formats::rows::{ReadRows, Row};
use crate::input::Lines;
use crate::keys::{KeyForm, Part};
use crate::output::counted;
use anyhow::{Result, anyhow, ensure};

pub struct Reader {
    splitter: Splitter,
    shape: Shape,
    seen: Seen,
}

/// What the header and the options say of every row.
struct Shape {
    header: Header,
    has_header_line: bool,
    /// The cells that a row must have, and whether it may have fewer all the same.
    width: usize,
    is_ragged: bool,
    is_number: Vec<bool>,
    spelling: Spelling,
    /// There are none under `--row-numbers`.
    key_columns: Vec<usize>,
    key_form: KeyForm,
}

/// What the user is told afterwards.
#[derive(Default)]
struct Seen {
    repeated_headers: u64,
    /// The first row that is the names of `--columns`.
    line_like_header: Option<u64>,
    short_rows: u64,
    /// For the first short row that may be a comment.
    comment_advice: String,
    /// A part of a typed key that stayed a string although it has only digits and signs.
    key_like_number: Option<String>,
    /// For each column, whether it has become a member of any row.
    is_stored: Vec<bool>,
}

impl Reader {
    pub fn new(layout: &Layout, lines: &mut Lines) -> Result<Self> {
        let header = Header::read(layout, lines)?;
        let names = &header.names;
        let mut is_number = vec![false; names.members.len()];
        let seen = Seen {
            is_stored: is_number.clone(),
            ..Seen::default()
        };
        for name in &layout.number {
            let position = names.position(name, "--number");
            let advised = |error| anyhow!("{error}{}", header.title_advice(lines));
            is_number[position.map_err(advised)?] = true;
        }
        let key_columns = layout.key.as_ref().map(|key| names.key_positions(key));
        Ok(Self {
            splitter: Splitter::new(header.delimiter),
            shape: Shape {
                has_header_line: layout.columns.is_empty(),
                width: names.width(),
                is_ragged: layout.ragged,
                is_number,
                spelling: Spelling::new(layout),
                key_columns: key_columns.transpose()?.unwrap_or_default(),
                key_form: layout.key_form(),
                header,
            },
            seen,
        })
    }

    /// Reads the record that starts on the current line, and says whether it is a row.
    fn read_record(&mut self, lines: &mut Lines, row: &mut Row) -> Result<bool> {
        let (shape, seen) = (&self.shape, &mut self.seen);
        shape.header.check_not_title(lines)?;
        let cells = self.splitter.split_record(lines)?;
        if cells.iter().all(String::is_empty) {
            return Ok(false);
        }
        shape.check_width(cells, lines)?;
        if cells.len() < shape.width {
            seen.short_rows += 1;
            if seen.comment_advice.is_empty() {
                seen.comment_advice = comment_advice(lines);
            }
        } else if shape.repeats_header(cells) {
            // Files that have been joined repeat their header.
            if shape.has_header_line {
                seen.repeated_headers += 1;
                return Ok(false);
            }
            seen.line_like_header.get_or_insert(lines.number());
        }
        shape.write_key(cells, seen, &mut row.key)?;
        shape.write_object(cells, seen, &mut row.value)?;
        Ok(true)
    }
}

fn cell_at(cells: &[String], position: usize) -> &str {
    cells.get(position).map_or("", String::as_str)
}

impl Shape {
    fn check_width(&self, cells: &[String], lines: &Lines) -> Result<()> {
        let columns = self.header.names.members.len();
        let advice = if cells.len() < self.width && !self.is_ragged {
            "to take the missing cells as empty, give --ragged"
        } else if cells.iter().skip(columns).any(|cell| !cell.is_empty()) {
            "put quotes around a cell that has the delimiter in it, or name every column with --columns, and pass over the header with --skip"
        } else {
            return Ok(());
        };
        Err(anyhow!(
            "the row has {} and {} {}; {advice}{}",
            counted(cells.len() as u64, "cell"),
            if self.has_header_line {
                "the header"
            } else {
                "--columns"
            },
            self.width,
            self.header.title_advice(lines)
        ))
    }

    /// One column is too little to tell by.
    fn repeats_header(&self, cells: &[String]) -> bool {
        let headings = &self.header.names.headings;
        headings.len() > 1 && (headings.iter().zip(cells)).all(|(a, b)| is_same_name(a, b))
    }

    fn write_key(&self, cells: &[String], seen: &mut Seen, out: &mut Vec<u8>) -> Result<()> {
        let Some(&first) = self.key_columns.first() else {
            return Ok(());
        };
        ensure!(
            (self.key_columns.iter()).any(|&position| !cell_at(cells, position).is_empty()),
            "the key, in column {:?}, is empty; add other columns to --key, or give --row-numbers",
            self.header.names.members[first]
        );
        let parts = self.key_columns.iter().map(|&position| {
            let cell = cell_at(cells, position);
            if self.key_form == KeyForm::Text {
                return Part::Text(cell.to_owned());
            }
            let part = self.spelling.key_part(cell, self.is_number[position]);
            if matches!(part, Part::Text(_)) && self.spelling.could_be_number(cell) {
                seen.key_like_number.get_or_insert_with(|| cell.to_owned());
            }
            part
        });
        self.key_form.join(parts.collect(), out)
    }

    fn write_object(&self, cells: &[String], seen: &mut Seen, out: &mut Vec<u8>) -> Result<()> {
        let names = &self.header.names;
        out.push(b'{');
        for (position, name) in names.members.iter().enumerate() {
            let cell = cell_at(cells, position);
            // Spreadsheets pad their rows with columns that have neither a heading nor data.
            if cell.is_empty() && !names.has_heading(position) {
                continue;
            }
            seen.is_stored[position] = true;
            if out.len() > 1 {
                out.push(b',');
            }
            serde_json::to_writer(&mut *out, name)?;
            out.push(b':');
            if self.is_number[position] {
                let number = self.spelling.read(cell, name)?;
                out.extend(number.as_deref().unwrap_or("null").bytes());
            } else {
                serde_json::to_writer(&mut *out, cell)?;
            }
        }
        out.push(b'}');
        Ok(())
    }
}

impl ReadRows for Reader {
    fn read(&mut self, lines: &mut Lines, row: &mut Row) -> Result<bool> {
        while std::mem::take(&mut self.shape.header.is_at_first_row)
            || lines.advance_past_blanks()?
        {
            match self.read_record(lines, row) {
                Ok(false) => {}
                Ok(true) => return Ok(true),
                Err(error) => return Err(anyhow!("{error:#}{}", comment_advice(lines))),
            }
        }
        Ok(false)
    }

    fn remarks(&self) -> Vec<String> {
        let (names, seen) = (&self.shape.header.names, &self.seen);
        let mut remarks = Vec::new();
        for (position, (heading, name)) in names.headings.iter().zip(&names.members).enumerate() {
            let cause = match names.has_heading(position) {
                true => "has the name of an earlier one",
                false => "has no name",
            };
            if seen.is_stored[position] && !is_same_name(heading, name) {
                let number = position + 1;
                remarks.push(format!("column {number} {cause}, and became {name:?}"));
            }
        }
        if seen.repeated_headers > 0 {
            let repeats = counted(seen.repeated_headers, "repeat");
            remarks.push(format!("passed over {repeats} of the header"));
        }
        remarks.extend(seen.line_like_header.map(|line| {
            format!("line {line} became a row; if it is a header, leave out --columns")
        }));
        if seen.short_rows > 0 {
            let (rows, advice) = (counted(seen.short_rows, "short row"), &seen.comment_advice);
            remarks.push(format!("filled {rows} with empty cells{advice}"));
        }
        remarks.extend(seen.key_like_number.as_ref().map(|key| {
            format!("keys such as {key:?} stayed strings; to take them as numbers, name their column in --number")
        }));
        remarks
    }
}
