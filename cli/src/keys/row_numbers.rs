//! The keys of `--row-numbers`, which sort in the order of the rows.

use super::KeyForm;
use anyhow::{Result, ensure};
use nought::key;

/// As text, a number has zeros before it up to this length.
const DIGITS: usize = 10;

pub struct RowNumbers {
    form: KeyForm,
    last: u64,
}

impl RowNumbers {
    pub fn from_one(form: KeyForm) -> Self {
        Self { form, last: 0 }
    }

    /// Those that follow `key`, if it is one.
    pub fn after(key: &[u8], form: KeyForm) -> Option<Self> {
        let last = match form {
            KeyForm::Text => str::from_utf8(key).ok()?.parse().ok()?,
            KeyForm::Typed => key::decode::<u64>(key).ok()?,
        };
        (last < u64::MAX / 2 && Self::key(last, form) == key).then_some(Self { form, last })
    }

    pub fn key(number: u64, form: KeyForm) -> Vec<u8> {
        match form {
            KeyForm::Text => format!("{number:0DIGITS$}").into_bytes(),
            KeyForm::Typed => key::encode(&number),
        }
    }

    pub fn next_key(&mut self) -> Result<Vec<u8>> {
        self.last += 1;
        let key = Self::key(self.last, self.form);
        ensure!(
            key.len() <= DIGITS,
            "the row's number has more than {DIGITS} digits; give --typed-keys"
        );
        Ok(key)
    }
}
