//! The phases that a run can be narrowed to, and the measures on which each is raced.

use crate::data::Workload;
use crate::engines::{self, BTREE};
use crate::job::Task;
use crate::settings::Suite;
use clap::ValueEnum;

pub const LOAD: &str = "load";
pub const GET_1: &str = "get, 1 thread";
pub const GET_2: &str = "get, 2 threads";
pub const GET_64: &str = "get, 64 threads";
pub const SKEWED_GET: &str = "skewed get";
pub const GET_MANY: &str = "get_many of 64";
pub const SCAN: &str = "scan of 100";
pub const SETTLED_SCAN: &str = "scan of 100, settled";
pub const UPDATE: &str = "update";
pub const UPDATE_TAIL: &str = "update p99.9";
pub const GET_AFTER: &str = "get after the updates";
pub const SCAN_AFTER: &str = "scan after the updates";
pub const SYNCED_PUT_1: &str = "synced put, 1 thread";
pub const SYNCED_PUT_8: &str = "synced put, 8 threads";
pub const MIX: &str = "mix, 2 threads";
pub const PUT_2: &str = "put, 2 threads";
pub const PUT_64: &str = "put, 64 threads";
pub const YCSB: [&str; 6] = ["YCSB A", "YCSB B", "YCSB C", "YCSB D", "YCSB E", "YCSB F"];
pub const COMMIT_TAIL: &str = "commit p99.9";
pub const COLD_OPEN: &str = "open, with cold files";
pub const CHECK: &str = "time for check to pass";

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Phase {
    /// A load in random order, to a close.
    Load,
    /// Gets on one thread.
    Get1,
    /// Gets on two threads.
    Get2,
    /// Gets that send nine in ten to one row in fifty.
    Skewed,
    /// Gets of 64 rows in a call.
    GetMany,
    /// Scans of 100 rows.
    Scan,
    /// The same, once a table with a heap has had time to sort it.
    Settled,
    /// Updates with their tail and their space, and a close.
    Update,
    /// The same, with gets before the close.
    GetAfter,
    /// The same, with scans before the close.
    ScanAfter,
    /// Synced puts.
    Synced,
    /// Gets and updates in turn.
    Mix,
    /// Unsynced puts.
    Put,
    /// Gets and puts on 64 threads.
    Threads,
    /// YCSB A to F.
    Ycsb,
    /// The times of single commits and gets.
    Latency,
    /// An open with no file in the system's cache.
    Open,
    /// nought's own check of the whole database.
    Check,
}

use Phase::*;

impl Phase {
    /// The phases of a suite. One that has none can only be run whole.
    pub fn of(suite: Suite) -> &'static [Self] {
        match suite {
            Suite::Race => &[
                Load, Latency, Get1, Get2, GetMany, Scan, Synced, Mix, Put, Threads, Ycsb,
            ],
            Suite::Eighth => &[
                Load, Get1, Get2, Skewed, Scan, Settled, Update, GetAfter, ScanAfter,
            ],
            Suite::Confined => &[
                Get1, Get2, Skewed, GetMany, Scan, Settled, Update, GetAfter, ScanAfter,
            ],
            Suite::Indexed => &[Load, Update],
            Suite::Io => &[Load, Get1, GetMany, Scan, Update],
            Suite::Open => &[Open],
            Suite::Large => &[Load, Get1, Get2, Check],
            _ => &[],
        }
    }

    pub fn task(self, suite: Suite) -> Task {
        match self {
            Load => Task::Load,
            Latency => Task::Latency,
            Update | GetAfter | ScanAfter => Task::Updates,
            Open => Task::Open,
            Check => Task::Check,
            _ if suite == Suite::Race => Task::Warm,
            _ => Task::Reads,
        }
    }

    pub fn measures(self) -> &'static [&'static str] {
        match self {
            Load => &[LOAD],
            Get1 => &[GET_1],
            Get2 => &[GET_2],
            Skewed => &[SKEWED_GET],
            GetMany => &[GET_MANY],
            Scan => &[SCAN],
            Settled => &[SETTLED_SCAN],
            Update => &[UPDATE, UPDATE_TAIL],
            GetAfter => &[GET_AFTER],
            ScanAfter => &[SCAN_AFTER],
            Synced => &[SYNCED_PUT_1, SYNCED_PUT_8],
            Mix => &[MIX],
            Put => &[PUT_2],
            Threads => &[GET_64, PUT_64],
            Ycsb => &YCSB,
            Latency => &[COMMIT_TAIL],
            Open => &[COLD_OPEN],
            Check => &[CHECK],
        }
    }

    pub fn applies_to(self, workload: Workload, engine: &str) -> bool {
        let (is_kv, is_ours) = (workload == Workload::Kv, engines::is_ours(engine));
        match self {
            // No other peer has a batched get.
            GetMany => is_ours || engine == "rocksdb",
            Settled => is_ours && engines::split(engine).0 != BTREE,
            // After updates, a scan of mace-kv 0.2.0 may give an old value for its first row.
            ScanAfter => engine != "mace-kv",
            // sled's durable commit does not flush the device.
            Synced => engine != "sled",
            Threads => is_kv && is_ours,
            Ycsb | Latency => is_kv,
            Open | Check => is_ours,
            _ => true,
        }
    }
}

pub const RANDOM_TRANSACTION: &str = "one large transaction, random order";
pub const ASCENDING_TRANSACTION: &str = "one large transaction, ascending";
pub const REMOVALS: &str = "removals in one transaction";
pub const POPS: &str = "pops in one transaction";
pub const QUEUE: &str = "queue, one pop a commit";
/// Each count of threads, with the names of its transfers among all accounts and among hot ones.
pub const TRANSFERS: [(usize, [&str; 2]); 3] = [
    (1, ["transfer, 1 thread", "hot transfer, 1 thread"]),
    (2, ["transfer, 2 threads", "hot transfer, 2 threads"]),
    (8, ["transfer, 8 threads", "hot transfer, 8 threads"]),
];
pub const SYNCED_TRANSFER: &str = "synced transfer, 2 threads";
pub const TRANSFER_BESIDE_SCANS: &str = "transfer beside scans, 1 thread";
pub const WHOLE_SCAN: &str = "scan of all accounts";
pub const SCAN_BESIDE_TRANSFERS: &str = "scan of all accounts, beside transfers";
