//! How the values of a typed table are stored.

/// The value of a [`TypedTable`](crate::TypedTable).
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

mod sealed {
    use crate::error::{Error, Result};
    use std::borrow::Cow;

    pub trait Stored: Sized {
        fn to_bytes(&self) -> Result<Cow<'_, [u8]>>;

        fn from_bytes(bytes: Vec<u8>) -> Result<Self>;
    }

    fn mismatch<V>(cause: impl std::fmt::Display) -> Error {
        Error::Encoding {
            reason: format!(
                "a value cannot be kept as {}: {cause}",
                std::any::type_name::<V>()
            ),
        }
    }

    #[cfg(not(feature = "serde"))]
    impl Stored for Vec<u8> {
        fn to_bytes(&self) -> Result<Cow<'_, [u8]>> {
            Ok(self.into())
        }

        fn from_bytes(bytes: Vec<u8>) -> Result<Self> {
            Ok(bytes)
        }
    }

    #[cfg(not(feature = "serde"))]
    impl Stored for String {
        fn to_bytes(&self) -> Result<Cow<'_, [u8]>> {
            Ok(self.as_bytes().into())
        }

        fn from_bytes(bytes: Vec<u8>) -> Result<Self> {
            Self::from_utf8(bytes).map_err(mismatch::<Self>)
        }
    }

    // Turning the feature on must not change how bytes and strings are stored.
    #[cfg(feature = "serde")]
    impl<V: serde::Serialize + serde::de::DeserializeOwned + 'static> Stored for V {
        fn to_bytes(&self) -> Result<Cow<'_, [u8]>> {
            let any: &dyn std::any::Any = self;
            let bytes = any.downcast_ref::<Vec<u8>>().map(Vec::as_slice);
            if let Some(bytes) = bytes.or(any.downcast_ref::<String>().map(String::as_bytes)) {
                return Ok(bytes.into());
            }
            let json = serde_json::to_vec(self).map_err(mismatch::<V>)?;
            // Only the type's own `Deserialize` knows what it accepts.
            if let Err(cause) = serde_json::from_slice::<V>(&json) {
                let cause = format_args!("its JSON could not be read back: {cause}");
                return Err(mismatch::<V>(cause));
            }
            Ok(json.into())
        }

        fn from_bytes(bytes: Vec<u8>) -> Result<Self> {
            let mut value: Option<V> = None;
            let any: &mut dyn std::any::Any = &mut value;
            if let Some(slot) = any.downcast_mut::<Option<Vec<u8>>>() {
                *slot = Some(bytes);
            } else if let Some(slot) = any.downcast_mut::<Option<String>>() {
                *slot = Some(String::from_utf8(bytes).map_err(mismatch::<V>)?);
            } else {
                value = Some(serde_json::from_slice(&bytes).map_err(mismatch::<V>)?);
            }
            value.ok_or_else(|| mismatch::<V>("it is missing"))
        }
    }
}
