//! Turns arguments into the bytes that tables and indexes hold.

use anyhow::{Context, Result};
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

/// Reads a number as an index reads one from a row: integers are exact.
fn number_bytes(text: &str) -> Option<Vec<u8>> {
    let whole = match text.split_once('.') {
        Some((whole, fraction)) if fraction.bytes().all(|digit| digit == b'0') => whole,
        _ => text,
    };
    let signed = whole.parse::<i128>().map(|number| key::encode(&number));
    let exact = signed.or_else(|_| whole.parse::<u128>().map(|number| key::encode(&number)));
    let nearest = || text.parse::<f64>().ok().filter(|number| number.is_finite());
    exact
        .ok()
        .or_else(|| nearest().map(|number| key::encode(&number)))
}

/// The bytes to look for in an index of `field`, or else in the table itself.
pub fn query_bytes(field: Option<&Field>, argument: &OsStr, is_hex: bool) -> Result<Vec<u8>> {
    let Some(field) = field.filter(|field| field.is_typed() && !is_hex) else {
        return argument_bytes(argument, is_hex);
    };
    let number = argument.to_str().and_then(number_bytes);
    let string = || (!field.is_number()).then(|| key::encode(argument.as_encoded_bytes()));
    number
        .or_else(string)
        .with_context(|| format!("the index holds numbers, and {argument:?} is not one"))
}
