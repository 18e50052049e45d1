//! One adapter for each engine. An engine's name may be followed by a colon and a variant.

#[cfg(feature = "canopydb")]
mod canopydb;
#[cfg(feature = "fjall")]
mod fjall;
#[cfg(feature = "lmdb")]
mod lmdb;
#[cfg(feature = "mace-kv")]
mod mace;
mod nought;
#[cfg(feature = "redb")]
mod redb;
#[cfg(feature = "rocksdb")]
mod rocksdb;
#[cfg(feature = "sled")]
mod sled;
#[cfg(feature = "surrealkv")]
mod surrealkv;

pub use self::nought::{INDEXED, IO_VARIANTS, Nought, kind, kinds};

use crate::Result;
use crate::measure::Bench;
use crate::tasks::{run_on, run_transactional};

pub const C0: &str = "nought-c0";
pub const BTREE: &str = "nought-btree";
pub const CBTRIE: &str = "nought-cbtrie";
pub const STRATIFIED: &str = "nought-stratified";
pub const COSB: &str = "nought-cosb";

/// The peers that are built in. The quickest writers come first, to set the pace for the others.
pub const PEERS: &[&str] = &[
    #[cfg(feature = "fjall")]
    "fjall",
    #[cfg(feature = "rocksdb")]
    "rocksdb",
    #[cfg(feature = "canopydb")]
    "canopydb",
    #[cfg(feature = "lmdb")]
    "lmdb",
    #[cfg(feature = "redb")]
    "redb",
    #[cfg(feature = "mace-kv")]
    "mace-kv",
    #[cfg(feature = "surrealkv")]
    "surrealkv",
    #[cfg(feature = "sled")]
    "sled",
];

/// On the command line, this stands for all of [`PEERS`].
pub const ALL_PEERS: &str = "peers";

/// The full name of an engine on the command line, where a kind may go without its `nought-`.
pub fn parse(asked: &str) -> std::result::Result<String, String> {
    if asked == ALL_PEERS || PEERS.contains(&asked) {
        return Ok(asked.to_owned());
    }
    let engine = format!("nought-{}", short_name(asked));
    if is_ours(&engine) {
        return Ok(engine);
    }
    let kinds = kinds();
    let kinds = Vec::from_iter(kinds.iter().map(|kind| short_name(kind)));
    let names = [&kinds, PEERS, &[ALL_PEERS]].concat();
    Err(format!("the engines are {}", names.join(", ")))
}

pub fn short_name(engine: &str) -> &str {
    engine.trim_start_matches("nought-")
}

/// Whether the engine holds what it reads from its files against a checksum.
pub fn verifies_reads(engine: &str) -> bool {
    !matches!(engine, "lmdb" | "redb")
}

pub fn is_indexed(engine: &str) -> bool {
    split(engine).1 == INDEXED
}

/// The name and the variant.
pub fn split(engine: &str) -> (&str, &str) {
    engine.split_once(':').unwrap_or((engine, ""))
}

pub fn is_ours(engine: &str) -> bool {
    kind(engine).is_ok()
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
        #[cfg(feature = "surrealkv")]
        "surrealkv" => run_on::<surrealkv::Engine>(bench),
        #[cfg(feature = "mace-kv")]
        "mace-kv" => run_on::<mace::Engine>(bench),
        _ => run_on::<Nought>(bench),
    }
}

pub fn run_transactions(bench: &Bench) -> Result {
    match bench.job.engine.as_str() {
        #[cfg(feature = "lmdb")]
        "lmdb" => run_transactional::<lmdb::Engine, lmdb::Engine>(bench),
        #[cfg(feature = "redb")]
        "redb" => run_transactional::<redb::Engine, redb::Engine>(bench),
        #[cfg(feature = "canopydb")]
        "canopydb" => run_transactional::<canopydb::Engine, canopydb::Engine>(bench),
        #[cfg(feature = "fjall")]
        "fjall" => run_transactional::<fjall::Engine, fjall::Optimistic>(bench),
        #[cfg(feature = "fjall")]
        "fjall:single-writer" => run_transactional::<fjall::Engine, fjall::SingleWriter>(bench),
        #[cfg(feature = "surrealkv")]
        "surrealkv" => run_transactional::<surrealkv::Engine, surrealkv::Engine>(bench),
        #[cfg(feature = "mace-kv")]
        "mace-kv" => run_transactional::<mace::Engine, mace::Engine>(bench),
        _ => run_transactional::<Nought, Nought>(bench),
    }
}
