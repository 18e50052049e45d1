//! Random work, done to a model and then to a database.

use super::model::{Bytes, INDEXES, State, TableModel, index_options};
use nought::{Batch, Db, Durability, Kind, Result, Snapshot, Table, TableOptions, Transaction};
use nought_tests::{COMPRESSIONS, KINDS, Pair, awkward_key};
use pollster::block_on;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{Rng, SeedableRng, rngs::SmallRng};
use std::ops::Range;
use std::sync::Arc;

pub const DURABILITIES: [Durability; 3] = [
    Durability::Synced,
    Durability::Written,
    Durability::Buffered,
];

const MAX_TABLES: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Action {
    Insert,
    InsertLarge,
    Remove,
    Update,
    Pop,
    Retain,
    NextId,
    Batch,
    AsyncCommit,
    Transaction,
    Load,
    Replace,
    RemoveRange,
    Clear,
    CreateTable,
    RenameTable,
    DropTable,
    CreateIndex,
    DropIndex,
    Snapshot,
    Flush,
    Checkpoint,
    Compact,
}

/// Every action, and how often it is chosen.
pub const ACTIONS: [(Action, u32); 23] = [
    (Action::Insert, 12),
    (Action::InsertLarge, 3),
    (Action::Remove, 5),
    (Action::Update, 2),
    (Action::Pop, 2),
    (Action::Retain, 1),
    (Action::NextId, 2),
    (Action::Batch, 14),
    (Action::AsyncCommit, 2),
    (Action::Transaction, 8),
    (Action::Load, 3),
    (Action::Replace, 1),
    (Action::RemoveRange, 3),
    (Action::Clear, 1),
    (Action::CreateTable, 4),
    (Action::RenameTable, 1),
    (Action::DropTable, 1),
    (Action::CreateIndex, 4),
    (Action::DropIndex, 2),
    (Action::Snapshot, 2),
    (Action::Flush, 1),
    (Action::Checkpoint, 2),
    (Action::Compact, 2),
];

/// How much a workload writes.
#[derive(Clone, Copy)]
pub struct Shape {
    pub keys: u64,
    pub longest_value: usize,
    pub largest_batch: usize,
}

pub struct Work {
    random: SmallRng,
    shape: Shape,
    /// The kind of the next table. The kinds take turns, unless there is to be only one.
    kind: usize,
    is_one_kind: bool,
    serial: u32,
    /// The database's default.
    pub durability: Durability,
    /// While one is held, commits save history and dropped tables linger.
    pub snapshot: Option<Snapshot>,
    pub last_id: u64,
}

/// A write that reads nothing.
enum Change {
    Insert(Bytes, Bytes),
    Remove(Bytes),
    RemoveRange(Range<Bytes>),
    Clear,
}

fn edit<'a>(state: &'a mut State, table: &Table) -> &'a mut TableModel {
    Arc::make_mut(state.get_mut(&table.name()).unwrap())
}

fn shared((key, value): Pair) -> (Bytes, Bytes) {
    (key.into(), value.into())
}

fn keeps(_key: &[u8], value: &[u8]) -> bool {
    !value.len().is_multiple_of(5)
}

impl Work {
    pub fn new(seed: u64, shape: Shape, only: Option<Kind>) -> Self {
        Self {
            random: SmallRng::seed_from_u64(seed),
            shape,
            kind: only.map_or(seed as usize % KINDS.len(), |kind| kind as usize),
            is_one_kind: only.is_some(),
            serial: 0,
            durability: Durability::Synced,
            snapshot: None,
            last_id: 0,
        }
    }

    pub fn choose(&mut self, state: &State) -> Action {
        let chosen = ACTIONS.choose_weighted(&mut self.random, |&(_, weight)| weight);
        match chosen.unwrap().0 {
            _ if state.is_empty() => Action::CreateTable,
            Action::CreateTable if state.len() >= MAX_TABLES => Action::Batch,
            action => action,
        }
    }

    fn pick<T: Copy>(&mut self, among: &[T]) -> T {
        *among.choose(&mut self.random).unwrap()
    }

    fn key(&mut self) -> Bytes {
        let number = self.random.random_range(0..self.shape.keys);
        if number % 4 == 0 && number < 200 {
            return awkward_key(&mut SmallRng::seed_from_u64(number)).into();
        }
        number.wrapping_mul(0x9e37_79b9_7f4a_7c15).to_be_bytes()[..5].into()
    }

    fn range(&mut self) -> Range<Bytes> {
        let mut ends = [self.key(), self.key()];
        ends.sort();
        ends[0].clone()..ends[1].clone()
    }

