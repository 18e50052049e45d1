//! Values in the postcard format.

use super::Codec;
use crate::error::{Error, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Stores a value in the postcard format, which is smaller and faster than JSON.
///
/// The format names no fields, so a type's fields must stay as they are, and in their order. Each
/// write decodes its own bytes, and fails if a read would. That refuses untagged enums and their like.
///
/// ```
/// use nought::{Db, codec};
///
/// let routes = Db::in_memory()?.table("routes")?;
/// let routes = routes.typed_with::<u64, Vec<(f32, f32)>, codec::Postcard>();
/// routes.insert(&1, &vec![(59.9, 10.7)])?;
/// assert_eq!(routes.get(&1)?.unwrap().len(), 1);
/// # Ok::<(), nought::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Postcard;

fn read<V: DeserializeOwned>(bytes: &[u8]) -> Result<V, String> {
    match postcard::take_from_bytes(bytes) {
        Ok((value, [])) => Ok(value),
        Ok((_, rest)) => Err(format!("{} more bytes follow it", rest.len())),
        Err(cause) => Err(cause.to_string()),
    }
}

impl<V: Serialize + DeserializeOwned> Codec<V> for Postcard {
    fn encode(value: &V, out: &mut Vec<u8>) -> Result<()> {
        let bytes = postcard::to_allocvec(value).map_err(Error::encoding)?;
        if let Err(cause) = read::<V>(&bytes) {
            return Err(Error::encoding(format!(
                "it could not be read back: {cause}"
            )));
        }
        out.extend(bytes);
        Ok(())
    }

    fn decode(bytes: &[u8]) -> Result<V> {
        read(bytes).map_err(Error::encoding)
    }
}
