//! The part of a row that a secondary index files it under.
//!
//! A keyless index reads the field from the row again at each comparison, so what `extract` gives
//! for any bytes, well-formed or not, is part of the file format. `docs/keys-and-fields.md`
//! specifies it.

mod json;
mod json_scalar;
mod pointer;
mod query;
#[cfg(test)]
mod tests;

use std::fmt;
use std::ops::{Bound, RangeBounds};

use crate::model::key::{self, Decode, Encode};
use pointer::Pointer;

/// The part of a row's value that a secondary index files the row under.
///
/// A row without the field is left out of the index. A field is data, stored with its index, so a
/// database can be recovered and checked without the application's code.
///
/// ```
/// use nought::Field;
///
/// let email = Field::json("/contact/email");
/// assert_eq!(email.to_string(), r#"json("/contact/email")"#);
/// assert_eq!(Field::bytes(..=15), Field::bytes(0..16));
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct Field(Rule);

#[derive(Clone, PartialEq, Eq)]
enum Rule {
    Value,
    Bytes {
        start: usize,
        end: Option<usize>,
    },
    Delimited {
        delimiter: u8,
        n: usize,
    },
    Tuple(usize),
    Json(Pointer),
    JsonNumber(Pointer),
    JsonScalar(Pointer),
    JsonEach(Pointer),
    /// No part is a compound.
    Compound(Vec<Field>),
}

// What each rule is called in the catalog.
const VALUE: u8 = 0;
const BYTES: u8 = 1;
const DELIMITED: u8 = 2;
const TUPLE: u8 = 3;
const JSON: u8 = 4;
const JSON_NUMBER: u8 = 5;
const JSON_SCALAR: u8 = 6;
const JSON_EACH: u8 = 7;
const COMPOUND: u8 = 8;

impl Field {
    /// The whole value.
    pub fn value() -> Self {
        Self(Rule::Value)
    }

    /// The bytes of the value in `range`. A value that ends before either bound has no field.
    ///
    /// Creating an index fails if the range ends before it starts.
    ///
    /// ```
    /// let leading_uuid = nought::Field::bytes(..16);
    /// let all_after_it = nought::Field::bytes(16..);
    /// ```
    pub fn bytes(range: impl RangeBounds<usize>) -> Self {
        // Saturating changes no answer, because no value is `usize::MAX` bytes long.
        let start = match range.start_bound() {
            Bound::Included(&start) => start,
            Bound::Excluded(&before) => before.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(&last) => Some(last.saturating_add(1)),
            Bound::Excluded(&end) => Some(end),
            Bound::Unbounded => None,
        };
        Self(Rule::Bytes { start, end })
    }

    /// Part `n`, counted from 0, of the value split at every `delimiter`. Quotes mean nothing,
    /// and an empty part is a field like any other.
    ///
    /// ```
    /// // In `ada,36,London` this is `London`.
    /// let city = nought::Field::delimited(b',', 2);
    /// ```
    pub fn delimited(delimiter: u8, n: usize) -> Self {
        Self(Rule::Delimited { delimiter, n })
    }

    /// Element `n`, counted from 0, of a value written by [`key::encode`]. Nested tuples count as
    /// their elements. Query the index with the element's own encoding.
    ///
    /// ```
    /// use nought::{Field, key};
    ///
    /// let value = key::encode(&("ada", 36));
    /// let age = Field::tuple(1);
    /// let query = key::encode(&36);
    /// assert!(value.ends_with(&query));
    /// ```
    pub fn tuple(n: usize) -> Self {
        Self(Rule::Tuple(n))
    }

    /// The string at an RFC 6901 `pointer` in a JSON value, unescaped. Query the index with the
    /// plain string. A row with anything but a string there has no field.
    ///
    /// Of members with the same name the first counts, and nothing after the field is read.
    /// Creating an index fails if the pointer is malformed.
    ///
    /// ```
    /// // In `{"tags": ["new", "red"]}` this is `red`.
    /// let second_tag = nought::Field::json("/tags/1");
    /// ```
    pub fn json(pointer: impl AsRef<str>) -> Self {
        Self(Rule::Json(Pointer::new(pointer.as_ref())))
    }

    /// The number at `pointer`, which is followed as in [`Field::json`]. It sorts as numbers do.
    /// Query the index with [`key::encode`] of a number of any type.
    ///
    /// An integer of up to 128 bits written without an exponent is exact. Any other number is read
    /// as the nearest `f64`, so query fractions as `f64`: `19.99f32` is a different number.
    ///
    /// ```
    /// use nought::{Field, key};
    ///
    /// let price = Field::json_number("/price");
    /// let cheap = key::encode(&1.5)..key::encode(&10);
    /// assert!(cheap.contains(&key::encode(&9.99)));
    /// ```
    pub fn json_number(pointer: impl AsRef<str>) -> Self {
        Self(Rule::JsonNumber(Pointer::new(pointer.as_ref())))
    }

