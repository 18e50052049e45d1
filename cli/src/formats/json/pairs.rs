//! A row as an object of `key` and `value`, which is what `dump` writes. Any bytes read back the same.

use super::key::part_of;
use super::values::{Members, compact, text_of};
use crate::formats::rows::{Row, Shown, WriteRows};
use crate::keys::{KeyForm, typed};
use crate::quoting;
use anyhow::{Context, Result, bail, ensure};
use serde_json::value::RawValue;
use std::io::{self, Write};

/// JSON lets some control characters stand in a string, but a terminal would act on them. This member
/// says that their escapes in the value are the dump's, and not the row's own.
const ESCAPED: &str = "controls_escaped";

/// Undoes [`quoting::escape_json_controls`].
fn unescape_controls(json: &str) -> String {
    let (mut out, mut rest) = (String::new(), json);
    while let Some((before, escape)) = rest.split_once('\\') {
        out += before;
        let digits = escape.strip_prefix('u').and_then(|after| after.get(..4));
        let code = digits.and_then(|digits| u32::from_str_radix(digits, 16).ok());
        let length = match code.and_then(char::from_u32) {
            Some(control) if control > ' ' && quoting::is_control(control) => {
                out.push(control);
                5
            }
            _ => {
                let length = usize::from(escape.starts_with('\\'));
                out += &"\\".repeat(1 + length);
                length
            }
        };
        rest = &escape[length..];
    }
    out + rest
}

/// A string stands for its text, and anything else for its JSON.
fn bytes_of(json: &RawValue) -> Result<Vec<u8>> {
    let compacted = || compact(json.get().as_bytes()).collect();
    Ok(text_of(json)?.map_or_else(compacted, String::into_bytes))
}

fn typed_key_of(json: &RawValue) -> Result<Vec<u8>> {
    let elements = serde_json::from_str(json.get()).unwrap_or_else(|_| vec![json]);
    let parts = elements.into_iter().map(|element| {
        part_of(element, KeyForm::Typed)?
            .context("a typed key is a string, a number, a boolean, or an array of those")
    });
    let mut key = Vec::new();
    KeyForm::Typed.join(parts.collect::<Result<_>>()?, &mut key)?;
    Ok(key)
}

/// Takes out the member `name`, or else its hexadecimal form.
fn take(
    members: &mut Members<'_>,
    [name, hex_name]: [&str; 2],
    read: impl FnOnce(&RawValue) -> Result<Vec<u8>>,
) -> Result<Option<Vec<u8>>> {
    if let Some(json) = members.remove(name) {
        return read(json).map(Some);
    }
    let decode = |json| {
        hex::decode(bytes_of(json)?).with_context(|| format!("{hex_name} is not hexadecimal"))
    };
    members.remove(hex_name).map(decode).transpose()
}

pub fn read(mut members: Members<'_>, keys: KeyForm, row: &mut Row) -> Result<()> {
    let key = take(&mut members, ["key", "key_hex"], |json| match keys {
        KeyForm::Text => bytes_of(json),
        KeyForm::Typed => typed_key_of(json),
    })?;
    let escaped = members.remove(ESCAPED).map(RawValue::get);
    let value = take(&mut members, ["value", "value_hex"], |json| {
        if escaped.is_none() || !json.get().starts_with(['{', '[']) {
            return bytes_of(json);
        }
        ensure!(escaped == Some("true"), "{ESCAPED} can only be true");
        Ok(compact(unescape_controls(json.get()).as_bytes()).collect())
    })?;
    let Some(key) = key.filter(|_| members.is_empty()) else {
        bail!(
            "the object is not a pair of \"key\" and \"value\"; name the member that is the key with --key, or give --row-numbers"
        );
    };
    (row.key, row.value) = (key, value.unwrap_or_default());
    Ok(())
}

pub struct Writer(pub Shown);

/// The bytes as text, if they are a JSON object or array.
fn as_json(bytes: &[u8]) -> Option<&str> {
    let text = str::from_utf8(bytes).ok()?;
    let is_container = text.trim_ascii_start().starts_with(['{', '[']);
    (is_container && serde_json::from_str::<&RawValue>(text).is_ok()).then_some(text)
}

fn write_bytes(out: &mut dyn Write, name: &str, bytes: &[u8]) -> io::Result<()> {
    match quoting::as_text(bytes, &['\t', '\n', '\r']) {
        Some(text) => write!(out, "\"{name}\":{}", quoting::json_string(text)),
        None => write_hex(out, name, bytes),
    }
}

fn write_hex(out: &mut dyn Write, name: &str, bytes: &[u8]) -> io::Result<()> {
    write!(out, "\"{name}_hex\":\"{}\"", hex::encode(bytes))
}

/// JSON is written as itself if it reads back the same, and otherwise as a string.
fn write_value(out: &mut dyn Write, value: &[u8]) -> io::Result<()> {
    let Some(json) = as_json(value) else {
        return write_bytes(out, "value", value);
    };
    if compact(value).count() == value.len() {
        let escaped = quoting::escape_json_controls(json);
        if escaped == json {
            return write!(out, "\"value\":{json}");
        }
        if unescape_controls(&escaped) == json {
            return write!(out, "\"value\":{escaped},\"{ESCAPED}\":true");
        }
    }
    write!(out, "\"value\":{}", quoting::json_string(json))
}

impl WriteRows for Writer {
    fn write(&mut self, out: &mut dyn Write, key: &[u8], value: &[u8]) -> io::Result<()> {
        out.write_all(b"{")?;
        match (self.0.keys == KeyForm::Typed).then(|| typed::to_json(key)) {
            None => write_bytes(out, "key", key)?,
            Some(Some(json)) => write!(out, "\"key\":{json}")?,
            Some(None) => write_hex(out, "key", key)?,
        }
        if self.0.has_values {
            out.write_all(b",")?;
            write_value(out, value)?;
        }
        out.write_all(b"}\n")
    }
}
