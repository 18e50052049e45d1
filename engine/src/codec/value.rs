//! How a typed table stores its values if no codec is named.

use super::Codec;
use crate::error::Result;

/// The value of a [`TypedTable`](crate::TypedTable) that names no [`Codec`].
///
/// `Vec<u8>` and `String` are stored as they are. With the `serde` feature, any other type that
/// serde can write and read is stored as JSON, so [`Field::json`](crate::Field::json) can index it.
///
/// Each write parses its own JSON, and fails with [`Error::Encoding`](crate::Error::Encoding) if a
/// read would. That refuses a NaN or an infinity, nesting of 128 levels or more, and whatever the
/// type serializes but does not deserialize.
///
/// A value that can be read is stored even if it comes back changed. A skipped field comes back as
/// its default, and `Some` of anything that JSON writes as `null`, such as NaN, as `None`.
pub trait Value: sealed::Stored {}

impl<V: sealed::Stored> Value for V {}

/// The codec of [`Table::typed`](crate::Table::typed). It stores any [`Value`].
#[derive(Clone, Copy, Debug)]
pub struct Auto;

impl<V: Value> Codec<V> for Auto {
    fn encode(value: &V, out: &mut Vec<u8>) -> Result<()> {
        value.append_to(out)
    }

    fn decode(bytes: &[u8]) -> Result<V> {
        V::from_stored(bytes)
    }
}

mod sealed {
    use crate::error::{Error, Result};

    pub trait Stored: Sized {
        fn append_to(&self, out: &mut Vec<u8>) -> Result<()>;

        fn from_stored(bytes: &[u8]) -> Result<Self>;
    }

    fn text(bytes: &[u8]) -> Result<String> {
        Ok(str::from_utf8(bytes).map_err(Error::encoding)?.to_owned())
    }

    #[cfg(not(feature = "serde"))]
    impl Stored for Vec<u8> {
        fn append_to(&self, out: &mut Vec<u8>) -> Result<()> {
            out.extend_from_slice(self);
            Ok(())
        }

        fn from_stored(bytes: &[u8]) -> Result<Self> {
            Ok(bytes.to_vec())
        }
    }

    #[cfg(not(feature = "serde"))]
    impl Stored for String {
        fn append_to(&self, out: &mut Vec<u8>) -> Result<()> {
            out.extend_from_slice(self.as_bytes());
            Ok(())
        }

        fn from_stored(bytes: &[u8]) -> Result<Self> {
            text(bytes)
        }
    }

    // Turning the feature on must not change how bytes and strings are stored.
    #[cfg(feature = "serde")]
    impl<V: serde::Serialize + serde::de::DeserializeOwned + 'static> Stored for V {
        fn append_to(&self, out: &mut Vec<u8>) -> Result<()> {
            use crate::codec::{Codec, json::Json};
            let any: &dyn std::any::Any = self;
            let bytes = any.downcast_ref::<Vec<u8>>().map(Vec::as_slice);
            match bytes.or(any.downcast_ref::<String>().map(String::as_bytes)) {
                Some(bytes) => out.extend_from_slice(bytes),
                None => Json::encode(self, out)?,
            }
            Ok(())
        }

        fn from_stored(bytes: &[u8]) -> Result<Self> {
            use crate::codec::{Codec, json::Json};
            let mut value: Option<V> = None;
            let any: &mut dyn std::any::Any = &mut value;
            if let Some(slot) = any.downcast_mut::<Option<Vec<u8>>>() {
                *slot = Some(bytes.to_vec());
            } else if let Some(slot) = any.downcast_mut::<Option<String>>() {
                *slot = Some(text(bytes)?);
            }
            value.map_or_else(|| Json::decode(bytes), Ok)
        }
    }
}
