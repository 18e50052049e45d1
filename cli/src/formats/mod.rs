//! The text formats of rows.

mod cells;
mod csv;
mod jsonl;
mod mdb;
mod tsv;

use crate::input::Lines;
use anyhow::{Result, bail, ensure};
use clap::{Args, ValueEnum};
use nought::Table;
use std::io::{self, Write};
use std::path::Path;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Format {
    /// A key on each line, and optionally a tab and a value
    Tsv,
    /// A JSON object on each line
    #[value(alias = "ndjson")]
    Jsonl,
    /// The text of LMDB's mdb_dump and mdb_load
    Mdb,
    /// Columns under a header; for `load` only
    Csv,
}

/// How the fields of a file become keys and values.
#[derive(Args)]
pub struct Layout {
    /// The column or JSON member that is the key; the whole row is then stored as JSON
    #[arg(long, value_name = "FIELD")]
    pub key: Option<String>,
    /// Store these columns as JSON numbers, not as strings
    #[arg(long, value_name = "COLUMNS", value_delimiter = ',', requires = "key")]
    pub number: Vec<String>,
    /// What separates columns [default: the comma, semicolon, tab or bar that the header has]
    #[arg(long, value_name = "CHARACTER", value_parser = one_byte, requires = "key")]
    pub delimiter: Option<u8>,
    /// Do not put the names of columns in lower case
    #[arg(long, requires = "key")]
    pub keep_case: bool,
    /// Read the double quotes in tsv as a spreadsheet writes them
    #[arg(long)]
    pub quoted: bool,
}

/// Parses a delimiter.
pub fn one_byte(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] => Ok(byte),
        _ => Err("give one ASCII character, or `tab`"),
    }
}

impl Format {
    /// The format that a file's name suggests.
    pub fn of(file: Option<&Path>) -> Self {
        let extension = file.and_then(Path::extension).unwrap_or_default();
        match extension.to_ascii_lowercase().to_str() {
            Some("jsonl" | "ndjson" | "json") => Self::Jsonl,
            Some("mdb") => Self::Mdb,
            Some("csv") => Self::Csv,
            _ => Self::Tsv,
        }
    }

    /// Reads any header from `lines`, and returns what reads the rows after it.
    pub fn reader(self, layout: &Layout, lines: &mut Lines) -> Result<Box<dyn ReadRows>> {
        let is_about_columns =
            !layout.number.is_empty() || layout.delimiter.is_some() || layout.keep_case;
        ensure!(
            matches!(self, Self::Csv | Self::Tsv) || !(is_about_columns || layout.quoted),
            "--number, --delimiter, --keep-case and --quoted are for csv and tsv only"
        );
        Ok(match (self, &layout.key) {
            (Self::Tsv, None) => Box::new(tsv::Reader::new(layout.quoted)),
            (Self::Tsv | Self::Csv, Some(key)) => Box::new(csv::Reader::new(key, layout, lines)?),
            (Self::Csv, None) => bail!("name the column that is the key with --key"),
            (Self::Jsonl, key) => Box::new(jsonl::Reader { key: key.clone() }),
            (Self::Mdb, None) => Box::new(mdb::Reader::new(lines)?),
            (Self::Mdb, Some(_)) => bail!("the mdb format has keys of its own; leave out --key"),
        })
    }

    /// What writes rows that come from `table`.
    pub fn writer(self, table: &Table) -> Result<Box<dyn WriteRows>> {
        Ok(match self {
            Self::Tsv => Box::new(tsv::Writer),
            Self::Jsonl => Box::new(jsonl::Writer),
            Self::Mdb => Box::new(mdb::Writer::new(&table.stats()?)),
            Self::Csv => {
                bail!("csv can be loaded but not written; give --format tsv, jsonl or mdb")
            }
        })
    }
}

#[derive(Default)]
pub struct Row {
    pub key: Vec<u8>,
    pub value: Vec<u8>,
}

pub trait ReadRows {
    /// Fills the empty `row` with the next one, and says whether there is one. An error is about the
    /// current line.
    fn read(&mut self, lines: &mut Lines, row: &mut Row) -> Result<bool>;

    /// What the user should know about how the input was understood.
    fn remark(&self) -> Option<String> {
        None
    }
}

pub trait WriteRows {
    fn start(&mut self, _out: &mut dyn Write) -> io::Result<()> {
        Ok(())
    }

    fn write(&mut self, out: &mut dyn Write, key: &[u8], value: &[u8]) -> io::Result<()>;

    fn finish(&mut self, _out: &mut dyn Write) -> io::Result<()> {
        Ok(())
    }
}
