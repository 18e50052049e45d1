//! The keys of `nought::key` as text: `7`, `"ada"`, `("oslo", 36)`.
//!
//! Strings, numbers and booleans are written as in JSON, and bytes that are not UTF-8 as `x"00ff"`.
//! A key that is not typed is written as `$'…'`, so every key reads back as it was.

use crate::{numbers, quoting};
use anyhow::{Context, Result};
use nought::key::{Decode, Encode};

/// Reads a `T` from the front of `key`, which stays as it is if none is there.
fn take<T: Decode>(key: &mut &[u8]) -> Option<T> {
    let mut rest = *key;
    let value = T::decode(&mut rest).ok()?;
    *key = rest;
    Some(value)
}

fn show_bytes(bytes: Vec<u8>) -> String {
    match str::from_utf8(&bytes) {
        Ok(text) => quoting::json_string(text),
        Err(_) => format!("x\"{}\"", hex::encode(bytes)),
    }
}

fn show_element(key: &mut &[u8]) -> Option<String> {
    let mut depth = 0;
    let inner = loop {
        match take::<Option<()>>(key) {
            Some(Some(())) => depth += 1,
            Some(None) => break "None".to_owned(),
            None => {
                break (take::<i128>(key).map(|number| number.to_string()))
                    .or_else(|| take::<u128>(key).map(|number| number.to_string()))
                    .or_else(|| take::<f64>(key).map(|number| format!("{number:?}")))
                    .or_else(|| take::<bool>(key).map(|value| value.to_string()))
                    .or_else(|| take(key).map(show_bytes))?;
            }
        }
    };
    Some(["Some(".repeat(depth), inner, ")".repeat(depth)].concat())
}

/// The text of each element, if the whole key is typed.
pub fn elements(mut key: &[u8]) -> Option<Vec<String>> {
    let mut shown = Vec::new();
    while !key.is_empty() {
        shown.push(show_element(&mut key)?);
    }
    Some(shown)
}

pub fn show(key: &[u8]) -> String {
    match elements(key).as_deref() {
        Some([only]) => only.clone(),
        Some(elements) => format!("({})", elements.join(", ")),
        None => quoting::quote(key),
    }
}

/// The key as a JSON scalar, or an array of them, if JSON can say it.
pub fn to_json(key: &[u8]) -> Option<String> {
    let json = match &elements(key)?[..] {
        [only] => only.clone(),
        elements => format!("[{}]", elements.join(",")),
    };
    serde_json::from_str::<serde::de::IgnoredAny>(&json).ok()?;
    Some(json)
}

/// The elements of a tuple, whose brackets may be left out.
pub fn split(text: &str) -> Vec<&str> {
    let within = |open, close| text.trim().strip_prefix(open)?.strip_suffix(close);
    let text = match within('(', ')').or_else(|| within('[', ']')) {
        Some(inner) if inner.trim().is_empty() => return Vec::new(),
        inner => inner.unwrap_or(text),
    };
    let mut strings = quoting::JsonStrings::default();
    let is_separator = |character| !strings.is_within(character) && character == ',';
    text.split(is_separator).map(str::trim).collect()
}

/// A string, whose quotes may be left out.
pub fn parse_string(text: &str, out: &mut Vec<u8>) -> Result<()> {
    if text.starts_with('"') {
        let string = serde_json::from_str::<String>(text).ok();
        let string =
            string.with_context(|| format!("{text} is not a string as JSON writes one"))?;
        string.encode(out);
    } else if let Some(digits) = text.strip_prefix("x\"").and_then(|it| it.strip_suffix('"')) {
        let bytes = hex::decode(digits).with_context(|| format!("{text} is not hexadecimal"))?;
        bytes.encode(out);
    } else {
        text.encode(out);
    }
    Ok(())
}

/// A boolean, a number, or else a string.
pub fn parse_scalar(text: &str, out: &mut Vec<u8>) -> Result<()> {
    let number = numbers::is_plain(text, '.').then(|| numbers::encode_as_key(text));
    match (text.parse::<bool>(), number.flatten()) {
        (Ok(value), _) => value.encode(out),
        (_, Some(number)) => out.extend(number),
        _ => parse_string(text, out)?,
    }
    Ok(())
}

fn parse_element(mut text: &str, out: &mut Vec<u8>) -> Result<()> {
    while let Some(inner) = text
        .strip_prefix("Some(")
        .and_then(|it| it.strip_suffix(')'))
    {
        Some(()).encode(out);
        text = inner;
    }
    match text {
        "None" => None::<()>.encode(out),
        "inf" | "-inf" | "NaN" => text.parse::<f64>()?.encode(out),
        _ => parse_scalar(text, out)?,
    }
    Ok(())
}

pub fn parse(text: &[u8]) -> Result<Vec<u8>> {
    if let Some(bytes) = quoting::unquote(text) {
        return Ok(bytes);
    }
    let text = str::from_utf8(text).context("a typed key must be written in UTF-8")?;
    let mut key = Vec::new();
    for element in split(text) {
        parse_element(element, &mut key)?;
    }
    Ok(key)
}
