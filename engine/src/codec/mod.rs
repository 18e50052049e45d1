//! How the values of a typed table become bytes.
//!
//! | codec | stores | needs |
//! | --- | --- | --- |
//! | [`Auto`], which [`Table::typed`](crate::Table::typed) uses | `String` and `Vec<u8>` as they are, anything else as JSON | `serde` for the JSON |
//! | `Json` | any serde type, as JSON | the feature `serde` |
//! | `Postcard` | any serde type, compactly | the feature `postcard` |
//! | [`Tuple`] | numbers, strings and tuples, as [`key`] does | |
//!
//! A table does not record its codec, so open it with the same one each time.

#[cfg(feature = "serde")]
mod json;
#[cfg(feature = "postcard")]
mod postcard;
pub(crate) mod value;

#[cfg(feature = "serde")]
pub use self::json::Json;
#[cfg(feature = "postcard")]
pub use self::postcard::Postcard;
pub use value::Auto;

use crate::error::{Error, Result};
use crate::model::key::{self, Decode, Encode};

/// Turns values of type `V` into bytes and back. [`Error::encoding`] makes its errors, and the
/// table adds its name and the key to them.
///
/// ```
/// use nought::codec::Codec;
/// use nought::{Db, Error, Result};
///
/// struct BigEndian;
///
/// impl Codec<u32> for BigEndian {
///     fn encode(value: &u32, out: &mut Vec<u8>) -> Result<()> {
///         out.extend(value.to_be_bytes());
///         Ok(())
///     }
///
///     fn decode(bytes: &[u8]) -> Result<u32> {
///         Ok(u32::from_be_bytes(bytes.try_into().map_err(Error::encoding)?))
///     }
/// }
///
/// let ports = Db::in_memory()?.table("ports")?.typed_with::<String, u32, BigEndian>();
/// ports.insert("http", &80)?;
/// assert_eq!(ports.get("http")?, Some(80));
/// # Ok::<(), Error>(())
/// ```
pub trait Codec<V> {
    /// Appends the bytes of `value` to `out`.
    fn encode(value: &V, out: &mut Vec<u8>) -> Result<()>;

    /// Reads the value that the whole of `bytes` holds.
    fn decode(bytes: &[u8]) -> Result<V>;
}

/// Stores a value as [`key::encode`] does, so that [`Field::tuple`](crate::Field::tuple) can index
/// its elements.
///
/// ```
/// use nought::{Db, Field, IndexOptions, codec};
///
/// let people = Db::in_memory()?.table("people")?;
/// let people = people.typed_with::<u64, (String, u8), codec::Tuple>();
/// let by_age = people.create_index::<u8>("by_age", IndexOptions::new(Field::tuple(1)))?;
/// people.insert(&1, &("ada".into(), 36))?;
/// assert_eq!(by_age.range(30..40).count(), 1);
/// # Ok::<(), nought::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Tuple;

impl<V: Encode + Decode> Codec<V> for Tuple {
    fn encode(value: &V, out: &mut Vec<u8>) -> Result<()> {
        value.encode(out);
        Ok(())
    }

    fn decode(bytes: &[u8]) -> Result<V> {
        key::decode(bytes).map_err(|error| Error::encoding(error.reason()))
    }
}
