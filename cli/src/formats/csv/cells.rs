//! Splits delimited text into cells, as RFC 4180 does.
//!
//! White space around a cell is dropped, and inside its quotes it is kept. The parser accepts any
//! text, so this is also where misplaced quotes are refused.

use crate::input::{LONGEST_OPEN_ROW, Lines};
use crate::quoting;
use anyhow::{Context, Result, ensure};
use csv_core::{ReadFieldResult, ReaderBuilder};

/// An empty cell takes a byte in the file, and dozens in memory.
const MOST_CELLS: usize = 1 << 20;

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

    /// How many cells of a record begin on its first line. None do if its quotes are misplaced.
    pub fn count_cells(delimiter: u8, line: &[u8]) -> usize {
        let mut splitter = Self::new(delimiter);
        let is_whole = splitter.feed(line);
        is_whole.map_or(0, |is_whole| splitter.cells.len() + usize::from(!is_whole))
    }

    /// The cells, one at least, of the record that starts on the current line, which is not blank.
    pub fn split_record(&mut self, lines: &mut Lines) -> Result<&[String]> {
        let (first, mut bytes) = (lines.number(), 0);
        self.cells.clear();
        loop {
            bytes += lines.line().len() + 1;
            let fed = self.feed(lines.line());
            let is_whole = match lines.number() == first {
                true => fed?,
                false => fed.with_context(|| format!("in the row that starts on line {first}"))?,
            };
            if is_whole {
                return Ok(&self.cells);
            }
            let open_bytes = match lines.is_compressed() {
                true => bytes,
                false => self.source.len(),
            };
            ensure!(
                open_bytes <= LONGEST_OPEN_ROW,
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
            !self.source.starts_with(b"\"") || self.source == quoting::cell(&cell).as_bytes(),
            "text follows the closing quote of cell {}; inside quotes, write a quote as two",
            self.cells.len() + 1
        );
        ensure!(
            self.cells.len() < MOST_CELLS,
            "the row has more than {MOST_CELLS} cells"
        );
        self.source.clear();
        self.cells.push(cell);
        Ok(())
    }
}
