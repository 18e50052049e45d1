//! Encodes and decodes rows, with errors that say which row.

use crate::codec::Codec;
use crate::error::{Error, Result};
use crate::model::key::{self, Decode};
use crate::model::watched::Change;
use crate::store::TableState;
use std::any::type_name;

/// A message shows no more of a key.
const SHOWN_CHARACTERS: usize = 200;

#[cold]
fn mismatch(table: &TableState, key: &[u8], what: &str, cause: &str) -> Error {
    let mut key = key::describe(key);
    if let Some((cut, _)) = key.char_indices().nth(SHOWN_CHARACTERS) {
        key.replace_range(cut.., "...");
    }
    Error::encoding(format!(
        "in table {:?}, at key {key}, {what}: {cause}",
        table.name()
    ))
}

fn reason_of(error: Error) -> String {
    match error {
        Error::Encoding { reason } => reason,
        other => other.to_string(),
    }
}

pub(super) fn encode_value<V, C: Codec<V>>(
    table: &TableState,
    key: &[u8],
    value: &V,
) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    C::encode(value, &mut bytes).map_err(|error| {
        let what = format!("a value cannot be kept as {}", type_name::<V>());
        mismatch(table, key, &what, &reason_of(error))
    })?;
    Ok(bytes)
}

pub(super) fn decode_value<V, C: Codec<V>>(
    table: &TableState,
    key: &[u8],
    bytes: &[u8],
) -> Result<V> {
    C::decode(bytes).map_err(|error| {
        let what = format!("the value cannot be read as {}", type_name::<V>());
        mismatch(table, key, &what, &reason_of(error))
    })
}

pub(super) fn decode_key<K: Decode>(table: &TableState, key: &[u8]) -> Result<K> {
    key::decode(key).map_err(|error| {
        let what = format!("the key cannot be read as {}", type_name::<K>());
        mismatch(table, key, &what, error.reason())
    })
}

pub(super) fn decode_row<K: Decode, V, C: Codec<V>>(
    table: &TableState,
    key: &[u8],
    value: &[u8],
) -> Result<(K, V)> {
    Ok((
        decode_key(table, key)?,
        decode_value::<V, C>(table, key, value)?,
    ))
}

pub(super) fn decode_change<K: Decode, V, C: Codec<V>>(
    table: &TableState,
    change: Change,
) -> Result<Change<K, V>> {
    Ok(match change {
        Change::Insert { key, value } => {
            let (key, value) = decode_row::<K, V, C>(table, &key, &value)?;
            Change::Insert { key, value }
        }
        Change::Remove { key } => Change::Remove {
            key: decode_key(table, &key)?,
        },
        Change::RemoveRange(range) => Change::RemoveRange(range),
        Change::Load(range) => Change::Load(range),
    })
}
