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

/// The elements of `bytes`, as far as they are well formed.
pub(crate) fn elements(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || take_element(&mut bytes))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ElementKind {
    Option,
    Bool,
    Bytes,
    Number,
}

impl ElementKind {
    pub(crate) fn of(element: &[u8]) -> Self {
        match element.first() {
            Some(&(NONE | SOME)) => Self::Option,
            Some(&(FALSE | TRUE)) => Self::Bool,
            Some(&BYTES) => Self::Bytes,
            _ => Self::Number,
        }
    }
}

/// If the last element of a key is a string, what all keys start with in which that string goes on.
pub(crate) fn without_string_end(key: &[u8]) -> Option<&[u8]> {
    let tag = elements(key).last()?.iter().find(|&&tag| tag != SOME);
    key.strip_suffix(&[END]).filter(|_| tag == Some(&BYTES))
}

/// A key as a message shows it: its elements, or else its bytes.
pub(crate) fn describe(key: &[u8]) -> String {
    let shown = Vec::from_iter(elements(key).map(describe_element));
    let is_whole = elements(key).map(<[u8]>::len).sum::<usize>() == key.len();
    match &shown[..] {
        [only] if is_whole => only.clone(),
        _ if is_whole => format!("({})", shown.join(", ")),
        _ => format!("b\"{}\"", key.escape_ascii()),
    }
}

fn describe_element(element: &[u8]) -> String {
    let depth = element.iter().take_while(|&&tag| tag == SOME).count();
    let (mut inner, mut bytes) = (&element[depth..], Vec::new());
    let shown = match inner {
        [NONE] => "None".to_owned(),
        [tag @ (FALSE | TRUE)] => (*tag == TRUE).to_string(),
        [BYTES, ..] => {
            read_bytes(&mut inner, |part| bytes.extend_from_slice(part));
            match str::from_utf8(&bytes) {
                Ok(text) => format!("{text:?}"),
                Err(_) => format!("b\"{}\"", bytes.escape_ascii()),
            }
        }
        _ => match Number::read(&mut inner) {
            Some(Number::Integer {
                negative,
                magnitude,
            }) => format!("{}{magnitude}", if negative { "-" } else { "" }),
            Some(Number::Float(value)) => format!("{value:?}"),
            None => "?".to_owned(),
        },
    };
    format!("{}{shown}{}", "Some(".repeat(depth), ")".repeat(depth))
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

/// Turns the bytes of `out` from `start` on into an element.
pub(crate) fn make_string(out: &mut Vec<u8>, start: usize) {
    if out[start..].iter().any(|&byte| byte <= ESCAPE) {
        let bytes = out.split_off(start);
        return write_bytes(&bytes, out);
    }
    out.insert(start, BYTES);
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
