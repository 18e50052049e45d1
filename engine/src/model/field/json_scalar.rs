//! The values of JSON strings and numbers, by the grammar of RFC 8259.

use crate::model::key::Number;

/// Room for any `f64` written out in full. With the digits bounded, a huge exponent can only mean
/// zero or infinity, so the result does not hang on how the standard library clamps exponents.
const MAX_NUMBER_LEN: usize = 4096;

/// Hands `sink` what the text between a string's quotes stands for, in parts. Gives `None` at a
/// control character, a bad escape or half a surrogate pair, or as soon as `sink` does.
pub(super) fn unescape(mut raw: &[u8], mut sink: impl FnMut(&[u8]) -> Option<()>) -> Option<()> {
    while let Some(at) = raw.iter().position(|&byte| byte == b'\\' || byte < b' ') {
        sink(&raw[..at])?;
        raw = raw[at..].strip_prefix(b"\\")?;
        sink(take_escape(&mut raw)?.encode_utf8(&mut [0; 4]).as_bytes())?;
    }
    sink(raw)
}

/// Takes what follows a backslash.
fn take_escape(raw: &mut &[u8]) -> Option<char> {
    match *raw.split_off_first()? {
        byte @ (b'"' | b'\\' | b'/') => Some(char::from(byte)),
        b'b' => Some('\x08'),
        b'f' => Some('\x0c'),
        b'n' => Some('\n'),
        b'r' => Some('\r'),
        b't' => Some('\t'),
        b'u' => {
            let first = take_code_unit(raw)?;
            char::from_u32(first.into()).or_else(|| {
                *raw = raw.strip_prefix(b"\\u")?;
                char::decode_utf16([first, take_code_unit(raw)?])
                    .next()?
                    .ok()
            })
        }
        _ => None,
    }
}

fn take_code_unit(raw: &mut &[u8]) -> Option<u16> {
    let mut unit = 0;
    for &digit in raw.split_off(..4)? {
        unit = 16 * unit + char::from(digit).to_digit(16)? as u16;
    }
    Some(unit)
}

/// Reads an integer written in full exactly, and any other number as the nearest `f64`.
///
/// An exponent means a float, because that is how large floats are printed: the `f64` that was
/// written as `1e30` is not 10^30, and must still find its row.
pub(super) fn parse_number(word: &[u8]) -> Option<Number> {
    if word.len() > MAX_NUMBER_LEN {
        return None;
    }
    let mut rest = word;
    let negative = take_one_of(&mut rest, b"-");
    let whole = take_digits(&mut rest)?;
    if let [b'0', _, ..] = whole {
        return None;
    }
    let mut is_integer = true;
    if take_one_of(&mut rest, b".") {
        is_integer = take_digits(&mut rest)?.iter().all(|&digit| digit == b'0');
    }
    if take_one_of(&mut rest, b"eE") {
        is_integer = false;
        take_one_of(&mut rest, b"+-");
        take_digits(&mut rest)?;
    }
    if !rest.is_empty() {
        return None;
    }
    if is_integer && let Some(magnitude) = parse_magnitude(whole) {
        return Some(Number::integer(negative, magnitude));
    }
    // The standard library promises the nearest float, so there is only one answer.
    Some(Number::float(str::from_utf8(word).ok()?.parse().ok()?))
}

fn parse_magnitude(digits: &[u8]) -> Option<u128> {
    let mut magnitude = 0u128;
    for digit in digits {
        magnitude = magnitude
            .checked_mul(10)?
            .checked_add(u128::from(digit - b'0'))?;
    }
    Some(magnitude)
}

fn take_one_of(rest: &mut &[u8], bytes: &[u8]) -> bool {
    let found = rest.first().is_some_and(|byte| bytes.contains(byte));
    *rest = &rest[usize::from(found)..];
    found
}

/// Takes one digit or more.
fn take_digits<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
    rest.split_off(..len).filter(|digits| !digits.is_empty())
}
