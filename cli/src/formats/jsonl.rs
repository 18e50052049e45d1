//! A JSON object on each line: either a row itself, with its key among its members, or a pair of
//! `key` and `value`.

use super::{ReadRows, Row, WriteRows};
use crate::input::Lines;
use crate::quoting;
use anyhow::{Context, Result, anyhow, bail, ensure};
use serde_json::value::RawValue;
use std::collections::BTreeMap;
use std::io::{self, Write};

/// Members stay as they were written, so no number is rounded.
type Members<'a> = BTreeMap<String, &'a RawValue>;

pub struct Reader {
    /// The member that is the key, if each line is a row.
    pub key: Option<String>,
}

/// The bytes of well-formed JSON without the white space between its tokens.
fn compact(json: &[u8]) -> impl Iterator<Item = u8> {
    let (mut is_in_string, mut is_escaped) = (false, false);
    json.iter().copied().filter(move |&byte| {
        is_in_string ^= byte == b'"' && !is_escaped;
        is_escaped = byte == b'\\' && !is_escaped;
        is_in_string || !byte.is_ascii_whitespace()
    })
}

fn parse_object(line: &[u8]) -> Result<Members<'_>> {
    serde_json::from_slice(line).map_err(|error| {
        let start = line.trim_ascii();
        if start.starts_with(b"[") || start == b"{" {
            return anyhow!(
                "each line must be one whole JSON object; `jq -c '.[]'` makes that of an array, and `jq -c .` of indented objects"
            );
        }
        if !start.starts_with(b"{") {
            return anyhow!(
                "the line is not a JSON object; remove it, or pass over a title with --skip"
            );
        }
        let message = error.to_string().replace(" at line 1 column", " at column");
        anyhow!("the line is not a JSON object: {message}")
    })
}

/// A string stands for its text, and anything else for its JSON.
fn bytes_of(json: &RawValue) -> Result<Vec<u8>> {
    if !json.get().starts_with('"') {
        return Ok(compact(json.get().as_bytes()).collect());
    }
    let text: String = serde_json::from_str(json.get())
        .map_err(|_| anyhow!("a string has half a surrogate pair, so it is not text"))?;
    Ok(text.into_bytes())
}

fn key_of(members: &Members<'_>, name: &str) -> Result<Vec<u8>> {
    let Some(key) = members.get(name) else {
        let names = Vec::from_iter(members.keys().take(20));
        bail!("the object has no member {name:?}; it has {names:?}");
    };
    ensure!(
        matches!(key.get().as_bytes(), [b'"' | b'-' | b'0'..=b'9', ..]),
        "the key, in member {name:?}, is neither a string nor a number"
    );
    bytes_of(key)
}

/// Takes out the member `name`, or else its hexadecimal form.
fn take(members: &mut Members<'_>, name: &str, hex_name: &str) -> Result<Option<Vec<u8>>> {
    if let Some(json) = members.remove(name) {
        return bytes_of(json).map(Some);
    }
    let decode = |json| {
        hex::decode(bytes_of(json)?).with_context(|| format!("{hex_name} is not hexadecimal"))
    };
    members.remove(hex_name).map(decode).transpose()
}

impl ReadRows for Reader {
    fn read(&mut self, lines: &mut Lines, row: &mut Row) -> Result<bool> {
        if !lines.advance_past_blanks()? {
            return Ok(false);
        }
        let mut members = parse_object(lines.line())?;
        if let Some(name) = &self.key {
            row.key = key_of(&members, name)?;
            row.value.extend(compact(lines.line()));
            return Ok(true);
        }
        let key = take(&mut members, "key", "key_hex")?;
        let value = take(&mut members, "value", "value_hex")?;
        let Some(key) = key.filter(|_| members.is_empty()) else {
            bail!(
                "the object is not a pair of \"key\" and \"value\"; name the member that is the key with --key"
            );
        };
        (row.key, row.value) = (key, value.unwrap_or_default());
        Ok(true)
    }
}

pub struct Writer;

/// Whether a value reads back the same when it is written as the JSON that it is.
fn can_embed(value: &[u8]) -> bool {
    matches!(value, [b'{' | b'[', ..])
        && quoting::as_text(value, &[]).is_some()
        && serde_json::from_slice::<&RawValue>(value).is_ok()
        && compact(value).count() == value.len()
}

fn write_member(out: &mut dyn Write, name: &str, bytes: &[u8]) -> io::Result<()> {
    let Some(text) = quoting::as_text(bytes, &['\t', '\n', '\r']) else {
        return write!(out, "\"{name}_hex\":\"{}\"", hex::encode(bytes));
    };
    write!(out, "\"{name}\":")?;
    Ok(serde_json::to_writer(out, text)?)
}

impl WriteRows for Writer {
    fn write(&mut self, out: &mut dyn Write, key: &[u8], value: &[u8]) -> io::Result<()> {
        out.write_all(b"{")?;
        write_member(out, "key", key)?;
        out.write_all(b",")?;
        if can_embed(value) {
            out.write_all(b"\"value\":")?;
            out.write_all(value)?;
        } else {
            write_member(out, "value", value)?;
        }
        out.write_all(b"}\n")
    }
}
