//! Turns arguments into the bytes that tables and indexes hold.

use crate::keys::{KeyForm, typed};
use crate::numbers;
use anyhow::{Context, Result, ensure};
use nought::{Field, key};
use std::ffi::OsStr;

/// The bytes that an argument stands for.
pub fn argument_bytes(argument: &OsStr, is_hex: bool) -> Result<Vec<u8>> {
    let bytes = argument.as_encoded_bytes();
    if !is_hex {
        return Ok(bytes.to_vec());
    }
    hex::decode(bytes).with_context(|| format!("{argument:?} is not hexadecimal"))
}

/// The key of a table that an argument stands for.
pub fn key_bytes(argument: &OsStr, is_hex: bool, form: KeyForm) -> Result<Vec<u8>> {
    match form == KeyForm::Typed && !is_hex {
        true => typed::parse(argument.as_encoded_bytes()),
        false => argument_bytes(argument, is_hex),
    }
}

/// Appends one element of a query on `field`, which is no compound.
fn append_element(field: &Field, text: &str, out: &mut Vec<u8>) -> Result<()> {
    if field.is_number() {
        let number = numbers::encode(text);
        out.extend(
            number.with_context(|| format!("the index holds numbers, and {text:?} is not one"))?,
        );
        return Ok(());
    }
    match field.is_typed() {
        true => typed::parse_scalar(text, out),
        false => typed::parse_string(text, out),
    }
}

/// The bytes to look for in an index of `field`. For a compound they may be only its first parts.
pub fn query_bytes(field: &Field, argument: &OsStr, is_hex: bool) -> Result<Vec<u8>> {
    if is_hex || !field.is_typed() {
        return argument_bytes(argument, is_hex);
    }
    // Scripts rely on quotes and `true` standing for themselves in such an index.
    if field.to_string().starts_with("tuple(") {
        let number = argument.to_str().and_then(numbers::encode);
        return Ok(number.unwrap_or_else(|| key::encode(argument.as_encoded_bytes())));
    }
    let text = argument
        .to_str()
        .context("the query is not UTF-8; give it with --hex")?;
    let elements = match is_compound(field) {
        true => typed::split(text),
        false => vec![text],
    };
    ensure!(
        elements.len() <= field.parts().len(),
        "{text:?} has more parts than the index's field, {field}; put double quotes around a string that has a comma"
    );
    let mut query = Vec::new();
    for (part, element) in field.parts().iter().zip(elements) {
        append_element(part, element, &mut query)?;
    }
    Ok(query)
}

pub fn is_compound(field: &Field) -> bool {
    field.parts() != std::slice::from_ref(field)
}