    /// The string, number or boolean at `pointer`, which is followed as in [`Field::json`]. Query
    /// the index with [`key::encode`] of it. Booleans sort first, then strings, then numbers.
    ///
    /// ```
    /// use nought::{Db, Field, IndexOptions, key};
    ///
    /// let table = Db::in_memory()?.table("things")?;
    /// let by_id = table.create_index("by_id", IndexOptions::new(Field::json_scalar("/id")))?;
    /// table.insert("a", r#"{"id": 7}"#)?;
    /// table.insert("b", r#"{"id": "7"}"#)?;
    /// assert_eq!(by_id.get(key::encode("7")).next().unwrap()?.0, b"b");
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn json_scalar(pointer: impl AsRef<str>) -> Self {
        Self(Rule::JsonScalar(Pointer::new(pointer.as_ref())))
    }

    /// Each string, number and boolean of the array at `pointer`, as [`Field::json_scalar`] gives it.
    ///
    /// A row has an entry for each different element, so a range yields it once for each of those
    /// that lie in the range. The index stores its entries: it is a [`Kind::BTree`](crate::Kind::BTree),
    /// and a keyless kind is an error.
    ///
    /// ```
    /// use nought::{Db, Field, IndexOptions, key};
    ///
    /// let posts = Db::in_memory()?.table("posts")?;
    /// let by_tag = posts.create_index("by_tag", IndexOptions::new(Field::json_each("/tags")))?;
    /// posts.insert("hello", r#"{"tags": ["new", "red", "new"]}"#)?;
    /// assert_eq!(by_tag.get(key::encode("new")).count(), 1);
    /// assert_eq!(by_tag.iter().count(), 2);
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn json_each(pointer: impl AsRef<str>) -> Self {
        Self(Rule::JsonEach(Pointer::new(pointer.as_ref())))
    }

    /// The tuple of several fields. Query the index with [`key::encode`] of such a tuple, and use
    /// [`Index::prefix`](crate::Index::prefix) for its first elements. A part that is plain bytes
    /// becomes a string element. A row that lacks any part has no field.
    ///
    /// Creating an index fails if there is no part, or one is a [`Field::json_each`].
    ///
    /// ```
    /// use nought::{Db, Field, IndexOptions, key};
    ///
    /// let users = Db::in_memory()?.table("users")?;
    /// let field = Field::compound([Field::json("/city"), Field::json_number("/age")]);
    /// let index = users.create_index("by_city_and_age", IndexOptions::new(field))?;
    /// users.insert("ada", r#"{"city": "oslo", "age": 36}"#)?;
    /// assert_eq!(index.get(key::encode(&("oslo", 36))).count(), 1);
    /// assert_eq!(index.prefix(key::encode("oslo")).count(), 1);
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn compound(parts: impl IntoIterator<Item = Field>) -> Self {
        let flat = parts.into_iter().flat_map(|part| part.parts().to_vec());
        Self(Rule::Compound(flat.collect()))
    }

    /// The parts of a compound, or else the field itself.
    ///
    /// ```
    /// use nought::Field;
    ///
    /// let parts = [Field::json("/city"), Field::json_number("/age")];
    /// assert_eq!(Field::compound(parts.clone()).parts(), parts);
    /// ```
    pub fn parts(&self) -> &[Field] {
        match &self.0 {
            Rule::Compound(parts) => parts,
            _ => std::slice::from_ref(self),
        }
    }

    /// Whether an index of it is queried through [`key::encode`], and not with plain bytes. That is
    /// so for all but [`Field::value`], [`Field::bytes`], [`Field::delimited`] and [`Field::json`].
    pub fn is_typed(&self) -> bool {
        !matches!(
            self.0,
            Rule::Value | Rule::Bytes { .. } | Rule::Delimited { .. } | Rule::Json(_)
        )
    }

    /// Whether it is always a number, as [`Field::json_number`] is.
    pub fn is_number(&self) -> bool {
        matches!(self.0, Rule::JsonNumber(_))
    }

    /// Whether a row may have it several times.
    pub(crate) fn is_repeated(&self) -> bool {
        matches!(self.0, Rule::JsonEach(_))
    }

    /// Appends the field of `value` to `out`. If it has none, gives false and leaves `out` as it is.
    /// One that [is repeated](Field::is_repeated) comes as a tuple of all that the row has.
    pub(crate) fn extract(&self, value: &[u8], out: &mut Vec<u8>) -> bool {
        let len_before = out.len();
        let found = self.append(value, out).is_some();
        if !found {
            out.truncate(len_before);
        }
        found
    }

    fn append(&self, mut value: &[u8], out: &mut Vec<u8>) -> Option<()> {
        let field = match &self.0 {
            Rule::Value => value,
            Rule::Bytes { start, end } => value.get(*start..end.unwrap_or(value.len()))?,
            Rule::Delimited { delimiter, n } => value.split(|byte| byte == delimiter).nth(*n)?,
            Rule::Tuple(n) => {
                for _ in 0..*n {
                    key::take_element(&mut value)?;
                }
                key::take_element(&mut value)?
            }
            Rule::Json(pointer) => return json::append_string(value, pointer, out),
            Rule::JsonNumber(pointer) => return json::append_number(value, pointer, out),
            Rule::JsonScalar(pointer) => return json::append_scalar(value, pointer, out),
            Rule::JsonEach(pointer) => return json::append_scalars(value, pointer, out),
            Rule::Compound(parts) => {
                return (parts.iter()).try_for_each(|part| part.append_element(value, out));
            }
        };
        out.extend_from_slice(field);
        Some(())
    }

