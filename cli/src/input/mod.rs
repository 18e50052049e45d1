//! The one place that turns a file into lines: encodings, byte-order marks and line ends.

mod decoding;

pub use decoding::Encoding;

use anyhow::{Result, bail, ensure};
use std::io::{self, BufRead, BufReader, Read};

/// The longest key and the longest value, with every byte escaped as four.
pub const MAX_LINE: u64 = 4 * ((1 << 30) + (2 << 20));

/// The lines of a text, as UTF-8. A line ends at LF, CRLF or CR.
pub struct Lines {
    source: Box<dyn BufRead>,
    encoding: Encoding,
    line: Vec<u8>,
    number: u64,
    is_after_cr: bool,
}

impl Lines {
    pub fn new(source: impl Read + 'static, encoding: Encoding) -> Result<Self> {
        let (source, encoding) = decoding::decode(source, encoding)?;
        Ok(Self {
            source: Box::new(BufReader::with_capacity(64 << 10, source)),
            encoding,
            line: Vec::new(),
            number: 0,
            is_after_cr: false,
        })
    }

    /// The current line, without its end.
    pub fn line(&self) -> &[u8] {
        &self.line
    }

    /// The number of the current line, from 1.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// Makes an earlier line the one that the error which ends the reading is about.
    pub fn blame(&mut self, number: u64) {
        self.number = number;
    }

    /// Moves to the next line, and says whether there is one.
    pub fn advance(&mut self) -> Result<bool> {
        self.line.clear();
        self.number += 1;
        if !self.read_line()? {
            self.number -= 1;
            return Ok(false);
        }
        if self.encoding != Encoding::Bytes {
            // Files that have been joined carry their marks along.
            while self.line.starts_with("\u{feff}".as_bytes()) {
                self.line.drain(..'\u{feff}'.len_utf8());
            }
            self.check_text()?;
        }
        Ok(true)
    }

    /// Moves to the next line that has more than white space, and says whether there is one.
    pub fn advance_past_blanks(&mut self) -> Result<bool> {
        while self.advance()? {
            if !self.line.trim_ascii().is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn read_line(&mut self) -> Result<bool> {
        loop {
            let buffer = match self.source.fill_buf() {
                Ok([]) => return Ok(!self.line.is_empty()),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                other => other?,
            };
            if std::mem::take(&mut self.is_after_cr) && buffer[0] == b'\n' {
                self.source.consume(1);
                continue;
            }
            let end = buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let length = end.unwrap_or(buffer.len());
            ensure!(
                (self.line.len() + length) as u64 <= MAX_LINE,
                "the line is longer than any row can be"
            );
            self.line.extend_from_slice(&buffer[..length]);
            self.is_after_cr = buffer.get(length) == Some(&b'\r');
            self.source.consume(length + usize::from(end.is_some()));
            if end.is_some() {
                return Ok(true);
            }
        }
    }

    fn check_text(&self) -> Result<()> {
        if self.line.contains(&0) {
            bail!(
                "the line has a NUL byte, so this is not {} text; for UTF-16 with no byte-order mark give --encoding utf-16le or utf-16be, and to take tsv as it is, --encoding bytes",
                self.encoding
            );
        }
        ensure!(
            str::from_utf8(&self.line).is_ok(),
            "the line is not {} text; name the file's encoding, as in --encoding windows-1252, or take tsv as it is with --encoding bytes",
            self.encoding
        );
        Ok(())
    }
}
