//! Any bytes as one field of text.
//!
//! Ordinary text stands for itself, backslashes and quotes included. The rest is written as a shell
//! would quote it, `$'a\tb\xff'`, and so is text that would be mistaken for that form.

use std::borrow::Cow;

/// Whether a character would act on a terminal, or be taken for part of a file's structure.
pub fn is_control(character: char) -> bool {
    character.is_control() || character == '\u{feff}'
}

/// The bytes as text, unless they are not UTF-8 or have control characters other than `allowed`.
pub fn as_text<'a>(bytes: &'a [u8], allowed: &[char]) -> Option<&'a str> {
    let text = str::from_utf8(bytes).ok()?;
    (!text.contains(|character| is_control(character) && !allowed.contains(&character)))
        .then_some(text)
}

/// The bytes as they are if that is safe with the control characters `allowed`, and otherwise quoted.
pub fn field<'a>(bytes: &'a [u8], allowed: &[char]) -> Cow<'a, str> {
    match as_text(bytes, allowed) {
        Some(text) if unquote(bytes).is_none() => text.into(),
        _ => quote(bytes).into(),
    }
}

pub fn quote(bytes: &[u8]) -> String {
    let mut out = String::from("$'");
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            if is_control(character) || matches!(character, '\\' | '\'') {
                escape(character.encode_utf8(&mut [0; 4]).as_bytes(), &mut out);
            } else {
                out.push(character);
            }
        }
        escape(chunk.invalid(), &mut out);
    }
    out + "'"
}

fn escape(bytes: &[u8], out: &mut String) {
    out.extend(bytes.escape_ascii().map(char::from));
}

/// The bytes that a field stands for, if it is in the quoted form.
pub fn unquote(field: &[u8]) -> Option<Vec<u8>> {
    let mut rest = field.strip_prefix(b"$'")?.strip_suffix(b"'")?;
    let mut bytes = Vec::new();
    loop {
        let byte;
        (byte, rest) = match rest {
            [] => return Some(bytes),
            [b'\\', b't', rest @ ..] => (b'\t', rest),
            [b'\\', b'n', rest @ ..] => (b'\n', rest),
            [b'\\', b'r', rest @ ..] => (b'\r', rest),
            [b'\\', byte @ (b'\\' | b'\''), rest @ ..] => (*byte, rest),
            [b'\\', b'x', high, low, rest @ ..] => (hex_byte(*high, *low)?, rest),
            [b'\\' | b'\'', ..] => return None,
            [byte, rest @ ..] => (*byte, rest),
        };
        bytes.push(byte);
    }
}

pub fn hex_byte(high: u8, low: u8) -> Option<u8> {
    let mut byte = [0];
    hex::decode_to_slice([high, low], &mut byte).ok()?;
    Some(byte[0])
}

/// Text in the quotes of csv.
pub fn cell(text: &str) -> String {
    format!("\"{}\"", text.replace('"', "\"\""))
}

/// Compact JSON with escapes for the control characters that JSON lets stand in a string.
pub fn escape_json_controls(json: &str) -> Cow<'_, str> {
    if !json.contains(is_control) {
        return json.into();
    }
    let mut out = String::new();
    for character in json.chars() {
        match is_control(character) {
            true => out += &format!("\\u{:04x}", u32::from(character)),
            false => out.push(character),
        }
    }
    out.into()
}

/// Text as a JSON string that has no control character.
pub fn json_string(text: &str) -> String {
    escape_json_controls(&serde_json::Value::from(text).to_string()).into_owned()
}

/// Follows a text from its start, to tell what lies within its JSON strings.
#[derive(Default)]
pub struct JsonStrings {
    is_in_string: bool,
    is_escaped: bool,
}

impl JsonStrings {
    /// Takes the next character.
    pub fn is_within(&mut self, character: char) -> bool {
        self.is_in_string ^= character == '"' && !self.is_escaped;
        self.is_escaped = character == '\\' && !self.is_escaped;
        self.is_in_string
    }
}
