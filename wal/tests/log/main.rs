//! The log through its public interface.

mod crashes;
mod damage;
mod replay;
mod threads;

use nought_disk::{Disk, OsDisk, OsOptions, SimDisk};
use nought_wal::{Log, LogId, LogOptions, Lsn, Reader, Result};
use std::sync::Arc;
use tempfile::TempDir;

const ID: LogId = LogId {
    database: 0x1122_3344_5566_7788,
    epoch: 1,
};
const NEXT_ID: LogId = LogId { epoch: 2, ..ID };
const FIRST_SEGMENT: &str = "log-00000001-0000000000000000";
const RECORDS_OFFSET: usize = 4096;
const RECORD_HEADER_SIZE: usize = 24;

fn create(disk: &SimDisk, id: LogId, segment_size: u64) -> Result<Log> {
    Log::create(Arc::new(disk.clone()), id, LogOptions { segment_size })
}

fn real_disk() -> (TempDir, Arc<dyn Disk>) {
    let directory = tempfile::tempdir().unwrap();
    let disk = OsDisk::open(directory.path(), OsOptions::default()).unwrap();
    (directory, Arc::new(disk))
}

fn read_all(disk: Arc<dyn Disk>, id: LogId, from: Lsn) -> Result<Vec<Vec<u8>>> {
    let mut reader = Reader::open(disk, id, from)?;
    let mut records = Vec::new();
    while let Some(record) = reader.next_record()? {
        records.push(record.to_vec());
    }
    Ok(records)
}

fn replay(disk: &SimDisk, from: Lsn) -> Result<Vec<Vec<u8>>> {
    read_all(Arc::new(disk.clone()), ID, from)
}

/// A record with no zero byte, so that zeroing any of it is damage.
fn record(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes.iter().map(|byte| byte | 1).collect()
}
