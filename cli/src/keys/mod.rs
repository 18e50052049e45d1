//! How the fields of a row become its key, and how a key is shown.

mod row_numbers;
pub mod typed;

pub use row_numbers::RowNumbers;

use crate::{numbers, quoting};
use anyhow::{Context, Result};
use nought::key::Encode;

#[derive(Clone, Copy, PartialEq)]
pub enum KeyForm {
    /// The bytes are the text. The parts of a compound key are joined as the cells of a csv row.
    Text,
    /// Through `nought::key`.
    Typed,
}

/// One field of a key.
pub enum Part {
    Text(String),
    /// In JSON's form.
    Number(String),
    Bool(bool),
}

impl Part {
    fn into_text(self) -> String {
        match self {
            Self::Text(text) | Self::Number(text) => text,
            Self::Bool(value) => value.to_string(),
        }
    }

    fn encode(self, out: &mut Vec<u8>) -> Result<()> {
        match self {
            Self::Text(text) => text.encode(out),
            Self::Bool(value) => value.encode(out),
            Self::Number(json) => out.extend(numbers::encode_as_key(&json).with_context(|| {
                format!("the number {json} is too large for a typed key; leave out --typed-keys")
            })?),
        }
        Ok(())
    }
}

impl KeyForm {
    pub fn new(is_typed: bool) -> Self {
        if is_typed { Self::Typed } else { Self::Text }
    }

    pub fn join(self, parts: Vec<Part>, out: &mut Vec<u8>) -> Result<()> {
        if self == Self::Typed {
            return parts.into_iter().try_for_each(|part| part.encode(out));
        }
        let is_compound = parts.len() > 1;
        for (position, text) in parts.into_iter().map(Part::into_text).enumerate() {
            if position > 0 {
                out.push(b',');
            }
            match is_compound && text.contains([',', '"']) {
                true => out.extend(quoting::cell(&text).bytes()),
                false => out.extend(text.bytes()),
            }
        }
        Ok(())
    }
}
