//! Opens and uses a database whose superblock, page map or catalog is any bytes, behind checksums
//! that are right.
//!
//! An input is the part, the use, and the part's bytes. Any call may fail, but none may panic or hang.

mod parts;

use crate::database::{self, DATA_FILE, LOGGED};
use crate::input::Input;
use nought::testing::{recode_catalog, recode_superblock};
use nought::{Db, Result};
use nought_coding::Compression;
use nought_disk::SimDisk;
use parts::{Part, Parts};
use std::sync::LazyLock;

static VALID: LazyLock<Parts> = LazyLock::new(|| Parts::new(LOGGED.contents(DATA_FILE).unwrap()));

const PARTS: [Part; 5] = [
    Part::Superblock,
    Part::Manifest,
    Part::Directory,
    Part::Chunk,
    Part::Catalog,
];

const READ_ONLY: u8 = 0;
const WRITABLE: u8 = 1;
/// Salvage writes real files, so only this one byte asks for it.
const SALVAGE: u8 = 255;

fn disk_with(part: Part, bytes: &[u8]) -> SimDisk {
    let file = VALID.replace(part, bytes);
    if let Some(block) = recode_superblock(file.first_chunk().unwrap()) {
        assert_eq!(recode_superblock(block.first_chunk().unwrap()), Some(block));
    }
    // The first recoding may differ from the input: a catalog of format 1 gains its write buffers.
    if let Some(catalog) = recode_catalog(bytes) {
        assert_eq!(recode_catalog(&catalog), Some(catalog));
    }
    let disk = LOGGED.deep_copy();
    disk.set_contents(DATA_FILE, &file);
    disk
}

pub fn run(bytes: &[u8]) {
    let mut input = Input(bytes);
    let (part, usage) = (input.pick(&PARTS), input.byte());
    let _may_fail = use_disk(&disk_with(part, input.0), usage);
}

/// Says whether all was found valid.
fn use_disk(disk: &SimDisk, usage: u8) -> Result<bool> {
    if usage == SALVAGE {
        let directory = tempfile::tempdir().unwrap();
        return Ok(database::simulation(disk)
            .salvage(directory.path())?
            .is_ok());
    }
    let read_only = usage % 2 == READ_ONLY;
    let db = database::open(disk, read_only)?;
    let mut is_valid = db.check().is_ok_and(|report| report.is_ok());
    for table in database::tables(&db)? {
        is_valid &= database::read(&table).is_ok();
    }
    if !read_only {
        is_valid &= write(&db).is_ok();
    }
    db.stats();
    db.close().map(|()| is_valid)
}

fn write(db: &Db) -> Result<()> {
    let _saves_history = db.snapshot();
    let mut outcomes = vec![db.table("another").map(drop)];
    for table in database::tables(db)? {
        outcomes.push(table.insert("k1", r#"{"n": 1, "s": "a longer value"}"#));
        outcomes.push(table.insert("k99", "new"));
        outcomes.push(table.remove("large").map(drop));
        outcomes.push(table.remove_range("k5"..).map(drop));
    }
    outcomes.extend([db.compact(), db.drop_table("t2").map(drop)]);
    outcomes.into_iter().collect()
}

pub fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for (number, part) in (0..).zip(PARTS) {
        for (usage, compression) in [
            (READ_ONLY, Compression::None),
            (WRITABLE, Compression::None),
            (SALVAGE, Compression::Auto),
        ] {
            let bytes = VALID.get(part, compression);
            // Or the inputs would all stop at a checksum.
            assert!(use_disk(&disk_with(part, &bytes), usage).unwrap());
            seeds.push([&[number, usage][..], &bytes].concat());
        }
    }
    // An empty catalog of format 1.
    assert_eq!(recode_catalog(b"nC\0\0").unwrap(), b"nD\0\0\0");
    let catalog = PARTS.len() as u8 - 1;
    seeds.push([&[catalog, WRITABLE][..], b"nC\0\0"].concat());
    seeds
}
