//! Stored records: a byte for the format, and then the value in postcard.

use nought::{Error, Result, Table};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::io;

const FORMAT: u8 = 1;

pub(crate) fn malformed(reason: impl Into<String>) -> Error {
    Error::Io(io::Error::new(io::ErrorKind::InvalidData, reason.into()))
}

pub(crate) fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    postcard::to_extend(value, vec![FORMAT])
        .map_err(|error| malformed(format!("a Raft record cannot be encoded: {error}")))
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let Some((&FORMAT, rest)) = bytes.split_first() else {
        return Err(malformed(
            "a Raft record is in a format that this release does not read; upgrade nought-openraft",
        ));
    };
    postcard::from_bytes(rest)
        .map_err(|error| malformed(format!("a Raft record is malformed: {error}")))
}

pub(crate) fn read<T: DeserializeOwned>(table: &Table, key: &[u8]) -> Result<Option<T>> {
    table.get(key)?.as_deref().map(decode).transpose()
}
