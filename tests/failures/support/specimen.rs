//! A small database with a past, to be damaged.

use super::model::{INDEXES, State, index_options, read_state};
use super::{DATA_FILE, Files, files_of, open, roomy};
use nought::testing::{force_buffering, is_sweeping};
use nought::{Db, Kind, TableOptions};
use nought_disk::{BLOCK_SIZE, SimDisk};
use rand::{Rng, SeedableRng, rngs::SmallRng};
use std::collections::BTreeSet;

/// The second table has an index.
pub const TABLES: [&str; 2] = ["plain", "indexed"];

const ROWS: u32 = 240;

pub struct Specimen {
    pub disk: SimDisk,
    /// What it held at each commit, oldest first.
    pub states: Vec<State>,
    /// The files at some earlier moments.
    pub past: Vec<Files>,
}

/// Gives new values to some rows of both tables, in one commit.
fn write(db: &Db, numbers: impl Iterator<Item = u32>, random: &mut SmallRng) -> State {
    let (mut batch, tables) = (db.batch(), TABLES.map(|name| db.table(name).unwrap()));
    for number in numbers {
        for table in &tables {
            let mut value = vec![0; if number == 100 { 12_000 } else { 100 }];
            random.fill(&mut value[..]);
            batch.insert(table, number.to_be_bytes(), value);
        }
    }
    batch.commit().unwrap();
    read_state(db).unwrap()
}

impl Specimen {
    /// With `has_log`, its last commits are flushed to several segments and not checkpointed.
    pub fn new(kind: Kind, has_log: bool) -> Self {
        let (disk, random) = (SimDisk::new(0), &mut SmallRng::seed_from_u64(0));
        let db = open(&disk, roomy()).unwrap();
        let tables = TABLES.map(|name| db.create_table(name, TableOptions::new().kind(kind)));
        let (indexed, options) = (tables[1].as_ref().unwrap(), index_options(INDEXES[0]));
        indexed
            .create_index(INDEXES[0], options.kind(kind))
            .unwrap();
        let (mut states, mut past) = (Vec::new(), Vec::new());
        for step in [1, 3, 2] {
            states.push(write(&db, (0..ROWS).step_by(step), random));
            past.push(files_of(&disk));
            db.checkpoint().unwrap();
        }
        for first in (0..60).step_by(6) {
            past.extend((first == 48).then(|| files_of(&disk)));
            states.push(write(&db, (first..first + 6).chain([ROWS + first]), random));
            states.push(write(&db, first..first + 6, random));
        }
        if has_log { db.flush() } else { db.close() }.unwrap();
        let disk = disk.process_death();
        Self { disk, states, past }
    }

    /// As [`Specimen::new`], but the checkpoint has the first table's runs and a half-done sweep.
    pub fn in_mid_sweep(kind: Kind, has_log: bool) -> Self {
        let Self {
            disk,
            mut states,
            mut past,
        } = Self::new(kind, false);
        let random = &mut SmallRng::seed_from_u64(1);
        let db = open(&disk, force_buffering(roomy())).unwrap();
        let mut commit = |first: u32| {
            let numbers = (first..first + 30).map(|number| number * 7 % (ROWS + 60));
            states.push(write(&db, numbers, random));
        };
        for first in (0..).step_by(30).take_while(|_| !is_sweeping(&db)) {
            assert!(first < 3000, "no sweep begins");
            commit(first);
        }
        past.push(files_of(&disk));
        db.checkpoint().unwrap();
        if has_log {
            commit(15);
            db.flush().unwrap();
        } else {
            db.close().unwrap();
        }
        let disk = disk.process_death();
        Self { disk, states, past }
    }

    pub fn state(&self) -> &State {
        &self.states[self.states.len() - 1]
    }

    /// A copy of the disk, with one bit of a file flipped.
    pub fn with_flip(&self, name: &str, offset: usize) -> SimDisk {
        let (copy, byte) = (
            self.disk.deep_copy(),
            self.disk.contents(name).unwrap()[offset],
        );
        let flipped = [byte ^ 1 << (offset % 8)];
        copy.overwrite(name, offset as u64, &flipped).unwrap();
        copy
    }

    /// Copies of the disk with a flipped bit every `stride` bytes of the data file.
    pub fn flips(&self, stride: usize) -> impl Iterator<Item = SimDisk> {
        let size = self.disk.contents(DATA_FILE).unwrap().len();
        let offsets = (0..size).step_by(stride);
        offsets.map(|offset| self.with_flip(DATA_FILE, offset))
    }

    /// Copies with a flipped bit in each image, however short, of a database that has no log.
    pub fn flips_of_images(&self) -> impl Iterator<Item = SimDisk> {
        // Check lists the images that are damaged, so it lists them all if every byte is. Each block
        // has a turn of its own, since some hold the page map.
        let (data, mut offsets) = (self.disk.contents(DATA_FILE).unwrap(), BTreeSet::new());
        for (index, block) in data.chunks(BLOCK_SIZE).enumerate() {
            let inverse = Vec::from_iter(block.iter().map(|byte| !byte));
            let (copy, start) = (self.disk.deep_copy(), (index * BLOCK_SIZE) as u64);
            copy.overwrite(DATA_FILE, start, &inverse).unwrap();
            let db = open(&copy, roomy().read_only(true)).unwrap();
            let problems = db.check().unwrap().problems;
            offsets.extend(problems.iter().map(|problem| problem.offset as usize));
        }
        offsets
            .into_iter()
            .map(|offset| self.with_flip(DATA_FILE, offset))
    }

    /// Copies with a flipped bit wherever a chunk or a directory of the page map seems to start.
    pub fn flips_of_the_map(&self) -> impl Iterator<Item = SimDisk> {
        let data = self.disk.contents(DATA_FILE).unwrap();
        let starts = (0..data.len()).step_by(BLOCK_SIZE);
        starts
            .filter(move |&offset| data[offset..].starts_with(b"nM"))
            .map(|offset| self.with_flip(DATA_FILE, offset + 5))
    }
}
