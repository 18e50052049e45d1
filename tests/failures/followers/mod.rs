//! Readers beside a writer.

mod interleaved;
mod processes;
mod rules;
mod space;

use nought::{Db, Options};
use nought_tests::small;
use std::path::Path;

fn following() -> Options {
    small().follow(true)
}

fn follow(path: &Path) -> Db {
    following().open(path).unwrap()
}
