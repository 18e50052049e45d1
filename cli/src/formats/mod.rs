//! The text formats of rows.

mod csv;
mod json;
mod layout;
mod mdb;
mod rows;
mod tsv;

pub use layout::{Layout, one_byte};
pub use rows::{Pair, ReadRows, Row, Shown, WriteRows};

use crate::input::Lines;
use crate::keys::KeyForm;
use crate::output::Destination;
use anyhow::{Result, bail, ensure};
use clap::ValueEnum;
use nought::Table;
use std::path::Path;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Format {
    /// A key on each line, and optionally a tab and a value
    Tsv,
    /// A JSON object on each line; `load` also takes an array of objects
    #[value(aliases = ["ndjson", "json"])]
    Jsonl,
    /// The text of LMDB's mdb_dump and mdb_load
    Mdb,
    /// Columns under a header, for rows that are JSON objects
    Csv,
}

pub fn is_named_gzip(file: Option<&Path>) -> bool {
    (file.and_then(Path::extension)).is_some_and(|extension| extension.eq_ignore_ascii_case("gz"))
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
        if let (Self::Jsonl | Self::Mdb, Some(option)) = (self, layout.option_of_columns()) {
            bail!("{option} is for csv and tsv only");
        }
        ensure!(
            self == Self::Jsonl || layout.rows.is_none(),
            "--rows is for JSON only; give --format json"
        );
        lines.set_comment_mark(layout.comment.clone());
        Ok(match (self, layout.stores_whole_rows()) {
            (Self::Tsv, false) => Box::new(tsv::Reader::new(layout.quoted, layout.key_form())),
            (Self::Tsv | Self::Csv, true) => Box::new(csv::Reader::new(layout, lines)?),
            (Self::Csv, false) => {
                bail!("name the column that is the key with --key, or give --row-numbers")
            }
            (Self::Jsonl, _) => Box::new(json::Reader::new(layout, lines)?),
            (Self::Mdb, false) if !layout.typed_keys => Box::new(mdb::Reader::new(lines)?),
            (Self::Mdb, _) => bail!(
                "the mdb format has keys of its own; leave out --key, --row-numbers and --typed-keys"
            ),
        })
    }

    /// What writes `rows`, which come from `table`. Only csv reads them beforehand.
    pub fn writer(
        self,
        (table, rows): (&Table, impl Iterator<Item = Pair>),
        shown: Shown,
        destination: Destination,
    ) -> Result<Box<dyn WriteRows>> {
        Ok(match self {
            Self::Tsv => Box::new(tsv::Writer(shown.keys)),
            Self::Jsonl => Box::new(json::Writer(shown)),
            Self::Csv => Box::new(csv::Writer::new(rows, shown, destination)?),
            Self::Mdb if shown.has_values && shown.keys == KeyForm::Text => {
                Box::new(mdb::Writer::new(&table.stats()?))
            }
            Self::Mdb => {
                bail!("the mdb format has whole rows, as bytes; leave out --keys and --typed-keys")
            }
        })
    }
}
