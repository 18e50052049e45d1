//! One adapter for each engine. An engine's name may be followed by a colon and a variant.

#[cfg(feature = "canopydb")]
mod canopydb;
#[cfg(feature = "fjall")]
mod fjall;
#[cfg(feature = "lmdb")]
mod lmdb;
mod nought;
#[cfg(feature = "redb")]
mod redb;
#[cfg(feature = "rocksdb")]
mod rocksdb;
#[cfg(feature = "sled")]
mod sled;

pub use self::nought::{Nought, kind, options};

use crate::Result;
use crate::measure::Bench;
use crate::tasks::{run_on, transfers};

pub const C0: &str = "nought-c0";
pub const BTREE: &str = "nought-btree";
pub const CBTRIE: &str = "nought-cbtrie";
pub const STRATIFIED: &str = "nought-stratified";
pub const COSB: &str = "nought-cosb";
pub const KINDS: [&str; 5] = [C0, BTREE, CBTRIE, STRATIFIED, COSB];

/// The peers that are built in.
pub const PEERS: &[&str] = &[
    #[cfg(feature = "lmdb")]
    "lmdb",
    #[cfg(feature = "redb")]
    "redb",
    #[cfg(feature = "canopydb")]
    "canopydb",
    #[cfg(feature = "fjall")]
    "fjall",
    #[cfg(feature = "rocksdb")]
    "rocksdb",
    #[cfg(feature = "sled")]
    "sled",
];

pub fn names() -> Vec<&'static str> {
    [&KINDS[..], PEERS].concat()
}

/// The name and the variant.
pub fn split(engine: &str) -> (&str, &str) {
    engine.split_once(':').unwrap_or((engine, ""))
}

pub fn is_ours(engine: &str) -> bool {
    KINDS.contains(&split(engine).0)
}

pub fn run_store(bench: &Bench) -> Result {
    match bench.job.engine.as_str() {
        #[cfg(feature = "lmdb")]
        "lmdb" => run_on::<lmdb::Engine>(bench),
        #[cfg(feature = "redb")]
        "redb" => run_on::<redb::Engine>(bench),
        #[cfg(feature = "canopydb")]
        "canopydb" => run_on::<canopydb::Engine>(bench),
        #[cfg(feature = "fjall")]
        "fjall" => run_on::<fjall::Engine>(bench),
        #[cfg(feature = "rocksdb")]
        "rocksdb" => run_on::<rocksdb::Engine>(bench),
        #[cfg(feature = "sled")]
        "sled" => run_on::<sled::Engine>(bench),
        _ => run_on::<Nought>(bench),
    }
}

pub fn run_bank(bench: &Bench) -> Result {
    match bench.job.engine.as_str() {
        #[cfg(feature = "lmdb")]
        "lmdb" => transfers::run::<lmdb::Engine, lmdb::Engine>(bench),
        #[cfg(feature = "redb")]
        "redb" => transfers::run::<redb::Engine, redb::Engine>(bench),
        #[cfg(feature = "canopydb")]
        "canopydb" => transfers::run::<canopydb::Engine, canopydb::Engine>(bench),
        #[cfg(feature = "fjall")]
        "fjall" => transfers::run::<fjall::Engine, fjall::Optimistic>(bench),
        #[cfg(feature = "fjall")]
        "fjall:single-writer" => transfers::run::<fjall::Engine, fjall::SingleWriter>(bench),
        _ => transfers::run::<Nought, Nought>(bench),
    }
}
