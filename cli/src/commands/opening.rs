//! Opens databases, tables and indexes, each with no more rights than the command needs.

use crate::arguments::Settings;
use crate::output::during;
use anyhow::{Result, bail};
use nought::{Db, Error, Index, Options, Table};
use std::io::ErrorKind;
use std::path::Path;

#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    Read,
    Write,
    /// Write, after creating the database if it is absent.
    Create,
}

impl Settings {
    pub fn open(&self, path: &Path, access: Access) -> nought::Result<Db> {
        let options = Options::new()
            .cache_size((self.cache as usize).saturating_mul(1 << 20))
            .io(self.io.into())
            .read_only(access == Access::Read)
            .create(access == Access::Create);
        during("opening", || match options.open(path) {
            Err(Error::Locked { .. }) if access == Access::Read => options.follow(true).open(path),
            opened => opened,
        })
    }
}

pub fn existing_table(db: &Db, name: &str) -> Result<Table> {
    match db.open_table(name)? {
        Some(table) => Ok(table),
        None => bail!("there is no table {name:?}; `nought tables` lists those there are"),
    }
}

pub fn existing_index(table: &Table, name: &str) -> Result<Index> {
    match table.index(name)? {
        Some(index) => Ok(index),
        None => bail!(
            "table {:?} has no index {name:?}; `nought index list` lists those there are",
            table.name()
        ),
    }
}

/// The bytes of a database's files.
pub fn size_bytes(path: &Path) -> Result<u64> {
    let mut total = 0;
    for entry in std::fs::read_dir(path)? {
        total += match entry?.metadata() {
            // A writer has trimmed its log.
            Err(error) if error.kind() == ErrorKind::NotFound => 0,
            status => status?.len(),
        };
    }
    Ok(total)
}
