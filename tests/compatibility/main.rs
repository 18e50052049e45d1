//! What programs written against a release rely on, and `cargo-semver-checks` cannot see.
//!
//! These tests are frozen. They use only the public API, and one that stops compiling or passing
//! means that a user's program has too: mend the library, never the test. A release adds its own.

mod calls;
mod defaults;
mod signatures;
mod types;

use nought::Db;
use tempfile::TempDir;

/// A new database with the default options.
fn open() -> (TempDir, Db) {
    let directory = tempfile::tempdir().unwrap();
    let db = Db::open(directory.path()).unwrap();
    (directory, db)
}
