//! Steps through a JSON text of any size, holding one value at a time. serde_json reads the values,
//! and only the punctuation between them is read here.

use super::values::step_to;
use crate::input::{LONGEST_OPEN_ROW, Lines};
use anyhow::{Result, anyhow, bail, ensure};
use serde::de::{DeserializeOwned, IgnoredAny};
use std::io::{self, Read};

const DEEPEST_NESTING: usize = 128;
const CUT_SHORT: &str = "the JSON ends too soon, so the file has been cut short";

pub struct Parser<'a> {
    pub lines: &'a mut Lines,
    /// The place in the current part. A line's end counts as one more byte.
    pub at: &'a mut usize,
}

/// An array or an object that has been entered.
pub struct Container {
    pub is_array: bool,
    /// The values that have begun.
    pub count: u64,
}

impl Parser<'_> {
    #[inline]
    fn byte(&mut self) -> Result<Option<u8>> {
        match self.lines.line().get(*self.at) {
            Some(&byte) => Ok(Some(byte)),
            None => self.byte_after_part(),
        }
    }

    fn byte_after_part(&mut self) -> Result<Option<u8>> {
        let is_line_end = !self.lines.is_unfinished();
        if is_line_end && *self.at == self.lines.line().len() {
            return Ok(Some(b'\n'));
        }
        if !self.lines.advance_part()? {
            return Ok(None);
        }
        *self.at = 0;
        if is_line_end && self.lines.is_comment() {
            self.lines.finish_line()?;
            *self.at = self.lines.line().len();
        }
        self.byte()
    }

    /// Moves to the next token, and returns its first byte.
    pub fn peek(&mut self) -> Result<Option<u8>> {
        loop {
            match self.byte()? {
                Some(byte) if byte.is_ascii_whitespace() => *self.at += 1,
                other => return Ok(other),
            }
        }
    }

    /// Passes the next token if it is `mark`.
    fn take(&mut self, mark: u8) -> Result<bool> {
        let is_there = self.peek()?.ok_or_else(|| anyhow!(CUT_SHORT))? == mark;
        *self.at += usize::from(is_there);
        Ok(is_there)
    }

    pub fn value<T: DeserializeOwned>(&mut self) -> Result<T> {
        let mut source = Source {
            is_number: matches!(self.peek()?, Some(b'-' | b'0'..=b'9')),
            parser: self,
            bytes: 0,
            error: None,
        };
        let value = T::deserialize(&mut serde_json::Deserializer::from_reader(&mut source));
        value.map_err(|error| match source.error {
            Some(error) => error,
            None if error.is_eof() => anyhow!(CUT_SHORT),
            None => {
                // The position that it gives is from the start of the value.
                let message = error.to_string();
                let cause = message
                    .rsplit_once(" at line ")
                    .map_or(&*message, |it| it.0);
                let hint = match cause {
                    "expected value" => "; it has no NaN, Infinity, comments or single quotes",
                    _ => "",
                };
                anyhow!("the JSON is malformed: {cause}{hint}")
            }
        })
    }

    /// Enters the next value, if it is an array or an object.
    pub fn enter(&mut self) -> Result<Option<Container>> {
        let is_array = self.take(b'[')?;
        Ok((is_array || self.take(b'{')?).then_some(Container { is_array, count: 0 }))
    }

    /// Moves to the next value of `container`, and returns its name or position. At the end, leaves it.
    pub fn next_in(&mut self, container: &mut Container) -> Result<Option<String>> {
        let end = if container.is_array { b']' } else { b'}' };
        if self.take(end)? {
            return Ok(None);
        }
        if container.count > 0 {
            let closing = char::from(end);
            ensure!(
                self.take(b',')?,
                "the JSON is malformed: expected `,` or `{closing}`"
            );
            ensure!(!self.take(end)?, "the JSON is malformed: trailing comma");
        }
        container.count += 1;
        if container.is_array {
            return Ok(Some((container.count - 1).to_string()));
        }
        let name = self.value()?;
        ensure!(self.take(b':')?, "the JSON is malformed: expected `:`");
        Ok(Some(name))
    }

    pub fn skip_value(&mut self) -> Result<()> {
        self.walk(0, false).map(drop)
    }

    /// The pointer, from the next value, to the first array of objects in it. It reads on as far as that.
    pub fn find_rows(&mut self) -> Option<String> {
        let line = self.lines.number();
        let pointer = self.walk(0, true);
        self.lines.blame(line);
        pointer.ok()?
    }

    fn walk(&mut self, depth: usize, stops_at_rows: bool) -> Result<Option<String>> {
        let Some(mut container) = self.enter()? else {
            return self.value::<IgnoredAny>().map(|_| None);
        };
        if depth == DEEPEST_NESTING {
            bail!("the JSON is nested more than {DEEPEST_NESTING} deep");
        }
        while let Some(name) = self.next_in(&mut container)? {
            if stops_at_rows && container.is_array && self.peek()? == Some(b'{') {
                return Ok(Some(String::new()));
            }
            if let Some(rest) = self.walk(depth + 1, stops_at_rows)? {
                return Ok(Some(step_to(&name) + &rest));
            }
        }
        Ok(None)
    }
}

/// The bytes of one value.
struct Source<'a, 'b> {
    parser: &'a mut Parser<'b>,
    /// A number's end shows only in the byte after it, which must be kept for the parser.
    is_number: bool,
    bytes: usize,
    error: Option<anyhow::Error>,
}

impl Source<'_, '_> {
    #[inline]
    fn next(&mut self) -> Result<Option<u8>> {
        self.bytes += 1;
        ensure!(
            self.bytes <= LONGEST_OPEN_ROW,
            "a value is longer than 64 MiB; if the rows are inside it, name their array with --rows"
        );
        let byte = self.parser.byte()?;
        let byte = byte.filter(|byte| !(self.is_number && b",]}".contains(byte)));
        *self.parser.at += usize::from(byte.is_some());
        Ok(byte)
    }
}

impl Read for Source<'_, '_> {
    #[inline]
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let Some(first) = out.first_mut() else {
            return Ok(0);
        };
        match self.next() {
            Ok(byte) => Ok(byte.map(|byte| *first = byte).map_or(0, |()| 1)),
            Err(error) => {
                self.error = Some(error);
                Err(io::ErrorKind::InvalidData.into())
            }
        }
    }
}
