//! A text line by line, or part by part where a line may be too long to hold.

use super::{Encoding, LONGEST_OPEN_ROW, MAX_LINE, decoding, gzip};
use anyhow::{Result, bail, ensure};
use std::io::{self, BufRead, BufReader, Read};

const PART_BYTES: usize = 64 << 10;

/// The lines of a text, as UTF-8. A line ends at LF, CRLF or CR.
pub struct Lines {
    source: BufReader<Box<dyn Read>>,
    encoding: Encoding,
    is_compressed: bool,
    comment_mark: Option<String>,
    line: Vec<u8>,
    number: u64,
    is_unfinished: bool,
    is_after_cr: bool,
}

impl Lines {
    /// Text never starts as gzip does, but plain bytes may, so they need `is_named_gzip` too.
    pub fn new(source: Box<dyn Read>, encoding: Encoding, is_named_gzip: bool) -> Result<Self> {
        let (source, is_compressed) = match encoding != Encoding::Bytes || is_named_gzip {
            true => gzip::uncompress(source)?,
            false => (source, false),
        };
        let (source, encoding) = decoding::decode(source, encoding)?;
        Ok(Self {
            source: BufReader::with_capacity(PART_BYTES, source),
            encoding,
            is_compressed,
            comment_mark: None,
            line: Vec::new(),
            number: 0,
            is_unfinished: false,
            is_after_cr: false,
        })
    }

    pub fn is_compressed(&self) -> bool {
        self.is_compressed
    }

    pub fn set_comment_mark(&mut self, mark: Option<String>) {
        self.comment_mark = mark;
    }

    /// The current line or part, without the line's end.
    pub fn line(&self) -> &[u8] {
        &self.line
    }

    /// The number of the current line, from 1.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// Whether the current line has further parts.
    pub fn is_unfinished(&self) -> bool {
        self.is_unfinished
    }

    /// Whether the current line has `mark` first, but for spaces.
    pub fn starts_with(&self, mark: &str) -> bool {
        let indent = self.line.iter().take_while(|&&byte| byte == b' ').count();
        self.line[indent..].starts_with(mark.as_bytes())
    }

    pub fn is_comment(&self) -> bool {
        (self.comment_mark.as_ref()).is_some_and(|mark| self.starts_with(mark))
    }

    /// Makes an earlier line the one that the error which ends the reading is about.
    pub fn blame(&mut self, number: u64) {
        self.number = number;
    }

    /// Moves to the next line, and says whether there is one.
    pub fn advance(&mut self) -> Result<bool> {
        let is_found = self.advance_part()?;
        self.finish_line()?;
        Ok(is_found)
    }

    /// Moves to the next line that has more than white space or a comment, and says whether there is one.
    pub fn advance_past_blanks(&mut self) -> Result<bool> {
        while self.advance()? {
            if !self.line.trim_ascii().is_empty() && !self.is_comment() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Moves to the next part of this line, or else the first of the next, and says whether there is one.
    pub fn advance_part(&mut self) -> Result<bool> {
        self.line.clear();
        if self.is_unfinished {
            return self.read_part().map(|_| true);
        }
        self.number += 1;
        if !self.read_part()? {
            self.number -= 1;
            return Ok(false);
        }
        // Files that have been joined carry their marks along.
        while self.encoding != Encoding::Bytes && self.line.starts_with("\u{feff}".as_bytes()) {
            self.line.drain(..'\u{feff}'.len_utf8());
        }
        Ok(true)
    }

    /// Adds the rest of its line to the current part.
    pub fn finish_line(&mut self) -> Result<()> {
        while self.is_unfinished {
            self.read_part()?;
            ensure!(
                !self.is_compressed || self.line.len() <= LONGEST_OPEN_ROW,
                "the line is longer than 64 MiB, the most in a compressed file; give --rows if it holds a JSON array, or else pipe the file in through zcat"
            );
            ensure!(
                self.line.len() as u64 <= MAX_LINE,
                "the line is longer than any row can be"
            );
        }
        Ok(())
    }

    /// Appends a part, and says whether there was one.
    fn read_part(&mut self) -> Result<bool> {
        let start = self.line.len();
        self.is_unfinished = false;
        let is_found = loop {
            let buffer = match self.source.fill_buf() {
                Ok([]) => break self.line.len() > start,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                other => other?,
            };
            if std::mem::take(&mut self.is_after_cr) && buffer[0] == b'\n' {
                self.source.consume(1);
                continue;
            }
            let room = match self.line.len() - start {
                taken if taken < PART_BYTES => PART_BYTES - taken,
                // A part ends between characters, so that it can be checked alone.
                taken if taken < PART_BYTES + 3 && buffer[0] & 0xc0 == 0x80 => 1,
                _ => {
                    self.is_unfinished = true;
                    break true;
                }
            };
            let buffer = &buffer[..room.min(buffer.len())];
            let end = buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let length = end.unwrap_or(buffer.len());
            self.line.extend_from_slice(&buffer[..length]);
            self.is_after_cr = buffer.get(length) == Some(&b'\r');
            self.source.consume(length + usize::from(end.is_some()));
            if end.is_some() {
                break true;
            }
        };
        if self.encoding != Encoding::Bytes {
            self.check_text(&self.line[start..])?;
        }
        Ok(is_found)
    }

    fn check_text(&self, part: &[u8]) -> Result<()> {
        if part.contains(&0) {
            bail!(
                "the line has a NUL byte, so this is not {} text; for UTF-16 with no byte-order mark give --encoding utf-16le or utf-16be, and to take tsv as it is, --encoding bytes",
                self.encoding
            );
        }
        ensure!(
            str::from_utf8(part).is_ok(),
            "the line is not {} text; name the file's encoding, as in --encoding windows-1252, or take tsv as it is with --encoding bytes",
            self.encoding
        );
        Ok(())
    }
}
