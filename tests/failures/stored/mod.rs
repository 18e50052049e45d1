//! The databases that releases wrote stay readable, and stay as they were written.
//!
//! A release that changes the format adds a directory to `tests/stored`, and its files to `FROZEN`.

mod fields;
mod kinds;
mod second;
mod upgrade;

use crate::support::{files_in, write_files};
use nought::Kind;
use nought_disk::SimDisk;
use std::path::Path;
use tempfile::TempDir;

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/stored");

/// The kinds that formats 1 and 2 have.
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
    "format-2-moved/log-00000004-00000000000187f0 4096 c21f0387",
    "format-2-moved/nought.data 229376 741e51a6",
    "format-2/log-00000003-0000000000032a02 20480 bea94df3",
    "format-2/nought.data 172032 7ff875db",
];

/// A copy to open, because a writable open changes the files.
fn copy_of(database: &str) -> TempDir {
    let copy = tempfile::tempdir().unwrap();
    write_files(&files_in(&Path::new(ROOT).join(database)), copy.path());
    copy
}

/// A copy on a simulated disk.
fn stored(database: &str) -> SimDisk {
    let disk = SimDisk::new(1);
    for (name, bytes) in files_in(&Path::new(ROOT).join(database)) {
        disk.set_contents(&name, &bytes);
    }
    disk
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
