//! The log: segments of any bytes through the reader, and records of any bytes through recovery.

use crate::database::{self, CHECKPOINTED, DATA_FILE, LOG_OPTIONS, LOGGED, UNIQUE_INDEX};
use crate::input::{Input, length_prefixed, number};
use nought::testing::recode_record;
use nought::{Db, Error};
use nought_disk::{BLOCK_SIZE, SimDisk};
use nought_wal::{Durability, Log, LogId, LogOptions, Lsn, Reader};
use std::sync::Arc;

const SEGMENTS: u8 = 0;
const RECORDS: u8 = 1;

/// The log that segments are read as.
const ID: LogId = LogId {
    database: 7,
    epoch: 1,
};

/// The header and the note. The rest of a segment's first block means nothing.
const HEAD_SIZE: usize = 52;

pub fn run(bytes: &[u8]) {
    let mut input = Input(bytes);
    match input.pick(&[SEGMENTS, RECORDS]) {
        SEGMENTS => read_segments(input),
        _ => replay_records(input),
    }
}

fn read_all(disk: &SimDisk, id: LogId, from: Lsn) -> nought_wal::Result<Vec<Vec<u8>>> {
    let mut reader = Reader::open(Arc::new(disk.clone()), id, from)?;
    let (mut records, mut position) = (Vec::new(), from);
    while let Some(record) = reader.next_record()? {
        records.push(record.to_vec());
        assert!(reader.position() > position && reader.location().1 >= BLOCK_SIZE as u64);
        position = reader.position();
    }
    Ok(records)
}

/// Half of the numbers stand for positions at the very end of their range.
fn position(input: &mut Input<'_>) -> u64 {
    i64::from((input.number() as u16).cast_signed()).cast_unsigned()
}

/// The input is where to start, and then each segment's epoch, start, head and records.
fn read_segments(mut input: Input<'_>) {
    let (disk, from) = (SimDisk::new(0), Lsn(position(&mut input)));
    while !input.is_empty() {
        let name = format!("log-{:08x}-{:016x}", input.byte(), position(&mut input));
        let (mut bytes, records) = (input.bytes(HEAD_SIZE).to_vec(), input.length_prefixed());
        if !records.is_empty() {
            bytes.resize(BLOCK_SIZE, 0);
            bytes.extend(records);
        }
        disk.set_contents(&name, &bytes);
    }
    let read = read_all(&disk, ID, from);
    assert!(matches!(
        read,
        Ok(_) | Err(nought_wal::Error::Corrupt { .. })
    ));
}

/// The log that the superblock names.
fn log_of(disk: &SimDisk) -> LogId {
    let data = disk.contents(DATA_FILE).unwrap();
    let word = |offset: usize| u64::from_le_bytes(*data[offset..].first_chunk().unwrap());
    LogId {
        database: word(24),
        epoch: word(32),
    }
}

/// The pages are valid, so any records that are accepted must leave a valid database.
fn replay_records(mut input: Input<'_>) {
    let (disk, read_only) = (CHECKPOINTED.deep_copy(), input.flag());
    let log = Log::create(Arc::new(disk.clone()), log_of(&disk), LOG_OPTIONS).unwrap();
    while !input.is_empty() {
        let record = input.length_prefixed();
        if let Some(recoded) = recode_record(record) {
            assert_eq!(recode_record(&recoded), Some(recoded));
        }
        log.commit(record, Durability::Written).unwrap();
    }
    log.sync().unwrap();
    drop(log);
    match database::open(&disk, read_only) {
        Ok(db) => assert_valid(&db),
        Err(Error::Corrupt { .. } | Error::KeyTooLarge { .. }) => {}
        Err(error) => panic!("{error}"),
    }
}

fn assert_valid(db: &Db) {
    // Replay trusts a record not to repeat a unique field.
    for problem in db.check().unwrap().problems {
        assert_eq!(problem.index.as_deref(), Some(UNIQUE_INDEX), "{problem}");
    }
    for table in database::tables(db).unwrap() {
        database::read(&table).unwrap();
    }
}

fn segments_seed(is_closed: bool) -> Vec<u8> {
    let disk = SimDisk::new(0);
    let log = Log::create(Arc::new(disk.clone()), ID, LogOptions { segment_size: 256 }).unwrap();
    for length in [0, 1, 40, 100, 300, 5, 5] {
        log.commit(&vec![9; length], Durability::Synced).unwrap();
    }
    let mut from = Lsn(0);
    assert_eq!(read_all(&disk, ID, from).unwrap().len(), 7);
    if is_closed {
        from = log.end();
        log.close().unwrap();
    }
    let mut seed = [&[SEGMENTS][..], &number(from.0 as usize)].concat();
    for name in disk.names() {
        let start = usize::from_str_radix(name.rsplit('-').next().unwrap(), 16).unwrap();
        let bytes = disk.contents(&name).unwrap();
        let records = bytes.get(BLOCK_SIZE..).unwrap_or_default();
        seed.push(ID.epoch as u8);
        seed.extend(
            [
                &number(start),
                &bytes[..HEAD_SIZE],
                &length_prefixed(records),
            ]
            .concat(),
        );
    }
    seed
}

pub fn seeds() -> Vec<Vec<u8>> {
    let records = read_all(&LOGGED, log_of(&LOGGED), Lsn(0)).unwrap();
    assert!(!records.is_empty());
    let framed = Vec::from_iter(records.iter().map(|record| length_prefixed(record)));
    let mut seeds = vec![segments_seed(false), segments_seed(true)];
    for (read_only, records) in (0..).zip(framed.iter().chain([&framed.concat()])) {
        seeds.push([&[RECORDS, read_only][..], records].concat());
    }
    seeds
}
