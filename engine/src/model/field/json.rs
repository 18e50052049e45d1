//! Follows a pointer through JSON text in one pass, with no allocation and no recursion.
//!
//! The containers on the pointer's path must be well punctuated as far as the field. The values
//! passed on the way are only delimited, never checked, so any depth of nesting costs one counter.
//! Nothing after the field is read.

use super::json_scalar::{parse_number, unescape};
use super::pointer::Pointer;
use crate::model::key::{Encode, make_string};

/// Appends the string at `pointer`. On failure, part of it may have been appended.
pub(super) fn append_string(text: &[u8], pointer: &Pointer, out: &mut Vec<u8>) -> Option<()> {
    append_unescaped(Scanner::at(text, pointer)?.string()?, out)
}

fn append_unescaped(raw: &[u8], out: &mut Vec<u8>) -> Option<()> {
    str::from_utf8(raw).ok()?;
    unescape(raw, |part| {
        out.extend_from_slice(part);
        Some(())
    })
}

/// Appends the key encoding of the number at `pointer`.
pub(super) fn append_number(text: &[u8], pointer: &Pointer, out: &mut Vec<u8>) -> Option<()> {
    parse_number(Scanner::at(text, pointer)?.word()?)?.write(out);
    Some(())
}

/// Appends the key encoding of the string, number or boolean at `pointer`.
pub(super) fn append_scalar(text: &[u8], pointer: &Pointer, out: &mut Vec<u8>) -> Option<()> {
    Scanner::at(text, pointer)?.scalar(out)
}

/// Appends that of each such element of the array at `pointer`, as far as it is well punctuated.
pub(super) fn append_scalars(text: &[u8], pointer: &Pointer, out: &mut Vec<u8>) -> Option<()> {
    let (mut scanner, start) = (Scanner::at(text, pointer)?, out.len());
    scanner.expect(b'[')?;
    loop {
        let before = out.len();
        if scanner.scalar(out).is_none() {
            out.truncate(before);
        }
        if scanner.skip_value().is_none() || scanner.expect(b',').is_none() {
            return (out.len() > start).then_some(());
        }
    }
}

#[derive(Clone, Copy)]
struct Scanner<'a> {
    rest: &'a [u8],
}

impl<'a> Scanner<'a> {
    /// Stops in front of the value at `pointer`.
    fn at(text: &'a [u8], pointer: &Pointer) -> Option<Self> {
        let mut scanner = Self { rest: text };
        for step in pointer.steps()? {
            match scanner.next()? {
                b'{' => scanner.seek_member(step.name.as_bytes())?,
                b'[' => scanner.seek_element(step.index?)?,
                _ => return None,
            }
        }
        Some(scanner)
    }

    fn seek_member(&mut self, name: &[u8]) -> Option<()> {
        loop {
            let raw = self.string()?;
            self.expect(b':')?;
            if spells(raw, name) {
                return Some(());
            }
            self.skip_value()?;
            self.expect(b',')?;
        }
    }

    fn seek_element(&mut self, index: usize) -> Option<()> {
        for _ in 0..index {
            self.skip_value()?;
            self.expect(b',')?;
        }
        Some(())
    }

    /// Appends the key encoding of the value in front. On failure, part may have been appended.
    fn scalar(mut self, out: &mut Vec<u8>) -> Option<()> {
        if self.peek()? == b'"' {
            let start = out.len();
            append_unescaped(self.string()?, out)?;
            make_string(out, start);
            return Some(());
        }
        match self.word()? {
            b"true" => true.encode(out),
            b"false" => false.encode(out),
            word => parse_number(word)?.write(out),
        }
        Some(())
    }

    fn skip_value(&mut self) -> Option<()> {
        match self.peek()? {
            b'"' => self.string().map(drop),
            b'{' | b'[' => self.skip_container(),
            _ => self.word().map(drop),
        }
    }

    /// Starts on an opening bracket, so the depth is positive until it returns.
    fn skip_container(&mut self) -> Option<()> {
        let mut depth = 0usize;
        loop {
            match self.rest.split_off_first()? {
                b'"' => _ = self.rest_of_string()?,
                b'{' | b'[' => depth += 1,
                b'}' | b']' if depth == 1 => return Some(()),
                b'}' | b']' => depth -= 1,
                _ => {}
            }
        }
    }

    /// Takes a string, and gives the text between its quotes.
    fn string(&mut self) -> Option<&'a [u8]> {
        self.expect(b'"')?;
        self.rest_of_string()
    }

    fn rest_of_string(&mut self) -> Option<&'a [u8]> {
        let mut at = 0;
        loop {
            at += find_quote_or_backslash(self.rest.get(at..)?)?;
            if self.rest[at] == b'"' {
                let raw = &self.rest[..at];
                self.rest = &self.rest[at + 1..];
                return Some(raw);
            }
            at += 2;
        }
    }

    /// Takes what stands where a number, `true`, `false` or `null` should.
    fn word(&mut self) -> Option<&'a [u8]> {
        self.peek()?;
        let ends_word = |&byte: &u8| is_space(byte) || matches!(byte, b',' | b']' | b'}');
        let len = self.rest.iter().position(ends_word);
        let word = self.rest.split_off(..len.unwrap_or(self.rest.len()))?;
        (!word.is_empty()).then_some(word)
    }

    fn expect(&mut self, byte: u8) -> Option<()> {
        (self.next()? == byte).then_some(())
    }

    fn next(&mut self) -> Option<u8> {
        self.peek()?;
        self.rest.split_off_first().copied()
    }

    /// Skips white space, and gives the byte after it.
    fn peek(&mut self) -> Option<u8> {
        while is_space(*self.rest.first()?) {
            self.rest = &self.rest[1..];
        }
        self.rest.first().copied()
    }
}

fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\n' | b'\r')
}

/// Whether the text between a string's quotes is well-formed and stands for `name`.
fn spells(raw: &[u8], mut name: &[u8]) -> bool {
    // Most names differ in their first byte.
    if raw.first() != name.first() && raw.first() != Some(&b'\\') {
        return false;
    }
    let matched = unescape(raw, |part| {
        name = name.strip_prefix(part)?;
        Some(())
    });
    matched.is_some() && name.is_empty()
}

/// Looks at eight bytes a step, because most of a document is strings.
fn find_quote_or_backslash(bytes: &[u8]) -> Option<usize> {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    let (chunks, tail) = bytes.as_chunks::<8>();
    for (i, &chunk) in chunks.iter().enumerate() {
        // Sets the top bit of each byte equal to `wanted`. A borrow can set others, but only
        // above a true match, so the lowest is right.
        let marks = |wanted: u8| {
            let difference = u64::from_le_bytes(chunk) ^ (ONES * u64::from(wanted));
            difference.wrapping_sub(ONES) & !difference & (ONES << 7)
        };
        let found = marks(b'"') | marks(b'\\');
        if found != 0 {
            return Some(8 * i + found.trailing_zeros() as usize / 8);
        }
    }
    let at = tail.iter().position(|byte| matches!(byte, b'"' | b'\\'))?;
    Some(8 * chunks.len() + at)
}
