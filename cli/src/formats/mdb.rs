//! The text of LMDB's `mdb_dump` and `mdb_load`: a header, then keys and values on alternate lines.

use super::rows::{ReadRows, Row, WriteRows};
use crate::input::Lines;
use crate::output::{counted, say};
use crate::quoting::hex_byte;
use anyhow::{Context, Result, bail, ensure};
use nought::TableStats;
use std::io::{self, Write};

/// The longest key of LMDB as it is usually built.
const LONGEST_KEY: usize = 511;

pub struct Reader {
    /// Whether printable bytes stand for themselves, as with `mdb_dump -p`.
    is_printable: bool,
    has_backslash: bool,
}

impl Reader {
    pub fn new(lines: &mut Lines) -> Result<Self> {
        let mut is_printable = false;
        loop {
            let has_line = lines
                .advance_past_blanks()
                .context("the mdb format is the text that mdb_dump writes, not LMDB's own file")?;
            ensure!(has_line, "the dump ends before HEADER=END");
            let line = String::from_utf8_lossy(lines.line());
            match line.trim().split_once('=') {
                Some(("HEADER", "END")) => break,
                Some(("VERSION", "3") | ("format", "bytevalue") | ("type", "btree")) => {}
                Some(("format", "print")) => is_printable = true,
                Some((name @ ("VERSION" | "format" | "type"), value)) => {
                    bail!("a dump with {name}={value} cannot be read")
                }
                Some(("duplicates" | "dupsort", "1")) => bail!(
                    "this database keeps several values for a key, and a table keeps one; make each value part of its key first"
                ),
                Some(_) => {}
                None => bail!("this is not the header that mdb_dump writes; check --format"),
            }
        }
        Ok(Self {
            is_printable,
            has_backslash: false,
        })
    }

    fn decode(&mut self, line: &[u8]) -> Result<Vec<u8>> {
        let data = match line {
            [b' ', data @ ..] => data,
            // An editor may have trimmed the space of an empty value.
            [] => line,
            _ => bail!("a key or value, which starts with a space, should be here"),
        };
        if !self.is_printable {
            return hex::decode(data.trim_ascii()).context("the line is not hexadecimal");
        }
        self.has_backslash |= data.contains(&b'\\');
        unescape(data).context(
            "a backslash starts no escape, as happens with older versions of `mdb_dump -p`; dump without -p",
        )
    }
}

fn unescape(mut rest: &[u8]) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    loop {
        let byte;
        (byte, rest) = match rest {
            [] => return Some(bytes),
            [b'\\', b'\\', rest @ ..] => (b'\\', rest),
            [b'\\', high, low, rest @ ..] => (hex_byte(*high, *low)?, rest),
            [b'\\', ..] => return None,
            [byte, rest @ ..] => (*byte, rest),
        };
        bytes.push(byte);
    }
}

impl ReadRows for Reader {
    fn read(&mut self, lines: &mut Lines, row: &mut Row) -> Result<bool> {
        const CUT_SHORT: &str = "the dump ends before DATA=END, so it has been cut short";
        ensure!(lines.advance()?, CUT_SHORT);
        if lines.line().trim_ascii_end() == b"DATA=END" {
            ensure!(
                !lines.advance_past_blanks()?,
                "another database follows DATA=END; dump each with `mdb_dump -s NAME`, and load it as its own table"
            );
            return Ok(false);
        }
        ensure!(
            !lines.line().is_empty(),
            "a blank line stands where a key should be; remove the dump's blank lines"
        );
        row.key = self.decode(lines.line())?;
        ensure!(lines.advance()?, CUT_SHORT);
        row.value = self.decode(lines.line())?;
        Ok(true)
    }

    fn remarks(&self) -> Vec<String> {
        const DOUBT: &str = "older versions of `mdb_dump -p` write a backslash in the data as if it started an escape; a dump without -p is always exact";
        Vec::from_iter(self.has_backslash.then(|| DOUBT.to_owned()))
    }
}

pub struct Writer {
    map_bytes: u64,
    refused_keys: u64,
}

impl Writer {
    /// `mdb_load` fails when the map is full, and a map that is too large costs only address space.
    /// So this allows for pages that are a quarter full, and for keys that are stored shortened here.
    pub fn new(table: &TableStats) -> Self {
        let bytes = 4 * (table.memory_bytes + table.rows * LONGEST_KEY as u64);
        Self {
            map_bytes: bytes.next_multiple_of(1 << 20) + (16 << 20),
            refused_keys: 0,
        }
    }
}

impl WriteRows for Writer {
    fn start(&mut self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "VERSION=3\nformat=bytevalue\ntype=btree")?;
        writeln!(out, "mapsize={}\nHEADER=END", self.map_bytes)
    }

    fn write(&mut self, out: &mut dyn Write, key: &[u8], value: &[u8]) -> io::Result<()> {
        self.refused_keys += u64::from(key.is_empty() || key.len() > LONGEST_KEY);
        writeln!(out, " {}\n {}", hex::encode(key), hex::encode(value))
    }

    fn finish(&mut self, out: &mut dyn Write) -> io::Result<()> {
        if self.refused_keys > 0 {
            say(format_args!(
                "note: LMDB takes keys of 1 to {LONGEST_KEY} bytes, so it will refuse {} of this dump",
                counted(self.refused_keys, "row")
            ));
        }
        writeln!(out, "DATA=END")
    }
}