    fn append_element(&self, value: &[u8], out: &mut Vec<u8>) -> Option<()> {
        let start = out.len();
        self.append(value, out)?;
        if !self.is_typed() {
            key::make_string(out, start);
        }
        Some(())
    }

    /// Says what is wrong with the arguments that the field was made from, and how to mend them.
    pub(crate) fn validate(&self) -> Result<(), String> {
        match &self.0 {
            &Rule::Bytes {
                start,
                end: Some(end),
            } if end < start => Err(format!(
                "the byte range {start}..{end} ends before it starts; put the lower offset first"
            )),
            Rule::Json(pointer)
            | Rule::JsonNumber(pointer)
            | Rule::JsonScalar(pointer)
            | Rule::JsonEach(pointer) => pointer.validate(),
            Rule::Compound(parts) if parts.is_empty() => {
                Err("a compound field has no parts; give it at least one".to_owned())
            }
            Rule::Compound(parts) => match parts.iter().find(|part| part.is_repeated()) {
                Some(part) => Err(format!(
                    "{part} cannot be part of a compound field, which gives a row one entry, not \
                     one for each element; give it an index of its own"
                )),
                None => parts.iter().try_for_each(Self::validate),
            },
            _ => Ok(()),
        }
    }

    /// Appends the form that the catalog stores.
    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        match &self.0 {
            Rule::Value => VALUE.encode(out),
            Rule::Bytes { start, end } => (BYTES, start, end).encode(out),
            Rule::Delimited { delimiter, n } => (DELIMITED, delimiter, n).encode(out),
            Rule::Tuple(n) => (TUPLE, n).encode(out),
            Rule::Json(pointer) => (JSON, pointer.text()).encode(out),
            Rule::JsonNumber(pointer) => (JSON_NUMBER, pointer.text()).encode(out),
            Rule::JsonScalar(pointer) => (JSON_SCALAR, pointer.text()).encode(out),
            Rule::JsonEach(pointer) => (JSON_EACH, pointer.text()).encode(out),
            Rule::Compound(parts) => {
                COMPOUND.encode(out);
                parts.iter().for_each(|part| part.encode(out));
            }
        }
    }

    /// Gives `None` unless the whole of `bytes` is what `encode` writes for a valid field.
    pub(crate) fn decode(mut bytes: &[u8]) -> Option<Self> {
        let input = &mut bytes;
        let field = match u8::decode(input).ok()? {
            COMPOUND => {
                let mut parts = Vec::new();
                while !input.is_empty() {
                    parts.push(Self::decode_rule(u8::decode(input).ok()?, input)?);
                }
                Self(Rule::Compound(parts))
            }
            rule => Self::decode_rule(rule, input)?,
        };
        (input.is_empty() && field.validate().is_ok()).then_some(field)
    }

    /// Reads the arguments of any rule but a compound.
    fn decode_rule(rule: u8, input: &mut &[u8]) -> Option<Self> {
        Some(match rule {
            VALUE => Self::value(),
            BYTES => {
                let (start, end) = Decode::decode(input).ok()?;
                Self(Rule::Bytes { start, end })
            }
            DELIMITED => {
                let (delimiter, n) = Decode::decode(input).ok()?;
                Self::delimited(delimiter, n)
            }
            TUPLE => Self::tuple(Decode::decode(input).ok()?),
            JSON => Self::json(String::decode(input).ok()?),
            JSON_NUMBER => Self::json_number(String::decode(input).ok()?),
            JSON_SCALAR => Self::json_scalar(String::decode(input).ok()?),
            JSON_EACH => Self::json_each(String::decode(input).ok()?),
            _ => return None,
        })
    }
}

/// Shows the call that makes the field, such as `delimited(b',', 2)`.
impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Rule::Value => write!(f, "value()"),
            Rule::Bytes { start, end } => match end {
                Some(end) => write!(f, "bytes({start}..{end})"),
                None => write!(f, "bytes({start}..)"),
            },
            Rule::Delimited { delimiter, n } => {
                write!(f, "delimited(b'{}', {n})", delimiter.escape_ascii())
            }
            Rule::Tuple(n) => write!(f, "tuple({n})"),
            Rule::Json(pointer) => write!(f, "json({:?})", pointer.text()),
            Rule::JsonNumber(pointer) => write!(f, "json_number({:?})", pointer.text()),
            Rule::JsonScalar(pointer) => write!(f, "json_scalar({:?})", pointer.text()),
            Rule::JsonEach(pointer) => write!(f, "json_each({:?})", pointer.text()),
            Rule::Compound(parts) => {
                let parts = Vec::from_iter(parts.iter().map(Self::to_string));
                write!(f, "compound([{}])", parts.join(", "))
            }
        }
    }
}

impl fmt::Debug for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Field::{self}")
    }
}
