//! Work for several threads, in which the count of a writer's batches fixes all of its rows.
//!
//! Each batch puts one row in a table of every kind and removes an old one. So a batch that is lost,
//! half there or out of turn shows, whichever moment is looked at.

use nought::testing::force_buffering;
use nought::{Db, Durability, Field, IndexOptions, Options, Result, Snapshot, Table, TableOptions};
use nought_tests::{KINDS, Pair, rows};
use rand::{Rng, SeedableRng, rngs::SmallRng};

/// How many of a writer's rows a table keeps.
const KEPT: u64 = 40;

const INDEX: &str = "by_writer";

/// How a ledger's writes reach its tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Writes {
    /// Each table has an index, so none is put off.
    Indexed,
    /// No table has an index, and the write buffer and the row cache are forced on.
    Buffered,
}

impl Writes {
    pub fn options(self, options: Options) -> Options {
        match self {
            Self::Indexed => options,
            Self::Buffered => force_buffering(options),
        }
    }
}

#[derive(Clone)]
pub struct Ledger {
    writes: Writes,
    db: Db,
    tables: Vec<Table>,
}

fn row(writer: u8, number: u64) -> Pair {
    let mut random = SmallRng::seed_from_u64(number << 8 | u64::from(writer));
    let longest = if number % 16 == 7 { 12_000 } else { 600 };
    let mut value = vec![writer; random.random_range(1..longest)];
    random.fill(&mut value[1..]);
    ([&[writer][..], &number.to_be_bytes()].concat(), value)
}

/// Gets the rows that `count` batches leave, and the few before and after them that they do not.
fn get_rows(snapshot: &Snapshot, table: &Table, writer: u8, count: u64) -> Vec<Pair> {
    let keys = (count.saturating_sub(KEPT + 4)..count + 2).map(|number| row(writer, number).0);
    let get = |key| snapshot.get(table, &key).unwrap().map(|value| (key, value));
    keys.filter_map(get).collect()
}

impl Ledger {
    pub fn open(db: &Db) -> Result<Self> {
        Self::open_for(db, Writes::Indexed)
    }

    /// Opens the tables and any indexes, and creates what is missing.
    pub fn open_for(db: &Db, writes: Writes) -> Result<Self> {
        let mut tables = Vec::new();
        for kind in KINDS {
            let name = format!("ledger {kind}");
            let table = db.create_table(&name, TableOptions::new().kind(kind))?;
            if writes == Writes::Indexed {
                table.create_index(INDEX, IndexOptions::new(Field::bytes(..1)).kind(kind))?;
            }
            tables.push(table);
        }
        let db = db.clone();
        Ok(Self { writes, db, tables })
    }

    /// Commits a writer's batch of this number, counted from zero.
    pub fn commit(&self, writer: u8, number: u64, durability: Durability) -> Result<()> {
        let (mut batch, (key, value)) = (self.db.batch(), row(writer, number));
        let old = number.checked_sub(KEPT).map(|old| row(writer, old).0);
        for table in &self.tables {
            batch.insert(table, &key, &value);
            old.iter().for_each(|old| batch.remove(table, old));
        }
        batch.commit_with(durability)
    }

    /// The count of a writer's batches. Every table and index must hold exactly what they leave.
    pub fn count(&self, writer: u8) -> u64 {
        self.count_in(&self.db.snapshot(), writer)
    }

    pub fn count_in(&self, snapshot: &Snapshot, writer: u8) -> u64 {
        let last = snapshot.prefix(&self.tables[0], [writer]).next_back();
        let count = last.map(Result::unwrap).map_or(0, |(key, _)| {
            u64::from_be_bytes(key[1..].try_into().unwrap()) + 1
        });
        let numbers = count.saturating_sub(KEPT)..count;
        let expected = Vec::from_iter(numbers.map(|number| row(writer, number)));
        for table in &self.tables {
            let looked_up = match self.writes {
                Writes::Indexed => {
                    rows(snapshot.get(&table.index(INDEX).unwrap().unwrap(), [writer]))
                }
                Writes::Buffered => get_rows(snapshot, table, writer, count),
            };
            assert!(
                rows(snapshot.prefix(table, [writer])) == expected && looked_up == expected,
                "{table:?} does not hold the first {count} batches of writer {writer}"
            );
        }
        count
    }
}
