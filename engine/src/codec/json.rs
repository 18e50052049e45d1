//! Values as JSON.

use super::Codec;
use crate::error::{Error, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Stores a value as JSON, so that [`Field::json`](crate::Field::json) and its like can index it.
/// Unlike [`Auto`](super::Auto), it does so for strings and bytes too.
///
/// Each write parses its own JSON, and fails if a read would: see [`Value`](crate::Value).
///
/// ```
/// use nought::{Db, codec, key};
///
/// let names = Db::in_memory()?.table("names")?.typed_with::<u8, String, codec::Json>();
/// names.insert(&1, &"ada".to_owned())?;
/// assert_eq!(names.table().get(key::encode(&1))?.unwrap(), br#""ada""#);
/// # Ok::<(), nought::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Json;

impl<V: Serialize + DeserializeOwned> Codec<V> for Json {
    fn encode(value: &V, out: &mut Vec<u8>) -> Result<()> {
        let start = out.len();
        serde_json::to_writer(&mut *out, value).map_err(Error::encoding)?;
        // Only the type's own `Deserialize` knows what it accepts.
        let read = serde_json::from_slice::<V>(&out[start..]).map(drop);
        read.map_err(|cause| Error::encoding(format!("its JSON could not be read back: {cause}")))
    }

    fn decode(bytes: &[u8]) -> Result<V> {
        serde_json::from_slice(bytes).map_err(Error::encoding)
    }
}
