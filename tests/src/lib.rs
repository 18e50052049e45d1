//! Fixtures for the tests across crates.

// Modules, in reading order. Each uses only those above it.
//
// warnings  counts what the library warns of

mod warnings;

use nought::{Compression, Db, Durability, Kind, Options, Result, Table, TableOptions};
use rand::Rng;
use std::ops::Deref;
use std::path::Path;
use tempfile::TempDir;

pub use nought_indexes::with_kinds;
pub use warnings::count_warnings;

#[cfg(doctest)]
#[doc = include_str!("../../docs/guide.md")]
struct Guide;

#[cfg(doctest)]
#[doc = include_str!("../../docs/choosing-an-index.md")]
struct ChoosingAnIndex;

#[cfg(doctest)]
#[doc = include_str!("../../docs/followers.md")]
struct Followers;

#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Readme;

/// A key and its value.
pub type Pair = (Vec<u8>, Vec<u8>);

/// Every kind of table.
pub const KINDS: [Kind; Kind::ALL.len()] = *Kind::ALL.first_chunk().unwrap();

/// Every choice of compression.
pub const COMPRESSIONS: [Compression; 4] = [
    Compression::Auto,
    Compression::Fibonacci,
    Compression::Invariable,
    Compression::None,
];

/// Whether `NOUGHT_LONG` asks for the long runs.
pub fn is_long() -> bool {
    std::env::var_os("NOUGHT_LONG").is_some()
}

/// Makes a test of each named `fn(Kind)` for every kind.
#[macro_export]
macro_rules! for_every_kind {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            $crate::with_kinds!(nought_tests::for_every_kind! @listed $test:);
        }
    )*};
    (@listed $test:ident: $($(#[$docs:meta])* $kind:ident, $name:ident, $($folder:ident)::+;)*) => {
        $crate::for_every_kind!(@each $test: $($name $kind),*);
    };
    (@each $test:ident: $($name:ident $kind:ident),*) => {$(
        #[test]
        fn $name() {
            super::$test(nought::Kind::$kind);
        }
    )*};
}

/// As [`for_every_kind`], for the kinds whose writes may be put off.
#[macro_export]
macro_rules! for_every_buffered_kind {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            $crate::for_every_kind!(@each $test: c0 C0, cb_trie CbTrie, stratified Stratified, b_tree BTree);
        }
    )*};
}

/// As [`for_every_kind`], for a kind with a heap and one without, where the others add only time.
#[macro_export]
macro_rules! for_c0_and_b_tree {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            $crate::for_every_kind!(@each $test: c0 C0, b_tree BTree);
        }
    )*};
}

/// The smallest cache, and commits that do not wait for the disk.
pub fn small() -> Options {
    let options = Options::new().cache_size(4 << 20);
    forced_if_asked(options.durability(Durability::Written))
}

/// Forces the write buffer and the row cache on if `NOUGHT_FORCE_BUFFERING` is set.
pub fn forced_if_asked(options: Options) -> Options {
    match std::env::var_os("NOUGHT_FORCE_BUFFERING") {
        Some(_) => nought::testing::force_buffering(options),
        None => options,
    }
}

/// A database in a temporary directory, which is checked in full when the test ends.
pub struct Fixture {
    db: Db,
    options: Options,
    directory: TempDir,
}

impl Fixture {
    /// A new database with [`small`] options.
    pub fn new() -> Self {
        Self::with(small())
    }

    /// A new database.
    pub fn with(options: Options) -> Self {
        let directory = tempfile::tempdir().unwrap();
        Self {
            db: options.open(directory.path()).unwrap(),
            options,
            directory,
        }
    }

    /// The database's directory.
    pub fn path(&self) -> &Path {
        self.directory.path()
    }

    /// Creates or opens a table of `kind`.
    pub fn table_of(&self, name: &str, kind: Kind) -> Table {
        self.db
            .create_table(name, TableOptions::new().kind(kind))
            .unwrap()
    }

    /// Closes the database and opens it again.
    pub fn reopen(&mut self) {
        self.db.close().unwrap();
        self.db = self.options.open(self.path()).unwrap();
    }

    /// Goes on with a copy of the files as the death of the process would leave them. No checkpoint
    /// may be running.
    pub fn crash(&mut self) {
        let copy = tempfile::tempdir().unwrap();
        for entry in std::fs::read_dir(self.path()).unwrap().map(Result::unwrap) {
            std::fs::copy(entry.path(), copy.path().join(entry.file_name())).unwrap();
        }
        self.db.close().unwrap();
        self.directory = copy;
        self.db = self.options.open(self.path()).unwrap();
    }
}

impl Default for Fixture {
    fn default() -> Self {
        Self::new()
    }
}

impl Deref for Fixture {
    type Target = Db;

    fn deref(&self) -> &Db {
        &self.db
    }
}

impl Drop for Fixture {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            // The test may have closed it already.
            drop(self.db.close());
            let report = small()
                .read_only(true)
                .open(self.path())
                .unwrap()
                .check()
                .unwrap();
            assert!(report.is_ok(), "{report}");
        }
    }
}

/// The bytes that the file system has allocated for a database.
pub fn allocated_bytes(directory: &Path) -> u64 {
    let entries = std::fs::read_dir(directory).unwrap();
    entries
        .map(|entry| nought_disk::allocated_bytes(&entry.unwrap().path()).unwrap())
        .sum()
}

/// All that an iterator yields.
pub fn rows(iterator: impl Iterator<Item = Result<Pair>>) -> Vec<Pair> {
    iterator.map(Result::unwrap).collect()
}

/// The keys that an iterator yields, as text.
pub fn keys(iterator: impl Iterator<Item = Result<Pair>>) -> Vec<String> {
    rows(iterator)
        .iter()
        .map(|(key, _)| key.escape_ascii().to_string())
        .collect()
}

/// Keys that are empty, prefixes of each other, runs of 00 and FF, or 1,024 bytes that differ only in
/// the last bit.
pub fn awkward_key(random: &mut impl Rng) -> Vec<u8> {
    const BYTES: [u8; 6] = [0, 1, 2, b'a', 0x80, 0xff];
    let byte = |random: &mut dyn rand::RngCore| BYTES[random.random_range(0..BYTES.len())];
    match random.random_range(0..24) {
        0 => [
            vec![byte(random); 1023],
            vec![byte(random) ^ random.random_range(0..2u8)],
        ]
        .concat(),
        1 => vec![0xff * random.random_range(0..2u8); random.random_range(0..=1024)],
        2..10 => random.random::<u64>().to_be_bytes()[..random.random_range(0..=8)].to_vec(),
        10..16 => format!("/usr/share/doc/{}/notes", random.random_range(0..5000)).into_bytes(),
        _ => (0..random.random_range(0..7))
            .map(|_| byte(random))
            .collect(),
    }
}

/// Values from empty to several pages, of which some compress.
pub fn some_value(random: &mut impl Rng) -> Vec<u8> {
    let longest = [1, 10, 10, 300, 300, 300, 5000, 30_000][random.random_range(0..8)];
    let mut value = vec![random.random(); random.random_range(0..longest)];
    let noisy = random.random_range(0..=value.len());
    random.fill(&mut value[..noisy]);
    value
}
