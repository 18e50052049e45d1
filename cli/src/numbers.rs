//! Numbers as people write them, as JSON has them, and as typed keys.

use nought::key;

/// A number in JSON's form. One that has that form, with a point as its `decimal_mark`, is unchanged.
pub fn to_json(text: &str, decimal_mark: char) -> Option<String> {
    let (sign, unsigned) = match text.strip_prefix(['-', '\u{2212}']) {
        Some(unsigned) => ("-", unsigned),
        None => ("", text.strip_prefix('+').unwrap_or(text)),
    };
    let (digits, exponent) = unsigned.split_at(unsigned.find(['e', 'E']).unwrap_or(unsigned.len()));
    let (whole, fraction) = digits.split_once(decimal_mark).unwrap_or((digits, ""));
    if !is_digits(&[whole, fraction].concat()) {
        return None;
    }
    let whole = match whole.trim_start_matches('0') {
        "" => "0",
        whole => whole,
    };
    let point = if fraction.is_empty() { "" } else { "." };
    let json = [sign, whole, point, fraction, exponent].concat();
    json.parse::<serde_json::Number>().is_ok().then_some(json)
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn encode_integer(text: &str) -> Option<Vec<u8>> {
    let signed = text.parse::<i128>().map(|number| key::encode(&number));
    let unsigned = |_| text.parse::<u128>().map(|number| key::encode(&number));
    signed.or_else(unsigned).ok()
}

/// Reads a number as an index reads one from a row: integers of up to 128 bits are exact.
pub fn encode(text: &str) -> Option<Vec<u8>> {
    let whole = match text.split_once('.') {
        Some((whole, fraction)) if fraction.bytes().all(|digit| digit == b'0') => whole,
        _ => text,
    };
    let nearest = || text.parse::<f64>().ok().filter(|number| number.is_finite());
    encode_integer(whole).or_else(|| nearest().map(|number| key::encode(&number)))
}

/// The same for a key. A longer integer gives none, as rounding would merge it with its neighbours.
pub fn encode_as_key(json: &str) -> Option<Vec<u8>> {
    match is_digits(json.trim_start_matches('-')) {
        true => encode_integer(json),
        false => encode(json),
    }
}

/// Whether `text` is a number in JSON's form but for its `decimal_mark`. `007` and `+47` are not:
/// unless the user says so, they are more likely codes.
pub fn is_plain(text: &str, decimal_mark: char) -> bool {
    to_json(text, decimal_mark).is_some_and(|json| json == text.replace(decimal_mark, "."))
}
