//! Whatever happens to stored bytes, an answer is the right one or says where the damage is.

use crate::support::model::{INDEXES, State, index_options, read_state, read_table};
use crate::support::specimen::{Specimen, TABLES};
use crate::support::watched::SUPERBLOCK_BYTES;
use crate::support::{DATA_FILE, Trying, assert_valid, files_of, open, roomy, simulation};
use nought::testing::lazy_map;
use nought::{Db, Error, Kind, TableOptions};
use nought_disk::{BLOCK_SIZE, SimDisk};
use nought_tests::{for_c0_and_b_tree, for_every_kind};
use rand::{Rng, SeedableRng, rngs::SmallRng};
use std::collections::BTreeSet;
use std::ops::Range;

for_every_kind!(
    a_closed_database_never_gives_a_wrong_answer,
    a_database_with_a_log_never_gives_a_wrong_answer,
    one_superblock_is_enough,
    a_stale_data_file_is_noticed,
    stale_superblocks_never_hide_a_load_or_an_index,
    replay_sets_a_damaged_table_aside,
);
for_c0_and_b_tree!(a_database_in_mid_sweep_never_gives_a_wrong_answer);

/// One way to damage a file.
#[derive(Debug)]
enum Damage {
    Flip(usize),
    Zeros(Range<usize>),
    /// A block as it was at an earlier moment: a write that the disk lost.
    Stale(Range<usize>, usize),
    /// A block of the same file in the wrong place.
    Misplaced(Range<usize>, usize),
    Cut(usize),
    Missing,
}

impl Damage {
    fn all(specimen: &Specimen, bytes: &[u8]) -> Vec<Self> {
        let random = &mut SmallRng::seed_from_u64(1);
        let mut all = vec![Self::Missing, Self::Cut(0), Self::Flip(9), Self::Flip(44)];
        for (index, contents) in bytes.chunks(BLOCK_SIZE).enumerate() {
            let Some(used) = contents.iter().rposition(|&byte| byte != 0) else {
                continue;
            };
            let block = index * BLOCK_SIZE..index * BLOCK_SIZE + contents.len();
            let mut within = || block.start + random.random_range(0..=used);
            all.extend([Self::Flip(within()), Self::Zeros(block.clone())]);
            if index % 3 == 1 {
                let other = block.start - BLOCK_SIZE;
                all.extend([Self::Cut(within()), Self::Misplaced(block.clone(), other)]);
            }
            let moments = 0..specimen.past.len();
            all.extend(moments.map(|moment| Self::Stale(block.clone(), moment)));
        }
        all
    }

    /// A damaged copy of the disk, unless this would change nothing.
    fn apply(&self, specimen: &Specimen, name: &str, original: &[u8]) -> Option<SimDisk> {
        let (disk, mut bytes) = (specimen.disk.deep_copy(), original.to_vec());
        match self {
            Self::Flip(offset) => return Some(specimen.with_flip(name, *offset)),
            Self::Zeros(block) => bytes[block.clone()].fill(0),
            Self::Stale(block, moment) => {
                let old = specimen.past[*moment].get(name)?.get(block.clone())?;
                bytes[block.clone()].copy_from_slice(old);
            }
            Self::Misplaced(block, from) => {
                bytes.copy_within(*from..from + block.len(), block.start)
            }
            Self::Cut(size) => bytes.truncate(*size),
            Self::Missing => return nought_disk::Disk::remove(&disk, name).ok().map(|()| disk),
        }
        disk.set_contents(name, &bytes);
        (bytes != original).then_some(disk)
    }

    /// Whether the start of a damaged structure may be at `offset`.
    fn explains(&self, offset: usize) -> bool {
        const LONGEST_STRUCTURE: usize = 16 << 10;
        let damaged = match self {
            Self::Flip(at) => *at..at + 1,
            Self::Zeros(block) | Self::Stale(block, _) | Self::Misplaced(block, _) => block.clone(),
            Self::Cut(size) => *size..usize::MAX,
            Self::Missing => 0..usize::MAX,
        };
        offset < damaged.end && damaged.start < offset + LONGEST_STRUCTURE
    }
}

