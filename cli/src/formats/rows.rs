//! What each format implements.

use crate::input::Lines;
use crate::keys::KeyForm;
use anyhow::Result;
use std::io::{self, Write};

/// A row as a table gives it.
pub type Pair = nought::Result<(Vec<u8>, Vec<u8>)>;

#[derive(Default)]
pub struct Row {
    pub key: Vec<u8>,
    pub value: Vec<u8>,
}

pub trait ReadRows {
    /// Fills the empty `row` with the next one, and says whether there is one. Under `--row-numbers`
    /// the key stays empty. An error is about the current line.
    fn read(&mut self, lines: &mut Lines, row: &mut Row) -> Result<bool>;

    /// What the user should know about how the input was understood.
    fn remarks(&self) -> Vec<String>;
}

/// What is written of each row.
#[derive(Clone, Copy)]
pub struct Shown {
    pub keys: KeyForm,
    /// If not, the writer is given empty ones.
    pub has_values: bool,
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
