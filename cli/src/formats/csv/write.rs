//! Writes rows that are JSON objects for a spreadsheet.
//!
//! The header needs the members of every row, so the rows are read twice. The keys get a column of
//! their own, unless one of the others has them.

use super::names::NewNames;
use crate::formats::json::{Members, compact, text_of};
use crate::formats::rows::{Pair, Shown, WriteRows};
use crate::keys::{KeyForm, typed};
use crate::output::{Destination, harmless};
use crate::quoting;
use anyhow::{Context, Result, ensure};
use serde_json::value::RawValue;
use std::collections::HashSet;
use std::io::{self, Write};

/// As many as a spreadsheet has.
const MOST_COLUMNS: usize = 16_384;

enum Cell {
    Text(String),
    /// A number or a boolean, in JSON's form, or nothing.
    Literal(String),
}

impl Cell {
    fn of_json(json: &RawValue) -> Result<Self> {
        Ok(match (text_of(json)?, json.get()) {
            (Some(text), _) => Self::Text(text),
            (_, "null") => Self::Literal(String::new()),
            (_, json) if json.starts_with(['{', '[']) => {
                Self::Text(String::from_utf8(compact(json.as_bytes()).collect())?)
            }
            (_, json) => Self::Literal(json.to_owned()),
        })
    }

    fn of_key(key: &[u8], form: KeyForm) -> Self {
        if form == KeyForm::Text {
            return Self::Text(quoting::field(key, &[]).into_owned());
        }
        let shown = typed::show(key);
        let scalar = serde_json::from_str(&shown).ok().map(Self::of_json);
        scalar.and_then(Result::ok).unwrap_or(Self::Text(shown))
    }

    fn text(&self) -> &str {
        let (Self::Text(text) | Self::Literal(text)) = self;
        text
    }

    fn into_csv(self) -> String {
        let text = match self {
            Self::Literal(literal) => return literal,
            // A spreadsheet would run it as a formula.
            Self::Text(text) if text.starts_with(['=', '+', '-', '@', '\t', '\r']) => {
                format!("'{text}")
            }
            Self::Text(text) => text,
        };
        // With any delimiter that a reader may guess, the cell stays whole.
        match text.contains([',', ';', '\t', '|', '"', '\n', '\r']) || text.trim() != text {
            true => quoting::cell(&text),
            false => text,
        }
    }
}

pub struct Writer {
    shown: Shown,
    destination: Destination,
    key_heading: Option<String>,
    /// In the order in which they first occur.
    members: Vec<String>,
    is_ascii: bool,
}

fn members_of(value: &[u8], shown: Shown) -> Result<Members<'_>> {
    if !shown.has_values {
        return Ok(Members::new());
    }
    let members = serde_json::from_slice(value).ok();
    members.context("it is not a JSON object, and only those can be written as csv; give --format tsv, jsonl or mdb")
}

impl Writer {
    /// Refuses the rows before anything is written.
    pub fn new(
        rows: impl Iterator<Item = Pair>,
        shown: Shown,
        destination: Destination,
    ) -> Result<Self> {
        let (mut members, mut known, mut is_ascii) = (Vec::new(), HashSet::new(), true);
        // The members that have held the key in every row so far.
        let mut holders: Option<Vec<String>> = None;
        for row in rows {
            let (key, value) = row?;
            let key = Cell::of_key(&key, shown.keys);
            let about = || format!("the row {:?}", key.text());
            let mut row = Vec::from_iter(members_of(&value, shown).with_context(about)?);
            row.sort_by_key(|(_, json)| json.get().as_ptr());
            let mut holding = Vec::new();
            for (name, json) in row {
                let cell = Cell::of_json(json).with_context(about)?;
                is_ascii &= name.is_ascii() && cell.text().is_ascii();
                if !known.contains(&name) {
                    known.insert(name.clone());
                    members.push(name.clone());
                }
                if cell.text() == key.text() && holders.as_ref().is_none_or(|it| it.contains(&name))
                {
                    holding.push(name);
                }
            }
            is_ascii &= key.text().is_ascii();
            holders = Some(holding);
            ensure!(
                members.len() <= MOST_COLUMNS,
                "the rows have more than {MOST_COLUMNS} different members, which no spreadsheet takes; give --format jsonl"
            );
        }
        let needs_keys = holders.is_some_and(|holders| holders.is_empty());
        Ok(Self {
            shown,
            destination,
            key_heading: needs_keys.then(|| NewNames::beside(&members).like("key")),
            members,
            is_ascii,
        })
    }

    fn write_line(&self, out: &mut dyn Write, cells: Vec<Cell>) -> io::Result<()> {
        let line = Vec::from_iter(cells.into_iter().map(Cell::into_csv)).join(",");
        match self.destination {
            // A blank line is no row.
            _ if line.is_empty() => writeln!(out, "\"\""),
            Destination::Terminal => writeln!(out, "{}", harmless(line)),
            Destination::Pipe | Destination::File => writeln!(out, "{line}"),
        }
    }

    fn cells_of(&self, key: &[u8], value: &[u8]) -> Result<Vec<Cell>> {
        let row = members_of(value, self.shown)?;
        let key = (self.key_heading.as_ref()).map(|_| Ok(Cell::of_key(key, self.shown.keys)));
        let cell = |name| Cell::of_json(row.get(name).unwrap_or(&RawValue::NULL));
        key.into_iter()
            .chain(self.members.iter().map(cell))
            .collect()
    }
}

impl WriteRows for Writer {
    fn start(&mut self, out: &mut dyn Write) -> io::Result<()> {
        // Without the mark, Excel reads the file in a legacy encoding.
        if self.destination == Destination::File && !self.is_ascii {
            write!(out, "\u{feff}")?;
        }
        let headings = self.key_heading.iter().chain(&self.members).cloned();
        match Vec::from_iter(headings.map(Cell::Text)) {
            none if none.is_empty() => Ok(()),
            headings => self.write_line(out, headings),
        }
    }

    fn write(&mut self, out: &mut dyn Write, key: &[u8], value: &[u8]) -> io::Result<()> {
        self.write_line(out, self.cells_of(key, value).map_err(io::Error::other)?)
    }
}
