//! Splits delimited text into cells, as RFC 4180 does.
//!
//! White space around a cell is dropped, and inside its quotes it is kept. The parser accepts any
//! text, so this is also where misplaced quotes are refused.

use crate::input::Lines;
use anyhow::{Context, Result, ensure};
use csv_core::{ReadFieldResult, ReaderBuilder};

/// Without a limit, one stray quote would draw the rest of the file into memory.
const LONGEST_OPEN_CELL: usize = 64 << 20;

pub struct Splitter {
    parser: csv_core::Reader,
    delimiter: u8,
    cells: Vec<String>,
    /// What the cell that is being read holds so far, and the text that it was read from.
    cell: Vec<u8>,
    source: Vec<u8>,
    scratch: Vec<u8>,
}

impl Splitter {
    pub fn new(delimiter: u8) -> Self {
        Self {
            parser: ReaderBuilder::new().delimiter(delimiter).build(),
            delimiter,
            cells: Vec::new(),
            cell: Vec::new(),
            source: Vec::new(),
            scratch: Vec::new(),
        }
    }

    /// The cells of a record that end on its first line.
    pub fn split_line(delimiter: u8, line: &[u8]) -> Option<Vec<String>> {
        let mut splitter = Self::new(delimiter);
        splitter.feed(line).ok()?;
        Some(splitter.cells)
    }

    /// The cells, one at least, of the record that starts on the current line, which is not blank.
    pub fn split_record(&mut self, lines: &mut Lines) -> Result<&[String]> {
        let first = lines.number();
        self.cells.clear();
        loop {
            let fed = self.feed(lines.line());
            let is_whole = match lines.number() == first {
                true => fed?,
                false => fed.with_context(|| format!("in the row that starts on line {first}"))?,
            };
            if is_whole {
                return Ok(&self.cells);
            }
            ensure!(
                self.source.len() <= LONGEST_OPEN_CELL,
                "a quote in the row that starts on line {first} is not closed within 64 MiB"
            );
            ensure!(
                lines.advance()?,
                "a quote in the row that starts on line {first} is never closed"
            );
        }
    }

    /// Takes a line, and says whether it ends the record.
    fn feed(&mut self, line: &[u8]) -> Result<bool> {
        let line = [line, b"\n"].concat();
        self.scratch.resize(line.len(), 0);
        let mut rest = &line[..];
        while !rest.is_empty() {
            if self.source.is_empty() {
                rest = &rest[self.padding(rest.iter())..];
            }
            let (result, read, written) = self.parser.read_field(rest, &mut self.scratch);
            self.cell.extend_from_slice(&self.scratch[..written]);
            self.source.extend_from_slice(&rest[..read]);
            rest = &rest[read..];
            if let ReadFieldResult::Field { record_end } = result {
                self.end_cell()?;
                if record_end {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    fn padding<'a>(&self, bytes: impl Iterator<Item = &'a u8>) -> usize {
        bytes
            .take_while(|&&byte| matches!(byte, b' ' | b'\t') && byte != self.delimiter)
            .count()
    }

    fn end_cell(&mut self) -> Result<()> {
        let _delimiter_or_line_end = self.source.pop();
        let padding = self.padding(self.source.iter().rev());
        self.source.truncate(self.source.len() - padding);
        self.cell.truncate(self.cell.len().saturating_sub(padding));
        let cell = String::from_utf8(std::mem::take(&mut self.cell))
            .context("cells must be text; name the file's --encoding")?;
        ensure!(
            !self.source.starts_with(b"\"")
                || self.source == format!("\"{}\"", cell.replace('"', "\"\"")).as_bytes(),
            "text follows the closing quote of cell {}; inside quotes, write a quote as two",
            self.cells.len() + 1
        );
        self.source.clear();
        self.cells.push(cell);
        Ok(())
    }
}