/// The error must lead to the damage.
fn assert_names(error: &Error, name: &str, damage: &Damage) {
    let Error::Corrupt { path, offset, .. } = error else {
        panic!("{error:?}");
    };
    // A segment that is missing is named as the sequel of the one before it.
    let is_exact = path.ends_with(name) && damage.explains(*offset as usize);
    let is_missing = matches!(damage, Damage::Missing) && error.to_string().contains("missing");
    assert!(is_exact || is_missing, "{error}");
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Outcome {
    Refused,
    TablesLost(usize),
}

fn examine(db: &Db, expected: &State, assert_explained: impl Fn(&Error)) -> Outcome {
    assert!(db.table_names().unwrap().iter().eq(expected.keys()));
    let mut lost = 0;
    for (name, expected) in expected {
        let table = db.table(name).unwrap();
        match read_table(&table) {
            Ok(found) => assert!(found == **expected, "{name} has wrong rows"),
            Err(error) => {
                assert_explained(&error);
                lost += 1;
                for (key, value) in expected.rows.iter().step_by(20) {
                    match table.get(key) {
                        Ok(found) => assert!(found.as_deref() == Some(&**value)),
                        Err(error) => assert_explained(&error),
                    }
                }
            }
        }
    }
    assert!(lost == 0 || !db.check().unwrap().is_ok());
    Outcome::TablesLost(lost)
}

fn never_a_wrong_answer(kind: Kind, specimen: Specimen) {
    let (mut outcomes, mut count, mut slice_reads) = (BTreeSet::new(), 0, 0);
    for (name, bytes) in files_of(&specimen.disk) {
        for damage in Damage::all(&specimen, &bytes) {
            let Some(disk) = damage.apply(&specimen, &name, &bytes) else {
                continue;
            };
            count += 1;
            let is_read_only = count % 3 == 0;
            let _trying = Trying(format!("{damage:?} of {name}, read-only {is_read_only}"));
            let assert_explained = |error: &Error| assert_names(error, &name, &damage);
            let options = [roomy(), roomy().cache_size(40 << 10)][count / 3 % 2].clone();
            let (is_lazy, mut takes_no_writes) = (count % 2 == 0, false);
            let outcome = match open(&disk, lazy_map(options, is_lazy).read_only(is_read_only)) {
                Ok(db) => {
                    let outcome = examine(&db, specimen.state(), assert_explained);
                    slice_reads += nought::testing::slice_reads(&db);
                    if is_lazy && !is_read_only && outcome == Outcome::TablesLost(2) {
                        takes_no_writes = db.checkpoint().inspect_err(assert_explained).is_err();
                    }
                    outcome
                }
                Err(error) => {
                    assert_explained(&error);
                    Outcome::Refused
                }
            };
            // Only the page map is shared by tables, and damage to it stops a writable open, or all
            // writes if the open has not read it.
            if matches!(damage, Damage::Flip(_)) && !is_read_only && !takes_no_writes {
                assert_ne!(outcome, Outcome::TablesLost(2));
            }
            outcomes.insert(outcome);
        }
    }
    println!("{count} cases of damage");
    assert!(kind == Kind::Cosb || slice_reads > 0);
    for outcome in [
        Outcome::Refused,
        Outcome::TablesLost(0),
        Outcome::TablesLost(1),
    ] {
        assert!(outcomes.contains(&outcome), "never {outcome:?}");
    }
}

fn a_closed_database_never_gives_a_wrong_answer(kind: Kind) {
    never_a_wrong_answer(kind, Specimen::new(kind, false));
}

fn a_database_with_a_log_never_gives_a_wrong_answer(kind: Kind) {
    never_a_wrong_answer(kind, Specimen::new(kind, true));
}

fn a_database_in_mid_sweep_never_gives_a_wrong_answer(kind: Kind) {
    never_a_wrong_answer(kind, Specimen::in_mid_sweep(kind, true));
}

fn one_superblock_is_enough(kind: Kind) {
    let specimen = Specimen::new(kind, true);
    for offset in [0, BLOCK_SIZE] {
        let disk = specimen.with_flip(DATA_FILE, offset + 20);
        let report = open(&disk, roomy().read_only(true))
            .unwrap()
            .check()
            .unwrap();
        let offsets = Vec::from_iter(report.problems.iter().map(|problem| problem.offset));
        assert_eq!(offsets, [offset as u64]);
        // A writable open mends it.
        let db = open(&disk, roomy()).unwrap();
        assert!(read_state(&db).unwrap() == *specimen.state());
        assert_valid(&db);
    }
    let disk = specimen.disk.deep_copy();
    let zeros = [0; SUPERBLOCK_BYTES as usize];
    disk.overwrite(DATA_FILE, 0, &zeros).unwrap();
    let before = files_of(&disk);
    assert!(matches!(open(&disk, roomy()), Err(Error::Corrupt { .. })));
    assert!(files_of(&disk) == before);
}

fn a_stale_data_file_is_noticed(kind: Kind) {
    for has_log in [false, true] {
        let specimen = Specimen::new(kind, has_log);
        for files in &specimen.past {
            let disk = specimen.disk.deep_copy();
            disk.set_contents(DATA_FILE, &files[DATA_FILE]);
            // If the log reaches back far enough, it brings the file up to date.
            match open(&disk, roomy()) {
                Ok(db) => assert!(read_state(&db).unwrap() == *specimen.state()),
                Err(error) => assert!(matches!(error, Error::Corrupt { .. }), "{error}"),
            }
        }
    }
}

/// These take effect through a checkpoint, so the log alone cannot repeat them.
fn stale_superblocks_never_hide_a_load_or_an_index(kind: Kind) {
    for is_load in [true, false] {
        let disk = SimDisk::new(0);
        let db = open(&disk, roomy()).unwrap();
        let table = db
            .create_table("t", TableOptions::new().kind(kind))
            .unwrap();
        table.insert("old", "row").unwrap();
        db.checkpoint().unwrap();
        let old = disk.contents(DATA_FILE).unwrap();
        if is_load {
            table.loader().replace().unwrap();
        } else {
            table
                .create_index(INDEXES[0], index_options(INDEXES[0]))
                .unwrap();
        }
        let stale = disk.power_loss();
        stale
            .overwrite(DATA_FILE, 0, &old[..SUPERBLOCK_BYTES as usize])
            .unwrap();
        let error = open(&stale, roomy()).unwrap_err();
        assert!(matches!(error, Error::Corrupt { .. }), "{error}");
        assert!(
            error.to_string().contains("newer than the checkpoint"),
            "{error}"
        );
    }
}

fn replay_sets_a_damaged_table_aside(kind: Kind) {
    let specimen = Specimen::new(kind, true);
    let is_aside = |db: &Db| {
        let length = db.table(TABLES[0]).unwrap().len();
        length.is_err_and(|error| error.to_string().contains("aside"))
    };
    let disk = (specimen.flips(2000))
        .find(|disk| open(disk, roomy()).is_ok_and(|db| is_aside(&db)))
        .expect("replay meets some damage");

    // It has been closed and its log is gone, so the table must have kept its own records.
    let db = open(&disk, roomy()).unwrap();
    let [damaged, other] = TABLES.map(|name| db.table(name).unwrap());
    assert!(matches!(damaged.get("k"), Err(Error::Corrupt { .. })));
    assert!(matches!(
        damaged.insert("k", ""),
        Err(Error::Corrupt { .. })
    ));
    assert!(read_table(&other).unwrap() == *specimen.state()[TABLES[1]]);
    other.insert("written later", "").unwrap();
    let problems = db.check().unwrap().problems;
    assert!(!problems.is_empty());
    assert!((problems.iter()).all(|problem| problem.table.as_deref() == Some(TABLES[0])));

    let new = tempfile::tempdir().unwrap();
    let report = simulation(disk.process_death())
        .salvage(new.path())
        .unwrap();
    let rescued = read_state(&Db::open(new.path()).unwrap()).unwrap();
    let (rescued, whole) = (&rescued[TABLES[0]].rows, &specimen.state()[TABLES[0]].rows);
    let checkpointed = &specimen.states[2][TABLES[0]].rows;
    assert!(rescued.iter().all(|(key, value)| whole[key] == *value));
    for (key, value) in whole {
        assert!(checkpointed.get(key) == Some(value) || rescued.contains_key(key));
    }
    assert!(rescued.len() * 2 > whole.len());
    assert!(rescued == whole || !report.is_ok());

    assert!(db.drop_table(TABLES[0]).unwrap());
    assert_valid(&db);
    assert_eq!(nought::testing::detached_owners(&db), 0);
}

#[test]
fn a_newer_format_is_refused_by_name() {
    let disk = Specimen::new(Kind::C0, true).disk;
    let mut superblock = disk.contents(DATA_FILE).unwrap()[..512].to_vec();
    superblock[8..12].copy_from_slice(&3u32.to_le_bytes());
    let checksum = crc32fast::hash(&superblock[..508]);
    superblock[508..].copy_from_slice(&checksum.to_le_bytes());
    // The first copy alone is what an upgrade that is cut short leaves.
    for offset in [0, BLOCK_SIZE as u64] {
        disk.overwrite(DATA_FILE, offset, &superblock).unwrap();
        let before = files_of(&disk);
        let error = open(&disk, roomy()).unwrap_err();
        let Error::UnsupportedVersion {
            found, supported, ..
        } = error
        else {
            panic!("{error}");
        };
        assert_eq!((found, supported), (3, 2));
        assert!(
            error
                .to_string()
                .contains("nought.data has format version 3")
        );
        assert!(files_of(&disk) == before);
    }
}
