//! Encodes numbers, strings, bytes and tuples of them so that byte order is value order.
//!
//! ```
//! use nought::key;
//!
//! let order = key::encode(&("ada", 9));
//! assert!(order < key::encode(&("ada", 10)));
//! assert!(order.starts_with(&key::encode(&("ada",))));
//! assert_eq!(key::decode::<(String, u32)>(&order)?, ("ada".to_owned(), 9));
//! # Ok::<(), key::DecodeError>(())
//! ```
//!
//! # Numbers
//!
//! A number is encoded by its exact value, whatever its type. Integers from -47 to 47 take one
//! byte, and no 64-bit integer takes more than nine. `-0.0` is encoded as `0`, the infinities lie
//! beyond all finite numbers, and every NaN is one value that sorts after infinity.
//!
//! ```
//! use nought::key::{decode, encode};
//!
//! assert_eq!(encode(&36u8), encode(&36.0));
//! assert!(encode(&-1) < encode(&1.5) && encode(&1.5) < encode(&10u64));
//! assert!(decode::<u8>(&encode(&256)).is_err());
//! // Neither is exactly a tenth, and they miss it by different amounts.
//! assert_ne!(encode(&0.1f32), encode(&0.1f64));
//! ```
//!
//! # Strings and bytes
//!
//! Strings, byte slices and byte arrays share one encoding, which adds two bytes, and one more for
//! each 0 or 1 byte.
//!
//! # Tuples
//!
//! A tuple is its elements one after another, and no element's encoding is a prefix of another's.
//! So a prefix scan for a tuple finds exactly the tuples that start with its elements. Nesting
//! leaves no trace: `((a, b), c)` is encoded as `(a, b, c)`.

mod element;
mod number;
#[cfg(test)]
mod tests;
mod types;

use std::borrow::Cow;

pub(crate) use element::{
    ElementKind, describe, elements, make_string, take_element, without_string_end,
};
pub(crate) use number::Number;

/// Returns the encoding of `value`.
pub fn encode<T: Encode + ?Sized>(value: &T) -> Vec<u8> {
    let mut out = Vec::new();
    value.encode(&mut out);
    out
}

/// Returns the value that `bytes` encodes.
///
/// # Errors
///
/// Fails unless `bytes` is exactly what [`encode`] gives for some `T`. A number is never rounded
/// or truncated to fit.
pub fn decode<T: Decode>(mut bytes: &[u8]) -> Result<T, DecodeError> {
    let value = T::decode(&mut bytes)?;
    if !bytes.is_empty() {
        return Err(DecodeError::new("more bytes follow the last element"));
    }
    Ok(value)
}

/// A type whose encodings sort as its values do.
///
/// Implement it, and [`Decode`], by delegating to the parts in the order they should sort by. A row
/// whose key `Decode` rejects is still found by its key, but a typed iterator gives an error for it.
///
/// ```
/// use nought::key::{self, Decode, DecodeError, Encode};
///
/// #[derive(Debug, PartialEq)]
/// struct Seat {
///     row: u16,
///     label: String,
/// }
///
/// impl Encode for Seat {
///     fn encode(&self, out: &mut Vec<u8>) {
///         (self.row, &self.label).encode(out);
///     }
/// }
///
/// impl Decode for Seat {
///     fn decode(input: &mut &[u8]) -> Result<Self, DecodeError> {
///         let (row, label) = Decode::decode(input)?;
///         Ok(Seat { row, label })
///     }
/// }
///
/// let seat = Seat { row: 12, label: "C".to_owned() };
/// assert_eq!(key::decode::<Seat>(&key::encode(&seat))?, seat);
/// # Ok::<(), DecodeError>(())
/// ```
pub trait Encode {
    /// Appends the encoding of `self` to `out`.
    fn encode(&self, out: &mut Vec<u8>);
}

/// A type that can be read back from its encoding. [`Encode`] shows how to implement it.
pub trait Decode: Sized {
    /// Reads one value from the front of `input`, and leaves `input` at what follows it.
    ///
    /// # Errors
    ///
    /// Fails unless `input` starts with the encoding of a `Self`. Where `input` is left after a
    /// failure is unspecified.
    fn decode(input: &mut &[u8]) -> Result<Self, DecodeError>;
}

/// The bytes are not the encoding of a value of the type asked for.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("cannot decode the key: {reason}; decode it as the type it was encoded from")]
pub struct DecodeError {
    reason: Cow<'static, str>,
}

impl DecodeError {
    /// Makes an error for a [`Decode`] implementation that rejects what it has read.
    ///
    /// ```
    /// let error = nought::key::DecodeError::new("13 is not a month");
    /// assert!(error.to_string().contains("13 is not a month"));
    /// ```
    pub fn new(reason: impl Into<Cow<'static, str>>) -> Self {
        let reason = reason.into();
        Self { reason }
    }

    pub(crate) fn reason(&self) -> &str {
        &self.reason
    }
}
