//! JSON values as they were written, so that no number is rounded.

use crate::quoting::JsonStrings;
use anyhow::{Result, anyhow, ensure};
use serde_json::value::RawValue;
use std::collections::BTreeMap;

pub type Members<'a> = BTreeMap<String, &'a RawValue>;

/// The bytes of well-formed JSON without the white space between its tokens.
pub fn compact(json: &[u8]) -> impl Iterator<Item = u8> {
    let mut strings = JsonStrings::default();
    let is_kept = move |&byte: &u8| strings.is_within(byte.into()) || !byte.is_ascii_whitespace();
    json.iter().copied().filter(is_kept)
}

/// The text of a string. Any other value has none.
pub fn text_of(json: &RawValue) -> Result<Option<String>> {
    if !json.get().starts_with('"') {
        return Ok(None);
    }
    serde_json::from_str(json.get())
        .map_err(|_| anyhow!("a string has half a surrogate pair, so it is not text"))
}

/// The steps of an RFC 6901 pointer.
pub fn steps_of(pointer: &str) -> Result<Vec<String>> {
    ensure!(
        pointer.is_empty() || pointer.starts_with('/'),
        "a JSON pointer starts with a slash, as in /{pointer}"
    );
    let unescape = |step: &str| step.replace("~1", "/").replace("~0", "~");
    Ok(pointer.split('/').skip(1).map(unescape).collect())
}

/// What a pointer adds to go to the member `name`.
pub fn step_to(name: &str) -> String {
    format!("/{}", name.replace('~', "~0").replace('/', "~1"))
}
