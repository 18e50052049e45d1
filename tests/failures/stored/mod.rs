//! The databases that releases wrote stay readable, and stay as they were written.
//!
//! A release that changes the format adds a directory to `tests/stored`, and its files to `FROZEN`.

mod fields;
mod kinds;
mod upgrade;

use crate::support::{files_in, write_files};
use nought::Kind;
use std::path::Path;
use tempfile::TempDir;

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/stored");

/// The kinds that format 1 has.
const KINDS: [Kind; 5] = [
    Kind::C0,
    Kind::CbTrie,
    Kind::Stratified,
    Kind::BTree,
    Kind::Cosb,
];

/// Every stored file, with its length and its CRC-32. No line may ever change or go.
const FROZEN: &[&str] = &[
    "format-1-fields/log-00000003-0000000000000000 65536 b85e08ca",
    "format-1-fields/nought.data 122880 3b3f5df4",
    "format-1/log-00000003-0000000000000000 20480 19daf18a",
    "format-1/nought.data 143360 785b11ee",
];

/// A copy to open, because a writable open changes the files.
fn copy_of(database: &str) -> TempDir {
    let copy = tempfile::tempdir().unwrap();
    write_files(&files_in(&Path::new(ROOT).join(database)), copy.path());
    copy
}

/// Reading a database would miss a change to bytes that it does not use.
#[test]
fn no_stored_byte_has_changed() {
    let mut found = Vec::new();
    for database in Path::new(ROOT).read_dir().unwrap().map(Result::unwrap) {
        let directory = database.file_name().into_string().unwrap();
        for (name, bytes) in files_in(&database.path()) {
            let (length, checksum) = (bytes.len(), crc32fast::hash(&bytes));
            found.push(format!("{directory}/{name} {length} {checksum:08x}"));
        }
    }
    found.sort();
    assert_eq!(found, FROZEN);
}
