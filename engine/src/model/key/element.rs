//! The tags that open an element, byte strings, and finding an element's end with no schema.

use super::Number;

pub(super) const NONE: u8 = 0x01;
pub(super) const SOME: u8 = 0x02;
pub(super) const FALSE: u8 = 0x03;
pub(super) const TRUE: u8 = 0x04;
const BYTES: u8 = 0x05;

/// Ends a byte string. It occurs nowhere inside one, so no string is a prefix of another.
const END: u8 = 0x00;
/// Stands before an `END` or `ESCAPE` of the content, which is then written plus one.
const ESCAPE: u8 = 0x01;

/// Splits one well-formed element, of any type, off the front of `input`.
pub(crate) fn take_element<'a>(input: &mut &'a [u8]) -> Option<&'a [u8]> {
    let mut rest = *input;
    while let [SOME, inner @ ..] = rest {
        rest = inner;
    }
    match *rest.first()? {
        NONE | FALSE | TRUE => rest = &rest[1..],
        BYTES => read_bytes(&mut rest, |_| ())?,
        _ => _ = Number::read(&mut rest)?,
    }
    input.split_off(..input.len() - rest.len())
}

pub(super) fn write_bytes(mut bytes: &[u8], out: &mut Vec<u8>) {
    out.reserve(bytes.len() + 2);
    out.push(BYTES);
    while let Some(at) = bytes.iter().position(|&byte| byte <= ESCAPE) {
        out.extend_from_slice(&bytes[..at]);
        out.extend_from_slice(&[ESCAPE, bytes[at] + 1]);
        bytes = &bytes[at + 1..];
    }
    out.extend_from_slice(bytes);
    out.push(END);
}

/// Reads a byte string from the front of `input`, and hands its content to `sink` in parts.
pub(super) fn read_bytes(input: &mut &[u8], mut sink: impl FnMut(&[u8])) -> Option<()> {
    let mut rest = input.strip_prefix(&[BYTES])?;
    loop {
        let at = rest.iter().position(|&byte| byte <= ESCAPE)?;
        sink(&rest[..at]);
        match &rest[at..] {
            [END, after @ ..] => {
                *input = after;
                return Some(());
            }
            [ESCAPE, escaped @ (1 | 2), after @ ..] => {
                sink(&[escaped - 1]);
                rest = after;
            }
            _ => return None,
        }
    }
}
