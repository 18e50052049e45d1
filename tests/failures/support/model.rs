//! What a database holds, as plain maps that are cheap to copy.

use nought::{Db, Durability, Field, Index, IndexOptions, Kind, Result, Table};
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

pub type Bytes = Arc<[u8]>;
pub type Rows = BTreeMap<Bytes, Bytes>;

/// The tables, by their names.
pub type State = BTreeMap<String, Arc<TableModel>>;

#[derive(Clone, PartialEq, Eq)]
pub struct TableModel {
    pub kind: Kind,
    pub rows: Rows,
    pub indexes: BTreeMap<String, Kind>,
}

/// An index on two bytes that many values share, a unique one on the next four, one on both, and one
/// on each element of those values that are arrays.
pub const INDEXES: [&str; 4] = ["by_tag", "by_serial", "by_both", "by_element"];

const TAG: Range<usize> = 0..2;
const SERIAL: Range<usize> = 2..6;

pub fn index_options(index: &str) -> IndexOptions {
    let field = match index {
        "by_tag" => Field::bytes(TAG),
        "by_serial" => Field::bytes(SERIAL),
        "by_both" => Field::compound([TAG, SERIAL].map(Field::bytes)),
        _ => Field::json_each(""),
    };
    IndexOptions::new(field).unique(index == "by_serial")
}

/// Bytes that sort as the fields do under which `index` files `value`.
fn fields_of<'a>(index: &str, value: &'a [u8]) -> Vec<&'a [u8]> {
    match (index, value) {
        ("by_tag", _) => Vec::from_iter(value.get(TAG)),
        ("by_serial", _) => Vec::from_iter(value.get(SERIAL)),
        ("by_both", _) => Vec::from_iter(value.get(..SERIAL.end)),
        (_, [b'[', b'"', _, _, _, _, b'"', b',', _, b',', _, b']', ..]) => {
            vec![&value[1..7], &value[8..9], &value[10..11]]
        }
        _ => Vec::new(),
    }
}

/// Reads a table whole, and holds its count, its indexes and some gets against the scan.
pub fn read_table(table: &Table) -> Result<TableModel> {
    let mut scanned: Vec<(Bytes, Bytes)> = Vec::new();
    let mut iterator = table.iter();
    while let Some((key, value)) = iterator.next_ref().transpose()? {
        assert!(scanned.last().is_none_or(|(last, _)| **last < *key));
        scanned.push((key.into(), value.into()));
    }
    assert_eq!(table.len()?, scanned.len() as u64);
    for (key, value) in scanned.iter().step_by(scanned.len() / 8 + 1) {
        assert!(table.get(key)?.as_deref() == Some(&**value));
    }
    let mut indexes = BTreeMap::new();
    for index in table.indexes()? {
        compare_index(&index, &scanned)?;
        indexes.insert(index.name().to_owned(), index.kind());
    }
    Ok(TableModel {
        kind: table.kind(),
        rows: Rows::from_iter(scanned),
        indexes,
    })
}

fn compare_index(index: &Index, rows: &[(Bytes, Bytes)]) -> Result<()> {
    let mut expected = Vec::new();
    for (key, value) in rows {
        let fields = fields_of(index.name(), value).into_iter();
        expected.extend(fields.map(|field| (field, key, value)));
    }
    expected.sort();
    expected.dedup();
    let mut iterator = index.iter();
    for (_, key, value) in expected {
        let found = iterator.next_ref().transpose()?;
        assert!(found == Some((key, value)), "{index:?} lacks a row");
    }
    assert!(iterator.next().transpose()?.is_none());
    Ok(())
}

pub fn read_state(db: &Db) -> Result<State> {
    let mut state = State::new();
    for name in db.table_names()? {
        let table = read_table(&db.table(&name)?)?;
        state.insert(name, Arc::new(table));
    }
    Ok(state)
}

/// The states that commits have led through, and the oldest that a failure may go back to.
#[derive(Clone)]
pub struct History {
    /// The first is the newest that must survive power loss.
    states: Vec<State>,
    /// The index of the newest that must survive the death of the process.
    written: usize,
    /// The last id that has been given out, or 0.
    pub last_id: u64,
}

impl History {
    pub fn new(state: State) -> Self {
        Self {
            states: vec![state],
            written: 0,
            last_id: 0,
        }
    }

    pub fn latest(&self) -> &State {
        &self.states[self.states.len() - 1]
    }

    /// Adds a state that nothing is promised of yet.
    pub fn push(&mut self, state: State) {
        self.states.push(state);
    }

    /// Records a promise for every state so far.
    pub fn promise(&mut self, durability: Durability) {
        if durability == Durability::Synced {
            self.states.drain(..self.states.len() - 1);
        }
        if durability != Durability::Buffered {
            self.written = self.states.len() - 1;
        }
    }

    /// After power loss, what was only written may be gone.
    pub fn lose_power(&mut self) {
        self.written = 0;
    }

    /// Reads a database that has just been opened, and says what is wrong with it.
    pub fn judge(&self, db: &Db) -> Result<State, String> {
        let state = read_state(db).map_err(|error| format!("reading fails: {error}"))?;
        if !self.states[self.written..].contains(&state) {
            return Err("the state is no prefix that has every promised commit".into());
        }
        if self.last_id > 0 && db.next_id().map_err(|error| error.to_string())? <= self.last_id {
            return Err("an id is given again".into());
        }
        let report = db.check().map_err(|error| error.to_string())?;
        if !report.is_ok() {
            return Err(report.to_string());
        }
        match nought::testing::detached_owners(db) {
            0 => Ok(state),
            count => Err(format!("the pages of {count} structures have leaked")),
        }
    }
}
