//! The engine's own stored structures. `docs/file-formats.md` has the layouts.

mod catalog;
mod record;
mod superblock;

pub(crate) use catalog::{
    Aside, IndexDefinition, StoredBuffer, StoredCatalog, StoredIndex, StoredRun, StoredTable,
    SweepPosition,
};
pub(crate) use record::{Change, ChangeParts, Record, RowChanges};
pub(crate) use superblock::{FORMAT_VERSION, Superblock};

use crate::model::limits::ID_BOUND;
use nought_coding::{Decoder, Malformed, put_varint};

pub(crate) const DATA_FILE: &str = "nought.data";
/// The name of the data file until the database is whole.
pub(crate) const NEW_DATA_FILE: &str = "nought.new";
/// The name of the data file of a backup or a salvaged copy until that is whole.
pub(crate) const PARTIAL_DATA_FILE: &str = "nought.partial";
/// The directory of such a copy is named so, with six random characters, until it is whole.
pub(crate) const STAGING_PREFIX: &str = ".nought-partial-";

pub(crate) fn is_staging_name(name: &std::ffi::OsStr) -> bool {
    let random = name
        .to_str()
        .and_then(|name| name.strip_prefix(STAGING_PREFIX));
    random.is_some_and(|random| random.len() == 6)
}

/// Names a table or an index for good: a rename keeps it, and no other ever gets it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ObjectId(pub(crate) u64);

#[inline]
fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    put_varint(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

#[inline(always)]
fn get_bytes<'a>(decoder: &mut Decoder<'a>, longest: usize) -> Result<&'a [u8], Malformed> {
    let length = decoder.length(longest)?;
    decoder.raw(length)
}

fn get_text<'a>(decoder: &mut Decoder<'a>) -> Result<&'a str, Malformed> {
    str::from_utf8(get_bytes(decoder, usize::MAX)?).map_err(|_| Malformed("a name is not UTF-8"))
}

#[inline(always)]
fn get_id(decoder: &mut Decoder<'_>) -> Result<ObjectId, Malformed> {
    // The bound leaves room for every later id.
    let id = decoder.varint()?;
    (id < ID_BOUND)
        .then_some(ObjectId(id))
        .ok_or(Malformed("an impossible id"))
}