    /// A tag, a serial number that no other value has, and `length` bytes that partly compress. Some
    /// begin as a JSON array of that number, in letters, and two digits.
    fn value_with(&mut self, length: usize) -> Bytes {
        self.serial += 1;
        let mut value = vec![self.random.random_range(0..20); 6 + length];
        let serial = self.serial.wrapping_mul(0x9e37_79b9) | 1 << 31;
        value[2..6].copy_from_slice(&serial.to_be_bytes());
        let noisy = self.random.random_range(0..=length);
        self.random.fill(&mut value[6..][..noisy]);
        if self.random.random_ratio(1, 4) {
            let letters = [0, 5, 10, 15].map(|shift| b'_' + (self.serial >> shift & 31) as u8);
            let [first, second] = [(); 2].map(|()| self.random.random_range(0..4));
            let array = format!(r#"["{}",{first},{second}]"#, letters.escape_ascii());
            value.splice(..6, array.bytes());
        }
        value.into()
    }

    fn value(&mut self) -> Bytes {
        if self.random.random_ratio(1, 30) {
            return Bytes::default();
        }
        let length = self.random.random_range(0..=self.shape.longest_value);
        self.value_with(length)
    }

    fn table(&mut self, db: &Db, state: &State) -> Result<Table> {
        db.table(state.keys().choose(&mut self.random).unwrap())
    }

    fn new_name(&mut self) -> String {
        self.serial += 1;
        format!("table {}", self.serial)
    }

    /// Changes `state` as the action should change the database, and then does it. Returns what all
    /// commits so far are promised to survive.
    pub fn perform(&mut self, action: Action, db: &Db, state: &mut State) -> Result<Durability> {
        let before = state.clone();
        let promise = match action {
            Action::Flush => return db.flush().map(|()| Durability::Synced),
            Action::Checkpoint => return db.checkpoint().map(|()| Durability::Synced),
            Action::Compact => db.compact().map(|()| Durability::Buffered)?,
            Action::Snapshot => {
                self.snapshot = self.snapshot.is_none().then(|| db.snapshot());
                Durability::Buffered
            }
            Action::NextId => {
                let id = db.next_id()?;
                assert!(id > std::mem::replace(&mut self.last_id, id));
                Durability::Buffered
            }
            Action::CreateTable => self.create_table(db, state)?,
            _ if state.is_empty() => Durability::Buffered,
            Action::Batch => {
                let durability = self.pick(&DURABILITIES);
                self.batch(db, state)?.commit_with(durability)?;
                durability
            }
            Action::Transaction => {
                let durability = self.pick(&DURABILITIES);
                self.transaction(db, state)?.commit_with(durability)?;
                durability
            }
            Action::AsyncCommit => self.commit_async(db, state)?,
            _ => {
                let table = self.table(db, state)?;
                self.on_table(action, db, &table, state)?
            }
        };
        // What changes nothing need not commit.
        Ok(if *state == before {
            Durability::Buffered
        } else {
            promise
        })
    }

    fn create_table(&mut self, db: &Db, state: &mut State) -> Result<Durability> {
        let (name, kind) = (self.new_name(), KINDS[self.kind % KINDS.len()]);
        self.kind += usize::from(!self.is_one_kind);
        let (rows, indexes) = Default::default();
        let model = TableModel {
            kind,
            rows,
            indexes,
        };
        state.insert(name.clone(), Arc::new(model));
        let options = TableOptions::new().kind(kind);
        db.create_table(&name, options.compression(self.pick(&COMPRESSIONS)))?;
        Ok(self.durability)
    }

    fn changes(&mut self, db: &Db, state: &mut State, most: usize) -> Result<Vec<(Table, Change)>> {
        let tables = [self.table(db, state)?, self.table(db, state)?];
        let removal_odds = self.pick(&[0.0, 0.1, 0.1, 0.8]);
        let range_odds = self.pick(&[0, 0, 0, 3]).min(most as u32);
        let mut changes = Vec::new();
        for _ in 0..self.random.random_range(1..=most) {
            let (table, key) = (&tables[self.pick(&[0, 0, 1])], self.key());
            let rows = &mut edit(state, table).rows;
            let change = if self.random.random_ratio(range_odds, 5 * most as u32) {
                rows.clear();
                Change::Clear
            } else if self.random.random_ratio(range_odds, most as u32) {
                let range = self.range();
                rows.retain(|key, _| !range.contains(key));
                Change::RemoveRange(range)
            } else if self.random.random_bool(removal_odds) {
                rows.remove(&key);
                Change::Remove(key)
            } else {
                let value = self.value();
                rows.insert(key.clone(), value.clone());
                Change::Insert(key, value)
            };
            changes.push((table.clone(), change));
        }
        Ok(changes)
    }

    fn batch(&mut self, db: &Db, state: &mut State) -> Result<Batch> {
        let mut batch = db.batch();
        for (table, change) in self.changes(db, state, self.shape.largest_batch)? {
            match change {
                Change::Insert(key, value) => batch.insert(&table, key, value),
                Change::Remove(key) => batch.remove(&table, key),
                Change::RemoveRange(range) => batch.remove_range(&table, range)?,
                Change::Clear => batch.clear(&table)?,
            }
        }
        Ok(batch)
    }

    fn transaction(&mut self, db: &Db, state: &mut State) -> Result<Transaction> {
        let (mut tx, table, key) = (db.begin(), self.table(db, state)?, self.key());
        let expected = state[&table.name()].rows.get(&key);
        assert!(tx.get(&table, &key)?.map(Bytes::from).as_ref() == expected);
        for is_kept in [true, self.random.random()] {
            let (mark, before) = (tx.savepoint(), state.clone());
            for (table, change) in self.changes(db, state, 5)? {
                match change {
                    Change::Insert(key, value) => tx.insert(&table, key, value)?,
                    Change::Remove(key) => tx.remove(&table, key)?,
                    Change::RemoveRange(range) => tx.remove_range(&table, range)?,
                    Change::Clear => tx.clear(&table)?,
                }
            }
            let rows = &mut edit(state, &table).rows;
            match self.random.random_range(0..12) {
                0 => assert!(tx.pop_first(&table)?.map(shared) == rows.pop_first()),
                1 => assert!(tx.pop_last(&table)?.map(shared) == rows.pop_last()),
                2 => {
                    rows.retain(|key, value| keeps(key, value));
                    tx.retain(&table, keeps)?;
                }
                _ => {}
            }
            if !is_kept {
                tx.rollback_to(&mark)?;
                *state = before;
            }
        }
        Ok(tx)
    }

    fn commit_async(&mut self, db: &Db, state: &mut State) -> Result<Durability> {
        match self.random.random() {
            true => block_on(self.batch(db, state)?.commit_async())?,
            false => block_on(self.transaction(db, state)?.commit_async())?,
        }
        match self.random.random_ratio(1, 3) {
            true => block_on(db.flush_async()).map(|()| Durability::Synced),
            false => Ok(self.durability),
        }
    }

    fn on_table(
        &mut self,
        action: Action,
        db: &Db,
        table: &Table,
        state: &mut State,
    ) -> Result<Durability> {
        let (model, key) = (edit(state, table), self.key());
        match action {
            Action::Insert | Action::InsertLarge => {
                let value = if action == Action::Insert {
                    self.value()
                } else {
                    let length = self.random.random_range(5_000..50_000);
                    self.value_with(length)
                };
                model.rows.insert(key.clone(), value.clone());
                table.insert(key, value)?;
            }
            Action::Remove => {
                let present = model.rows.range(key.clone()..).next();
                let key = present.map_or(key, |(key, _)| key.clone());
                assert_eq!(model.rows.remove(&key).is_some(), table.remove(key)?);
            }
            Action::Update => {
                let (old, value) = (model.rows.remove(&key), self.value());
                let new = (value.len() % 4 > 0).then_some(value);
                model.rows.extend(new.clone().map(|new| (key.clone(), new)));
                table.update(key, |found| {
                    assert!(found == old.as_deref());
                    new.as_deref().map(Vec::from)
                })?;
            }
            Action::Pop => match self.random.random() {
                true => assert!(model.rows.pop_first() == table.pop_first()?.map(shared)),
                false => assert!(model.rows.pop_last() == table.pop_last()?.map(shared)),
            },
            Action::Retain => {
                model.rows.retain(|key, value| keeps(key, value));
                table.retain(keeps)?;
            }
            Action::RemoveRange => {
                let range = self.range();
                model.rows.retain(|key, _| !range.contains(key));
                table.remove_range(range)?;
            }
            Action::Clear => {
                model.rows.clear();
                table.clear()?;
            }
            Action::Load | Action::Replace => return self.load(action, table, model),
            Action::CreateIndex => return self.create_index(table, model),
            Action::DropIndex => {
                if let Some((name, _)) = model.indexes.pop_last() {
                    assert!(table.drop_index(&name)?);
                }
            }
            Action::RenameTable => {
                let (model, name) = (state.remove(&table.name()).unwrap(), self.new_name());
                state.insert(name.clone(), model);
                db.rename_table(&table.name(), &name)?;
            }
            Action::DropTable => {
                state.remove(&table.name());
                assert!(db.drop_table(&table.name())?);
            }
            _ => unreachable!("{action:?} is not done to one table"),
        }
        Ok(self.durability)
    }

    fn load(
        &mut self,
        action: Action,
        table: &Table,
        model: &mut TableModel,
    ) -> Result<Durability> {
        if action == Action::Replace {
            model.rows.clear();
        }
        let mut loader = table.loader();
        for _ in 0..self.random.random_range(1..=4 * self.shape.largest_batch) {
            let (key, value) = (self.key(), self.value());
            loader.insert(&key, &value)?;
            model.rows.insert(key, value);
        }
        match action {
            Action::Replace => loader.replace()?,
            _ => loader.commit()?,
        }
        Ok(Durability::Synced)
    }

    fn create_index(&mut self, table: &Table, model: &mut TableModel) -> Result<Durability> {
        let name = self.pick(&INDEXES);
        if !model.indexes.contains_key(name) {
            let kind = match model.kind {
                _ if name == "by_element" => Kind::BTree,
                kind if self.is_one_kind => kind,
                Kind::BTree | Kind::Cosb => self.pick(&[Kind::BTree, Kind::Cosb]),
                _ => self.pick(&KINDS),
            };
            model.indexes.insert(name.to_owned(), kind);
            table.create_index(name, index_options(name).kind(kind))?;
        }
        Ok(Durability::Synced)
    }
}
