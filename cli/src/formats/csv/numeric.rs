//! Reads cells as numbers.

use crate::formats::layout::Layout;
use crate::keys::Part;
use crate::numbers;
use anyhow::{Result, bail};

pub struct Spelling {
    decimal_mark: char,
    nulls: Vec<String>,
}

impl Spelling {
    pub fn new(layout: &Layout) -> Self {
        Self {
            decimal_mark: layout.decimal.unwrap_or('.'),
            nulls: layout.null.iter().map(|it| it.trim().to_owned()).collect(),
        }
    }

    /// The number in a cell of `--number`, in JSON's form, unless the cell stands for none.
    pub fn read(&self, cell: &str, column: &str) -> Result<Option<String>> {
        let text = cell.trim();
        if text.is_empty() || self.nulls.iter().any(|null| null == text) {
            return Ok(None);
        }
        if let Some(json) = numbers::to_json(text, self.decimal_mark) {
            return Ok(Some(json));
        }
        bail!(
            "column {column:?} holds {cell:?}, which is not a number of the form -1234{}5; {}, or leave the column out of --number",
            self.decimal_mark,
            self.advice(text)
        )
    }

    fn advice(&self, text: &str) -> String {
        let other_mark = if self.decimal_mark == '.' { ',' } else { '.' };
        if numbers::to_json(text, other_mark).is_some() {
            return format!(
                "if {other_mark:?} is the decimal mark and does not separate thousands, give --decimal {other_mark}"
            );
        }
        // A spreadsheet's errors, such as #DIV/0!, stand for no value.
        if text.contains(|character: char| character.is_ascii_digit()) && !text.starts_with('#') {
            return "remove any unit and any separator of thousands".to_owned();
        }
        let nulls = [&self.nulls[..], &[text.to_owned()]].concat().join(",");
        let is_safe = |it: char| it.is_alphanumeric() || ",.-/_".contains(it);
        let quote = if nulls.chars().all(is_safe) { "" } else { "'" };
        format!("if it stands for no value, give --null {quote}{nulls}{quote}")
    }

    /// A cell as a part of a typed key. Outside `--number`, only a plain number is taken for one.
    pub fn key_part(&self, cell: &str, is_in_number_column: bool) -> Part {
        let text = cell.trim();
        let number = numbers::to_json(text, self.decimal_mark).filter(|json| {
            is_in_number_column
                || (numbers::is_plain(cell, self.decimal_mark)
                    && numbers::encode_as_key(json).is_some())
        });
        number.map_or_else(|| Part::Text(cell.to_owned()), Part::Number)
    }

    pub fn could_be_number(&self, cell: &str) -> bool {
        numbers::to_json(cell, self.decimal_mark).is_some()
    }
}
